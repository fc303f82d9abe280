"""Other frameworks' files are read right, refused with a cure, or run with advice."""

import sys
from pathlib import Path

import awkward as ak
import ntuples as nt
import numpy as np
import pytest
from reading import BLIND, assert_close, save
from support import assert_same, public, spawn, swapped

from devtools import toys
from devtools.events import INPUTS, fit, percent_off, read, results, write
from svfit_numba import Status


@pytest.mark.parametrize(
    ("layout", "name"),
    [(nt.flaf, "in.root"), (nt.klub, "in.root"), (nt.llr, "in.root")]
    + [(nt.fastmtt, f"in.{suffix}") for suffix in ("csv", "tsv", "npz", "parquet")],
)
def test_known_frameworks_need_no_flag(run, events, layout, name):
    assert_close(run(save(layout(events), name)), events)
    assert f"layout: {layout.__name__}" in run.summary and not run.advice


def test_klub_puts_a_muon_before_an_electron(run, reference):
    pairs = swapped(nt.of_channel({name: reference[name] for name in INPUTS}, 143))
    assert (abs(pairs["pdgId_1"]) == 13).all()
    found = run(save(nt.klub(pairs)))
    assert_close(found, pairs)
    assert not run.advice


@pytest.mark.parametrize("layout", [nt.topcp, nt.easyjet])
def test_atlas_s_frameworks_need_only_a_resolution(run, events, layout):
    events = toys.select(events, toys.delta_r(events) > 0.51)
    events = toys.select(events, (events["pt_1"] > 20) & (events["pt_2"] > 20))
    found = run(save(layout(events)), "--met-resolution 12")
    assert_close(found, events, **BLIND)
    assert "units: MeV" in run.summary and len(set(found["channel"])) == 4


def test_atlas_s_decay_modes_are_translated(run, tt):
    stored = nt.sync(tt | {f"decayMode_{n}": nt.atlas_modes(tt, n) for n in (1, 2)})
    flags = "--channel tt --variation 'up: leg=tau scale=1.1 decay_modes=10'"
    expected = run(save(nt.sync(tt)), flags)
    run(save(stored), flags)
    assert "[decay_mode_codes]" in run.advice
    Path("c.toml").write_text("[decay_mode_codes]\n0 = 0\n1 = 1\n2 = 2\n3 = 10\n4 = 11")
    assert_same(run("in.root", f"{flags} --config c.toml"), expected)
    Path("c.toml").write_text("[decay_mode_codes]\n3 = 10\n4 = 11")
    run("in.root", f"{flags} --config c.toml")
    assert "does not list" in run.advice


def test_a_layout_of_collections_with_branches(run, mt):
    Path("my.toml").write_text(
        '[collections]\nMuon = "muon"\nTau = "tau"\n[branches]\npt_2 = "Tau_c"'
    )
    corrected = mt["pt_2"] * np.float32(1.1)
    save(nt.nano(mt) | nt.lists({"Tau_c": corrected}))
    assert_close(run("in.root", "--layout my.toml --channel mt"), mt | {"pt_2": corrected})


def test_a_bit_of_delphes_s_tag(run, mt):
    stored, words = nt.delphes(mt), np.arange(len(mt["met"])) % 4
    save(stored | nt.lists({"Jet.TauTag": 0 * words}, {"Jet.TauTag": words}))
    Path("c.toml").write_text("[nanoaod.Jet]\nTauTag = { bit = 0 }")
    found = run("in.root", "--met-resolution 12 --config c.toml")
    np.testing.assert_array_equal(found["valid"], words % 2 == 1)


def test_two_collections_name_only_their_own_channel(run, mt):
    run(save(nt.nano(mt)), "--legs Muon,Tau")
    assert "pairs (mt) of Muon, Tau" in run.summary


def test_many_candidates_are_ranked_in_portions(run, monkeypatch):
    rng, size = np.random.default_rng(0), (50, 12)
    ends = {"pt": (20, 90), "eta": (-2, 2), "phi": (-3, 3), "charge": (-1, 1)}
    taus = {f"Tau_{k}": ak.from_regular(rng.uniform(*x, size)) for k, x in ends.items()}
    save(taus | {"MET_pt": rng.uniform(0, 50, 50), "MET_phi": rng.uniform(-3, 3, 50)})
    expected = run("in.root", "--met-resolution 20")
    monkeypatch.setattr("svfit_numba.io.pairing.rule._PAIRS_AT_ONCE", 40)
    assert_same(run("in.root", "--met-resolution 20"), expected)


