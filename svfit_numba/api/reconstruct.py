"""`reconstruct`: the fit for arrays in memory."""

from __future__ import annotations

import dataclasses
import functools
import json
from collections.abc import Mapping, Sequence
from typing import Any

import awkward as ak

from .._errors import SVfitError, require
from ..declared.methods import DEFAULT_METHOD
from ..engine.columns import Inputs
from ..engine.fitter import Fitter
from ..engine.settings import Settings, listed_variations
from ..numerics.lanes import Array
from .objects import leg_columns, met_columns, settings_and_columns
from .result import BEHAVIOR, four_vectors
from .shapes import is_lazy, map_flat

_OBJECTS = ("leg1", "leg2", "met")


@functools.lru_cache(maxsize=4)
def _cached_fitter(settings: str) -> Fitter:
    return Fitter(Settings(**json.loads(settings)))


def fitter_for(settings: Settings) -> Fitter:
    """Repeated calls share tables and memory."""
    return _cached_fitter(json.dumps(dataclasses.asdict(settings)))


def _split_variation(variation: Any) -> tuple[Any, dict[str, Any]]:
    """Separate the objects that a variation swaps in from its plain settings."""
    if not isinstance(variation, Mapping):
        return variation, {}
    if "branches" in variation:
        raise SVfitError(
            "a variation in Python names no branches; give it a met, leg1 or leg2 of its own"
        )
    objects = {key: variation[key] for key in _OBJECTS if key in variation}
    plain = {key: value for key, value in variation.items() if key not in _OBJECTS}
    return plain | ({"branches": {}} if objects else {}), objects


def _varied_columns(objects: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    columns = (
        met_columns(objects["met"], settings, covariance_optional=True) if "met" in objects else {}
    )
    for n in (1, 2):
        if f"leg{n}" in objects:
            columns |= leg_columns(objects[f"leg{n}"], n, settings)
    return columns


def _fit_flat(settings: Settings, flat: Mapping[str, Array]) -> ak.Array:
    """A varied column's key is "variation:role"."""
    groups: dict[str, dict[str, Array]] = {}
    for key, values in flat.items():
        variation, _, role = key.rpartition(":")
        groups.setdefault(variation, {})[role] = values
    return four_vectors(fitter_for(settings).fit(Inputs(groups.pop(""), groups)))


def _fit(settings: Settings, keys: Sequence[str], *columns: Any) -> Any:
    return map_flat(
        functools.partial(_fit_flat, settings), dict(zip(keys, columns, strict=True)), BEHAVIOR
    )


def reconstruct(
    leg1: Any,
    leg2: Any,
    met: Any,
    *,
    channel: str | None = None,
    method: str | Sequence[str] = DEFAULT_METHOD,
    **settings: Any,
) -> Any:
    """Reconstruct tau pairs from their visible decay products and the missing momentum.

    Args:
        leg1, leg2: anything with `pt`, `eta` and `phi`, and optionally `mass`, `decayMode` and
            `pdgId`: coffea, vector or awkward records, or dicts of arrays or of numbers.
        met: the same, with `pt`, `phi` (or `px`, `py`), `covXX`, `covXY` and `covYY`. Per-event
            MET is broadcast over the pairs.
        channel: "tt", "mt", "et", "em", "mm" or "ee", naming the legs in order. By default it
            follows from each leg's `pdgId`.
        method: "classic", "fast", "mem", "standalone" or "collinear", or several of them.
        **settings: `kappa`, `prior`, `samples`, `seed`, `sqrt_s`, `pdf`, `transfer_function`,
            `met_correlation`, `met_resolution`, `tau_mass`, `mass_constraint`, `prompt_leg`,
            `units`, `variations`, `variation_fields` and `threads`; see docs/inputs.md.

    Returns:
        An awkward array of four-vectors in the inputs' shape, with the fields of docs/outputs.md;
        lazy for dask inputs, and one record for plain numbers. An event that cannot be fitted has
        `valid` false, NaN values and a reason in `status`.

    Raises:
        SVfitError: for bad settings, missing fields, or shapes that do not line up.
    """
    variations = [
        _split_variation(item) for item in listed_variations(settings.pop("variations", None) or [])
    ]
    parsed, columns = settings_and_columns(
        leg1,
        leg2,
        met,
        settings | {"channel": channel, "method": method, "variations": [v[0] for v in variations]},
    )
    by_mode = any("decay_modes" in variation for variation in parsed.variations)
    if by_mode and not {"decayMode_1", "decayMode_2"} & columns.keys():
        raise SVfitError("a variation selects decay modes, but no leg has a decayMode; add it")
    for plain, objects in variations:
        columns |= {
            f"{plain['name']}:{role}": c for role, c in _varied_columns(objects, parsed).items()
        }
    if not any(map(is_lazy, columns.values())):
        return _fit(parsed, list(columns), *columns.values())
    dak = require("dask_awkward", "dask", "Fitting dask arrays")
    fit = functools.partial(
        _fit, dataclasses.replace(parsed, threads=parsed.threads or 1), list(columns)
    )
    return dak.map_partitions(fit, *columns.values(), label="svfit")
