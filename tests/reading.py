"""Fixtures and helpers of the tests that read other people's files."""

import shlex

import awkward as ak
import ntuples as nt
import numpy as np
import pytest

from devtools import toys
from devtools.events import INPUTS, fit, results, write

BLIND = {"met_resolution": 12.0, "tau_mass": "unknown"}


@pytest.fixture
def mt(reference):
    """Above the pair rule's thresholds and apart, as are `tt`."""
    pairs = nt.of_channel({name: reference[name] for name in INPUTS}, 195)
    return toys.select(pairs, (toys.delta_r(pairs) > 0.51) & (pairs["pt_2"] > 20))


@pytest.fixture
def tt(reference):
    pairs = nt.of_channel({name: reference[name] for name in INPUTS}, 225)
    return toys.select(pairs, toys.delta_r(pairs) > 0.51)


def save(stored, name="in.root", tree="events"):
    if name.endswith(".root"):
        return write(name, {tree: stored})
    if name.endswith(".npz"):
        np.savez(name, **stored)
    elif name.endswith(".parquet"):
        pytest.importorskip("pyarrow")
        ak.to_parquet(ak.Array(stored), name)
    else:
        mark, rows = (
            "," if name.endswith(".csv") else "\t",
            np.array(list(stored.values()), float).T,
        )
        np.savetxt(name, rows, "%.9g", mark, header=mark.join(stored), comments="")
    return name


@pytest.fixture
def run(svfit_run):
    def run(path, flags="", tree=None):
        run.summary = svfit_run(
            path, "-o", "out.root", "--force", "--method", "fast", *shlex.split(flags)
        )
        run.advice = svfit_run.warnings
        return results("out.root", tree or ("events" if str(path).endswith(".root") else "Events"))

    return run


@pytest.fixture
def refusal(svfit_run):
    return lambda path, flags="": svfit_run.fails(path, "-o", "no.root", *shlex.split(flags))


def assert_close(found, events, **settings):
    """Conversions round, so the bits may differ."""
    expected = fit(events, method="fast", **settings)
    np.testing.assert_allclose(found["mass_median"], expected["mass_median"], rtol=2e-3)