def test_crown_s_covariance_needs_its_owner(run, refusal, mt):
    assert "--met puppimet" in refusal(save(nt.crown(mt)), "--channel mt")
    assert_close(run("in.root", "--channel mt --met puppimet"), mt)
    assert not run.advice


def test_elements_of_nested_records(run, refusal, mt):
    legs = nt.lists(nt.leg(mt, 1, "*"), nt.leg(mt, 2, "*"))
    save(
        {"hcand": ak.zip(legs), "MET": ak.zip(nt.met(mt, "pt", "phi", "cov{letters}"))},
        "in.parquet",
    )
    assert_close(run("in.parquet", "--legs hcand[0],hcand[1] --channel mt"), mt)
    message = refusal("in.parquet")
    assert "momentum: hcand." in message and "MET: MET" in message and "--legs" in message


def test_four_leptons(run, mt):
    save(nt.sync(toys.select(mt, slice(None, None, -1))) | nt.sync(mt, "*_3", "*_4"))
    assert_close(run("in.root", "--legs *_3,*_4 --channel mt"), mt)
    assert not run.advice
    run("in.root", "--channel mt")
    assert "legs 3 and 4" in run.advice


def test_the_pair_rule_takes_any_collection(run, tt):
    taus = (nt.leg(tt, n, "boostedTau_*") | {"boostedTau_charge": 3 - 2 * n} for n in (1, 2))
    assert_close(run(save(nt.lists(*taus) | nt.met(tt)), "--legs boostedTau,boostedTau"), tt)


def test_one_collection(run, refusal, tt):
    both = np.arange(len(tt["met"])) % 2 == 0
    taus = nt.lists(nt.leg(tt, 1, "tau_*"), nt.leg(tt, 2, "tau_*"))
    save({k: x[(ak.local_index(x) == 0) | both] for k, x in taus.items()} | nt.met(tt))
    found = run("in.root", "--legs tau[0],tau[1] --channel tt")
    assert_close(toys.select(found, both), toys.select(tt, both))
    assert (found["status"][~both] == Status.NO_PAIR).all()
    twice = " ".join(f"--branch {f}_{n}=tau_{f}" for n in (1, 2) for f in ("pt", "eta", "phi"))
    assert "one object is both legs" in refusal("in.root", f"--channel tt {twice}")


def test_delphes(run, refusal, mt):
    save(nt.delphes(mt))
    for flags in ("", "--met MissingET"):
        assert_close(
            run("in.root", f"--met-resolution 12 {flags}"), mt | {"decayMode_2": -1}, **BLIND
        )
    flags = "--met-resolution 12 --branch met=MissingET --branch metphi=MissingET.Phi"
    assert "constant" in refusal("in.root", flags)


@pytest.mark.parametrize(("per_gev", "units"), [(1, "GeV"), (1000, "MeV")])
def test_atlas_open_data(run, refusal, mt, per_gev, units):
    found = run(save(nt.atlas(mt, per_gev)), f"--met-resolution 12 --units {units}")
    assert_close(found, mt | {"decayMode_2": -1}, **BLIND)
    other = "MeV" if units == "GeV" else "GeV"
    assert f"--units {units}" in refusal("in.root", f"--met-resolution 12 --units {other}")


@pytest.mark.parametrize(
    "names", [("muTauEventTree/eventTree", "diTauEventTree/eventTree"), ("mtTree", "ttTree")]
)
def test_each_tree_has_its_own_channel(run, mt, tt, names):
    write("in.root", dict(zip(names, map(nt.sync, (mt, tt)), strict=True)))
    assert_close(run("in.root", tree=names[0]), mt)
    assert_close(results("out.root", names[1]), tt)
    run("in.root", "--channel mt", tree=names[0])
    assert names[1] not in run.summary


def test_legs_and_met_in_different_units(run, refusal, mt):
    save(
        nt.sync(mt | {name: 1000 * mt[name] for name in ("pt_1", "pt_2", "m_1", "m_2")}), tree="mt"
    )
    assert "--met-units GeV" in refusal("in.root", "--units MeV --met-resolution 12")
    assert_close(run("in.root", "--units MeV --met-units GeV", tree="mt"), mt)


def test_a_tree_named_after_a_sample(run, refusal, mt):
    assert "plainly a muon" in refusal(save(nt.sync(mt), tree="TT_nominal"))
    assert run("in.root", "--channel tt", tree="TT_nominal")["valid"].all()
    assert "plainly a muon" in run.advice


