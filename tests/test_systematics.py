"""Scales that differ from leg to leg, MET that follows a leg, and the shifts that frameworks
store."""

from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from reading import save
from support import assert_same, write_nano

import svfit_numba as svfit
from devtools import toys
from devtools.events import fit, read, write


def by_hand(events, factors):
    met, scaled = events["met"] * np.exp(1j * events["metphi"].astype(float)), {}
    for n, factor in factors.items():
        scaled |= {name: events[name] * np.float32(factor) for name in (f"pt_{n}", f"m_{n}")}
        met -= (scaled[f"pt_{n}"] - events[f"pt_{n}"]) * np.exp(
            1j * events[f"phi_{n}"].astype(float)
        )
    return events | scaled | {"met": abs(met), "metphi": np.angle(met)}


def assert_as_by_hand(masses, events, factors):
    expected, nominal = (fit(x, method="fast")["mass"] for x in (by_hand(events, factors), events))
    np.testing.assert_allclose(masses, expected, rtol=2e-4)
    assert not np.allclose(expected, nominal, rtol=2e-3)


@pytest.fixture
def calibrated(events):
    """With each leg's scale and origin; and the factors that the true taus then get."""
    rng, size, factors = np.random.default_rng(0), len(events["met"]), {}
    for n in (1, 2):
        events[f"tes_{n}"] = np.float32(rng.uniform(0.9, 1.1, size))
        events[f"genPartFlav_{n}"] = rng.choice(np.uint8([0, 5]), size)
        true = (abs(events[f"pdgId_{n}"]) == 15) & (events[f"genPartFlav_{n}"] == 5)
        factors[n] = np.where(true, events[f"tes_{n}"], 1)
    return events, factors


TES = """--variation 'up: leg=tau scale=tes where="genPartFlav == 5"'"""


def test_a_scale_from_a_branch_where_a_condition_holds(run, calibrated):
    assert_as_by_hand(run(save(calibrated[0]), TES)["mass_up"], *calibrated)
    assert not run.advice


def test_the_same_in_python(run, calibrated):
    events, factors = calibrated
    one, two, met = toys.objects(events)
    for n, leg in enumerate((one, two), 1):
        leg |= {name: events[f"{name}_{n}"] for name in ("tes", "genPartFlav")}
    true = tuple(leg["genPartFlav"] == 5 for leg in (one, two))
    variations = {
        "fields": {"leg": "tau", "scale": "tes", "where": "genPartFlav == 5"},
        "arrays": {"leg": "tau", "scale": (one["tes"], two["tes"]), "where": true},
        "both": {"leg": "tau", "scale": (factors[1], factors[2])},
        "shared": {"leg": "tau", "scale": factors[2], "where": "abs(eta) < 9"},
    }
    found = svfit.reconstruct(one, two, met, method="fast", variations=variations)
    expected = run(save(events), TES)["mass_up"].tolist()
    assert [found[f"mass_{name}"].tolist() for name in ("fields", "arrays", "both")] == [
        expected
    ] * 3
    hadrons = {n: np.where(abs(events[f"pdgId_{n}"]) == 15, factors[2], 1) for n in (1, 2)}
    assert_as_by_hand(found.mass_shared, events, hadrons)
    prepared = svfit.prepare(method="fast", variations={"up": variations["fields"]})
    singly = [prepared(*(toys.select(x, i) for x in (one, two, met))).mass_up for i in range(9)]
    assert singly == expected[:9]


def test_only_the_scaled_legs_need_the_field(run, refusal, mt, tt):
    more = {"tes_2": np.full(len(mt["met"]), 1.05), "genPartFlav_2": mt["decayMode_2"] * 0 + 5}
    assert_as_by_hand(run(save(mt | more), TES)["mass_up"], mt, {2: 1.05})
    assert "no branch 'tes_2'" in refusal(save(mt | {"genPartFlav_2": more["genPartFlav_2"]}), TES)
    assert "no branch 'tes_1'" in refusal(
        save(tt | {"tes_2": tt["met"]}), "--variation 'up: leg=tau scale=tes'"
    )
    one, two, met = toys.objects(tt)
    with pytest.raises(svfit.SVfitError, match="leg 1 has none"):
        varied = {"up": {"leg": "tau", "scale": "tes"}}
        svfit.reconstruct(one, two | {"tes": 1.1}, met, variations=varied)


