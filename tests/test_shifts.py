"""Every variation is judged against its nominal, and stored shifts are found whole."""

import json
import warnings
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from reading import save
from support import public

from devtools import toys
from devtools.events import fit


def met_of(events):
    return events["met"] * np.exp(1j * events["metphi"].astype(float))


def polar(met, size="met", angle="metphi"):
    return {size: np.float32(abs(met)), angle: np.float32(np.angle(met))}


def scatter(events, sigma):
    return np.random.default_rng(0).normal(0, sigma, (len(events["met"]), 2)) @ [1, 1j]


def judged(run, events, replaced):
    """What a file and Python say of a variation that replaces these roles."""
    names = " ".join(f"{role}=new{i}" for i, role in enumerate(replaced))
    stored = {f"new{i}": values for i, values in enumerate(replaced.values())}
    run(save(events | stored), f"--variation 'v: {names}'")
    objects = dict(zip(("leg1", "leg2", "met"), toys.objects(events | replaced), strict=True))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit(events, method="fast", variations={"v": objects})
    said = [str(each.message) for each in caught if "variation" in str(each.message)]
    assert all(sentence in run.advice for sentence in said)
    assert run.advice.count("the variation") == len(said)
    return " ".join(said)


UNSOUND = {
    "zero": (lambda e: polar(0 * met_of(e)), "does not follow"),
    "partly zero": (lambda e: {"met": e["met"] * (np.arange(len(e["met"])) % 5 > 0)}, "not follow"),
    "a factor": (lambda e: {"pt_2": 0 * e["met"] + 1.02}, "pT of leg 2 by about 9"),
    "a difference": (lambda e: polar(scatter(e, 3)), "does not follow"),
    "another MET": (lambda e: polar(met_of(e) + scatter(e, 20)), "too large"),
    "other events": (lambda e: polar(met_of(e)[::-1]), "does not follow"),
    "the other leg": (lambda e: {"phi_2": e["phi_1"]}, "phi of leg 2"),
    "the wrong sign": (lambda e: polar(-met_of(e)), "does not follow"),
    "half as much again": (lambda e: {"pt_1": 1.5 * e["pt_1"]}, "pT of leg 1 by about 50 %"),
    "no masses": (lambda e: {"m_2": 0 * e["m_2"]}, "mass of leg 2"),
    "placeholders": (lambda e: {"pt_2": 0 * e["met"] - 999}, "missing or a placeholder"),
    "a resolution as a variance": (lambda e: {"metcov00": np.sqrt(e["metcov00"])}, "resolution"),
}
SOUND = {
    "energy scale": lambda e: {"pt_2": 1.1 * e["pt_2"], "m_2": 1.1 * e["m_2"]},
    "smeared": lambda e: polar(met_of(e) + scatter(e, 5)),
    "small METs turned round": lambda e: polar(met_of(e) * (1 - 8 / e["met"])),
    "wider": lambda e: {"metcov00": 1.5 * e["metcov00"], "metcov11": 1.5 * e["metcov11"]},
    "a few other legs": lambda e: {"pt_2": np.r_[3 * e["pt_2"][:4], e["pt_2"][4:]]},
    "a few lost legs": lambda e: {"pt_2": np.r_[np.full(15, -10, "f4"), 0.98 * e["pt_2"][15:]]},
}


@pytest.mark.parametrize("case", UNSOUND)
def test_what_is_no_small_shift_is_named_with_its_size(run, mt, case):
    change, words = UNSOUND[case]
    assert words in judged(run, mt, change(mt))


@pytest.mark.parametrize("small_met", [False, True])
@pytest.mark.parametrize("case", SOUND)
def test_sound_shifts_are_silent(run, mt, case, small_met):
    mt |= polar(scatter(mt, 3)[::-1]) if small_met else {}
    assert not judged(run, mt, SOUND[case](mt))


def both_ways(label, size, angle, events, step=0.04):
    found = {}
    for direction, factor in (("Up", 1 + step), ("Down", 1 - step)):
        names = (name.format(label + direction) for name in (size, angle))
        found |= polar(factor * met_of(events) + factor, *names)
    return found


@pytest.mark.parametrize(
    "names",
    [
        ("metpt_{}", "metphi_{}"),
        ("met_pt_{}", "met_phi_{}"),
        ("MET_Et_{}", "metPhi__{}"),
        ("met_{}_pt", "met_{}_phi"),
        ("met_shiftedPt_{}", "met_shiftedPhi_{}"),
    ],
)
def test_both_parts_of_a_met_are_found_under_any_of_their_names(run, mt, names):
    out = run(save(mt | both_ways("JES", *names, mt)), "--all-variations")
    assert not run.advice
    expected = fit(mt | polar(1.04 * met_of(mt) + 1.04), method="fast")["mass"]
    np.testing.assert_array_equal(out["mass_JESUp"], expected)


