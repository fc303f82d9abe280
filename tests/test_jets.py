"""The jets of the four-body fit reach it alike from files and arrays, with their variations."""

import json
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from reading import save
from support import assert_same

import svfit_numba as svfit
from devtools import toys
from devtools.events import fit, results
from svfit_numba import Status

FIELDS = ("pt", "eta", "phi", "mass")
NAMED = "--jets b1,b2 --jet-resolution 0.14"


@pytest.fixture
def event(mt):
    """Light pairs, each with two jets of about 125 GeV that are apart from its legs."""
    mt = toys.select(mt, np.flatnonzero(fit(mt, method="collinear")["mass_vis"] < 100))
    rng, size = np.random.default_rng(0), len(mt["met"])
    for n, turn in ((1, 2.0), (2, -2.0)):
        values = (
            rng.uniform(55, 80, size),
            rng.normal(0, 0.3, size),
            np.angle(np.exp(1j * (mt["phi_1"] + turn))),
        )
        mt |= {
            f"b{n}_{x}": np.float32(v)
            for x, v in zip(FIELDS, (*values, 0.15 * values[0]), strict=True)
        }
    near = [
        np.hypot(
            mt[f"b{n}_eta"] - mt["eta_2"], np.angle(np.exp(1j * (mt[f"b{n}_phi"] - mt["phi_2"])))
        )
        < 0.55
        for n in (1, 2)
    ]
    return toys.select(mt, ~(near[0] | near[1]))


def jets_of(event):
    return tuple({x: event[f"b{n}_{x}"] for x in FIELDS} for n in (1, 2))


def in_python(event, **settings):
    return fit(
        event, **{"method": "fast", "jets": jets_of(event), "jet_resolution": 0.14} | settings
    )


def test_files_arrays_single_events_and_batch_jobs_agree(run, svfit_condor, event):
    flags = (
        f"{NAMED} --kinfit --variation 'up: leg=jet scale=1.03' --variation 't: leg=tau scale=1.03'"
    )
    variations = {"up": {"leg": "jet", "scale": 1.03}, "t": {"leg": "tau", "scale": 1.03}}
    out = run(save(event), flags)
    assert not run.advice and np.mean(out["four_body_status"] == 0) > 0.9
    assert_same(out, in_python(event, kinfit=True, variations=variations))
    plain = fit(event, method="fast")
    assert_same({name: out[name] for name in plain}, plain)
    other = in_python(event, method="fastmtt")
    np.testing.assert_array_equal(other["four_body_mass"], out["four_body_mass"])

    pair = svfit.prepare(method="fast", jet_resolution=0.14, kinfit=True, variations=variations)
    first = toys.select(event, 0)
    found = vars(pair(*toys.objects(first), jets=jets_of(first)))
    np.testing.assert_array_equal([*found.values()], [out[name][0] for name in found])

    Path("c.toml").write_text('jets = "b1,b2"\njet_resolution = 0.14\nmethod = "fast"')
    svfit_condor("prepare", "in.root", "-o", "farm.root", "-d", "j", "--config", "c.toml")
    for job in range(len(json.loads(Path("j/manifest.json").read_text())["jobs"])):
        svfit_condor("work", "j", job)
    svfit_condor("merge", "j")
    assert_same(results("farm.root"), in_python(event))


def test_the_fitted_objects_make_the_masses_and_follow_the_input_s_order(event):
    one, two, met = toys.objects(event)
    given = {"method": "fast", "jets": jets_of(event), "jet_resolution": 0.14}
    found, turned = (svfit.reconstruct(*legs, met, **given) for legs in ((one, two), (two, one)))
    good = found.four_body_status == 0
    assert found.four_body_tau1_pt[good].tolist() == turned.four_body_tau2_pt[good].tolist()
    assert found.four_body_tau2_eta[good].tolist() == two["eta"][good].tolist()
    pt, eta, phi = ([found[f"four_body_tau{n}_{x}"][good] for n in (1, 2)] for x in FIELDS[:3])
    masses = np.sqrt(2 * pt[0] * pt[1] * (np.cosh(eta[0] - eta[1]) - np.cos(phi[0] - phi[1])))
    np.testing.assert_allclose(masses, 125, rtol=0.02)