def test_branch_applies_to_collections(run, refusal, mt):
    more = {"Tau_pt_corr": mt["pt_2"] * np.float32(1.1), "Tau_decayModePNet": 0 * mt["decayMode_2"]}
    assert "no_such" in refusal(save(nt.nano(mt) | nt.lists(more)), "--branch m_2=no_such")
    for role, name in zip(("pt_2", "decayMode_2"), more, strict=True):
        assert_close(run("in.root", f"--branch {role}={name}"), mt | {role: more[name]})
        assert not run.advice


def test_physlite_has_no_finished_met(refusal, mt):
    muons, taus = (f"Analysis{name}AuxDyn.*" for name in ("Muons", "TauJets"))
    core = {f"MET_Core_AnalysisMETAuxDyn.mp{axis}": mt["met"] for axis in "xy"}
    save(
        nt.lists(nt.leg(mt, 1, muons)) | nt.lists(nt.leg(mt, 2, taus)) | nt.lists(core),
        "in.parquet",
    )
    for flags in ("", f"--legs {muons},{taus}"):
        assert "no finished MET" in refusal("in.parquet", f"--channel mt --units MeV {flags}")


@pytest.mark.parametrize("factor", [0.16, 24])
def test_light_and_heavy_resonances_draw_no_complaint(run, mt, factor):
    scaled = {name: mt[name] * np.float32(factor) for name in ("pt_1", "pt_2", "met")}
    wider = {name: x * np.float32(max(factor, 1) ** 2) for name, x in mt.items() if "cov" in name}
    run(save(mt | scaled | wider))
    assert not run.advice


def test_a_z_boson_beside_the_pair(run, mt):
    z = [
        {"Muon_pt": pt, "Muon_eta": eta, "Muon_phi": 0.0, "Muon_charge": charge}
        for pt, eta, charge in ((300.0, 0.0, 1), (300.0, 2 * np.arcsinh(91.19 / 600), -1))
    ]
    run(save(nt.nano(mt, *z)))
    assert "several candidate pairs" in run.advice and "--set-aside-z" in run.advice
    assert_close(run("in.root", "--set-aside-z"), mt)


def test_a_variation_that_names_a_list(run, events):
    run(save(nt.klub(events)), "--variation 'jes: metx=METx_jetup mety=METy_jetup'")
    assert "METx_jetup[0]" in run.advice and "(jes 80)" in run.summary
    found = run("in.root", "--variation 'jes: metx=METx_jetup[1] mety=METy_jetup[1]'")
    assert percent_off(found["mass_jes"], found["mass"])[2] < 0.1


def test_a_dry_run_prints_a_config_that_repeats_it(run, svfit_run, mt):
    flags = "--channel mt --met puppimet --kappa 2"
    printed = svfit_run(save(nt.crown(mt)), "--dry-run", "-o", "out.root", *flags.split())
    assert "tau_decaymode_2" in printed and "100% muon" in printed and not Path("out.root").exists()
    Path("c.toml").write_text(printed)
    assert_same(run("in.root", "--config c.toml"), run("in.root", flags))


def test_a_layout_of_one_s_own(run, mt):
    Path("my.toml").write_text(
        'legs = ["a", "b"]\n[branches]\nchannel = "k"\n[channel_codes]\n7 = "mt"'
    )
    save(nt.sync(mt, "a_*", "b_*") | {"k": np.full(len(mt["met"]), 7)})
    assert_close(run("in.root", "--layout my.toml"), mt)


def test_a_resolution_for_each_event(run, mt):
    sigma = np.linspace(8, 30, len(mt["met"]), dtype=np.float32)
    save(mt | {"sigma": sigma, "sumEt": (2 * sigma) ** 2})
    expected = mt | {"metcov00": sigma**2, "metcov01": 0, "metcov11": sigma**2}
    for text in ("sigma", "0.5*sqrt(sumEt)"):
        assert_close(run("in.root", f"--met-resolution {text}"), expected)
    assert_close(fit(mt, method="fast", met_resolution=sigma), expected)


