"""The many ways in which people store tau pairs."""

from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from support import assert_same, public

from devtools import toys
from devtools.events import fit, percent_off, read, results, write
from svfit_numba import Status


@pytest.fixture
def run(svfit_run):
    def run(*arguments, tree="events"):
        run.summary = svfit_run(*arguments, "-o", "out.root", "--force", "--method", "fast")
        return results("out.root", tree)

    return run


def fast(columns, **settings):
    return fit(columns, method="fast", **settings)


def without(columns, word):
    return {name: values for name, values in columns.items() if word not in name}


@pytest.mark.parametrize("span", [2**19, 7])  # the second makes every basket a huge one
def test_doubles_and_vectors_of_length_one(run, events, span, monkeypatch):
    monkeypatch.setattr("svfit_numba.io.formats.table._MAX_SPAN", span)
    stored = {name: values.astype(float) for name, values in events.items()}
    counts = (np.arange(80) != 9).astype(int)
    stored |= {
        name: ak.unflatten(events[name][counts > 0], counts)
        for name in events
        if name.endswith("_1")
    }
    found = run(write("in.root", {"events": stored}))
    assert found["status"][9] == Status.NO_PAIR
    assert_same(toys.select(found, counts > 0), toys.select(fast(events), counts > 0))


def test_the_met_with_a_filled_covariance_is_chosen(run, svfit_run, events):
    names = {
        "met": "mvamet",
        "metphi": "mvametphi",
        "decayMode_1": "l1_decayMode",
        "decayMode_2": "dm_2",
    }
    stored = {
        names.get(name, name.replace("metcov", "mvacov")): values for name, values in events.items()
    }
    stored |= {name: np.zeros(80) for name in ("met", "metphi", "metcov00", "metcov01", "metcov11")}
    assert_same(run(write("in.root", {"events": stored})), fast(events))
    assert "MET: mvamet" in run.summary
    assert "or --met mvamet" in svfit_run.fails("in.root", "-o", "x.root", "--met", "met")


def test_own_names_in_mev_with_met_as_x_and_y(run, svfit_run, events):
    met = 1000 * events["met"] * np.exp(1j * events["metphi"].astype(float))
    stored = {
        f"b{i}": events[name] * (1000.0 if name.startswith(("pt", "m_")) else 1)
        for i, name in enumerate(events)
        if "met" not in name
    }
    roles = {name: f"b{i}" for i, name in enumerate(events) if name[-2] == "_"}
    stored |= {"x": met.real, "y": met.imag} | {
        f"v{e}": 1e6 * events[f"metcov{e}"] for e in ("00", "01", "11")
    }
    roles |= {"metx": "x", "mety": "y"} | {f"metcov{e}": f"v{e}" for e in ("00", "01", "11")}
    Path("c.toml").write_text(
        "[branches]\n" + "".join(f'{role} = "{name}"\n' for role, name in roles.items())
    )
    write("in.root", {"events": stored})
    assert "--units MeV" in svfit_run.fails("in.root", "-o", "x.root", "--config", "c.toml")
    np.testing.assert_allclose(
        run("in.root", "--config", "c.toml", "--units", "MeV")["mass"],
        fast(events)["mass"],
        rtol=2e-3,
    )


def test_a_tau_without_a_mass_is_marginalised(run, events):
    assert_same(
        run(write("in.root", {"events": without(events, "m_")})), fast(events, tau_mass="unknown")
    )
    assert "marginalised" in run.summary


def test_a_channel_branch_of_codes_or_text(run, events):
    code = abs(events["pdgId_1"] * events["pdgId_2"])
    Path("c.toml").write_text(
        '[branches]\nchannel = "kind"\n[channel_codes]\n225 = "tt"\n195 = "mt"\n165 = "et"\n'
        '143 = "em"\n'
    )
    assert_same(
        run(
            write("in.root", {"events": without(events, "pdgId") | {"kind": code}}),
            "--config",
            "c.toml",
        ),
        fast(events),
    )
    words = ak.Array([{225: "tauTau", 195: "mt", 165: "eleTau", 143: "emu"}[c] for c in code])
    assert_same(
        run(write("in.root", {"events": without(events, "pdgId") | {"channel": words}})),
        fast(events),
    )


