"""Every method against converged values that were computed without this package."""

import make_reference
import numpy as np
import paper
import pytest
from test_physics import x_gluon

from devtools import toys
from devtools.events import CONVERGED, fit, percent_off, read
from svfit_numba import Status, posterior_curve


def within(values, truth, limits):
    assert np.all(np.less(percent_off(values, truth), limits)), percent_off(values, truth)


@pytest.mark.parametrize(
    ("method", "quantiles", "pt", "eta"),
    [
        ("classic", (0.005, 0.07, 0.25), (0.005, 0.05, 0.4), 0.005),
        ("fast", (0.02, 0.1, 0.3), (0.05, 0.15, 1.5), 0.025),
    ],
)
def test_the_posterior_of_the_reference_events(reference, method, quantiles, pt, eta):
    finer = {"precision": 0.0003, "samples": 2048} if method == "classic" else {}
    result, converged = fit(reference, method=method, **finer), read(CONVERGED, "classic")
    assert result["valid"].all()
    within(result["mass"], converged["mass"], (0.005, 0.075, 0.45))
    for field in ("mass_q16", "mass_median", "mass_q84"):
        within(result[field], converged[field], quantiles)
    for field in ("pt", "tau1_pt", "tau2_pt"):
        within(result[field], converged[field], pt if field == "pt" else (0.05, 0.2, 0.5))
    assert np.percentile(abs(result["eta"] - converged["eta"]), 95) < eta
    good = toys.select(reference, reference["cpp_valid"] > 0)
    within(
        result["mt"][reference["cpp_valid"] > 0], good["cpp_mt"], (1, 3, 12)
    )  # the C++ is this noisy


@pytest.mark.parametrize(
    ("settings", "peak", "median"),
    [
        ({}, (0.02, 0.25, 1.4), 0.25),
        ({"precision": 0.003}, (0.05, 0.4, 2), 0.5),
        ({"precision": 0.003, "method": "fast"}, (0.05, 0.4, 2), 0.5),
    ],
    ids=str,
)
def test_what_a_precision_keeps(reference, settings, peak, median):
    result, converged = fit(reference, **settings), read(CONVERGED, "classic")
    within(result["mass"], converged["mass"], peak)
    within(result["mass_median"], converged["mass_median"], (0.05, median, median))
    shifted = fit(reference | {"pt_2": reference["pt_2"] * np.float32(1.001)}, **settings)
    assert percent_off(shifted["mass"], result["mass"])[2] < 0.15


def test_metropolis_on_the_reference_events(reference):
    """The limits on the peak are what the authors' program reaches."""
    result = fit(reference, sampler="metropolis")
    within(result["mass"], reference["exact_mass"], (0.3, 2.2, 8.7))
    within(result["mass_median"], reference["exact_mass_median"], (0.05, 0.5, 1.5))
    flagged = result["status"] & Status.NOT_CONVERGED.value > 0  # only where the peak is far off
    assert np.all(abs(result["mass"] / reference["exact_mass"] - 1)[flagged] > 0.1)
    assert np.all((result["r_hat"] > 1) & (result["r_hat"] < 1.1) & (result["ess"] > 100))
    assert np.all((result["acceptance"] > 0.05) & (result["acceptance"] < 0.98))


@pytest.mark.slow
def test_the_reference_values_can_be_made_again(reference):
    chosen = [5, 200, 400, 1000]
    for tree, again in make_reference.trees_of(toys.select(reference, chosen), 2**18).items():
        stored = toys.select(read(CONVERGED, tree), chosen)
        np.testing.assert_allclose(again["mass"], stored["mass"], rtol=0.005)
        for name in ("mass_q16", "mass_median", "mass_q84", "pt", "tau1_pt", "tau2_pt"):
            np.testing.assert_allclose(again[name], stored[name], rtol=0.002)


def test_mem_on_the_reference_events(reference):
    result = fit(reference, method="mem")
    assert result["valid"].all()
    within(result["mass"], reference["exact_mem_mass"], (1, 2, 7))


def authors_event():
    met = complex(11.7491, -51.9172)
    electron = {"pt_1": 33.7393, "eta_1": 0.9409, "phi_1": -0.541458, "pdgId_1": 11}
    hadron = {
        "pt_2": 25.7322,
        "eta_2": 0.618228,
        "phi_2": 2.79362,
        "pdgId_2": 15,
        "decayMode_2": 0,
        "m_2": 0.13957,
    }
    covariance = {"metcov00": 787.352, "metcov01": -178.63, "metcov11": 179.545}
    return {**electron, **hadron, **covariance, "met": abs(met), "metphi": np.angle(met)}