def test_null_integers(run, tt):
    rows = np.arange(len(tt["met"]))
    found = run(save(tt | {"decayMode_2": ak.mask(tt["decayMode_2"], rows != 3)}, "in.parquet"))
    assert np.flatnonzero(found["status"] & Status.UNKNOWN_DECAY_MODE).tolist() == [3]
    taus = nt.lists(nt.leg(tt, 1, "Tau_*"), nt.leg(tt, 2, "Tau_*"))
    save(taus | nt.met(tt) | {"i": ak.mask(0 * rows, rows == 5), "j": 0 * rows + 1}, "in.parquet")
    for flags in ("--legs Tau[i],Tau[j]", "--branch index_1=i --branch index_2=j"):
        assert np.flatnonzero(run("in.parquet", f"{flags} --channel tt")["valid"]).tolist() == [5]


@pytest.mark.parametrize("lacking", ["m_2", "decayMode_2", "event"])
def test_a_later_file_that_lacks_a_branch_is_named(run, events, lacking):
    save({name: x for name, x in events.items() if name != lacking}, "b.root")
    run(save(events), "b.root")
    assert f"b.root:events: it lacks {lacking}" in run.advice


def test_a_tree_of_a_later_file_is_kept(run, mt, tt):
    write("a.root", {"mt": mt, "et": mt})
    write("b.root", {"mt": mt, "et": mt, "tt": tt})
    assert_close(run("a.root", "b.root", tree="tt"), tt)


@pytest.mark.parametrize("kind", ["i4", "f4", "f8"])
def test_large_event_numbers_stay_exact(run, refusal, events, kind):
    large = 2**63 + np.arange(80, dtype="u8")
    save(events | {"event": np.arange(80).astype(kind)}, "b.root")
    run(save(events | {"event": large}), "b.root")
    assert read("out.root")["event"].tolist() == [*large.tolist(), *range(80)]
    save(events | {"event": np.full(80, -1, kind)}, "b.root")
    assert "cannot hold" in refusal("in.root", "b.root --method fast")


@pytest.mark.parametrize("bitmask", [False, True])
def test_working_points_by_name(run, mt, bitmask):
    level = np.arange(len(mt["met"])) % 9
    stored = (2**level - 1 if bitmask else level).astype("u1")
    save(nt.nano(mt) | nt.lists({"Tau_idDeepTau2017v2p1VSjet": stored}))
    Path("c.toml").write_text('[nanoaod.Tau]\nidDeepTau2017v2p1VSjet = "Medium"')
    np.testing.assert_array_equal(run("in.root", "--config c.toml")["valid"], level >= 5)
    Path("c.toml").write_text("[nanoaod.Tau]\nidDeepTau2017v2p1VSjet = 5")
    run("in.root", "--config c.toml")
    assert ("selects VLoose" in run.advice) == bitmask


_WRITE_VECTORS = """
import ROOT, numpy as np
c, file = np.load("in.npz"), ROOT.TFile("in.root", "recreate")
tree, one, two = ROOT.TTree("events", ""), ROOT.TLorentzVector(), ROOT.Math.PtEtaPhiMVector()
met = ROOT.TVector2()
tree.Branch("a", one, 32000, {split})
tree.Branch("b", two, 32000, {split})
tree.Branch("met", met)
for i in range(len(c["met"])):
    one.SetPtEtaPhiM(*(float(c[name + "_1"][i]) for name in ("pt", "eta", "phi", "m")))
    two.SetCoordinates(*(float(c[name + "_2"][i]) for name in ("pt", "eta", "phi", "m")))
    met.SetMagPhi(float(c["met"][i]), float(c["metphi"][i]))
    tree.Fill()
file.Write()
"""


@pytest.mark.parametrize("split", [0, 99])
def test_root_s_vector_classes(run, mt, split):
    mt = toys.select(mt, mt["decayMode_2"] == 1)
    save(mt, "in.npz")
    done = spawn(sys.executable, "-c", _WRITE_VECTORS.format(split=split))
    if "No module named 'ROOT'" in done.stderr:
        pytest.skip("needs ROOT")
    assert done.returncode == 0, done.stderr
    found = run("in.root", "--legs a,b --channel mt --met-resolution 12")
    assert_close(found, mt | {"decayMode_2": -1}, met_resolution=12.0)


def test_the_public_files_of_other_frameworks(run, refusal):
    assert run(public("klub_HH.root"), tree="HTauTauTree")["valid"].all()
    assert 110 < np.median(run(public("fastmtt_example_data.csv"))["mass"]) < 135
    run(public("delphes_raw.root"), "--met-resolution 12", tree="Delphes")
    assert "MissingET.MET" in run.summary
    assert "sRecoTau1, sRecoTau2" in refusal(public("delphes_dihiggs.root"))
