"""Corrections give the masses and the selection of inputs that were corrected by hand."""

import shutil
from pathlib import Path

import awkward as ak
import ntuples as nt
import numpy as np
import pytest
import tomli_w
from analysis import SCALES, nano_columns, scale_table, write_correction
from reading import save
from support import assert_same
from test_systematics import by_hand

import svfit_numba as svfit
from devtools import toys
from devtools.events import fit, results

pytest.importorskip("correctionlib")


def config(**settings):
    Path("c.toml").write_text(tomli_w.dumps(settings))
    return "--config c.toml"


def tabulated(modes):
    return np.select([modes == mode for mode in SCALES], list(SCALES.values()), np.nan)


@pytest.fixture
def taus(mt):
    """With their origin, and the factors that the correction file has for them."""
    write_correction("tau.json.gz")
    mt = toys.select(mt, np.isin(mt["decayMode_2"], list(SCALES)))
    mt["genPartFlav_2"] = np.where(np.arange(len(mt["met"])) % 4, 5, 0).astype("u1")
    mt["tes_2"] = np.where(mt["genPartFlav_2"] == 5, tabulated(mt["decayMode_2"]), 1)
    return mt


def in_python(events, function=svfit.reconstruct, **settings):
    one, two, met = toys.objects(events)
    two |= {name: events[f"{name}_2"] for name in ("genPartFlav", "tes")}
    return function(one, two, met, method="fast", **settings)


def assert_masses(found, events, factors):
    expected = fit(by_hand(events, {2: factors}), method="fast")["mass"]
    np.testing.assert_allclose(found, expected, rtol=3e-4)


BY_MODE = [
    {"leg": "tau", "scale": x, "decay_modes": [mode], "where": "genPartFlav == 5"}
    for mode, x in SCALES.items()
    if mode in (0, 1, 10)
]
WAYS = {
    "number": BY_MODE,
    "field": [{"leg": "tau", "scale": "tes"}],
    "file": [{"leg": "tau", "scale": scale_table()}],
}


@pytest.mark.parametrize("way", WAYS)
def test_in_files_and_arrays(run, taus, way):
    taus = toys.select(taus, np.isin(taus["decayMode_2"], (0, 1, 10)))
    out = run(save(taus), config(corrections=WAYS[way]))
    assert not run.advice and "correction 1: each tau" in run.summary
    assert_masses(out["mass"], taus, taus["tes_2"])
    assert in_python(taus, corrections=WAYS[way]).mass.tolist() == out["mass"].tolist()
    pair = svfit.prepare(method="fast", corrections=WAYS[way])
    assert in_python(toys.select(taus, 1), lambda *x, **_: pair(*x)).mass == out["mass"][1]


def test_variations_start_from_the_corrected_legs(run, taus):
    taus |= {"metUp": 1.02 * taus["met"], "ptUp": 1.02 * taus["pt_2"], "mUp": 1.02 * taus["m_2"]}
    variations = {
        "factor": {"leg": "tau", "scale": 1.02, "where": "pt > 40"},
        "file": {"leg": "tau", "scale": scale_table("up"), "decay_modes": [0, 1]},
        "met": {"branches": {"met": "metUp"}},
        "leg": {"branches": {"pt_2": "ptUp", "m_2": "mUp"}, "met_follows": True},
    }
    out = run(save(taus), config(corrections=WAYS["file"], variations=variations))
    assert not run.advice
    tes, varied = taus["tes_2"], (taus["genPartFlav_2"] == 5) & (taus["decayMode_2"] < 2)
    assert_masses(out["mass_factor"], taus, tes * np.where(tes * taus["pt_2"] > 40, 1.02, 1))
    assert_masses(out["mass_file"], taus, tes + 0.015 * varied)
    assert_masses(out["mass_met"], taus | {"met": taus["metUp"]}, tes)
    assert_masses(out["mass_leg"], taus, 1.02 * tes)


def test_the_cut_on_fixed_legs_in_mev(run, taus):
    stored = taus | {name: 1000 * taus[name] for name in ("pt_1", "pt_2", "m_1", "m_2")}
    flags = "--units MeV --met-units GeV --correction 'leg=tau scale=0.9'"
    out = run(save(stored), f"{flags} --cut 'pt_2 > 40000 && met > 30'")
    corrected = by_hand(taus, {2: 0.9})
    passed = (corrected["pt_2"] > 40) & (corrected["met"] > 30)
    np.testing.assert_array_equal(out["valid"], passed)
    assert_masses(out["mass"][passed], toys.select(taus, passed), 0.9)


@pytest.mark.parametrize("cut", ["", "--cut 'MET_pt >= 0'"])
def test_the_pair_cut_sees_the_corrected_met_under_its_branch_s_name(run, mt, cut):
    out = run(save(nt.nano(mt)), f"--correction 'leg=tau scale=0.8' --pair-cut 'MET_pt > 30' {cut}")
    np.testing.assert_array_equal(out["valid"], by_hand(mt, {2: 0.8})["met"] > 30)