def as_columns(event):
    return {name: np.array([value]) for name, value in event.items()}


@pytest.mark.parametrize("method", ["classic", "fast"])
def test_the_authors_own_event(method):
    result = fit(as_columns(authors_event()), method=method, kappa=6, samples=2**17)
    found = [result[field][0] for field in ("mass", "mass_q16", "mass_median", "mass_q84")]
    assert found == pytest.approx([113.7, 105.6, 140.7, 244.2], rel=0.01)
    assert result["mass_err"][0] == pytest.approx(
        np.hypot(found[3] - found[0], found[0] - found[1]) / 2**0.5, rel=1e-4
    )


EVENT = {
    "pt_1": 42.0,
    "eta_1": 0.4,
    "phi_1": 0.3,
    "m_1": 0.9,
    "decayMode_1": 1,
    "pdgId_1": 15,
    "pt_2": 33.0,
    "eta_2": -0.6,
    "phi_2": 2.4,
    "m_2": 0.7,
    "decayMode_2": 1,
    "pdgId_2": 15,
    "met": 31.0,
    "metphi": 1.3,
    "metcov00": 230.0,
    "metcov01": 60.0,
    "metcov11": 310.0,
}
MUON = {"pdgId_1": 13}
SOFT_AND_CLOSE = {
    "pt_1": 11.0,
    "pt_2": 13.0,
    "eta_2": 0.3,
    "phi_2": 0.45,
    "met": 20.0,
    "metphi": 0.4,
}
SHARP_MET = {
    "pt_1": 12.0,
    "pt_2": 14.0,
    "met": 14.0,
    "metcov00": 1.0,
    "metcov01": 0.0,
    "metcov11": 1.0,
}
BOOSTED = {"pt_1": 60.0, "pt_2": 70.0, "phi_2": 1.5, "met": 75.0, "metphi": 0.8}
BOTH = ["classic", "fast"]
CASES = {
    "tt": ({}, {}, {}, BOTH),
    "mt": (MUON, {}, {}, BOTH),
    "em": ({"pdgId_1": 11, "pdgId_2": 13}, {}, {}, BOTH),
    "ee": ({"pdgId_1": 11, "pdgId_2": 11}, {}, {}, BOTH),
    "kappa 0": (MUON, {"kappa": 0}, {"kappa": 0}, BOTH),
    "soft and close": (SOFT_AND_CLOSE, {}, {}, BOTH),
    "sharp MET": (SHARP_MET, {}, {}, BOTH),
    "unknown mass": (MUON, {"tau_mass": "unknown"}, {"unknown_mass": True}, BOTH),
    "prompt muon": (MUON, {"prompt_leg": 1}, {"prompt": 1}, BOTH),
    "constraint": ({}, {"mass_constraint": (125, 4)}, {"constraint": (125, 4)}, BOTH),
    "response": ({}, {"transfer_function": "study"}, {"response": toys.STUDY}, ["classic"]),
    "uncorrelated response": (
        MUON | BOOSTED,  # otherwise the top is too flat for either side to place the peak
        {"transfer_function": "study", "met_correlation": 0},
        {"response": toys.STUDY, "correlation": 0},
        ["classic"],
    ),
    "no 1/z^2": (MUON, {}, {"kappa": 0, "extra_z_power": 2}, ["standalone"]),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_every_field_against_the_transcription(case):
    changes, settings, options, methods = CASES[case]
    tau1, tau2, weights = paper.posterior(
        EVENT | changes,
        2**21 if case in ("sharp MET", "em", "ee") or "response" in case else 2**19,
        **options,
    )
    pair = tau1 + tau2
    pt, eta, phi = toys.polar(pair)
    for method in methods:
        result = {
            k: v[0]
            for k, v in fit(
                as_columns(EVENT | changes), method=method, samples=2**16, **settings
            ).items()
        }
        found = [result["mass_q16"], result["mass_median"], result["mass_q84"]]
        assert found == pytest.approx(paper.quantiles(toys.mass_of(pair), weights), rel=0.006)
        assert result["mass"] == pytest.approx(paper.peak(toys.mass_of(pair), weights), rel=0.03)
        for name, values, slack in (("pt", pt, {"rel": 0.01}), ("eta", eta, {"abs": 0.01})):
            low, median, high = paper.quantiles(values, weights)
            assert result[name] == pytest.approx(median, **slack)
            assert result[f"{name}_err"] == pytest.approx(
                np.hypot(high - median, median - low) / 2**0.5, rel=0.1
            )
        assert result["phi"] == pytest.approx(np.angle(weights @ np.exp(1j * phi)), abs=0.01)
        resultant = abs(weights @ np.exp(1j * phi))
        assert result["phi_err"] == pytest.approx(np.sqrt(-2 * np.log(resultant)), rel=0.1)
        transverse = sum(tau[3] / np.cosh(toys.polar(tau)[1]) for tau in (tau1, tau2)) ** 2 - pt**2
        assert result["mt"] == pytest.approx(
            paper.peak(np.sqrt(abs(transverse)), weights), rel=0.04
        )
        low, _, high = paper.quantiles(np.sqrt(abs(transverse)), weights)
        assert result["mt_err"] == pytest.approx(
            np.hypot(high - result["mt"], result["mt"] - low) / 2**0.5, rel=0.1
        )
        for n, tau in ((1, tau1), (2, tau2)):
            expected = [paper.quantiles(values, weights)[1] for values in toys.polar(tau)]
            assert [result[f"tau{n}_{name}"] for name in ("pt", "eta", "phi")] == pytest.approx(
                expected, rel=0.01, abs=0.02
            )


@pytest.mark.slow
def test_the_paper_s_random_walk_finds_the_same_posterior():
    masses = paper.chain(EVENT, np.random.default_rng(0), steps=300_000)
    assert fit(as_columns(EVENT))["mass_median"][0] == pytest.approx(np.median(masses), rel=0.015)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "kappa"),
    [
        ({}, 0.0),
        ({}, 5.0),
        ({"pt_1": 150.0, "pt_2": 90.0, "phi_2": 1.2, "met": 130.0, "metphi": 0.7}, 5.0),
    ],
)
def test_one_vegas_map_finds_the_maximum_of_the_paper_s_scan(changes, kappa):
    event = EVENT | changes
    result = fit(as_columns(event), method="mem", kappa=kappa, samples=2**18)
    mass, log_p = paper.mem_scan(
        lambda m: paper.mem_density(event, m, 13000.0, x_gluon, 2**13), result["mass_vis"][0], kappa
    )
    assert result["mass"][0] == pytest.approx(mass, rel=0.015)
    assert result["log_likelihood"][0] == pytest.approx(log_p, abs=0.05)


