"""Reading, writing and fitting columns of events, as a user of the package would."""

from __future__ import annotations

import sysconfig
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot

import svfit_numba as svfit

from . import toys
from .toys import Columns

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = ROOT / "tests" / "data" / "reference.root"
CONVERGED = REFERENCE.with_name("converged.root")  # of those events, by tests/make_reference.py
INPUTS = [f"{name}_{n}" for n in (1, 2) for name in ("pt", "eta", "phi", "m", "decayMode", "pdgId")]
INPUTS += ["met", "metphi", "metcov00", "metcov01", "metcov10", "metcov11"]


def fit(columns: Columns, **settings: Any) -> Columns:
    """`reconstruct` from and to dicts of NumPy arrays."""
    result = svfit.reconstruct(*toys.objects(columns), **settings)
    return {field: ak.to_numpy(result[field]) for field in result.fields}


def percent_off(values: Any, truth: Any) -> tuple[float, ...]:
    """The median offset, and the distances that hold 68 % and 95 %; in per cent."""
    off = 100 * (np.asarray(values, float) / truth - 1)
    return abs(np.median(off)), *np.percentile(abs(off), [68, 95])


def write(path: Any, trees: dict[str, Any]) -> Any:
    """TTrees from {name: columns}."""
    with uproot.recreate(path) as file:
        for name, columns in trees.items():
            types = {
                key: c.type.content if isinstance(c, ak.Array) else c.dtype
                for key, c in columns.items()
            }
            tree = file.mktree(name, types)
            if len(next(iter(columns.values()))):
                tree.extend(columns)
    return path


def read(path: Any, tree: str = "events", names: Any = None) -> Columns:
    with uproot.open({str(path): None}) as file:
        return file[tree].arrays(names, library="np")


def results(path: Any, tree: str = "events") -> Columns:
    """The fit's branches without their prefix."""
    return {
        name[6:]: values for name, values in read(path, tree).items() if name.startswith("svfit_")
    }


def program(name: str) -> str:
    return str(Path(sysconfig.get_path("scripts"), name))