def test_shifts_in_the_other_form_and_one_for_each_source(run, mt):
    moved = {"up": met_of(mt)[:, None] + [1, 2j], "down": met_of(mt)[:, None] - [1, 2j]}
    stored = {f"METx_jet{way}": ak.from_regular(x.real.copy()) for way, x in moved.items()}
    stored |= {f"METy_jet{way}": ak.from_regular(x.imag.copy()) for way, x in moved.items()}
    out = run(save(mt | stored | {"met_pileup": mt["met"]}), "--all-variations")
    assert not run.advice
    assert [name for name in out if name.startswith("status_")] == [
        f"status_jet{way}_{i}" for way in ("down", "up") for i in (0, 1)
    ]
    expected = fit(mt | polar(met_of(mt) + 2j), method="fast")["mass"]
    np.testing.assert_allclose(out["mass_jetup_1"], expected, rtol=1e-3)


def test_a_difference_is_added_and_subtracted(run, mt):
    step = scatter(mt, 4)
    x, y = "met_MetUnclustEnUpDeltaX", "met_MetUnclustEnUpDeltaY"
    flags = f"--variation 'mine: metx-={x} mety-={y}' --variation 'leg: pt_2+=dpt met_follows=true'"
    stored = mt | {x: step.real.copy(), y: step.imag.copy(), "dpt": 0.02 * mt["pt_2"]}
    out = run(save(stored), f"--all-variations {flags}")
    assert not run.advice
    leg = {"pt_2": 1.02 * mt["pt_2"]} | polar(met_of(mt) - stored["dpt"] * np.exp(1j * mt["phi_2"]))
    up, down = (polar(met_of(mt) + sign * step) for sign in (1, -1))
    by_hand = {"MetUnclustEnUp": up, "MetUnclustEnDown": down, "mine": down, "leg": leg}
    for name, moved in by_hand.items():
        expected = fit(mt | moved, method="fast")["mass"]
        np.testing.assert_allclose(out[f"mass_{name}"], expected, rtol=1e-3)


def test_what_cannot_be_a_shift_is_not_fitted(run, mt):
    stored = both_ways("jes", "met_{}", "metphi_{}", mt)
    stored |= {"pt_2_SFUp": 0 * mt["met"] + 1.02} | polar(
        0 * mt["met"], "met_jerUp", "metphi_jerUp"
    )
    out = run(save(mt | stored), "--all-variations")
    assert [name for name in out if name.startswith("status_")] == [
        "status_jesDown",
        "status_jesUp",
    ]
    assert all(f"'{name}' is not fitted, because" in run.advice for name in ("SFUp", "jerUp"))
    run(save(mt | stored | {"pt_2_SF": 0 * mt["met"] + 1}), "--all-variations")
    assert "SFUp" not in run.advice


@pytest.mark.parametrize(
    ("lacking", "flags", "words"),
    [
        ("Down", "--all-variations", "'jesUp': only one direction"),
        ("metphi_jes", "--all-variations", "'jesDown', 'jesUp': only one part"),
        ("nothing", "--variation 'v: met=met_jesUp'", "add metphi=metphi_jesUp"),
    ],
)
def test_half_a_shift_is_reported(run, mt, lacking, flags, words):
    stored = both_ways("jes", "met_{}", "metphi_{}", mt)
    run(save(mt | {name: x for name, x in stored.items() if lacking not in name}), flags)
    assert words in run.advice


def test_shifts_of_another_nominal(run, mt):
    corrected = mt | polar(1.06 * met_of(mt))
    stored = polar(met_of(corrected), "met_pt_nom", "met_phi_nom")
    stored |= polar(met_of(corrected), "met_pt_jer", "met_phi_jer")
    for label in ("jer", "jesTotal"):
        stored |= both_ways(label, "met_pt_{}", "met_phi_{}", corrected)
    stored |= polar(met_of(mt), "pfmet", "pfmetphi") | both_ways("x", "pfmet_{}", "pfmetphi_{}", mt)
    run(path := save(mt | stored), "--all-variations")
    assert "both include that correction" in run.advice and "--met 'met_*_nom'" in run.advice
    out = run(path, "--all-variations --met 'met_*_nom'")
    assert not run.advice
    for label in ("jer", "jesTotal"):
        up, down = (np.median(out[f"mass_{label}{way}"] / out["mass"]) for way in ("Up", "Down"))
        assert down < 1 < up
    run(path, "--variation 'v: met=pfmet_xUp metphi=pfmetphi_xUp'")
    assert "is a shift of pfmet" in run.advice


@pytest.mark.parametrize(
    ("where", "warned"), [("pt > 60", True), ("pt > 6e4", False), ("pt > 9e3", False)]
)
def test_a_condition_in_gev_on_a_file_in_mev(run, mt, where, warned):
    mt |= {name: 1000 * mt[name] for name in ("pt_1", "pt_2", "m_1", "m_2")}
    flags = f"""--variation 'up: leg=tau scale=1.03 where="{where} && decayMode < 10"'"""
    run(save(mt), f"--units MeV --met-units GeV {flags}")
    assert ("look like GeV" in run.advice) == bool(run.advice) == warned


