"""Flattening users' columns for the fit, and laying the results back over their shape."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import awkward as ak
import numpy as np

from .._errors import SVfitError
from ..declared.inputs import LEG_INPUTS, PRIMARY_VERTEX_ROLES, WHOLE_TAU_INPUTS
from ..inputs.leg_types import CHANNEL
from ..numerics.lanes import Array
from ..settings.variations import label_of

_WHEN_MISSING = {item.name: item.absent for item in LEG_INPUTS if not math.isnan(item.absent)}
_WHEN_MISSING |= {item.name: math.nan for item in WHOLE_TAU_INPUTS}


def is_lazy(values: Any) -> bool:
    return type(values).__module__.startswith("dask_awkward")


def is_number(values: Any) -> bool:
    return np.isscalar(values) or (isinstance(values, np.ndarray) and values.ndim == 0)


def _as_array(role: str, values: Any) -> ak.Array:
    library = type(values).__module__.partition(".")[0]
    if library == "polars" and values.dtype.is_nested():  # NumPy cannot hold columns of lists
        values = values.to_list()
    elif library == "pyarrow" and values.type.num_fields:
        values = ak.from_arrow(values)
    if not isinstance(values, ak.Array | np.ndarray | list) and hasattr(values, "__array__"):
        values = np.asarray(values)
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    array = ak.Array(values, behavior={})
    if array.fields or "string" in str(array.type):
        raise SVfitError(f"{role} must hold numbers, not {array.type}")
    filler = _filler(role)
    return array if filler is None else ak.fill_none(array, filler, axis=-1)


def _filler(role: str) -> float | None:
    """What stands for a missing value, unless that makes the whole result a missing one.

    A varied column, whose key is "variation:role", must not take the nominal result with it.
    """
    variation, _, name = role.rpartition(":")
    optional = variation or name in PRIMARY_VERTEX_ROLES or name.startswith("jet_")
    return _WHEN_MISSING.get(name.rpartition("_")[0], math.nan if optional else None)


def checked_number(role: str, value: Any) -> Any:
    if np.ma.is_masked(value):
        return _filler(role) if _filler(role) is not None else math.nan
    if np.asarray(value).dtype.kind not in "biuf":
        raise SVfitError(f"{role} must be a number, not {value!r}")
    return value


def _with_all_lists(varied: ak.Array, nominal: ak.Array) -> ak.Array:
    """Where a variation lacks an event's whole list, one of NaN as long as the nominal one."""
    if varied.ndim != 2 or nominal.ndim != 2 or not varied.layout.is_option:
        return varied
    blank = ak.values_astype(nominal, np.float64) * np.nan
    return ak.concatenate(
        [
            ak.fill_none(varied, [], axis=0),
            ak.fill_none(ak.mask(blank, ak.is_none(varied)), [], axis=0),
        ],
        axis=1,
    )


def map_flat(
    function: Callable[[dict[str, Array]], ak.Array],
    columns: Mapping[str, Any],
    behavior: Any = None,
) -> Any:
    """Broadcast `columns`, apply `function` to them as flat arrays, and restore the shape.

    With nothing but numbers, the result is that of the single event.
    """
    numbers = {
        role: checked_number(role, value) for role, value in columns.items() if is_number(value)
    }
    arrays = {
        role: _as_array(role, values) for role, values in columns.items() if role not in numbers
    }
    nominal = max(
        (array for role, array in arrays.items() if ":" not in role),
        key=lambda a: a.ndim,
        default=None,
    )
    for role in arrays:
        if ":" in role and nominal is not None:
            if arrays[role].ndim > nominal.ndim:
                raise SVfitError(
                    f"{label_of(role.partition(':')[0])} has lists where the legs have "
                    "single values; select its arrays as you did the legs, and give one for each "
                    "leg as a tuple"
                )
            arrays[role] = _with_all_lists(arrays[role], nominal)
    if len({array.ndim for array in arrays.values()}) > 1:  # NumPy's rules would align last axes
        arrays = {role: ak.from_regular(array, axis=None) for role, array in arrays.items()}
    reached = []

    def on_flat(flat: Mapping[str, Array], size: int) -> ak.Array:
        reached.append(True)
        spread = {role: np.full(size, value, float) for role, value in numbers.items()}
        return function({**flat, **spread})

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
        if reached or isinstance(error, SVfitError):
            raise
        shown = (role for role in ("pt_1", "pt_2", "met", "metx") if role in arrays)
        shapes = ", ".join(f"{role}: {ak.without_parameters(arrays[role]).type}" for role in shown)
        cause = str(error).splitlines()[0].partition(" (in compiled code")[0]
        raise SVfitError(
            "the legs and MET do not line up. Give one leg of each kind per pair, for example from "
            f"ak.cartesian or ak.firsts. The shapes are {shapes}; {cause}"
        ) from None
    return ak.Array(result, behavior=behavior)


def _refuse_unequal_lengths(arrays: Mapping[str, ak.Array]) -> None:
    """Awkward would stretch an array of length one over all events."""
    if ak.backend(*arrays.values()) == "typetracer":
        return
    size = len(arrays.get("pt_1", next(iter(arrays.values()))))
    for role, array in arrays.items():
        variation = role.rpartition(":")[0]
        if len(array) != size and (variation or role.startswith(CHANNEL)):
            what = f"an array of {label_of(variation)}" if variation else "channel"
            raise SVfitError(
                f"{what} has length {len(array):,}, and the legs {size:,}; select it as you did "
                "the legs"
            )
    lengths = {len(array): role for role, array in arrays.items()}
    if len(lengths) > 1:
        raise ValueError(
            " and ".join(f"{role} has length {length}" for length, role in lengths.items())
        )
