"""Helpers that several test files share."""

import os
import subprocess
import sys
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import toys
import uproot

import svfit_numba as svfit

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "data" / "reference.root"
SHARED = ROOT.parent / "shared" / "data"
METHODS = ["classic", "fast", "mem", "standalone", "collinear"]
INPUTS = [f"{name}_{n}" for n in (1, 2) for name in ("pt", "eta", "phi", "m", "decayMode", "pdgId")]
INPUTS += ["met", "metphi", "metcov00", "metcov01", "metcov10", "metcov11"]


def public(name):
    path = SHARED / "public" / name
    if not path.exists():
        pytest.skip("the public CMS and ATLAS files are not part of the repository")
    return path


def fit(columns, **settings):
    """`reconstruct` from and to dicts of NumPy arrays."""
    result = svfit.reconstruct(*toys.objects(columns), **settings)
    return {field: ak.to_numpy(result[field]) for field in result.fields}


def swapped(columns):
    ends = {"_1": "_2", "_2": "_1"}
    return {name[:-2] + ends.get(name[-2:], name[-2:]): values for name, values in columns.items()}


def percent_off(values, truth):
    """The median offset, and the distances that hold 68 % and 95 %; in per cent."""
    off = 100 * (np.asarray(values, float) / truth - 1)
    return abs(np.median(off)), *np.percentile(abs(off), [68, 95])


def assert_same(one, other):
    assert list(one) == list(other)
    for name in one:
        assert one[name].dtype == other[name].dtype, name
        np.testing.assert_array_equal(one[name], other[name], err_msg=name)


def write(path, trees):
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


def read(path, tree="events"):
    with uproot.open({str(path): None}) as file:
        return file[tree].arrays(library="np")


def results(path, tree="events"):
    """The fit's branches without their prefix."""
    return {
        name[6:]: values for name, values in read(path, tree).items() if name.startswith("svfit_")
    }


def program(name):
    return str(Path(sys.executable).parent / name)


def spawn(*command, env=None, **options):
    """Run a command to its end, as a user would."""
    environment = {
        key: value for key, value in (os.environ | (env or {})).items() if value is not None
    }
    return subprocess.run(
        list(map(str, command)),
        env=environment,
        capture_output=True,
        text=True,
        check=False,
        **options,
    )


def write_nano(path, reference):
    """Every mu tau pair of the reference as NanoAOD; each third event has lost its tau."""
    pairs = toys.select(
        reference, (abs(reference["pdgId_1"]) == 13) & (abs(reference["pdgId_2"]) == 15)
    )
    size = len(pairs["met"])
    has_tau = np.arange(size) % 3 > 0
    legs = toys.objects(pairs)
    muons = ak.zip(
        {k: v for k, v in legs[0].items() if k != "decayMode"}
        | {"charge": np.ones(size, "i4"), "dxy": pairs["met"]}
    )
    taus = ak.zip(
        {k: v for k, v in legs[1].items() if k != "pdgId"} | {"charge": -np.ones(size, "i4")}
    )
    stored = {
        "Muon": ak.unflatten(muons, 1)[:, :],
        "Tau": ak.unflatten(taus[has_tau], has_tau.astype(int)),
    }
    stored = {name: ak.from_regular(array) for name, array in stored.items()}
    stored |= {f"MET_{name}": values for name, values in legs[2].items()} | {
        "MET_sumEt": pairs["met"]
    }
    stored |= {name: np.arange(size) for name in ("run", "luminosityBlock", "event")}
    write(path, {"Events": stored})
    return pairs, has_tau