def test_collections(run, reference):
    pairs, has_tau = write_nano("nano.root", reference)
    where = """--variation 'up: leg=tau scale="1 + pt / 1000" where="decayMode in (0, 1)"'"""
    out = run("nano.root", where, "Events")
    factor = np.where(np.isin(pairs["decayMode_2"], (0, 1)), 1 + pairs["pt_2"] / 1000, 1)
    kept = out["valid"]
    assert kept.sum() > 0.9 * has_tau.sum()
    assert_as_by_hand(out["mass_up"][kept], toys.select(pairs, kept), {2: factor[kept]})


def test_a_shift_given_as_the_scale_and_a_scale_of_nothing(run, mt):
    run(save(mt | {"tes_2": mt["met"] * 0 + 0.03}), "--variation 'up: leg=tau scale=tes'")
    assert "'1 + NAME'" in run.advice
    run(save(mt), "--variation 'up: leg=electron scale=1.03'")
    assert "'up' changes no pair" in run.advice


@pytest.mark.parametrize("per_gev", [1, 1000])
def test_met_follows_a_leg_that_a_variation_brings(run, mt, per_gev):
    shifted = by_hand(mt, {2: 1.05})
    stored = mt | {"ptUp": shifted["pt_2"], "mUp": shifted["m_2"]}
    stored |= {
        name: stored[name] * per_gev for name in ("pt_1", "m_1", "pt_2", "m_2", "ptUp", "mUp")
    }
    flags = "--variation 'up: pt_2=ptUp m_2=mUp met_follows=true'"
    found = run(save(stored), flags + " --units MeV --met-units GeV" * (per_gev > 1))["mass_up"]
    assert_as_by_hand(found, mt, {2: 1.05})
    varied = {"up": {"leg2": toys.objects(shifted)[1], "met_follows": True}}
    assert_as_by_hand(fit(mt, method="fast", variations=varied)["mass_up"], mt, {2: 1.05})


@pytest.mark.parametrize(
    ("variation", "words"),
    [
        ("leg=tau scal=1.03", "unknown key 'scal'"),
        ("leg=tau scale=1.03 decaymode=1", "unknown key 'decaymode'"),
        ("legs=tau scale=1.03", "unknown key 'legs'"),
        ("leg=tau scale=1.03 colour=red", "'colour'"),
        ("leg=tau scale=1.03 where=pt > 3", "in quotes"),
        ("leg=tau scale=1.03 where=pt=3", "=="),
        ("met=met where=pt>3", "needs a leg and a scale"),
        ("pt_2=pt_1 met=met met_follows=true", "MET of its own"),
        ("metcov00=metcov11 met_follows=true", "no leg"),
        ("metx+=met", "both metx and mety"),
        ("leg=tau scale=3%", "plain factor"),
        ("leg=tau scale=1.03 where=eta_1>0", "without its object, as eta"),
    ],
)
def test_a_wrong_variation_is_blamed_by_name(refusal, mt, variation, words):
    assert words in refusal(save(mt), f"--variation 'up: {variation}'")


def crown(mt):
    more = {"pt_2__tesUp": 1.03 * mt["pt_2"], "met__tesUp": mt["met"] + 1}
    more |= {
        "metphi__jesDown": mt["metphi"] - 0.02,
        "met_sumEt": mt["met"],
        "met_sumEt_jerUp": mt["met"],
    }
    varied = {"jesDown": "metphi=metphi__jesDown", "tesUp": "pt_2=pt_2__tesUp met=met__tesUp"}
    return mt | more | {"jpt_1__jerUp": mt["met"]}, "", varied


def as_lists(leg, names):
    return {name: ak.from_regular(ak.Array(leg[field][:, None])) for field, name in names.items()}


def nanoaod(mt):
    one, two, met = toys.objects(mt)
    stored = {f"PuppiMET_{name}": values for name, values in met.items()}
    stored |= {"PuppiMET_ptJESUp": met["pt"] + 5, "PuppiMET_phiJESUp": met["phi"] * 0.99}
    for name, leg in (("Muon", one), ("Tau", two)):
        stored |= as_lists(
            leg, {field: f"{name}_{field}" for field in ("pt", "eta", "phi", "mass")}
        )
    stored |= {"PFMET_ptJESDown": met["pt"], "Tau_ptCorrPNet": stored["Tau_pt"]}
    return stored, "", {"JESUp": "met=PuppiMET_ptJESUp metphi=PuppiMET_phiJESUp"}