def test_mem_reaches_below_50_gev():
    light = EVENT | {"pt_1": 16.0, "pt_2": 14.0, "met": 8.0}
    assert fit(as_columns(light), method="mem")["mass"][0] == pytest.approx(
        fit(as_columns(light))["mass"][0], rel=0.05
    )
    assert fit(as_columns(light), method="mem")["mass"][0] < 50


def test_the_collider_energy_reaches_mem():
    heavy = as_columns(EVENT | {"pt_1": 900.0, "pt_2": 700.0, "phi_2": 3.44, "met": 10.0})
    low, high = (
        fit(heavy, method="mem", sqrt_s=energy)["log_likelihood"][0] for energy in (8, 13.6)
    )
    assert abs(low - high) > 0.05
    assert fit(heavy, method="mem", sqrt_s=1)["status"][0] & Status.NO_SOLUTION


@pytest.mark.parametrize("method", BOTH)
def test_the_cross_section_as_a_prior(method):
    tau1, tau2, weights = paper.posterior(EVENT, kappa=0)
    masses, grid = np.maximum(toys.mass_of(tau1 + tau2), 20), np.geomspace(20, 5000, 300)
    weights *= np.exp(
        np.interp(masses, grid, np.log([paper.cross_section(m, 13000.0, x_gluon) for m in grid]))
    )
    result = fit(as_columns(EVENT), method=method, prior="cross_section")
    assert result["mass_median"][0] == pytest.approx(paper.quantiles(masses, weights)[1], rel=0.004)


def test_standalone_is_classic_at_kappa_4_up_to_the_tau_mass(reference):
    """z1^2 z2^2 = (m_vis / m)^4 (1 + O(m_tau^2 / m^2) + O(theta_inv))."""
    events = toys.select(reference, slice(0, None, 4))
    ours, classic = fit(events, method="standalone", kappa=9), fit(events, kappa=4)
    within(ours["mass_median"], classic["mass_median"], (0.1, 0.2, 0.6))
    within(ours["mass"], classic["mass"], (0.2, 1.5, 5))


