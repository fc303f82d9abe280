"""Planning a job, and with `met_scale = "auto"` first finding the scale from all of its inputs."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import Curable, SVfitError
from ..engine.met_scale import EXAMPLE_RESOLUTION, MOST_PAIRS, MetScale, fit_met_scale, good_pairs
from ..engine.quantities import AUTO
from ..numerics.lanes import Array
from .config import Config
from .cures import with_every_cure
from .job import read_inputs
from .layouts.find_met import NoCovariance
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


def _planned(paths: Sequence[str], sample: int, config: Config) -> Planner:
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
    planner = look_at(paths, _with(config, **changes)._replace(files=files), sample)
    note = (
        f"MET scale: {found.scale:g} +- {found.error:.2g}, which makes the resolution "
        f"{found.resolution:g} GeV"
        if stored
        else f"MET resolution: {found.scale:g} +- {found.error:.2g} GeV"
    )
    for plan in planner.plans.values():
        plan.notes.append(f"{note}; found from {found.pairs:,} pairs")
    return planner


def planned(paths: Sequence[str], config: Config, sample: int = SAMPLE) -> Planner:
    """In the result's `config`, the scale is a number. `sample` entries of each file are judged."""
    return with_every_cure(functools.partial(_planned, paths, sample), config)
