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


def test_a_variation_s_own_met_follows_the_correction_of_its_own_leg(mt):
    shifted = by_hand(mt, {2: 1.2})
    _, leg, met = toys.objects(shifted)
    settings = {"corrections": [{"leg": "tau", "scale": 0.85}], "method": "fast"}
    found = fit(mt, variations={"v": {"leg2": leg, "met": met}}, **settings)["mass_v"]
    np.testing.assert_allclose(found, fit(shifted, **settings)["mass"], rtol=1e-3)


def test_a_condition_on_pt_holds_for_legs_in_any_form(run, mt):
    scale, cartesian = {"leg": "tau", "scale": 0.9, "where": "pt > 40"}, nt.cartesian(mt, 2)
    given, (one, _, met) = scale | {"where": mt["pt_2"] > 40}, toys.objects(mt)
    found, expected = (
        svfit.reconstruct(one, cartesian, met, channel="mt", method="fast", corrections=[each]).mass
        for each in (scale, given)
    )
    assert found.tolist() == expected.tolist()
    flat = {k: x for k, x in mt.items() if not k.endswith("_2") or k == "pdgId_2"}
    flat |= {f"{k}_2": x for k, x in cartesian.items()}
    assert run(save(flat), config(corrections=[scale]))["mass"].tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--correction 'leg=tau scale=0.97 decay_modes=1'", "the tau of leg 2 has none"),
        ("--correction 'leg=tau scale=0.9' --variation 'v: leg=tau scale=pt_up/pt'", "undo"),
        ("--variation 'v: leg=tau scale=pt_up/pt'", None),
        ("--variation 'v: leg=tau scale=1.03 where=pt>5000'", None),
        ("--correction 'leg=tau scale=some'", "fails for 6 of"),
    ],
)
def test_scales_that_do_other_than_they_seem_to(run, tt, flags, said):
    stored = {name: x for name, x in tt.items() if name != "decayMode_2" or "modes" not in flags}
    for n in (1, 2):
        stored[f"pt_up_{n}"] = 1.02 * tt[f"pt_{n}"]
        stored[f"some_{n}"] = np.where(np.arange(len(tt["met"])) // 3 == n, 0, 1.01)
    run(save(stored), flags)
    assert said in run.advice if said else not run.advice


def test_a_scale_that_fails_for_a_few_taus_is_no_reason_to_refuse(run, mt):
    stored = mt | {"some_2": np.where(np.arange(len(mt["met"])) < 8, 0, 1.01)}
    out = run(save(stored), "--correction 'leg=tau scale=some'")
    assert "fails for 8 of" in run.advice and "with where" in run.advice
    assert np.count_nonzero(~out["valid"]) == 8


def test_a_resolution_as_the_scale_is_refused_though_part_of_it_is_out_of_range(refusal, mt):
    stored = mt | {"res_2": np.linspace(0.08, 0.2, len(mt["met"]))}
    assert "does not follow" in refusal(save(stored), "--correction 'leg=tau scale=res'")


@pytest.mark.parametrize(
    ("variation", "words"),
    [({"leg": "tau", "scale": abs}, "cannot be a function"), ({"leg_2": {}}, "mean 'leg2'")],
)
def test_slips_in_a_variation_in_python(mt, variation, words):
    with pytest.raises(svfit.SVfitError, match=words):
        fit(mt, variations={"v": variation})