@pytest.mark.parametrize("method", ["classic", "mem"])
def test_a_vanishing_transfer_function_changes_nothing(events, method):
    narrow = {"sigma": 1e-7, "low": 1, "low_power": 7, "high": 1, "high_power": 3.5}
    result, plain = fit(events, method=method, transfer_function=narrow), fit(events, method=method)
    within(result["mass_median"], plain["mass_median"], (0.05, 0.2, 0.6))
    within(result["mass"], plain["mass"], (0.3, 1.5, 5))


def test_transfer_functions_by_decay_mode(events):
    some, plain = (
        fit(events, transfer_function={10: "study"}),
        fit(events, transfer_function={"24": "paper"}),
    )
    has_mode = (events["decayMode_1"] == 10) | (events["decayMode_2"] == 10)
    assert has_mode.any()
    np.testing.assert_array_equal(some["mass_median"] != plain["mass_median"], has_mode)


def test_collinear_recovers_exactly_collinear_neutrinos():
    met = 42 * 0.5 * np.exp(0.3j) + 33 * 1.5 * np.exp(2.4j)
    result = fit(as_columns(EVENT | {"met": abs(met), "metphi": np.angle(met)}), method="collinear")
    assert (result["tau1_pt"][0], result["tau2_pt"][0]) == pytest.approx((63, 82.5), rel=1e-5)
    assert result["mass"][0] == pytest.approx(result["mass_vis"][0] * np.sqrt(1.5 * 2.5), rel=1e-5)
    away = fit(as_columns(EVENT | {"metphi": -1.5}), method="collinear")
    assert away["status"][0] == Status.UNPHYSICAL and np.isnan(away["mass"][0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "smearing", "settings"),
    [
        ("mt", {}, {}),
        ("tt", {"response": toys.STUDY}, {"transfer_function": "study"}),
        (
            "mt",
            {"response": toys.STUDY, "correlation": 0},
            {"transfer_function": "study", "met_correlation": 0},
        ),
    ],
)
def test_intervals_cover_toys_from_the_model(channel, smearing, settings):
    rng = np.random.default_rng(1)
    parts = [toys.from_the_model(rng, 1_000_000, channel, 4.0, **smearing) for _ in range(3)]
    toy = toys.joined(parts)
    result, weights = fit(toy, kappa=4, **settings), toy["weight"]
    assert weights.sum() ** 2 / (weights**2).sum() > 5000
    covered = (result["mass_q16"] < toy["gen_mass"]) & (toy["gen_mass"] < result["mass_q84"])
    assert np.average(covered, weights=weights) == pytest.approx(0.68, abs=0.02)
    assert np.average(toy["gen_mass"] < result["mass_median"], weights=weights) == pytest.approx(
        0.5, abs=0.02
    )


@pytest.mark.slow
@pytest.mark.parametrize("channel", ["tt", "mt", "em"])
def test_fast_agrees_with_a_long_chain_or_flags_the_event(channel):
    toy = toys.awkward_corners(np.random.default_rng(2), 500, channel)
    result, long = fit(toy, method="fast"), fit(toy, samples=2**16)
    plain = result["status"] & Status.FULL_INTEGRAL.value == 0
    assert 0.5 < plain.mean() < 1 and result["valid"].all()
    within(result["mass"][plain], long["mass"][plain], (0.3, 1, 3))
    within(result["mass_median"][plain], long["mass_median"][plain], 0.5)
    np.testing.assert_array_equal(result["mass"][~plain], fit(toy)["mass"][~plain])


def test_fast_with_a_transfer_function(reference):
    events = toys.select(reference, slice(0, None, 5))
    settings = {"transfer_function": "study"}
    result, long = fit(events, method="fast", **settings), fit(events, samples=2**16, **settings)
    assert np.mean(result["status"] & Status.FULL_INTEGRAL.value > 0) < 0.02
    for field in ("mass_q16", "mass_median", "mass_q84"):
        within(result[field], long[field], (0.3, 0.5, 1.5))
    within(result["mass"], long["mass"], (0.3, 1, 3))
    apart = fit(events, method="fast", met_correlation=0.5, **settings)["status"]
    smeared = (abs(events["pdgId_1"]) == 15) | (abs(events["pdgId_2"]) == 15)
    assert (apart & Status.FULL_INTEGRAL.value > 0)[smeared].all()


def test_fast_with_a_covariance_that_is_far_too_small(reference):
    """As CMS's sync files have it."""
    events = toys.select(reference, slice(0, None, 3))
    events |= {name: events[name] / 16 for name in events if "cov" in name}
    events |= {name: events[name] + 10 for name in ("metcov00", "metcov11")}
    result, long = fit(events, method="fast"), fit(events, samples=2**16)
    assert np.mean(result["status"] & Status.FULL_INTEGRAL.value > 0) < 0.1
    within(result["mass"], long["mass"], (0.1, 0.3, 1.5))
    within(result["pt"], long["pt"], (0.1, 0.3, 1.5))