def scaled_by_hand(event, factor):
    met = event["met"] * np.exp(1j * event["metphi"].astype(float))
    met -= (factor - 1) * sum(event[f"b{n}_pt"] * np.exp(1j * event[f"b{n}_phi"]) for n in (1, 2))
    scaled = {f"b{n}_{x}": factor * event[f"b{n}_{x}"] for n in (1, 2) for x in ("pt", "mass")}
    return event | scaled | {"met": abs(met), "metphi": np.angle(met)}


def test_corrections_variations_and_stored_shifts_reach_the_jets(run, event):
    shifted = scaled_by_hand(event, 1.04)
    expected = in_python(shifted)
    names = [name for name in shifted if shifted[name] is not event[name]]
    stored = event | {f"{name}_jesUp": shifted[name] for name in names}
    stored |= {f"b{n}_reg": 0 * event["met"] + 1.04 for n in (1, 2)}
    replaced = " ".join(f"{name}={name}_jesUp" for name in names if name[0] == "b")
    flags = f"--variation 'a: leg=jet scale=reg' --variation 'b: {replaced} met_follows=true'"
    out = run(save(stored), f"{NAMED} {flags} --all-variations")
    assert "the variation" not in run.advice
    corrected = run("in.root", f"{NAMED} --correction 'leg=jet scale=reg'")
    brought = in_python(event, variations={"v": {"jets": jets_of(shifted), "met_follows": True}})
    for field in ("mass", "four_body_mass"):
        for found in (
            *(out[f"{field}_{x}"] for x in ("a", "b", "jesUp")),
            corrected[field],
            brought[f"{field}_v"],
        ):
            np.testing.assert_allclose(found, expected[field], rtol=5e-4)


def test_the_best_tagged_jets_apart_from_the_legs(run, event):
    ones = np.ones(len(event["met"]), "f4")
    tau = [event[f"{x}_2"] for x in ("pt", "eta", "phi", "m")]
    one, two = ([*jet.values()] for jet in jets_of(event))
    rows = [
        [*tau, ones],
        [*two, 0.8 * ones],
        [5 * ones, *one[1:], ones],
        [*one, 0.9 * ones],
        [*one, 0.1 * ones],
    ]
    stored = {
        f"Jet_{x}": ak.from_regular(np.stack([row[i] for row in rows], axis=1))
        for i, x in enumerate((*FIELDS, "btagDeepFlavB"))
    }
    kept = ak.local_index(stored["Jet_pt"]) < np.where(np.arange(len(ones)) == 0, 3, 5)
    out = run(
        save(event | {name: x[kept] for name, x in stored.items()}), "--jets Jet --cut 'met > 5'"
    )
    fitted = out["valid"] & (np.arange(len(ones)) > 0)
    assert {*out["jet_index_1"][fitted]} == {3} and {*out["jet_index_2"][fitted]} == {1}
    assert {*out["jet_index_1"][~fitted]} == {-1} and out["four_body_status"][~fitted].all()
    np.testing.assert_array_equal(
        out["four_body_mass"][fitted], in_python(event)["four_body_mass"][fitted]
    )


def test_a_bad_jet_fails_only_the_four_body_fit(event):
    event["b1_pt"][:2], event["b2_eta"][2], event["pt_1"][3] = (np.nan, -999), 99, 4000
    one, two = jets_of(event)
    absent = ak.mask(ak.zip(two), np.arange(len(event["met"])) != 4)
    out = in_python(event, jets=(one, absent), kinfit=True)
    flags = (
        Status.NOT_FINITE,
        Status.OUT_OF_RANGE,
        Status.OUT_OF_RANGE,
        Status.NO_SOLUTION,
        Status.NOT_FINITE,
    )
    assert out["four_body_status"][:5].tolist() == [*flags]
    assert np.isnan(out["four_body_mass"][:5]).all() and out["valid"][:5].all()
    assert out["kinfit_code"][:5].tolist() == [-3, -3, -3, -1, -3]


