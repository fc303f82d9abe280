"""`with_products`: giving users' taus their pions."""

from __future__ import annotations

from typing import Any

import awkward as ak
import numpy as np

from .._errors import SVfitError, require
from ..declared.inputs import POLAR
from ..inputs.pions import pions_of
from .shapes import is_lazy


def with_products(taus: Any, products: Any) -> Any:
    """Give each hadronic tau the pions that `spin` and `vertices` read.

    Args:
        taus: each event's taus as they are stored, such as `events.Tau`, before any selection.
        products: each event's decay products with `pt`, `eta`, `phi`, `pdgId` and `tauIdx`, such as
            `events.TauProd`.

    Returns:
        `taus` with the further fields `pion1_pt` to `pion3_phi`.

    Raises:
        SVfitError: if a field is missing.
    """
    for thing, names in ((taus, ["decayMode"]), (products, [*POLAR, "pdgId", "tauIdx"])):
        if missing := [name for name in names if name not in getattr(thing, "fields", ())]:
            raise SVfitError(
                f"with_products needs the field {missing[0]}; pass events.Tau and events.TauProd"
            )
    if is_lazy(taus):
        dak = require("dask_awkward", "dask", "Reading dask arrays")
        return dak.map_partitions(with_products, taus, products)
    columns = {name: products[name] for name in (*POLAR, "pdgId", "tauIdx")} | {
        "modes": taus.decayMode
    }
    traced = ak.backend(taus) == "typetracer"  # dask is finding out which columns are read
    columns = {name: ak.typetracer.length_zero_if_typetracer(x) for name, x in columns.items()}
    counts, each = (ak.to_numpy(ak.num(columns[name])) for name in ("modes", "tauIdx"))
    flat = {name: ak.to_numpy(ak.flatten(values)) for name, values in columns.items()}
    index = flat["tauIdx"].astype(np.int64)
    known = (index >= 0) & (index < np.repeat(counts, each))
    owner = np.where(known, np.repeat(np.cumsum(counts) - counts, each) + index, -1)
    for name, values in pions_of(owner, flat, flat["modes"]).items():
        lists = ak.unflatten(values, counts)
        taus = ak.with_field(
            taus,
            ak.Array(lists.layout.to_typetracer(forget_length=True)) if traced else lists,
            name,
        )
    return taus
