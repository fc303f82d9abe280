"""Taking columns out of users' legs and MET."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeAlias

import awkward as ak

from .._errors import SVfitError, advise
from ..declared.inputs import (
    CARTESIAN,
    ENERGY_ALIASES,
    INPUTS,
    LEG_INPUTS,
    POLAR,
    PRIMARY_VERTEX_INPUTS,
    further_inputs,
)
from ..declared.names import first_of, index_of
from ..inputs.leg_types import BY_MODE, channel_columns
from ..inputs.whole_tau import doubts_about_whole_tau, require_whole_tau
from ..settings.fit import Settings, parse_settings
from ..settings.quantities import per_event_resolution
from ..settings.unused import warn_of_unused
from .shapes import is_number

_Roles: TypeAlias = tuple[tuple[str, tuple[str, ...]], ...]
_LEG = {item.name: item.aliases for item in LEG_INPUTS}
_POLAR, _CARTESIAN, _COVARIANCE = (
    {role: INPUTS[role].aliases for role in roles}
    for roles in (("met", "metphi"), ("metx", "mety"), ("metcov00", "metcov01", "metcov11"))
)
_RESOLUTION_ARRAY = "an array"  # stands in the settings for the resolutions that a caller passed


def _attribute(thing: Any, name: str) -> Any:
    try:
        return getattr(thing, name, None)
    except Exception:  # NanoAOD-tools raises a RuntimeError for an unknown branch
        return None


def _called(method: Any) -> Any:
    """ROOT's four-vectors and CMSSW's objects give their numbers through methods."""
    try:
        return method()
    except TypeError:  # it needs arguments, so it is no such method
        return None


@functools.lru_cache(maxsize=64)
def _matched(keys: tuple[Any, ...], roles: _Roles) -> dict[str, str]:
    """For each role, the first of its names that is a key, or failing that spelled like one."""
    index = index_of({key: key for key in keys if isinstance(key, str)})
    found = {r: next((n for n in names if n in keys), first_of(names, index)) for r, names in roles}
    return {role: key for role, key in found.items() if key}


def _keys(thing: Any) -> Iterable[Any]:
    """Of awkward's records, pyarrow's tables, pandas's and polars's, and NumPy's records."""
    listed = (_attribute(thing, name) for name in ("fields", "column_names", "columns"))
    found = next((keys for keys in listed if keys is not None), None)
    return (_attribute(_attribute(thing, "dtype"), "names") or ()) if found is None else found


def _take(thing: Any, roles: Mapping[str, tuple[str, ...]]) -> dict[str, Any]:
    """For each role, what `thing` has under one of its names as a key, a field or an attribute."""
    mapping = isinstance(thing, dict | Mapping)
    matched, found = _matched(tuple(thing if mapping else _keys(thing)), tuple(roles.items())), {}
    for role, names in roles.items():
        if not mapping and matched.get(role) not in names:
            value = next((x for n in names if (x := _attribute(thing, n)) is not None), None)
            found[role] = _called(value) if callable(value) else value
        if found.get(role) is None and role in matched:
            try:
                found[role] = thing[matched[role]]
            except TypeError:
                raise SVfitError(
                    f"a {type(thing).__name__} does not give its column {matched[role]}; pass a "
                    "table that is in memory"
                ) from None
    return {role: values for role, values in found.items() if values is not None}


