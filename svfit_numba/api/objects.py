"""Taking columns out of users' legs and MET, and laying results back over their shape."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import awkward as ak
import numpy as np

from .._errors import SVfitError
from ..declared.inputs import INPUTS, LEG_INPUTS, TAU
from ..engine.settings import Settings
from ..numerics.lanes import Array

_LEG = {item.name: item.aliases for item in LEG_INPUTS}
_POLAR, _CARTESIAN, _COVARIANCE = (
    {role: INPUTS[role].aliases for role in roles}
    for roles in (("met", "metphi"), ("metx", "mety"), ("metcov00", "metcov01", "metcov11"))
)
_WHEN_MISSING = {item.name: item.absent for item in LEG_INPUTS if not math.isnan(item.absent)}


def _field(thing: Any, names: tuple[str, ...]) -> Any:
    for name in names:
        if isinstance(thing, Mapping):
            if name in thing:
                return thing[name]
        elif name in (
            getattr(thing, "fields", None)
            or getattr(getattr(thing, "dtype", None), "names", None)
            or ()
        ):
            return thing[name]
        else:
            with contextlib.suppress(AttributeError):
                return getattr(thing, name)
    return None


def _take(thing: Any, roles: Mapping[str, tuple[str, ...]]) -> dict[str, Any]:
    found = {role: _field(thing, names) for role, names in roles.items()}
    return {role: values for role, values in found.items() if values is not None}


def leg_columns(leg: Any, n: int, settings: Settings) -> dict[str, Any]:
    found = _take(leg, _LEG)
    missing = [role for role in ("pt", "eta", "phi") if role not in found]
    if missing:
        raise SVfitError(f"leg {n} has no {', '.join(missing)}; a leg needs pt, eta and phi")
    if "pdgId" not in found and settings.channel is None:
        if "decayMode" not in found:
            raise SVfitError(f"leg {n} has no pdgId; pass a channel, such as channel='mt'")
        found["pdgId"] = TAU
    return {f"{role}_{n}": values for role, values in found.items()}


def met_columns(
    met: Any, settings: Settings, *, covariance_optional: bool = False
) -> dict[str, Any]:
    found = _take(met, _POLAR)
    if len(found) < 2:
        found = _take(met, _CARTESIAN)
    if len(found) < 2:
        raise SVfitError("met needs pt and phi, or px and py")
    if settings.met_resolution is not None:
        return found
    covariance = _take(met, _COVARIANCE)
    if len(covariance) < 3 and not covariance_optional:
        raise SVfitError(
            "met needs covXX, covXY and covYY; without them, pass met_resolution (GeV)"
        )
    return found | covariance


def pair_columns(leg1: Any, leg2: Any, met: Any, settings: Settings) -> dict[str, Any]:
    return (
        leg_columns(leg1, 1, settings) | leg_columns(leg2, 2, settings) | met_columns(met, settings)
    )


def is_lazy(values: Any) -> bool:
    return type(values).__module__.startswith("dask_awkward")


def _is_number(values: Any) -> bool:
    return np.isscalar(values) or (isinstance(values, np.ndarray) and values.ndim == 0)


def _as_array(role: str, values: Any) -> ak.Array:
    if not isinstance(values, ak.Array | np.ndarray | list) and hasattr(values, "__array__"):
        values = np.asarray(values)
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    array = ak.Array(values, behavior={})
    if array.fields or "string" in str(array.type):
        raise SVfitError(f"{role} must hold numbers, not {array.type}")
    filler = _WHEN_MISSING.get(role.rpartition("_")[0])
    return (
        array
        if filler is None or not array.layout.is_option
        else ak.fill_none(array, filler, axis=-1)
    )


def map_flat(
    function: Callable[[dict[str, Array]], ak.Array],
    columns: Mapping[str, Any],
    behavior: Any = None,
) -> Any:
    """Broadcast `columns`, apply `function` to them as flat float32, and restore the shape.

    With nothing but numbers, the result is that of the single event.
    """
    numbers = {role: values for role, values in columns.items() if _is_number(values)}
    for role, value in numbers.items():
        if np.asarray(value).dtype.kind not in "biuf":
            raise SVfitError(f"{role} must be a number, not {value!r}")
    arrays = {
        role: _as_array(role, values) for role, values in columns.items() if role not in numbers
    }
    if len({array.ndim for array in arrays.values()}) > 1:  # NumPy's rules would align last axes
        arrays = {role: ak.from_regular(array, axis=None) for role, array in arrays.items()}
    reached = []

    def on_flat(flat: Mapping[str, Array], size: int) -> ak.Array:
        reached.append(True)
        with np.errstate(over="ignore"):
            given = {role: np.asarray(values, np.float32) for role, values in flat.items()}
            given |= {role: np.full(size, value, np.float32) for role, value in numbers.items()}
        return function(given)

    def on_leaves(layouts: Any, **_: Any) -> Any:
        layouts = layouts if isinstance(layouts, list | tuple) else [layouts]
        if not all(
            layout.is_unknown or (layout.is_numpy and layout.purelist_depth == 1)
            for layout in layouts
        ):
            return None
        if ak.backend(*layouts) == "typetracer":
            for layout in layouts:
                ak.typetracer.touch_data(layout)
            return on_flat(dict.fromkeys(arrays, np.zeros(0)), 0).layout.to_typetracer(
                forget_length=True
            )
        flat = {role: ak.to_numpy(layout) for role, layout in zip(arrays, layouts, strict=True)}
        return on_flat(flat, len(layouts[0])).layout

    if not arrays:
        return ak.Array(on_flat({}, 1), behavior=behavior)[0]
    try:
        _refuse_unequal_lengths(arrays)
        result = ak.transform(
            on_leaves,
            *arrays.values(),
            numpy_to_regular=True,
            right_broadcast=False,
            highlevel=False,
        )
    except ValueError as error:
        if reached:
            raise
        shapes = ", ".join(
            f"{role}: {arrays[role].type}" for role in ("pt_1", "pt_2", "met") if role in arrays
        )
        raise SVfitError(
            f"the legs and MET do not line up ({shapes}): {str(error).splitlines()[0]}. "
            "Give one leg "
            "of each kind per pair, for example from ak.cartesian or ak.firsts."
        ) from None
    return ak.Array(result, behavior=behavior)


def _refuse_unequal_lengths(arrays: Mapping[str, ak.Array]) -> None:
    """Awkward would stretch an array of length one over all events."""
    if ak.backend(*arrays.values()) != "typetracer":
        lengths = {len(array): role for role, array in arrays.items()}
        if len(lengths) > 1:
            raise ValueError(
                " and ".join(f"{role} has length {length}" for length, role in lengths.items())
            )
