"""Slips in the flags for a flat table with names of one's own."""

import numpy as np
import pytest
from reading import assert_close, save
from test_cures import line_of
from test_findings import without

SIGMA = "--met-resolution 10"
OWN = f"--legs mu,tau {SIGMA}"


@pytest.fixture
def own(mt):
    legs = {
        f"{name}_{field}": mt[f"{field}_{n}"]
        for n, name in enumerate(("mu", "tau"), 1)
        for field in ("pt", "eta", "phi", "m")
    }
    others = {"tau_dm": mt["decayMode_2"], "sumet": 200 + mt["pt_1"]}
    return legs | others | {"met_et": mt["met"], "met_phi": mt["metphi"]}


def test_conflicting_evidence_leaves_the_channel_blank(refusal, run, own):
    message = refusal(save(own), f"{OWN} --branch m_2=mu_m")
    assert line_of(message)[-2:] == ["--channel", "<?>"]
    assert "mu_m is read as m_1 and as m_2" in message
    assert "'<?>'" in refusal(save(own | {"tau_m": own["mu_m"]}, "copy.root"), OWN)
    run("in.root", f"{OWN} --branch m_1=tau_m --channel mt")
    assert "tau_m is read as m_1 and as m_2" in run.advice


@pytest.mark.parametrize(
    ("flags", "said"),
    [("tau,mu --channel mt", "tau as a muon and mu as a"), ("mu,tau --channel tt", "mu as a had")],
)
def test_a_channel_against_the_names(run, own, flags, said):
    run(save(without(own, "mu_m", "tau_m", "tau_dm")), f"{SIGMA} --legs {flags}")
    assert f"contradicts the legs' names: it fits {said}" in run.advice


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("had,lep --channel mt", "had as a muon and lep as a hadronic tau"),
        ("lep,had --channel tt", "lep as a hadronic tau"),
        ("lep,had --channel em", "had as a muon"),
        ("lep,had --channel et", None),
    ],
)
def test_a_channel_against_lep_and_had(run, own, flags, said):
    stored = without(own, "mu_m", "tau_m", "tau_dm")
    stored = {x.replace("mu_", "lep_").replace("tau_", "had_"): stored[x] for x in stored}
    run(save(stored), f"{SIGMA} --legs {flags}")
    assert f"it fits {said};" in run.advice if said else "contradicts" not in run.advice


def test_a_name_that_the_masses_overrule_is_no_finding(run, own):
    stored = {name.replace("mu_", "lead_tau_"): x for name, x in own.items()}
    run(save(stored), f"{SIGMA} --legs lead_tau,tau --channel mt")
    assert not run.advice


def test_a_scaled_or_found_resolution_is_no_variance(run, own):
    run(save(own), f"{OWN} --met-scale 10")
    assert "The scale is a factor" in run.advice
    assert "variance" not in run.advice
    run("in.root", "--legs mu,tau --met-resolution 100 --met-scale 2")
    assert "square root, which is 10 GeV" in run.advice
    assert "if you meant MeV, give 10" in run_advice(run, "--legs mu,tau --met-resolution 10000")


def run_advice(run, flags):
    run("in.root", flags)
    return run.advice


def test_an_absurd_resolution_that_was_found(run, own):
    save({name: np.tile(x, 3) for name, x in own.items()})
    said = run_advice(run, "--legs mu,tau --met-scale auto --branch met=sumet --met met")
    assert "the MET does not belong to these legs" in said
    assert "variance" not in said


def test_a_mass_from_a_rounded_energy(run, own):
    stored = {"met_et": own["met_et"], "met_phi": own["met_phi"]}
    for name, leg in (("a", "mu"), ("b", "tau")):
        pt, eta, phi, m = (own[f"{leg}_{x}"].astype(float) for x in ("pt", "eta", "phi", "m"))
        parts = (
            pt * np.cos(phi),
            pt * np.sin(phi),
            pt * np.sinh(eta),
            np.hypot(pt * np.cosh(eta), m),
        )
        stored |= {
            f"{name}_{k}": x.round(2) for k, x in zip(("px", "py", "pz", "E"), parts, strict=True)
        }
    save(stored)
    assert "plainly" not in run_advice(run, f"{SIGMA} --legs a,b --channel mt")
    assert "leg 2 is plainly a hadronic tau" in run_advice(run, f"{SIGMA} --legs a,b --channel tm")


def test_the_whole_momentum_named_as_pt(run, own):
    own = {name: np.tile(x, 3) for name, x in own.items()}
    save(own | {"tau_p": own["tau_pt"] * np.cosh(own["tau_eta"]), "better": 1.05 * own["tau_pt"]})
    assert "tau_p differs from the leg's own tau_pt" in run_advice(
        run, f"{OWN} --branch pt_2=tau_p"
    )
    assert "as large in forward legs" in run_advice(run, f"{OWN} --branch tau_pt=tau_p")
    assert not run_advice(run, f"{OWN} --branch pt_2=better")


def test_a_covariance_named_in_part(refusal, own):
    stored = own | {"vx": 100 + 0 * own["met_et"], "vy": 90 + 0 * own["met_et"]}
    message = refusal(save(stored), "--legs mu,tau --branch metcov00=vx --branch metcov11=vy")
    assert line_of(message)[-2:] == ["--branch", "metcov01=<?>"]
    assert "auto" not in message


def test_the_only_met_completes_a_named_size(run, own, mt):
    save(own | {"better": own["met_et"], "met_et": 2 * own["met_et"]})
    assert_close(run("in.root", f"{OWN} --branch met=better"), mt, met_resolution=10.0)
    assert "better is read in place of met_et, and with met_phi" in run.advice
    assert not run_advice(run, f"{OWN} --branch met=better --met met")


def test_a_flat_table_under_the_pair_rule(run, svfit_run, own):
    run(save(own), SIGMA)
    assert "give --legs mu,tau" in run.summary
    text = svfit_run("in.root", *SIGMA.split(), "--method", "fast", "--explain", "0")
    assert "mu + Tau: chosen" in text
    assert "position" not in text
    assert " m " not in next(line for line in text.splitlines() if line.startswith("  read"))


def test_a_met_with_spaces_and_a_unit(run, own, mt):
    names = {"met_et": "MET [GeV]", "met_phi": "MET phi"}
    path = save({names.get(name, name): x for name, x in own.items()}, "in.csv")
    assert_close(run(path, OWN), mt, met_resolution=10.0)
