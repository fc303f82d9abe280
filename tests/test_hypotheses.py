"""The likelihoods of hypotheses, the MET scale, and FastMTT's estimator."""

import json
from pathlib import Path

import numpy as np
import paper
import pytest
import uproot
from scipy import integrate
from scipy.stats import qmc
from support import assert_same, public, swapped
from test_accuracy import BOOSTED, EVENT, MUON, as_columns

import svfit_numba as svfit
from devtools import toys
from devtools.events import INPUTS, REFERENCE, ROOT, fit, percent_off, read, results, write
from svfit_numba import Status
from svfit_numba.cli.metrics import background_passing, resolution
from svfit_numba.declared.processes import PROCESSES
from svfit_numba.physics.process import normalised_process, pt_density


def line_shape(p, x):
    half, limited = p["width"] / p["mass"] / 2, np.maximum(x, np.log(0.55))
    resonance = half / np.pi / (x**2 + half**2) * np.exp(-p["tilt"] * limited)
    return resonance + p["tail"] * np.exp(-p["tail_power"] * limited)


def analyser(event, n, z):
    if abs(event[f"pdgId_{n}"]) != 15:
        return (1 - 9 * z**2 + 8 * z**3) / (5 - 9 * z**2 + 4 * z**3)
    r = (paper.visible_mass(event, n) / toys.M_TAU) ** 2
    return (1 - 2 * r) / (1 + 2 * r) * np.clip((2 * z - 1 - r) / (1 - r), -1, 1)


@np.errstate(all="ignore")
def transcribed(event, p):
    """docs/hypotheses.md in plain float64."""
    u = qmc.Sobol(8, seed=3).random(2**20).T.clip(1e-9, 1 - 1e-9)
    a, b, value = paper.integrand(event, u)
    for n in (1, 2):  # per branching fraction; the printed f_l is twice the true one
        hadron = abs(event[f"pdgId_{n}"]) == 15
        value = value * 2 * np.pi * (1 / paper.B_HADRONS if hadron else toys.M_TAU**2 / 2 / 0.1728)
    mass, pt = np.maximum(toys.mass_of(a + b), 4), toys.polar(a + b)[0]
    area = integrate.quad(lambda x: line_shape(p, x), np.log(0.55), 30, points=[0], limit=500)[0]
    per_m2 = line_shape(p, np.log(mass / p["mass"])) / area / (2 * mass**2)
    spectrum = (
        (p["pt_power"] - 1)
        / (np.pi * p["pt_scale"] ** 2)
        * (1 + (pt / p["pt_scale"]) ** 2) ** -p["pt_power"]
    )
    cos2, a0 = (
        (2 * (a[2] * b[3] - b[2] * a[3]) / mass) ** 2 / (mass**2 + pt**2),
        pt**2 / (mass**2 + pt**2),
    )
    angle = 1 + p["angle"] * (0.75 * (1 + cos2 + a0 / 2 * (1 - 3 * cos2)) - 1)
    one, two = analyser(event, 1, u[0]), analyser(event, 2, u[4])
    spin = 1 + 0.9 * (p["polarisation"] * (one + two) + p["helicity"] * one * two)
    # d^3p1 / 2E1 d^3p2 / 2E2 = dm^2 dy d^2pT beta dOmega / 16
    phase_space = (2 * np.pi) ** 6 * 16 / (4 * np.pi) / np.sqrt(1 - 4 * toys.M_TAU**2 / mass**2)
    return np.log(np.nanmean(value * per_m2 * spectrum * angle * spin * phase_space))


@pytest.mark.parametrize("changes", [{}, MUON, MUON | BOOSTED, {"phi_2": 3.4, "met": 8.0}])
def test_against_the_transcription(changes):
    expected = [transcribed(EVENT | changes, PROCESSES[name]) for name in "HZ"]
    for method, slack in (("classic", 0.04), ("fast", 0.1)):
        result = fit(as_columns(EVENT | changes), method=method, hypothesis="H,Z")
        assert [result["logl_H"][0], result["logl_Z"][0]] == pytest.approx(expected, abs=slack)


def toy_pairs(rng, size, p):
    """Unpolarised, with a flat decay angle, and without any cut."""
    mass = p["mass"] * np.exp(p["width"] / p["mass"] / 2 * rng.standard_cauchy(size).clip(-25, 99))
    pt = p["pt_scale"] * np.sqrt(rng.random(size) ** (1 / (1 - p["pt_power"])) - 1)
    y, phi, mt = rng.uniform(-2, 2, size), rng.uniform(-3.14, 3.14, size), np.hypot(mass, pt)
    boson = np.array([pt * np.cos(phi), pt * np.sin(phi), mt * np.sinh(y), mt * np.cosh(y)])
    axis = rng.normal(size=(3, size))
    rest = axis / np.linalg.norm(axis, axis=0) * np.sqrt(mass**2 / 4 - toys.M_TAU**2)
    energy = boson[3] / 2 + (rest * boson[:3]).sum(axis=0) / mass
    tau = np.array([*(rest + boson[:3] * (mass / 2 + energy) / (boson[3] + mass)), energy])
    return toys.measure(rng, [tau, boson - tau], "mt", 15.0)