def test_each_variation_s_effect_is_reported(run, mt):
    out = run(save(mt), "--variation 'up: leg=tau scale=0.97 decay_modes=0,1' --summary s.json")
    touched = np.isin(mt["decayMode_2"], (0, 1))
    low, median, high = np.quantile((out["mass_up"] / out["mass"] - 1)[touched], (0.16, 0.5, 0.84))
    found = json.loads(Path("s.json").read_text())["variations"]["up"]
    assert found["touched"] == pytest.approx(touched.mean(), abs=1e-3)
    assert found["median"] == pytest.approx(median, rel=0.03)
    assert found["spread"] == pytest.approx((high - low) / 2, rel=0.05)
    assert f"median {100 * found['median']:+.2f} %" in run.summary


@pytest.mark.parametrize(
    ("name", "tree", "shift"),
    [
        ("nano_dy.root", "Events", "MetUnclustEnDown"),
        ("nano_tt_v15.root", "Events", "UnclusteredDown"),
        ("klub_HH.root", "HTauTauTree", "jetupTot"),
    ],
)
def test_the_shifts_of_real_files(run, name, tree, shift):
    out = run(public(name), "--all-variations", tree)
    assert 0 < np.nanmedian(abs(out[f"mass_{shift}"] / out["mass"] - 1)) < 0.05
    assert "the variation" not in run.advice and "not fitted" not in run.advice


@pytest.mark.parametrize(
    ("stored", "twice"), [("pt_2=ptUp", 1), ("met=a metphi=b", 1), ("met=c", 0)]
)
def test_a_shift_that_is_applied_twice(run, mt, stored, twice):
    more = polar(met_of(mt) - 0.03 * mt["pt_2"] * np.exp(1j * mt["phi_2"]), "a", "b")
    more |= {"ptUp": 1.03 * mt["pt_2"], "c": 1.02 * mt["met"]}
    run(save(mt | more), f"--variation 'v: leg=tau scale=1.03 {stored}'")
    assert ("twice" in run.advice) == twice


def test_rounding_touches_no_fit_and_case_splits_no_shift(run, mt):
    moved = met_of(mt) + (step := np.arange(len(mt["met"])) % 4 == 0) * 3
    stored = {"metx_TESUp": np.float32(moved.real), "mety_TESUp": np.float32(moved.imag)}
    stored["pt_2_tesUp"] = mt["pt_2"] + step.astype("f4")
    run(save(mt | stored), "--all-variations --summary s.json")
    (found,) = json.loads(Path("s.json").read_text())["variations"].values()
    assert found["touched"] == pytest.approx(step.mean(), abs=1e-3)


def test_shifts_that_only_another_met_has(run, mt):
    stored = both_ways("ues", "met_{}", "metphi_{}", mt) | polar(
        met_of(mt), "met_T1_pt", "met_T1_phi"
    )
    run(
        save(mt | stored | both_ways("jes", "met_T1_pt_{}", "met_T1_phi_{}", mt)),
        "--all-variations",
    )
    assert "give --met met_T1" in run.advice


def test_the_met_that_has_the_shifts_is_named(run, mt):
    other = polar(met_of(mt), "pfmet", "pfmetphi") | both_ways("Jet", "pfmet{}", "pfmetphi{}", mt)
    run(save(mt | other), "--all-variations")
    assert "give --met pfmet" in run.advice


@pytest.mark.parametrize("down", ["jesDn", "jes_dn"])
def test_down_can_be_short(run, mt, down):
    up, stored = down.replace("Dn", "Up").replace("dn", "up"), dict(mt)
    for name, values in both_ways("jes", "met_{}", "metphi_{}", mt).items():
        stored[name.replace("jesDown", down).replace("jesUp", up)] = values
    out = run(save(stored), "--all-variations")
    assert not run.advice
    expected = fit(mt | polar(0.96 * met_of(mt) + 0.96), method="fast")["mass"]
    np.testing.assert_array_equal(out[f"mass_{down}"], expected)


def test_a_shift_of_the_taus_that_lacks_one_half(run, mt):
    of_met = both_ways("tes", "met_{}", "metphi_{}", mt, 0.01)
    run(save(mt | of_met), "--all-variations")
    assert "only the MET is shifted" in run.advice
    of_legs = {"pt_2_tesUp": 1.01 * mt["pt_2"], "pt_2_tesDown": 0.99 * mt["pt_2"]}
    other = polar(met_of(mt), "pfmet", "pfmetphi") | both_ways("j", "pfmet_{}", "pfmetphi_{}", mt)
    run(save(mt | of_met | of_legs | other), "--all-variations --met pfmet --met-resolution 15")
    assert "met_tesUp and its like are not fitted" in run.advice