@pytest.mark.parametrize(("pdg_id", "eta"), [(11, 0.2), (11, -2.0), (15, 1.0)])
def test_a_back_to_back_pair_whose_rings_a_sharp_met_resolves(pdg_id, eta):
    """With azimuths that are drawn apart, less than a fifth of the points would count."""
    event = {"pt_1": 30, "eta_1": eta, "phi_1": 0, "m_1": 0.14 * (pdg_id == 15), "pdgId_1": pdg_id}
    event |= {"pt_2": 20, "eta_2": 0.9, "phi_2": 3.135, "m_2": 0.1, "pdgId_2": 13}
    event |= {"decayMode_1": 0, "decayMode_2": -1, "met": 60, "metphi": 0.03}
    event |= {"metcov00": 4, "metcov01": 0, "metcov10": 0, "metcov11": 4}
    found = fit({role: np.array([x]) for role, x in event.items()}, samples=2**16)
    expected = make_reference.settled(event)
    assert found["ess"][0] > 2**16 / 5
    for field in ("mass_q16", "mass_median", "mass_q84"):
        assert found[field][0] == pytest.approx(expected[field], rel=0.01), field


def test_the_peak_is_steady_without_a_penalty(reference):
    events = toys.select(reference, slice(0, None, 3))
    within(fit(events, kappa=0)["mass"], fit(events, kappa=0, samples=2**17)["mass"], (0.1, 0.3, 2))


def test_a_lattice_grows_until_it_has_the_precision(events):
    long = fit(events, samples=2**18, seed=1)["mass_median"]
    coarse, fine = (fit(events, samples=1024, precision=goal) for goal in (0.01, 5e-5))
    assert np.median(fine["ess"]) > 4 * np.median(coarse["ess"])
    within(fine["mass_median"], long, (0.005, 0.01, 0.03))


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize(
    ("changes", "settings"),
    [({"pt_1": 0.51, "pt_2": 0.6}, {}), ({"metcov00": 1e8, "metcov11": 1e8}, {"kappa": 0})],
)
def test_extreme_events_are_right_or_flagged(events, method, changes, settings):
    result = fit(events | changes, method=method, **settings)
    long = fit(events | changes, samples=2**17, **settings)
    plain = result["status"] & (Status.NOT_CONVERGED | Status.MET_INCOMPATIBLE).value == 0
    assert result["valid"].all() and plain.any()
    np.testing.assert_allclose(result["mass"][plain], long["mass"][plain], rtol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("leg", ["pt_1", "pt_2"])
def test_one_very_soft_leg_is_right_or_flagged(reference, leg):
    """Stray points make spikes at low masses, and collinear neutrinos are far off."""
    events = toys.select(reference, slice(0, None, 2))
    events[leg] = np.full_like(events[leg], 0.51)
    result, long = fit(events, method="fast"), fit(events, samples=2**17, seed=3)
    unsure = (Status.NOT_CONVERGED | Status.MET_INCOMPATIBLE).value
    plain = (result["status"] | long["status"]) & unsure == 0
    assert (result["status"] & Status.FULL_INTEGRAL.value).all() and plain.mean() > 0.5
    np.testing.assert_allclose(result["mass"][plain], long["mass"][plain], rtol=0.2)


def test_fast_takes_the_higher_of_two_humps(reference):
    """A soft tauh's posterior is flat, with a hump at either end."""
    events = reference | {"pt_2": np.full_like(reference["pt_2"], 8)}
    result = fit(events, method="fast")
    curves = posterior_curve(*toys.objects(events), method="fast")
    own = result["status"] & Status.FULL_INTEGRAL.value == 0
    assert own.sum() > 800
    for peak, curve in zip(result["mass"][own], curves[own], strict=True):
        masses, density = np.asarray(curve.mass), np.asarray(curve.density)
        assert np.interp(peak, masses, density) > 0.98 * density.max()


def test_fast_has_no_steps(reference):
    nominal = fit(reference, method="fast")["mass"]
    shift = abs(
        fit(reference | {"pt_2": reference["pt_2"] * 1.001}, method="fast")["mass"] / nominal - 1
    )
    assert np.mean(shift < 0.003) > 0.99
    assert np.mean(shift > 0) > 0.99