@pytest.mark.slow
def test_the_ratio_is_calibrated_on_toys_from_the_model():
    processes = {
        "a": {"mass": 125.0, "width": 1.25, "pt_scale": 30.0, "pt_power": 2.2},
        "b": {"mass": 91.0, "width": 2.5, "pt_scale": 12.0, "pt_power": 2.0},
    }
    rng, counts = np.random.default_rng(4), []
    edges = np.arange(-2.5, 2.6, 0.5)
    for process in processes.values():
        toy = toy_pairs(rng, 30_000, process)
        result = fit(toy, method="fast", hypothesis=processes)
        counts.append(np.histogram(result["logl_a"] - result["logl_b"], edges)[0])
    errors = np.sqrt(1 / counts[0] + 1 / counts[1])
    assert abs((np.log(counts[0] / counts[1]) - (edges[1:] - 0.25)) / errors).max() < 3.5


def test_no_prior_enters_and_the_tails_are_finite(events):
    settings = {"method": "fast", "hypothesis": ["light=5", "H", "heavy=50000"]}
    plain = fit(events, **settings)
    assert plain["valid"].all()
    others = [
        fit(events, kappa=0, mass_constraint=(100, 9), **settings),
        fit(swapped(events), **settings),
    ]
    for other in others:
        for name in ("logl_light", "logl_H", "logl_heavy"):
            np.testing.assert_array_equal(other[name], plain[name])
    assert_same(
        {name: plain[name] for name in fit(events, method="fast")}, fit(events, method="fast")
    )


def test_the_ratio_lets_fewer_z_bosons_pass_than_the_mass(svfit_run, svfit_plot):
    pytest.importorskip("mplhep")
    flags = ["--method", "fast", "--hypothesis", "H", "--hypothesis", "Z"]
    for name in ("higgs", "z"):
        svfit_run(ROOT / "examples" / f"{name}.root", "-o", f"{name}.root", *flags)
    printed = svfit_plot("roc", "higgs.root", "--background", "z.root", "-o", "roc.png")
    h, z = results("higgs.root"), results("z.root")
    by_mass = background_passing(h["mass"], z["mass"], 0.68)
    by_ratio = background_passing(h["logl_H"] - h["logl_Z"], z["logl_H"] - z["logl_Z"], 0.68)
    assert by_ratio < 0.8 * by_mass
    assert f"mass: {by_mass:.1%}" in printed and f"logl_H-logl_Z: {by_ratio:.1%}" in printed


def test_own_hypotheses_in_a_config_and_in_variations(svfit_run, events):
    Path("c.toml").write_text('[hypothesis]\nX = 300\nsoft = { like = "H", pt_scale = 9 }')
    flags = [
        "--variation",
        "up: leg=tau scale=1.1",
        "--variation-fields",
        "logl_X",
        "--hypothesis",
        "Z",
    ]
    svfit_run(write("in.root", {"events": events}), "-o", "out.root", "--config", "c.toml", *flags)
    found = results("out.root")
    np.testing.assert_array_equal(found["logl_X"], fit(events, hypothesis="X=300")["logl_X"])
    assert {"logl_soft", "logl_Z"} <= found.keys() and (found["logl_X_up"] != found["logl_X"]).any()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--hypothesis X=-5", "between 4"),
        ("--hypothesis X=90 --hypothesis X=91", "two hypotheses are named"),
        ("--hypothesis a-b=90", "letters, digits"),
        ("--hypothesis W", "NAME=MASS"),
        ("--hypothesis H --method fastmtt", "takes no hypothesis"),
        ("--mass-window 127,123 --method fastmtt", "lower and a higher"),
        ("--mass-window 123,127", "method 'fastmtt'"),
        ("--met-scale 0", "between"),
        ("--met-scale auto", "at least 100 pairs"),
    ],
)
def test_refusals(svfit_run, events, flags, words):
    source = write("in.root", {"events": events})
    assert words in svfit_run.fails(source, "-o", "out.root", *flags.split())


@pytest.fixture
def higgs():
    """Simulated with 10 GeV per axis, independently of the taus' errors."""
    return read(ROOT / "examples" / "higgs.root", names=INPUTS)


def scaled(events, factor):
    return events | {name: events[name] * np.float32(factor) for name in events if "cov" in name}


def test_a_scale_multiplies_the_resolution(events):
    assert_same(fit(events, method="fast", met_scale=2), fit(scaled(events, 4), method="fast"))
    with pytest.raises(svfit.SVfitError, match="find_met_scale"):
        fit(events, met_scale="auto")


