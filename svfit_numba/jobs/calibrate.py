"""Planning a job, and with `met_scale = "auto"` first finding the scale from all of its inputs."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import Curable, Guess, SVfitError, advise
from ..engine.met_scale import EXAMPLE_RESOLUTION, MOST_PAIRS, MetScale, fit_met_scale, good_pairs
from ..io.config import Config, changed
from ..io.formats.sources import Source
from ..io.layouts.find_met import NoCovariance
from ..numerics.lanes import Array
from ..settings.quantities import AUTO
from . import guesses
from .cures import with_every_cure
from .pieces import read_inputs
from .plan import SAMPLE, Planner, look_at

_ENTRIES_PER_PAIR = 100  # that are searched at most; NanoAOD has a pair in few events


def _sample(planner: Planner, most: int) -> Array:
    """An equal share from the start of each tree of each file, whatever `entries` says."""
    pieces = [
        dataclasses.replace(plan, segments=[segment], identifiers={})
        for plan in planner.plans.values()
        for segment in plan.segments
        if segment.entries
    ]
    tables = [good_pairs({"pt_1": np.zeros(0)}, planner.config.fit)]
    for piece in pieces:
        wanted = -(-most // len(pieces))
        searched = piece.sliced(0, max(_ENTRIES_PER_PAIR * most // len(pieces), wanted))
        for read in read_inputs(searched, planner.config, 2**15):
            tables.append(good_pairs(read.inputs.nominal, read.mapped.config.fit)[:, :wanted])
            wanted -= tables[-1].shape[1]
            if wanted == 0:
                break
    return np.concatenate(tables, axis=1)


def _with(config: Config, **changes: Any) -> Config:
    return config._replace(fit=dataclasses.replace(config.fit, **changes))


def _scale_found(planner: Planner, stored: bool, most: int) -> MetScale:
    try:
        return fit_met_scale(_sample(planner, most), planner.config.fit)
    except Curable:
        raise
    except SVfitError as error:
        if stored:
            raise Curable(str(error), met_scale=Guess(stand_in=1.0)) from None
        message = f"{error}. Without a covariance, that number is --met-resolution GEV"
        resolution = Guess(stand_in=EXAMPLE_RESOLUTION)
        raise Curable(message, met_scale=1.0, met_resolution=resolution) from None


def _warn_of_unused_covariance(paths: Sequence[str | Source], config: Config) -> None:
    """One resolution replaces the covariance of every input, also of those that have one."""
    for path in paths:
        with contextlib.suppress(SVfitError):
            for look in look_at([path], config).first.values():
                if look.entries:
                    advise(
                        f"{look.mapped.table} has a MET covariance, but other inputs lack one, so "
                        "--met-scale auto gives all the same resolution in its place. To keep it, "
                        "give met_resolution to the others in a [[when]] section, or run them apart"
                    )
                    return


def _planned(paths: Sequence[str | Source], sample: int, most: int, config: Config) -> Planner:
    if config.fit.met_scale != AUTO:
        return look_at(paths, config, sample)
    try:
        planner, stored = look_at(paths, config), True
    except NoCovariance:
        planner, stored = look_at(paths, _with(config, met_resolution=1.0)), False
    found = _scale_found(planner, stored, most)
    if not stored and len(paths) > 1:
        _warn_of_unused_covariance(paths, config)
    changes = (
        {"met_scale": found.scale} if stored else {"met_scale": 1.0, "met_resolution": found.scale}
    )
    files = dataclasses.replace(config.files, met_scale_found=found._asdict())
    return look_at(paths, _with(config, **changes)._replace(files=files), sample)


def planned(paths: Sequence[str | Source], config: Config, sample: int = SAMPLE) -> Planner:
    """In the result's `config`, the scale is a number. `sample` entries of each file are judged."""
    attempt = functools.partial(_planned, paths, sample, MOST_PAIRS)
    on_sample = functools.partial(_planned, paths[:1], SAMPLE, guesses.SAMPLE)
    return with_every_cure(attempt, on_sample, config)


def with_common_scale(paths: Sequence[str], config: Config) -> Config:
    """`met_scale = "auto"` for a data set: one number, from all the inputs that can be read."""
    plain = changed(config, {"all_variations": False})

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