def atlas(mt):
    (one, two, met), shift = toys.objects(mt), "TAUS_TRUEHADTAU_SME_TES_DETECTOR__1up"
    stored = {"met_met_NOSYS": met["pt"], "met_phi_NOSYS": met["phi"]}
    for name, leg in (("mu", one), ("tau", two)):
        names = {"pt": f"{name}_pt_NOSYS", "eta": f"{name}_eta", "phi": f"{name}_phi"}
        stored |= as_lists(leg | {"q": 0 * leg["pt"]}, names | {"q": f"{name}_charge"})
    stored |= {f"tau_pt_{shift}": stored["tau_pt_NOSYS"] * 1.02, f"met_met_{shift}": met["pt"] + 1}
    stored |= {"met_met_MET_SoftTrk_ResoPara": met["pt"] + 2, "tau_pt_truth": stored["tau_eta"]}
    varied = {"MET_SoftTrk_ResoPara": "met=met_met_MET_SoftTrk_ResoPara"}
    varied[shift] = f"tau_pt_NOSYS=tau_pt_{shift} met=met_met_{shift}"
    return stored, "--met-resolution 12", varied


@pytest.mark.parametrize("framework", [crown, nanoaod, atlas])
def test_the_shifts_that_a_framework_stores(run, svfit_run, mt, framework):
    stored, flags, varied = framework(mt)
    path = save(stored, "in.parquet")
    named = run(path, flags + "".join(f" --variation '{n}: {x}'" for n, x in varied.items()))
    assert_same(run(path, f"{flags} --all-variations"), named)
    assert all(np.nanmedian(abs(named[f"mass_{name}"] - named["mass"])) > 0 for name in varied)
    listed = svfit_run(path, "--dry-run", *flags.split())
    assert f"{len(varied)} shifts" in listed and all(f"  {name}: " in listed for name in varied)
    Path("c.toml").write_text(svfit_run(path, "--dry-run", "--all-variations", *flags.split()))
    assert_same(run(path, "--config c.toml"), named)


def test_no_stored_shifts(run, mt):
    run(save(mt), "--all-variations")
    assert "no shifts" in run.advice and "svfit_mass" in read("out.root")
    run(save(mt | {"PuppiMET_ptJESUp": mt["met"]}), "--all-variations")
    assert "PuppiMET_ptJESUp and its like are not fitted" in run.advice
    run(save(mt | {"met_up": 1.1 * mt["met"]}), "--all-variations --variation 'm: met=met_up'")
    assert "not fitted" not in run.advice and "svfit_mass_m" in read("out.root")


def test_shifts_that_are_not_fitted_as_stored(svfit_run, mt):
    flags = "-o", "out.root", "--force", "--method", "collinear", "--all-variations"
    svfit_run(save(mt, "data.root"), save(crown(mt)[0], "mc.root"), *flags)
    assert "mc.root:events: it has shifts that the first input lacks" in svfit_run.warnings
    svfit_run("mc.root", *flags, "--variation", "tesUp: leg=tau scale=1.2")
    assert "'tesUp' is fitted as it was given" in svfit_run.warnings


def test_one_leg_s_branch_does_not_serve_the_other(refusal, tt):
    path = save(tt | {f"tes_{n}": tt["met"] * 0 + n for n in (1, 2)})
    assert "reads 'tes_2' of each tau" in refusal(path, "--variation 'up: leg=tau scale=tes_2'")


def test_a_variation_that_mostly_fails_says_so(run, mt):
    run(save(mt | {"in_mev": 1000 * mt["pt_2"]}), "--variation 'up: pt_2=in_mev'")
    assert "'up' does not follow the nominal" in run.advice
    run(
        save(mt | {"skewed": 2 * mt["metcov00"] + mt["metcov11"]}),
        "--variation 'up: metcov01=skewed'",
    )
    assert "'up' fails for" in run.advice
    with pytest.warns(UserWarning, match="far from one"):
        fit(mt, method="fast", variations={"up": {"leg": "tau", "scale": mt["met"] * 0 + 0.03}})


def test_a_variation_does_not_reshape_the_result(mt):
    lists = ak.from_regular(ak.Array(np.ones((len(mt["met"]), 2))))
    with pytest.raises(svfit.SVfitError, match="'up' has lists"):
        fit(mt, method="fast", variations={"up": {"leg": "tau", "scale": lists}})


def test_an_empty_tree_needs_no_shifts(svfit_run, mt):
    """CROWN keeps one with the nominal names."""
    trees = {"ntuple": crown(mt)[0], "quantities": toys.select(mt, slice(0))}
    svfit_run(write("in.root", trees), "-o", "out.root", "--method", "fast", "--all-variations")
    assert np.isfinite(read("out.root", "ntuple")["svfit_mass_tesUp"]).all()