def test_a_tree_for_each_channel_is_mirrored(run, events):
    bare = without(events, "pdgId")
    write(
        "in.root",
        {
            "muTau/ntuple": bare,
            "tt_tree": bare,
            "em": toys.select(bare, slice(0)),
            "counts": {"n": np.ones(1)},
        },
    )
    assert_same(run("in.root", tree="muTau/ntuple"), fast(bare, channel="mt"))
    assert_same(results("out.root", "tt_tree"), fast(bare, channel="tt"))
    assert len(results("out.root", "em")["mass"]) == 0
    run("in.root", "--channel", "tt", tree="tt_tree")
    assert "muTau" not in run.summary


def test_the_latest_cycle_is_read(run, events):
    with uproot.recreate("in.root") as file:
        for size in (10, 80):
            file.mktree("events", {name: values.dtype for name, values in events.items()}).extend(
                toys.select(events, slice(size))
            )
    assert_same(run("in.root"), fast(events))
    assert len(run("in.root", "--tree", "events;1")["mass"]) == 10


def test_many_inputs_keep_their_order(run, events):
    Path("data").mkdir()
    for name, part in (("b:1.root", slice(30, 80)), ("a0.root", slice(0)), ("a1.root", slice(30))):
        stored = toys.select(events, part)
        write(
            Path("data") / name,
            {"events": stored | {"event": stored["event"].astype("u8" if "b" in name else "i4")}},
        )
    Path("data/all.txt").write_text("a*.root\nb:1.root\n")
    for argument in ("data/*.root", "data/all.txt"):
        assert_same(run(argument), fast(events))
        assert read("out.root")["event"].tolist() == events["event"].tolist()


def test_rntuple_and_parquet(run, svfit_run, events):
    pytest.importorskip("pyarrow")
    with uproot.recreate("in.root") as file:
        file.mkrntuple("events", toys.select(events, slice(50))).extend(
            toys.select(events, slice(50, 80))
        )
    assert_same(run("in.root", "--entries", "20:70"), toys.select(fast(events), slice(20, 70)))
    with_null = ak.Array(events | {"pt_1": ak.mask(events["pt_1"], np.arange(80) != 79)})
    ak.to_parquet(with_null, "in.parquet", row_group_size=32)
    svfit_run("in.parquet", "-o", "out.parquet", "--method", "fast", "--entries", "40:")
    found = ak.from_parquet("out.parquet")
    np.testing.assert_array_equal(found.svfit_mass[:-1], fast(events)["mass"][40:-1])
    assert found.svfit_status[-1] == Status.NOT_FINITE


def nano(**collections):
    """Each collection is a list of events, each a list of (pt, eta, phi, charge)."""
    stored = {}
    for name, objects in collections.items():
        counts, rows = (
            [len(event) for event in objects],
            np.array([o for event in objects for o in event]).reshape(-1, 4),
        )
        fields = dict(
            zip(("pt", "eta", "phi", "charge"), rows.T.astype(np.float32, order="C"), strict=True)
        )
        fields |= (
            {"mass": np.full(len(rows), 0.8, np.float32), "decayMode": np.ones(len(rows), np.uint8)}
            if name == "Tau"
            else {}
        )
        stored |= {
            f"{name}_{field}": ak.unflatten(values, counts) for field, values in fields.items()
        }
    for met, scale in (("PFMET", 1), ("PuppiMET", 2)):
        values = {"pt": 20.0 * scale, "phi": 0.5, "covXX": 200.0, "covXY": 10.0, "covYY": 300.0}
        stored |= {f"{met}_{field}": np.full(len(counts), value) for field, value in values.items()}
    return stored


NANO = {
    # one object twice; opposite charge beats pT; two taus; e mu; a tau below its threshold
    "Muon": [[(30, 0, 0, 1)], [(30, 0, 0, 1)], [], [(25, 1, 2, -1)], [(30, 0, 0, 1)]],
    "Electron": [[], [], [], [(9, 0, 0, 1), (20, 0, -1, 1)], []],
    "Tau": [
        [(31, 0, 0.01, -1)],
        [(90, 1, 2, 1), (40, -1, 3, -1)],
        [(40, 0, 0, 1), (60, 1, 2, -1)],
        [],
        [(19, 1, 2, -1)],
    ],
}