@pytest.mark.parametrize("absent", [999, -999, np.nan])
def test_met_follows_no_jet_of_an_event_that_lacks_one(run, event, absent):
    lacking, whole = np.arange(len(event["met"])) % 4 == 0, in_python(scaled_by_hand(event, 1.1))
    expected = np.where(lacking, in_python(event)["mass"], whole["mass"])
    for x in FIELDS:
        event[f"b2_{x}"][lacking] = absent
    scale, jets = {"leg": "jet", "scale": 1.1}, jets_of(scaled_by_hand(event, 1.1))
    varied = in_python(event, variations={"a": scale, "b": {"jets": jets, "met_follows": True}})
    corrected = run(save(event), f"{NAMED} --correction 'leg=jet scale=1.1'")
    assert not run.advice
    for found in (varied["mass_a"], varied["mass_b"], corrected["mass"]):
        np.testing.assert_allclose(found, expected, rtol=5e-4)


def test_shifts_are_sound_where_most_events_lack_a_jet(run, event):
    for x in FIELDS:
        event[f"b2_{x}"][np.arange(len(event["met"])) % 4 > 0] = np.nan
    stored = {
        f"{name}_jes{way}": factor * event[name]
        for name in ("b1_pt", "b2_pt", "met")
        for way, factor in (("Up", 1.02), ("Down", 0.98))
    } | {f"metphi_jes{way}": event["metphi"] for way in ("Up", "Down")}
    out = run(save(event | stored), f"{NAMED} --all-variations --variation 'j: leg=jet scale=1.03'")
    assert not run.advice and (out["mass_jesUp"] != out["mass"]).all()


def test_the_jets_angles_are_judged_as_those_of_the_legs(run, event):
    run(save(event | {"b2_eta": event["b2_phi"], "b2_phi": event["b2_eta"]}), NAMED)
    assert "jet 2 has an eta that looks like phi" in run.advice
    run(save(event | {"b1_phi": np.degrees(event["b1_phi"])}), NAMED)
    assert "jet_phi_1 is above 2 pi" in run.advice


@pytest.mark.parametrize("form", ["mass", "e"])
def test_branch_replaces_a_jet_s_pt_and_keeps_its_mass(run, event, form):
    harder, stored = event | {"b1_pt": 1.1 * event["b1_pt"]}, dict(event)
    if form == "e":
        stored["b1_e"] = np.hypot(event["b1_pt"] * np.cosh(event["b1_eta"]), stored.pop("b1_mass"))
    out = run(save(stored | {"b1_pt_nom": harder["b1_pt"]}), f"{NAMED} --branch b1_pt=b1_pt_nom")
    np.testing.assert_allclose(out["four_body_mass"], in_python(harder)["four_body_mass"], 1e-4)


def test_kinfit_without_a_mass_for_the_jets_draws_a_warning(run, event):
    run(save(event), f"{NAMED} --kinfit --four-body 125,any")
    assert "kinfit has no effect" in run.advice


def test_each_setting_of_the_stage_has_its_effect(event):
    from svfit_numba.declared.four_body import JET_RESPONSE

    usual = in_python(event)["four_body_chi2"]
    out = in_python(
        event, four_body={"HH": ("H", "H"), "HZ": "125,91.19", "YH": (125, "any")}, kinfit=True
    )
    np.testing.assert_array_equal(out["four_body_chi2_HH"], usual)
    assert np.nanmedian(out["four_body_jet1_pt_HZ"] / out["four_body_jet1_pt_HH"]) < 0.85
    assert "kinfit_mass_HZ" in out and "kinfit_mass_YH" not in out and "four_body_mass_YH" in out
    changes = [
        {"jet_response": {name: (default + high) / 2}}
        for name, (default, _, high) in JET_RESPONSE.items()
    ]
    for settings in ({"jet_resolution": 0.1}, {"jet_resolution": "10 / e"}, *changes):
        assert np.nanmedian(abs(in_python(event, **settings)["four_body_chi2"] - usual)) > 1e-3
    arrays = in_python(event, jet_resolution=(0 * event["met"] + 0.14,) * 2)
    np.testing.assert_array_equal(arrays["four_body_chi2"], usual)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--jets b1,b2", "need a resolution"),
        ("--jets b1,b2 --jet-resolution 14", "relative"),
        ("--jets b1,b2 --jet-resolution pt", "must be relative"),
        ("--jets b1,b2 --jet-resolution bRegRes", "no branch 'b1_bRegRes'"),
        ("--jets b1,b2 --jet-resolution b1_JER", "without its object, as JER"),
        ("--jets 'b1,*_2' --jet-resolution 0.1", "is also a leg"),
        ("--jets b1,b1 --jet-resolution 0.1", "twice"),
        ("--jets b1,b3 --jet-resolution 0.1", "no jet 'b3'"),
        ("--jets b1", "no collection with a b tag"),
        (f"{NAMED} --four-body 125", "such as 125,125"),
        (f"{NAMED} --four-body H,H --four-body Z,H", "a name of its own"),
        ("--variation 'up: leg=jet scale=1.1'", "give jets"),
    ],
)
def test_a_mistake_is_refused(refusal, event, flags, words):
    assert words in refusal(save(event), flags)


