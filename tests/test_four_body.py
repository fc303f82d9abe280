"""The four-body posterior, against the truth and against an independent integral."""

import numpy as np
import pytest
from four_body_integral import RESPONSE, Z, integral
from support import assert_same

from devtools import toys
from devtools.events import fit
from svfit_numba import Status
from svfit_numba.declared.four_body import JET_RESPONSE

FIELDS = ("pt", "eta", "phi", "mass")
SUMMARY = ("mass", "mass_q16", "mass_q84", "chi2")


def line_shape(rng, peak, size):
    return peak + (peak == Z) * 2.4952 / 2 * np.tan(rng.uniform(-1, 1, size) * np.arctan(20))


def resonance(size, mass, masses=(125, 125), channels=("mt", "tt"), seed=0):
    """X to two bosons, with jets that have the default response."""
    rng, parts = np.random.default_rng(seed), []
    for channel in channels:
        whole = toys.cartesian(
            rng.uniform(20, 80, size), rng.normal(0, 1.5, size), rng.uniform(-3, 3, size), mass
        )
        one, two = (line_shape(rng, peak, size) for peak in masses)
        boson = toys.emitted(rng, whole, mass, (mass**2 + one**2 - two**2) / (2 * mass), one)
        tau = toys.emitted(rng, boson, one, one / 2, toys.M_TAU)
        rapidity = np.linalg.norm(rng.normal(0, RESPONSE["angle"], (3, size)), axis=0)
        jets = toys.emitted(rng, whole - boson, two, two * np.cosh(rapidity), two)
        first = toys.emitted(rng, jets, two, two / 2, 10.0)
        c = toys.measure(rng, [tau, boson - tau], channel, 20.0, toys.STUDY)
        met, keep = c["met"] * np.exp(1j * c["metphi"]), (c["pt_1"] > 20) & (c["pt_2"] > 20)
        for n, jet in enumerate((first, jets - first), 1):
            pull = rng.normal(size=size)
            x = 1 + 0.14 * np.where(rng.random(size) < 0.3, 2 * pull - 1.5, pull)
            pt, eta, phi = toys.polar(jet)
            c |= {
                f"bjet{n}_{name}": v
                for name, v in zip(FIELDS, (x * pt, eta, phi, x * 10), strict=True)
            }
            met += (1 - x) * pt * np.exp(1j * phi)
            keep &= (x * pt > 20) & (abs(eta) < 2.5)
            for leg in (1, 2):
                keep &= (
                    np.hypot(eta - c[f"eta_{leg}"], np.sin((phi - c[f"phi_{leg}"]) / 2) * 2) > 0.4
                )
        c |= {"met": abs(met), "metphi": np.angle(met), "gen_mass": np.full(size, mass)}
        parts.append(toys.select(c, keep))
    return toys.joined(parts)


def four_body(events, masses=(125, 125), **settings):
    jets = tuple({x: events[f"bjet{n}_{x}"] for x in FIELDS} for n in (1, 2))
    settings = {"method": "collinear", "jet_resolution": 0.14, "four_body": list(masses)} | settings
    out = fit(events, jets=jets, **settings)
    return {name.removeprefix("four_body_"): x for name, x in out.items() if "four_body" in name}


def test_the_integral_has_the_default_response():
    assert {name: values[0] for name, values in JET_RESPONSE.items()} == RESPONSE


OTHER = {"scale": 0.9, "tail_fraction": 0.15, "tail_width": 3.0, "tail_shift": 0.5, "angle": 0.02}


