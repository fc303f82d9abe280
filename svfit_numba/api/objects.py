"""Taking columns out of users' legs and MET."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeAlias

import awkward as ak
import numpy as np

from .._errors import SVfitError, advise
from ..declared.inputs import (
    CARTESIAN,
    ENERGY_ALIASES,
    INPUTS,
    LEG_INPUTS,
    POLAR,
    PRIMARY_VERTEX_INPUTS,
    further_inputs,
    leg_ids,
)
from ..declared.names import first_of, index_of
from ..inputs.leg_types import BY_MODE, CHANNEL
from ..inputs.whole_tau import require_whole_tau, warnings_about_whole_tau
from ..settings.fit import Settings, parse_settings
from ..settings.quantities import CHANNELS, DEFAULT_KAPPA, per_event_resolution
from ..settings.unused import warn_of_unused
from .shapes import is_lazy, is_number

_Roles: TypeAlias = tuple[tuple[str, tuple[str, ...]], ...]
_LEG = {item.name: item.aliases for item in LEG_INPUTS}
_POLAR, _CARTESIAN, _COVARIANCE = (
    {role: INPUTS[role].aliases for role in roles}
    for roles in (("met", "metphi"), ("metx", "mety"), ("metcov00", "metcov01", "metcov11"))
)
_MATRIX = {"matrix": ("cov", "covariance")}
_ELEMENTS = {f"metcov{i}{j}": (i, j) for i in (0, 1) for j in (0, 1)}
_ASYMMETRY = 1e-3  # a larger difference between the two correlations does not come from rounding
# TLorentzVector and TVector2 have their methods only in upper case.
_ROOT_LEG = {role: (role.capitalize(),) for role in POLAR}
_ROOT_MET = {"metx": ("Px",), "mety": ("Py",)}
_STORED_ENERGY = (*ENERGY_ALIASES, "t")  # as `vector` calls it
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


def momentum_of(thing: Any, what: str) -> dict[str, Any]:
    """Its coordinates, and its mass or else its energy if it has either."""
    found = _take(thing, {name: _LEG[name] for name in (*POLAR, "m")})
    if missing := [name for name in POLAR if name not in found]:
        cartesian = _take(thing, {name: (name,) for name in CARTESIAN})
        if len(cartesian) < len(CARTESIAN):
            raise SVfitError(
                f"{what} has no {', '.join(missing)}; it needs pt, eta and phi, or px, py and pz"
            )
        found = {name: values for name, values in found.items() if name not in POLAR} | cartesian
    return found if "m" in found else found | _take(thing, {"e": ENERGY_ALIASES})


def leg_columns(leg: Any, n: int, settings: Settings, *, typed: bool = False) -> dict[str, Any]:
    """`typed`: whether the leg's type is known from elsewhere than itself and the settings."""
    found = _take(leg, _LEG)
    missing = [role for role in POLAR if role not in found]
    if missing:
        momentum = _take(leg, {name: (name,) for name in CARTESIAN})
        if len(momentum) < 3:
            momentum = _take(leg, _ROOT_LEG)
        if len(momentum) < 3:
            raise SVfitError(
                f"leg {n} has no {', '.join(missing)}; a leg needs pt, eta and phi, or px, py and "
                f"pz"
            )
        found = {role: values for role, values in found.items() if role not in POLAR} | momentum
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


def _stored(thing: Any, roles: Mapping[str, tuple[str, ...]]) -> Collection[str]:
    keys = tuple(thing if isinstance(thing, Mapping) else _keys(thing))
    return _matched(keys, tuple(roles.items()))


def other_forms(thing: Any, n: int | None = None) -> dict[str, Any]:
    """The Cartesian components that the MET or leg `n` stores, and a leg's energy. A variation may
    change those alone. What a four-vector only computes on request does not count."""
    thing = thing[0] if _is_with_matrix(thing) else thing
    energy = _STORED_ENERGY if computes_its_mass(thing) else ENERGY_ALIASES
    roles = {name: (name,) for name in CARTESIAN} | {"e": energy} if n else _CARTESIAN
    stored = _take(thing, {role: roles[role] for role in _stored(thing, roles)})
    return {f"{role}_{n}" if n else role: values for role, values in stored.items()}


def computes_its_mass(leg: Any) -> bool:
    """As a four-vector does that stores its energy."""
    stored = _stored(leg, {"m": _LEG["m"], "e": _STORED_ENERGY})
    return list(stored) == ["e"] and bool(_take(leg, {"m": _LEG["m"]}))


def field_of(leg: Any, name: str) -> Any:
    """None if it has no such field. One that the fit reads is found by any of its names."""
    names = next((names for names in _LEG.values() if name in names), ())
    return _take(leg, {name: (name, *names)}).get(name)


def vertex_columns(vertex: Any) -> dict[str, Any]:
    return _take(vertex, {item.name: item.aliases for item in PRIMARY_VERTEX_INPUTS})