def leg_columns(leg: Any, n: int, settings: Settings, *, typed: bool = False) -> dict[str, Any]:
    """`typed`: whether the leg's type is known from elsewhere than itself and the settings."""
    found = _take(leg, _LEG)
    missing = [role for role in POLAR if role not in found]
    if missing:
        cartesian = _take(leg, {name: (name,) for name in CARTESIAN})
        if len(cartesian) < len(CARTESIAN):
            raise SVfitError(
                f"leg {n} has no {', '.join(missing)}; a leg needs pt, eta and phi, or px, py and "
                f"pz"
            )
        found = {role: values for role, values in found.items() if role not in POLAR} | cartesian
    if settings.whole_tau:
        further = further_inputs(settings.vertices, settings.spin)
        found |= _take(leg, {item.name: item.aliases for item in further})
    if "m" not in found:
        found |= _take(leg, {"e": ENERGY_ALIASES})
    if "pdgId" not in found and not (typed or settings.channel):
        if "decayMode" not in found:
            raise SVfitError(
                f"the type of leg {n} is unknown. Give it a pdgId (11, 13 or 15), or pass a "
                "channel: one for all pairs, as channel='mt', or an array with one for each"
            )
        found[BY_MODE] = 1
    return {f"{role}_{n}": values for role, values in found.items()}


def field_of(leg: Any, name: str) -> Any:
    """None if it has no such field. One that the fit reads is found by any of its names."""
    names = next((names for names in _LEG.values() if name in names), ())
    return _take(leg, {name: (name, *names)}).get(name)


def vertex_columns(vertex: Any) -> dict[str, Any]:
    return _take(vertex, {item.name: item.aliases for item in PRIMARY_VERTEX_INPUTS})


def has_covariance(met: Any) -> bool:
    return len(_take(met, _COVARIANCE)) == len(_COVARIANCE)


def met_columns(
    met: Any, settings: Settings, *, covariance_optional: bool = False
) -> dict[str, Any]:
    found = _take(met, _POLAR)
    if len(found) < 2:
        found = _take(met, _CARTESIAN)
    if len(found) < 2:
        raise SVfitError("met needs pt and phi, or px and py")
    if isinstance(settings.met_resolution, str) and settings.met_resolution != _RESOLUTION_ARRAY:
        role, _, name = per_event_resolution(settings.met_resolution)
        found |= _take(met, {role: (name,)})
        if role not in found and not covariance_optional:
            raise SVfitError(f"met has no field '{name}', which met_resolution names; add it")
    if settings.met_resolution is not None:
        return found
    covariance = _take(met, _COVARIANCE)
    if len(covariance) < 3 and not covariance_optional:
        raise SVfitError(
            "met needs covXX, covXY and covYY; without them, pass met_resolution (GeV)"
        )
    return found | covariance


def require_decay_modes(settings: Settings, roles: Collection[str]) -> None:
    by_mode = any("decay_modes" in variation for variation in settings.variations)
    if by_mode and not ("decayMode_1" in roles or "decayMode_2" in roles):
        raise SVfitError("a variation selects decay modes, but no leg has a decayMode; add it")


def settings_and_columns(
    leg1: Any, leg2: Any, met: Any, given: Mapping[str, Any]
) -> tuple[Settings, dict[str, Any]]:
    """A `met_resolution` or a `channel` for each event is a column, and no setting."""
    resolution, columns = given.get("met_resolution"), {}
    if not (resolution is None or is_number(resolution)):
        given, columns = (
            {**given, "met_resolution": _RESOLUTION_ARRAY},
            {"met_resolution": resolution},
        )
    if typed := not (given.get("channel") is None or is_number(given["channel"])):
        given, columns = {**given, "channel": None}, columns | channel_columns(given["channel"])
    primary = given.get("primary_vertex")
    settings = parse_settings(
        {key: value for key, value in given.items() if key != "primary_vertex"}
    )
    if primary is not None and not settings.vertices:
        advise("primary_vertex has no effect without vertices")
    elif primary is not None:
        found = vertex_columns(primary)
        listed = (_attribute(primary, "ndim") or 1) > 1  # as PVBS is; the first is the event's own
        columns |= {role: ak.firsts(x) if listed else x for role, x in found.items()}
    warn_of_unused(settings)
    columns |= leg_columns(leg1, 1, settings, typed=typed) | leg_columns(
        leg2, 2, settings, typed=typed
    )
    require_whole_tau(columns, settings, "the input")
    for doubt in doubts_about_whole_tau(columns, settings):
        advise(doubt)
    return settings, columns | met_columns(met, settings)
