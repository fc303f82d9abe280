"""Planning a job, and with `met_scale = "auto"` first finding the scale from all of its inputs."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import Curable, SVfitError
from ..engine.met_scale import EXAMPLE_RESOLUTION, MOST_PAIRS, MetScale, fit_met_scale, good_pairs
from ..io.config import Config
from ..io.formats.sources import Source
from ..io.layouts.find_met import NoCovariance
from ..numerics.lanes import Array
from ..settings.quantities import AUTO
from .cures import with_every_cure
from .pieces import read_inputs
from .plan import SAMPLE, Planner, look_at

_MOST_ENTRIES = 2_000_000  # that are searched for pairs; NanoAOD has one in few events


def _sample(planner: Planner) -> Array:
    """An equal share from the start of each tree of each file, whatever `entries` says."""
    pieces = [
        dataclasses.replace(plan, segments=[segment], identifiers={})
        for plan in planner.plans.values()
        for segment in plan.segments
        if segment.entries
    ]
    tables = [good_pairs({"pt_1": np.zeros(0)}, planner.config.fit)]
    for piece in pieces:
        wanted = -(-MOST_PAIRS // len(pieces))
        searched = piece.sliced(0, max(_MOST_ENTRIES // len(pieces), wanted))
        for inputs, *_ in read_inputs(searched, planner.config, 2**15):
            tables.append(good_pairs(inputs.nominal, planner.config.fit)[:, :wanted])
            wanted -= tables[-1].shape[1]
            if wanted == 0:
                break
    return np.concatenate(tables, axis=1)


def _with(config: Config, **changes: Any) -> Config:
    return config._replace(fit=dataclasses.replace(config.fit, **changes))


def _scale_found(planner: Planner, stored: bool) -> MetScale:
    try:
        return fit_met_scale(_sample(planner), planner.config.fit)
    except Curable:
        raise
    except SVfitError as error:
        if stored:
            raise Curable(str(error), met_scale=1.0) from None
        message = f"{error}. A resolution of {EXAMPLE_RESOLUTION:g} GeV is only an example"
        raise Curable(message, met_scale=1.0, met_resolution=EXAMPLE_RESOLUTION) from None


def _planned(paths: Sequence[str | Source], sample: int, config: Config) -> Planner:
    if config.fit.met_scale != AUTO:
        return look_at(paths, config, sample)
    try:
        planner, stored = look_at(paths, config), True
    except NoCovariance:
        planner, stored = look_at(paths, _with(config, met_resolution=1.0)), False
    found = _scale_found(planner, stored)
    changes = (
        {"met_scale": found.scale} if stored else {"met_scale": 1.0, "met_resolution": found.scale}
    )
    files = dataclasses.replace(config.files, met_scale_found=found._asdict())
    return look_at(paths, _with(config, **changes)._replace(files=files), sample)


def planned(paths: Sequence[str | Source], config: Config, sample: int = SAMPLE) -> Planner:
    """In the result's `config`, the scale is a number. `sample` entries of each file are judged."""
    return with_every_cure(functools.partial(_planned, paths, sample), config)


def with_common_scale(paths: Sequence[str], config: Config) -> Config:
    """`met_scale = "auto"` for a data set: one number, from all the inputs that can be read."""
    plain = config._replace(files=dataclasses.replace(config.files, all_variations=False))

    def readable(path: str) -> bool:
        try:
            look_at([path], plain)
        except SVfitError as error:
            return isinstance(error, NoCovariance)
        return True

    found = planned([*filter(readable, paths)] or paths[:1], plain).config
    files = dataclasses.replace(config.files, met_scale_found=found.files.met_scale_found)
    scale = {key: getattr(found.fit, key) for key in ("met_scale", "met_resolution")}
    return _with(config, **scale)._replace(files=files)
