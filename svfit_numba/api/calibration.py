"""`find_met_scale`: the MET resolution from arrays in memory."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import awkward as ak
import numpy as np

from .._errors import SVfitError
from ..engine.met_scale import MetScale, fit_met_scale, good_pairs
from ..numerics.lanes import Array
from .flat import inputs_of
from .keywords import Keywords, keywords_of
from .objects import has_covariance
from .reconstruct import reconstruct
from .shapes import is_lazy, map_flat
from .varied import call_of

if TYPE_CHECKING:
    from typing_extensions import Unpack


@keywords_of(reconstruct)
def find_met_scale(leg1: Any, leg2: Any, met: Any, **settings: Unpack[Keywords]) -> MetScale:
    """Find the factor by which the MET resolution is wrong, from the events themselves.

    Call it once, on a representative sample, and pass `scale` as `met_scale` to every call of
    `reconstruct`. It uses the first 20,000 pairs that can be fitted, and needs at least 100. The
    keywords are as for `reconstruct`; only those that say how to read the inputs, such as
    `channel`, and the transfer function matter here.

    Args:
        leg1: the visible products of one tau, as for `reconstruct`, but not a dask array.
        leg2: those of the other tau.
        met: the missing transverse momentum. If it has no covariance and there is no
            `met_resolution`, the resolution itself is found.

    Returns:
        The scale, its error, the median resolution in GeV, and the number of pairs used.

    Raises:
        SVfitError: for too few pairs, or if no resolution fits.
    """
    if settings.get("met_resolution") is None and not has_covariance(met):
        settings["met_resolution"] = 1.0
    parsed, columns = call_of((leg1, leg2, met), settings)
    if any(map(is_lazy, columns.values())):
        raise SVfitError("find_met_scale takes no dask arrays; compute a sample of them first")
    tables = []

    def collect(flat: Mapping[str, Array]) -> ak.Array:
        tables.append(good_pairs(inputs_of(parsed, flat).nominal, parsed))
        return ak.Array(next(iter(flat.values())))

    map_flat(collect, columns)
    return fit_met_scale(np.concatenate(tables, axis=1), parsed)