@pytest.mark.parametrize(
    ("mass", "masses", "sigma", "response", "size"),
    [
        (270, (125, 125), 0.14, {}, 60),
        (600, (125, 125), 0.14, {}, 60),
        (2000, (125, 125), 0.14, {}, 40),
        (500, (125, 125), 0.07, OTHER, 40),
        pytest.param(400, (Z, 125), 0.14, {}, 30, marks=pytest.mark.slow),
        pytest.param(400, (125, Z), 0.14, {}, 30, marks=pytest.mark.slow),
        pytest.param(700, (125, "any"), 0.14, {}, 25, marks=pytest.mark.slow),
    ],
)
def test_against_a_dense_integral(mass, masses, sigma, response, size):
    events = resonance(size, mass, [300 if m == "any" else m for m in masses])
    out = four_body(events, masses, jet_resolution=sigma, jet_response=response)
    exact = np.array(
        [
            integral(toys.select(events, i), masses, sigma, **response)
            for i in range(len(out["mass"]))
        ]
    )
    found = np.array([out[name] for name in SUMMARY]).T
    assert np.all(np.quantile(abs(found / exact - 1)[:, :3], 0.95, axis=0) < [0.003, 0.005, 0.005])
    assert np.quantile(abs(found - exact)[:, 3], 0.95) < 0.1


@pytest.mark.parametrize(
    ("mass", "true", "masses", "width"),
    [
        (300, (125, 125), (125, 125), 0.03),
        (600, (125, 125), (125, 125), 0.045),
        (500, (Z, Z), ("Z", "Z"), 0.06),
        (700, (125, 300), (125, "any"), 0.1),
    ],
)
def test_the_peak_and_the_interval_are_true(mass, true, masses, width):
    out = four_body(resonance(800, mass, true), masses)
    low, median, high = np.nanquantile(out["mass"] / mass, [0.16, 0.5, 0.84])
    assert np.mean(out["status"] == 0) > 0.995
    assert abs(median - 1) < 0.015 and (high - low) / 2 < width
    assert 0.6 < np.mean((out["mass_q16"] < mass) & (mass < out["mass_q84"])) < 0.76


@pytest.mark.parametrize("masses", [(125, 125), ("Z", "Z"), (125, "any")])
def test_the_fitted_objects_add_up_to_the_system(masses):
    out = four_body(resonance(100, 500, (Z, Z) if "Z" in masses else (125, 125)), masses)
    out = toys.select(out, out["status"] == 0)
    whole = sum(
        toys.cartesian(
            *(out[f"{name}_{x}"] for x in FIELDS[:3]), out.get(f"{name}_mass", toys.M_TAU)
        )
        for name in ("tau1", "tau2", "jet1", "jet2")
    )
    given = toys.cartesian(out["pt"], out["eta"], out["phi"], 0)
    np.testing.assert_allclose(given[:3], whole[:3], rtol=1e-3, atol=0.01)
    assert np.quantile(abs(toys.mass_of(whole) / out["mass"] - 1), 0.9) < 0.02


def test_chi2_prefers_the_true_masses():
    events = resonance(300, 500, (Z, 125))
    right, swapped = (four_body(events, masses)["chi2"] for masses in (("Z", "H"), ("H", "Z")))
    assert np.mean(right < swapped) > 0.7


def test_an_event_does_not_depend_on_its_neighbours():
    events = resonance(60, 400)
    events["m_2"][::7] = np.nan  # these take another path through the kernel
    order = np.random.default_rng(1).permutation(len(events["met"]))[:40]
    assert_same(four_body(toys.select(events, order)), toys.select(four_body(events), order))


@pytest.mark.parametrize("name", ["bjet1_pt", "pt_2", "met"])
def test_small_shifts_move_the_results_smoothly(name):
    events = resonance(300, 500)
    down, nominal, up = (four_body(events | {name: events[name] * x}) for x in (0.998, 1, 1.002))
    for field in ("mass", "mass_q16", "mass_q84", "jet1_pt", "tau1_pt"):
        assert np.nanmax(abs((up[field] + down[field]) / nominal[field] - 2)) < 3e-4
    assert np.nanmax(abs(up["chi2"] + down["chi2"] - 2 * nominal["chi2"])) < 0.02


def test_legs_that_are_too_heavy_have_no_solution():
    events = resonance(100, 600, (300, 125))
    visible, out = fit(events, method="fastmtt")["mass_vis"], four_body(events)
    assert np.sum(visible > 165) > 20 and np.sum(visible < 120) > 5
    assert np.all(out["status"][visible > 165] == Status.NO_SOLUTION)
    assert np.all(out["status"][visible < 120] == 0)
