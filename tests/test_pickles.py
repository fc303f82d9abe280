"""What an earlier release has pickled still loads, and gives the results of today's code."""

import pickle

import awkward as ak
import numpy as np
import pytest
from make_pickles import PAIR, SETTINGS, arrays

import svfit_numba as svfit
from devtools.events import ROOT


@pytest.fixture(params=sorted(ROOT.glob("tests/data/pickles/*")), ids=lambda path: path.stem)
def load(request):
    stored = pickle.loads(request.param.read_bytes())
    return lambda name: pickle.loads(stored[name])


@pytest.mark.parametrize("name", SETTINGS)
def test_a_prepared_fit(load, name):
    found = load(f"prepared {name}")(*PAIR)
    assert found.valid
    assert repr(found) == repr(svfit.prepare(**SETTINGS[name])(*PAIR))  # NaN is not equal to NaN


@pytest.mark.parametrize("name", SETTINGS)
def test_the_task_of_a_dask_graph(load, name):
    function, columns = load(f"task {name}")
    found = function(*(ak.Array(x) if isinstance(x, list) else x for x in columns))
    assert ak.all(found.valid)
    assert repr(found.tolist()) == repr(svfit.reconstruct(*arrays(), **SETTINGS[name]).tolist())


def test_the_behaviour_of_results(load):
    today = svfit.reconstruct(*arrays(), channel="mt").behavior
    assert load("behaviour") is today
    entries = load("entries")
    assert len(entries) == 4 and all(entry in today.values() for entry in entries)


def test_a_met_scale_and_a_status(load):
    scale, status = load("scale"), load("status")
    assert type(scale) is svfit.MetScale
    assert scale._asdict() == {"scale": 1.25, "error": 0.5, "resolution": 20.0, "pairs": 300}
    assert status is svfit.Status.NO_SOLUTION | svfit.Status.NOT_CONVERGED


def test_errors_and_warnings(load):
    plain, curable, advice = load("error"), load("curable error"), load("advice")
    assert isinstance(plain, svfit.SVfitError) and isinstance(curable, svfit.SVfitError)
    assert (str(plain), str(curable), curable.cure) == ("a cause", "a cause", {"channel": "mt"})
    assert isinstance(advice, UserWarning) and str(advice) == "a cure"


@pytest.mark.parametrize("stored", ["pickle", "parquet"])
@pytest.mark.parametrize("name", ["Momentum4D", "SVfitMomentum4D"], ids=["1.1", "1.2"])
def test_old_and_new_results_concatenate(name, stored, tmp_path):
    """The releases' results differ only in the name of their records."""
    new = svfit.reconstruct(*arrays(), channel="mt", method="fastmtt")
    old = pickle.loads(pickle.dumps(ak.with_name(new, name)))
    if stored == "parquet":
        pytest.importorskip("pyarrow")
        ak.to_parquet(old, tmp_path / "old.parquet")
        old = ak.from_parquet(tmp_path / "old.parquet")
    for both in (
        ak.concatenate([old, new]),
        ak.concatenate(arrays=(new, old)),
        ak.concatenate(each for each in (old, new)),
        np.concatenate([new, old]),
        ak.concatenate([old[None], new[None]], axis=1)[0],
    ):
        assert both.type.content == new.type.content
        assert both.mt.tolist() == 2 * new["mt"].tolist()
        assert both.px.tolist() == 2 * new.px.tolist()