@pytest.mark.parametrize("fakes", [0.0, 0.2])
def test_the_scale_is_found_in_spite_of_fakes(fakes):
    rng = np.random.default_rng(0)
    toy = toy_pairs(rng, 12_000, {"mass": 125, "width": 1, "pt_scale": 40, "pt_power": 2})
    toy = toys.select(toy, np.minimum(toy["pt_1"], toy["pt_2"]) > 20)
    fake = rng.random(len(toy["met"])) < fakes
    toy["met"] = np.where(fake, rng.rayleigh(60, len(fake)), toy["met"])
    toy["metphi"] = np.where(fake, rng.uniform(-3, 3, len(fake)), toy["metphi"])
    found = svfit.find_met_scale(*toys.objects(scaled(toy, 1 / 9)))
    assert found.scale == pytest.approx(3, rel=0.08) and 0 < found.error < 0.1
    bare = {name: values for name, values in toy.items() if "cov" not in name}
    assert svfit.find_met_scale(*toys.objects(bare)).scale == pytest.approx(
        5 * found.scale, rel=0.01
    )


def test_auto_is_found_once_for_ranges_and_jobs(svfit_run, svfit_condor, higgs):
    source = write("in.root", {"events": scaled(higgs, 1 / 25)})
    svfit_run(source, "-o", "plain.root", "--method", "fast")
    assert "--met-scale auto" in svfit_run.warnings
    flags = ["--method", "fast", "--met-scale", "auto"]
    found = svfit.find_met_scale(*toys.objects(scaled(higgs, 1 / 25)))
    assert f"MET scale: {found.scale:g} +- " in svfit_run(source, "-o", "all.root", *flags)
    stored = json.loads(str(uproot.open("all.root")["svfit_metadata"]))["settings"]
    assert (stored["met_scale"], stored["met_scale_found"]["error"]) == found[:2]
    svfit_condor("prepare", source, "-o", "part.root", "-d", "jobs", "--entries", "5:45", *flags)
    svfit_condor("work", "jobs", 0)
    svfit_condor("merge", "jobs")
    assert_same(results("part.root"), toys.select(results("all.root"), slice(5, 45)))


def test_auto_without_a_covariance(svfit_run, higgs):
    source = write("in.root", {"events": {k: v for k, v in higgs.items() if "cov" not in k}})
    printed = svfit_run(source, "-o", "out.root", "--method", "fast", "--met-scale", "auto")
    assert float(printed.partition("MET resolution: ")[2].split()[0]) == pytest.approx(10, rel=0.1)


def test_auto_narrows_the_peak_in_cms_simulation(svfit_run):
    widths = []
    for scale in (1, "auto"):
        flags = ["--channel", "em", "--method", "fast", "--met-scale", scale, "--force"]
        svfit_run(public("sync_IC_VBF125_em.root"), "-o", "out.root", *flags)
        widths.append(sum(resolution(results("out.root", "TauCheck")["mass"])[1:]))
    assert widths[1] < 0.9 * widths[0]


def test_fastmtt_gives_its_authors_numbers(svfit_run, reference):
    svfit_run(REFERENCE, "-o", "out.root", "--method", "fast,fastmtt")
    found = results("out.root")
    assert percent_off(found["fastmtt_mass"], reference["fastmtt_mass"])[2] < 0.001
    assert percent_off(found["fastmtt_pt"], reference["fastmtt_pt"])[2] < 0.01


def test_fastmtt_s_window(events):
    plain, held = (
        fit(events, method="fastmtt"),
        fit(events, method="fastmtt", mass_window=(110, 140)),
    )
    inside = (plain["mass"] > 110) & (plain["mass"] < 140)
    assert inside.any() and (held["mass"] == plain["mass"])[inside].all()
    forced = held["status"] & Status.CONSTRAINT_MISSED > 0
    assert held["valid"].all() and (abs(held["mass"] - 125)[~forced] < 15).all()
    beyond = plain["mass_vis"] > 140
    assert beyond.any() and forced[beyond].all() and (held["mass"][beyond] == 140).all()


def test_klub_s_stored_masses_have_no_kappa(svfit_run):
    source = public("klub_HH.root")
    svfit_run(source, "-o", "out.root", "--kappa", 0)
    stored = read(source, "HTauTauTree", ["tauH_SVFIT_mass"])["tauH_SVFIT_mass"]
    off = results("out.root", "HTauTauTree")["mass"][stored > 0] / stored[stored > 0] - 1
    assert (
        np.median(abs(off)) < 0.022 and np.mean(abs(off) < 0.087) >= 0.9
    )  # the C++ chain's own noise


def test_the_spectrum_is_normalised():
    z = normalised_process(**PROCESSES["Z"])
    pt2 = np.exp(np.arange(-10, 30, 0.01))
    assert np.sum(np.pi * pt2 * pt_density(z, pt2)) * 0.01 == pytest.approx(1, abs=1e-4)
