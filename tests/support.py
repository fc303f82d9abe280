"""Helpers that several test files share."""

import os
import subprocess
import sys
from pathlib import Path

import awkward as ak
import numpy as np
import pytest

from devtools import toys
from devtools.events import write

# The directory of the public files that docs/validation.md names, if there is one.
PUBLIC = Path(os.environ.get("SVFIT_PUBLIC_DATA", "/nonexistent")).absolute()
METHODS = ["classic", "fast", "mem", "standalone", "fastmtt", "collinear"]
needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell or signals")
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def public(name):
    path = PUBLIC / name
    if not path.exists():
        pytest.skip("set SVFIT_PUBLIC_DATA to the directory of the public CMS and ATLAS files")
    return path


def slow_but(quick, values):
    """Parameters of a test, of which only those in `quick` are in the quick tier."""
    assert set(quick) <= set(values)
    return [pytest.param(x, marks=() if x in quick else pytest.mark.slow) for x in values]


def swapped(columns):
    ends = {"_1": "_2", "_2": "_1"}
    return {name[:-2] + ends.get(name[-2:], name[-2:]): values for name, values in columns.items()}


def assert_same(one, other):
    assert list(one) == list(other)
    for name in one:
        assert one[name].dtype == other[name].dtype, name
        np.testing.assert_array_equal(one[name], other[name], err_msg=name)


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


def only_cache(place):
    """Variables under which `place` is the only cache of kernels that a process can see.

    `SVFIT_CACHE_DIR` says where kernels are written, but the user's own cache is still read.
    """
    hidden = str(Path(place).absolute().parent / "no home")
    others = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), hidden)
    return others | {"SVFIT_CACHE_DIR": str(place)}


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
        | {"looseId": np.ones(size, bool), "pfRelIso04_all": np.zeros(size, "f4")}
    )
    taus = ak.zip(
        {k: v for k, v in legs[1].items() if k != "pdgId"}
        | {"charge": -np.ones(size, "i4")}
        | {
            f"idDeepTau2018v2p5VS{x}": np.full(size, n, "u1")
            for x, n in (("jet", 6), ("e", 6), ("mu", 4))
        }
        | {"genPartFlav": np.full(size, 5, "u1")}
    )
    stored = {
        "Muon": ak.unflatten(muons, 1)[:, :],
        "Tau": ak.unflatten(taus[has_tau], has_tau.astype(int)),
    }
    stored = {name: ak.from_regular(array) for name, array in stored.items()}
    stored |= {f"MET_{name}": values for name, values in legs[2].items()} | {
        "MET_sumEt": pairs["met"],
        "MET_ptJESUp": 1.02 * pairs["met"],
    }
    stored |= {name: np.arange(size) for name in ("run", "luminosityBlock", "event")}
    write(path, {"Events": stored})
    return pairs, has_tau