def test_an_explained_entry_has_its_jets(svfit_run, event):
    flags = [*NAMED.split(), "--method", "fast", "--variation", "up: leg=jet scale=1.03"]
    shown = svfit_run(save(event), "--explain", 3, *flags)
    assert "jet 2" in shown and "four_body_mass" in shown and "# The same bits in Python:" in shown


def test_shifts_of_the_unregressed_jets_go_with_those_of_met(run, event):
    """As KLUB names them."""
    shifted = scaled_by_hand(event, 1.04)
    stored = event | {f"b{n}_pt_raw": event[f"b{n}_pt"] for n in (1, 2)}
    for direction, own in (("up", shifted), ("down", scaled_by_hand(event, 0.96))):
        for name in (name for name in own if own[name] is not event[name]):
            stored[f"{name}{'_raw' * (name[0] == 'b')}_jet{direction}Tot"] = own[name]
    out = run(save(stored), f"{NAMED} --all-variations --summary summary.json")
    expected = in_python(shifted)["four_body_mass"]
    np.testing.assert_allclose(out["four_body_mass_jetupTot"], expected, rtol=5e-4)
    assert not [name for name in out if "raw" in name] and "shift" not in run.advice
    effect = json.loads(Path("summary.json").read_text())["variations"]["four_body_mass_jetupTot"]
    median = np.nanmedian(expected / out["four_body_mass"] - 1)
    assert effect["touched"] > 0.9 and effect["median"] == pytest.approx(median, rel=0.1)


def test_a_fault_of_either_jet_counts_for_the_event(refusal, event):
    energy = event["b2_pt"] * np.cosh(event["b2_eta"]) + 1
    assert "a mass above its pT" in refusal(save(event | {"b2_mass": energy}), NAMED)
    for n in (1, 2):  # each is the tau in two events of five
        chosen = np.arange(len(energy)) % 5 // 2 == n - 1
        for x in ("eta", "phi"):
            event[f"b{n}_{x}"] = np.where(chosen, event[f"{x}_2"], event[f"b{n}_{x}"])
    assert "is also a leg" in refusal(save(event), NAMED)


def test_jets_in_other_units_than_the_legs_are_refused_in_files_and_arrays(refusal, event):
    event |= {f"b{n}_{x}": 1000 * event[f"b{n}_{x}"] for n in (1, 2) for x in ("pt", "mass")}
    assert "in other units" in refusal(save(event), NAMED)
    with pytest.raises(svfit.SVfitError, match="in other units"):
        in_python(event)


@pytest.mark.parametrize("resolution", [0.14, "JER / e"])
def test_a_single_event_may_lack_a_jet(resolution):
    muon, tau = {"pt": 38, "eta": 0.4, "phi": 0.3}, {"pt": 44, "eta": -0.2, "phi": 2.1, "mass": 0.8}
    jet = {"pt": 60, "eta": 1, "phi": -2, "mass": 9, "JER": 10}
    one = svfit.prepare(method="fast", channel="mt", met_resolution=20, jet_resolution=resolution)
    found = one(muon, tau, {"pt": 52, "phi": 1.1}, jets=(jet, None))
    assert found.valid and found.four_body_status == Status.NOT_FINITE