def _elements(matrix: Any) -> dict[str, Any]:
    """Of ROOT's matrix, or of an array whose last two axes are the matrix's."""
    if hasattr(matrix, "GetNrows") or hasattr(matrix, "kRows"):  # TMatrix or SMatrix
        plain = hasattr(matrix, "kRows")
        shape = (matrix.kRows, matrix.kCols) if plain else (matrix.GetNrows(), matrix.GetNcols())
        if shape == (2, 2):
            return {role: matrix(*at) for role, at in _ELEMENTS.items()}
    elif hasattr(matrix, "fields"):  # awkward's and dask's; only the former know their lengths
        sizes = (ak.num(matrix, axis=axis) for axis in (-1, -2))
        if matrix.ndim > 1 and (is_lazy(matrix) or all(np.all(size == 2) for size in sizes)):
            outer = (slice(None),) * (matrix.ndim - 2)
            return {role: matrix[(*outer, *at)] for role, at in _ELEMENTS.items()}
    else:
        with contextlib.suppress(TypeError, ValueError):
            masked = isinstance(matrix, np.ma.MaskedArray)
            values = matrix.astype(float).filled(np.nan) if masked else np.asarray(matrix, float)
            if values.shape[-2:] == (2, 2):
                return {role: values[..., i, j][()] for role, (i, j) in _ELEMENTS.items()}
    raise SVfitError(
        "the covariance of met must be a 2 x 2 matrix, or an array of the shape (N, 2, 2); pass "
        "met as (vector, matrix), or with the matrix as its cov"
    )


@np.errstate(all="ignore")
def _is_asymmetric(xx: Any, xy: Any, yx: Any, yy: Any) -> bool:
    """Whether any event's is. A lazy array has no values yet."""
    return not is_lazy(xy) and bool(np.any(abs(xy - yx) > _ASYMMETRY * abs(xx * yy) ** 0.5))


def _of_matrix(matrix: Any) -> dict[str, Any]:
    """The off-diagonal elements are averaged, as those of a file are."""
    found = _elements(matrix)
    if _is_asymmetric(*found.values()):
        advise(
            "the covariance of met is not symmetric, so the mean of its elements [0][1] and [1][0] "
            "is used; fill both with the same value"
        )
    found["metcov01"] = (found["metcov01"] + found.pop("metcov10")) / 2
    return found


def _is_with_matrix(met: Any) -> bool:
    return type(met) in (tuple, list) and len(met) == 2  # a named tuple has fields


def _covariance(met: Any) -> dict[str, Any]:
    if _is_with_matrix(met):
        return _of_matrix(met[1])
    found = _take(met, _COVARIANCE)
    if len(found) < len(_COVARIANCE):  # only what is stored counts: pandas's `cov` is a method
        keys = tuple(met if isinstance(met, Mapping) else _keys(met))
        for key in _matched(keys, tuple(_MATRIX.items())).values():
            return found if met[key] is None else _of_matrix(met[key])
    return found


def has_covariance(met: Any) -> bool:
    return len(_covariance(met)) == len(_COVARIANCE)


def met_columns(
    met: Any, settings: Settings, *, covariance_optional: bool = False
) -> dict[str, Any]:
    vector = met[0] if _is_with_matrix(met) else met
    for form in (_POLAR, _CARTESIAN, _ROOT_MET):
        if len(found := _take(vector, form)) == 2:
            break
    else:
        raise SVfitError(
            "met needs pt and phi, or px and py, by name. With a matrix, pass it as (vector, "
            "matrix), such as ({'px': metx, 'py': mety}, cov)"
        )
    if isinstance(settings.met_resolution, str) and settings.met_resolution != _RESOLUTION_ARRAY:
        role, _, name = per_event_resolution(settings.met_resolution)
        found |= _take(vector, {role: (name,)})
        if role not in found and not covariance_optional:
            raise SVfitError(f"met has no field '{name}', which met_resolution names; add it")
    if settings.met_resolution is not None:
        return found
    covariance = _covariance(met)
    if len(covariance) < 3 and not covariance_optional:
        raise SVfitError(
            "met needs covXX, covXY and covYY; without them, pass met_resolution (GeV)"
        )
    return found | covariance


def _channel_columns(channels: Any) -> dict[str, Any]:
    """From names such as "mt", or from the numbers of the output `channel`. Zero for anything
    else."""
    if not hasattr(channels, "fields"):  # as awkward's and dask's arrays have
        if not isinstance(channels, list):
            plain = np.asarray(channels)
            channels = (plain.astype(str) if plain.dtype.kind == "S" else plain).tolist()
        channels = ak.Array(channels)
    named = "string" in str(channels.type)
    codes = (
        [(name, code) for name in CHANNELS for code in (name, name.upper())]
        if named
        else [(name, int(np.prod(leg_ids(name)))) for name in DEFAULT_KAPPA]
    )
    return {
        f"{CHANNEL}_{side + 1}": sum(
            (channels == code) * leg_ids(name)[side] for name, code in codes
        )
        for side in (0, 1)
    }


def require_decay_modes(settings: Settings, roles: Collection[str]) -> None:
    by_mode = any("decay_modes" in variation for variation in settings.scalings)
    if by_mode and not ("decayMode_1" in roles or "decayMode_2" in roles):
        raise SVfitError(
            "a variation or a correction selects decay modes, but no leg has a decayMode; add it"
        )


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
        given, columns = {**given, "channel": None}, columns | _channel_columns(given["channel"])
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
    for warning in warnings_about_whole_tau(columns, settings):
        advise(warning)
    return settings, columns | met_columns(met, settings)