def test_a_field_of_the_taus_beside_a_collection_of_mixed_leptons(run, refusal, mt):
    stored, prongs = nt.atlas(mt), np.where(mt["decayMode_2"] >= 10, 3, 1)
    stored["tau_nTracks"] = 0 * stored["tau_pt"] + prongs
    scale = "leg=tau scale=1.03 where=nTracks==1"
    out = run(save(stored), f"--met-resolution 12 --variation 'v: {scale}'")
    np.testing.assert_array_equal(out["mass_v"] != out["mass"], prongs == 1)
    corrected = run("in.root", f"--met-resolution 12 --correction '{scale}'")
    np.testing.assert_allclose(corrected["mass"], out["mass_v"], rtol=1e-3)
    save(stored | {"lep_type": 0 * stored["lep_type"] + 15})
    assert "no branch 'lep_nTracks'" in refusal(
        "in.root", f"--met-resolution 12 --correction '{scale}'"
    )


def test_the_pair_rule_and_the_cut_see_corrected_collections(run, reference):
    stored = nano_columns(reference)
    stored["Tau_tes"] = ak.where(stored["Tau_decayMode"] == 1, 0.85, 1.1)
    corrected = stored | {x: stored[x] * stored["Tau_tes"] for x in ("Tau_pt", "Tau_mass")}
    gain = (corrected["Tau_pt"] - stored["Tau_pt"]) * np.exp(1j * stored["Tau_phi"])
    met = stored["MET_pt"] * np.exp(1j * stored["MET_phi"]) - ak.to_numpy(ak.sum(gain, axis=1))
    corrected |= {"MET_pt": abs(met), "MET_phi": np.angle(met)}
    rule = {"nanoaod": {"Tau": {"pt": 35}}, "cut": "Tau_pt[0] < 90 && MET_pt > 25"}
    expected = run(save(corrected, "hand.root"), config(**rule))
    plain = run(save(stored), config(**rule))
    out = run("in.root", config(**rule, corrections=[{"leg": "tau", "scale": "tes"}]))
    assert out["valid"].tolist() == expected["valid"].tolist() != plain["valid"].tolist()
    np.testing.assert_allclose(out["mass"], expected["mass"], rtol=3e-4)


def test_a_value_outside_the_bins_fails_its_event_alone(run, refusal, taus):
    taus["decayMode_2"][1], taus["pt_2"][2] = 5, 6000
    out = run(save(taus), config(corrections=WAYS["file"]))
    assert np.flatnonzero(~out["valid"]).tolist() == [1, 2]
    assert "correction 1 fails for 2 of" in run.advice
    known = WAYS["file"][0] | {"where": "decayMode != 5 && pt < 5000"}
    assert run("in.root", config(corrections=[known]))["valid"].all() and not run.advice
    in_mev = [{"leg": "tau", "scale": scale_table(pt="1000 * pt")}]
    assert "correction 1 fails for" in refusal("in.root", config(corrections=in_mev))


@pytest.mark.parametrize(
    ("scale", "words"),
    [
        (scale_table(file="none.json"), "cannot read the correction file"),
        (scale_table(file="cut.json.gz"), "cannot read the correction file"),
        (scale_table(file="in.root"), "damaged"),
        (scale_table() | {"name": "tau_energy"}, "Did you mean 'tau_energy_scale'"),
        (scale_table() | {"digest": "0"}, "digest"),
        (scale_table() | {"inputs": {"pt": "pt"}}, "lacks 'eta'"),
        (scale_table(wp="'Tight'"), "does not know"),
        (scale_table("upp"), "Did you mean 'up'"),
        (scale_table(id="DeepTau2017v2p1"), "inner quotes"),
        (scale_table(genmatch="genMatch"), "no branch 'genMatch_2'"),
    ],
)
def test_a_bad_correction_is_refused(refusal, taus, scale, words):
    Path("cut.json.gz").write_bytes(Path("tau.json.gz").read_bytes()[:-30])
    assert words in refusal(save(taus), config(corrections=[{"leg": "tau", "scale": scale}]))


def test_the_file_is_part_of_the_settings_and_travels(svfit_run, svfit_condor, taus):
    flags = save(taus), *config(corrections=WAYS["file"], method="fast").split()
    svfit_run(*flags, "-o", "out.root")
    svfit_condor("prepare", *flags, "-o", "farm.root", "-d", "jobs", "--transfer")
    assert "corrections" in Path("jobs/job.sub").read_text()
    assert "left 1 complete" in svfit_run(*flags, "-o", "out.root", "--skip-existing")
    write_correction("tau.json.gz", 0.01)
    assert "(corrections)" in svfit_run.fails(*flags, "-o", "out.root", "--skip-existing")
    shutil.move("tau.json.gz", "gone.json.gz")
    svfit_condor("work", "jobs", 0)
    svfit_condor("merge", "jobs")
    assert_same(results("farm.root"), results("out.root"))


def test_no_output_replaces_the_correction_file(refusal, taus):
    flags = config(corrections=WAYS["file"])
    assert "also an input" in refusal(save(taus), f"{flags} --summary tau.json.gz --force")