def test_the_nanoaod_rule(run):
    stored = nano(**NANO)
    write(
        "in.root",
        {
            "Events": stored | {"Tau_up": stored["Tau_pt"] * np.float32(1.5)},
            "Runs": {"run": np.ones(1)},
        },
    )
    Path("c.toml").write_text('[nanoaod]\nchannels = ["mt", "em", "tt"]\n')
    found = run("in.root", "--config", "c.toml", "--variation", "up: Tau_pt=Tau_up", tree="Events")
    assert found["channel"].tolist() == [0, 195, 225, 143, 0] and "PFMET_pt" in run.summary
    assert (found["index_1"].tolist(), found["index_2"].tolist()) == (
        [-1, 0, 1, 1, -1],
        [-1, 1, 0, 0, -1],
    )
    assert found["status"][0] == Status.NO_PAIR
    pair = {
        "pt_1": 30,
        "eta_1": 0,
        "phi_1": 0,
        "eta_2": -1,
        "phi_2": 3,
        "m_2": 0.8,
        "decayMode_2": 1,
        "m_1": 0,
    }
    pair |= {
        "met": 20,
        "metphi": 0.5,
        "metcov00": 200,
        "metcov01": 10,
        "metcov11": 300,
        "pt_2": np.array([40, 60]),
    }
    assert [found["mass"][1], found["mass_up"][1]] == fast(pair, channel="mt")["mass"].tolist()

    Path("c.toml").write_text("[nanoaod.Tau]\npt = 18\ncharge = -1\n")
    assert run(
        "in.root", "--config", "c.toml", "--channel", "mt", "--met", "PuppiMET", tree="Events"
    )["channel"].tolist() == [0, 195, 0, 0, 195]
    assert "PuppiMET_pt" in run.summary


def test_nanoaod_as_lists_of_records(run):
    pytest.importorskip("pyarrow")
    stored, nested = nano(**NANO), {}
    expected = run(write("in.root", {"Events": stored}), tree="Events")
    for name in (*NANO, "PFMET"):
        fields = {key.split("_")[1]: v for key, v in stored.items() if key.startswith(name)}
        nested[name] = ak.zip(fields)
    ak.to_parquet(ak.Array(nested), "nested.parquet")
    with uproot.recreate("nested.root") as file:
        file.mkrntuple("Events", nested)
    for name in ("nested.parquet", "nested.root"):
        assert_same(run(name, tree="Events"), expected)


def test_nanoaod_pairs_by_index(run):
    write(
        "in.root",
        {
            "Events": nano(**NANO)
            | {"mu": np.array([-1, 0, 0, 0, 0]), "tau": np.array([0, 0, 0, 0, 0])}
        },
    )
    found = run(
        "in.root",
        "--channel",
        "mt",
        "--branch",
        "index_1=mu",
        "--branch",
        "index_2=tau",
        tree="Events",
    )
    assert found["valid"].tolist() == [False, True, False, False, True]
    assert found["tau2_pt"][1] > 90


@pytest.mark.filterwarnings("ignore:divide by zero")  # CMS has no mass for one event
def test_cms_s_own_svfit_mass(svfit_run):
    source = public("sync_CERN_VBF125_tt.root")
    svfit_run(source, "-o", "out.root", "--channel", "tt")
    offset, _, most = percent_off(
        results("out.root", "tree")["mass"], uproot.open(source)["tree"]["m_sv"].array(library="np")
    )
    assert offset < 0.5 and most < 3


def test_the_other_flat_public_files(run):
    found = run(
        public("sync_IC_VBF125_em.root"), "--channel", "em", "--met", "mvamet", tree="TauCheck"
    )
    assert len(found["valid"]) == 5431 and np.flatnonzero(~found["valid"]).tolist() == [2176]
    for name, mass in (("DYJetsToLL", 91), ("GluGluToHToTauTau", 125)):
        found = run(
            public(f"od2012_{name}Skim.root"),
            "--channel",
            "mt",
            "--met-resolution",
            15,
            tree="Events",
        )
        assert found["valid"].all() and 0.9 * mass < np.median(found["mass"]) < 1.45 * mass


def test_the_public_nanoaod_files(run):
    expected = run(public("nano_dy.root"), tree="Events")
    assert len(expected["valid"]) == 40 and expected["valid"].any()
    for name in ("nano_dy_rntuple.root", "nano_dy.parquet"):
        assert_same(run(public(name), tree="Events"), expected)
    assert len(run(public("nano_dy_empty.root"), tree="Events")["mass"]) == 0
    found = run(public("nano_tt_v15.root"), "--met", "PuppiMET", tree="Events")
    np.testing.assert_array_equal(found["valid"], found["channel"] > 0)
