"""NanoEvents in every mode, and the example processor under real executors."""

import shutil
import sys

import awkward as ak
import numpy as np
import pytest
from support import only_cache, public, spawn, write_nano

import svfit_numba as svfit
from devtools import toys
from devtools.events import ROOT, fit

nanoevents = pytest.importorskip("coffea.nanoevents")
pytestmark = pytest.mark.filterwarnings("ignore:Missing cross-reference")


def load(path, mode, **options):
    return nanoevents.NanoEventsFactory.from_root(
        {str(path): "Events"}, schemaclass=nanoevents.NanoAODSchema, mode=mode, **options
    ).events()


def fits(events):
    pairs = ak.cartesian({"muon": events.Muon, "tau": events.Tau})
    jagged = svfit.reconstruct(pairs.muon, pairs.tau, events.MET, channel="mt")
    return jagged, svfit.reconstruct(ak.firsts(events.Muon), ak.firsts(events.Tau), events.MET)


@pytest.mark.parametrize("mode", ["eager", "virtual", "dask"])
def test_every_mode_gives_the_same(reference, mode):
    pairs, has_tau = write_nano("nano.root", reference)
    jagged, masked = fits(load("nano.root", mode))
    nothing = fits(load("nano.root", mode)[load("nano.root", mode).event < 0])[0]
    columns = jagged.mass, masked.mass, masked.mt, masked.energy > masked.pt, nothing.mass
    jagged, masked, mt, sane, nothing = (
        column.compute() if mode == "dask" else column for column in columns
    )
    expected = fit(pairs)
    assert jagged.tolist() == [
        [m] if has else [] for m, has in zip(expected["mass"], has_tau, strict=True)
    ]
    assert masked.tolist() == [
        m if has else None for m, has in zip(expected["mass"], has_tau, strict=True)
    ]
    assert ak.drop_none(mt).tolist() == expected["mt"][has_tau].tolist()
    assert ak.all(sane) and len(nothing) == 0


@pytest.mark.parametrize("mode", ["eager", "virtual", "dask"])
def test_a_result_adds_to_coffea_s_objects(reference, mode):
    write_nano("nano.root", reference)
    events = load("nano.root", mode)
    pair = fits(events)[1]
    columns = (pair + events.Tau).px, (events.Tau + pair).px, pair.px + events.Tau.px
    one, other, expected = (
        ak.ravel(c.compute() if mode == "dask" else c).tolist() for c in columns
    )
    assert len(expected) > 100
    assert one == pytest.approx(expected, abs=0.01) and other == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("mode", ["eager", "virtual", "dask"])
def test_a_result_among_the_events(reference, mode):
    write_nano("nano.root", reference)
    events = load("nano.root", mode)
    events["sv"] = pair = fits(events)[1]
    tau = ak.firsts(events.Tau)
    columns = events.sv.mt, pair["mt"], events.sv.delta_r(tau), tau.delta_r(pair)
    columns += (events.sv + tau).delta_r(tau), (tau + pair).delta_r(tau)
    mt, fitted, ours, theirs, of_sum, of_other_sum = (
        ak.ravel(c.compute() if mode == "dask" else c).tolist() for c in columns
    )
    assert mt == fitted and ours == pytest.approx(theirs, abs=1e-5) and len(ours) > 100
    assert of_sum == pytest.approx(of_other_sum, abs=1e-4)


def test_the_extras_bring_histograms_for_dask():
    assert spawn(sys.executable, "-c", "import hist.dask").returncode == 0


def test_only_the_needed_columns_are_read(reference):
    dak = pytest.importorskip("dask_awkward")
    write_nano("nano.root", reference)
    lazy = fits(load("nano.root", "dask"))[0]
    assert isinstance(lazy, dak.Array)
    log = []
    fits(load("nano.root", "virtual", access_log=log))
    for read in (
        set().union(*dak.necessary_columns(lazy.mass).values()),
        {getattr(entry, "branch", entry) for entry in log},
    ):
        assert {"Muon_pt", "Tau_decayMode", "MET_covXY"} <= read
        assert not {"Muon_dxy", "Tau_charge", "MET_sumEt"} & read


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["virtual", "dask"])
def test_real_nanoaod(mode):
    jagged = fits(load(public("nano_dy.root"), mode))[0]
    jagged = jagged.compute() if mode == "dask" else jagged
    events = load(public("nano_dy.root"), "eager")
    muon, tau = ak.unzip(ak.cartesian([events.Muon, events.Tau]))
    two_objects = muon.delta_r(tau) > 1e-3  # many muons are stored as taus too
    assert ak.sum(two_objects) > 10 and jagged.valid.tolist() == two_objects.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["virtual", "dask"])
def test_decay_products_of_real_nanoaod(mode):
    events = load(public("nano_tt_v15.root"), mode)
    pions = svfit.with_products(events.Tau, events.TauProd).pion1_pt
    pions = pions.compute() if mode == "dask" else pions
    stored, expected = load(public("nano_tt_v15.root"), "eager"), []
    for taus, products in zip(stored.Tau.decayMode.tolist(), stored.TauProd.tolist(), strict=True):
        for index in np.flatnonzero(np.array(taus) == 10):
            ids = [p["pdgId"] for p in products if p["tauIdx"] == index and p["pdgId"] != 22]
            charge = sum(np.sign(n) * (1 if abs(n) > 100 else -1) for n in ids)
            expected.append(len(ids) == 3 and abs(charge) == 1)
    assert ak.flatten(np.isfinite(pions)[stored.Tau.decayMode == 10]).tolist() == expected
    assert np.mean(expected) > 0.8


ON_A_CLUSTER = """
import coffea_processor as example
import numpy as np
from coffea import processor
from distributed import Client, LocalCluster

if __name__ == "__main__":
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, dashboard_address=None) as cluster, Client(cluster) as client:
        remote = example.run(["nano.root"], processor.DaskExecutor(client=client, status=False), 40)
    local = example.run(["nano.root"], processor.IterativeExecutor(status=False))
    assert np.array_equal(remote.values(flow=True), local.values(flow=True))
    print("pairs:", int(remote["nominal", :].sum(flow=True)))
"""


@pytest.mark.slow
def test_the_processor_under_futures_and_on_a_cold_dask_cluster(reference, tmp_path):
    pytest.importorskip("distributed")
    pairs, has_tau = write_nano("nano.root", reference)
    expected = (has_tau & (toys.delta_r(pairs) > 0.5)).sum()
    shutil.copy(ROOT / "examples" / "coffea_processor.py", tmp_path)
    futures = spawn(sys.executable, "coffea_processor.py", "nano.root")
    assert f"nominal: {expected} pairs" in futures.stdout, futures.stderr
    (tmp_path / "cluster.py").write_text(ON_A_CLUSTER)
    cluster = spawn(sys.executable, "cluster.py", env=only_cache(tmp_path / "cold"))
    assert f"pairs: {expected}" in cluster.stdout, cluster.stderr
    assert list(tmp_path.glob("cold/*/svfit_fast*.kernel"))
