"""The fit's polarimeter vectors and its two resolutions, against `dirac` and plain boosts."""

import functools

import awkward as ak
import dirac
import numpy as np
import paper
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import svfit_numba as svfit
from devtools import toys
from devtools.toys import M_TAU
from svfit_numba.methods.whole.read_legs import MERGED

# What the fit is told of a decay: (the true decay, its decay mode).
LEGS = {
    "electron": ("electron", -1),
    "pi": ("pi", 0),
    "rho": ("rho", 1),
    "a1, one prong": ("a1, one prong", 2),
    "a1, three prongs": ("a1, three prongs", 10),
    "merged neutral pions": ("a1, one prong", 2),
    "no pions": ("rho", 1),
}
EXACT_PIONS = {"spin": True, "pi0_resolution": [0, 0, 0, 0]}
POLAR = ("pt", "eta", "phi")


def polar_fields(p, prefix=""):
    return {prefix + name: x for name, x in zip(POLAR, toys.polar(p), strict=True)}


def leg_of(kind, products, charge):
    """The argument of `reconstruct`."""
    total = sum(products)
    same = {"decayMode": LEGS[kind][1], "pdgId": 11 if kind == "electron" else 15, "charge": charge}
    leg = polar_fields(total) | {"mass": toys.mass_of(total)} | same
    told = [products[0], total - products[0]] if kind == "merged neutral pions" else products
    for i in range(3):
        known = i < len(told) and kind not in ("electron", "pi", "no pions")
        leg |= polar_fields(told[i] if known else np.nan * total, f"pion{i + 1}_")
    return leg


def met_of(p, resolution):
    errors = {"covXX": resolution**2, "covXY": 0.0, "covYY": resolution**2}
    return {"pt": np.hypot(p[0], p[1]), "phi": np.arctan2(p[1], p[0])} | errors


def decayed(rng, kind, taus, charge):
    name, size = LEGS[kind][0], taus.shape[1]
    if name == "electron":
        return toys.decay(rng, taus, "e")[0][None]
    pions = dirac.decays(rng, name, 2 * size, charge)
    if kind == "no pions":  # the fit moves other masses into this range
        mass = toys.mass_of(sum(pions))
        pions = pions[:, :, (mass > 0.3) & (mass < 1.5)]
    return np.array([dirac.carried_by(taus, pion[:, :size]) for pion in pions])


@functools.cache
def higgs_bosons(kind, charge, size=500):
    """Both taus, the products of the first, and the fit's arguments. The second gives a pion."""
    rng = np.random.default_rng(19)
    boson = toys.cartesian(150, rng.uniform(-1, 1, size), rng.uniform(-3, 3, size), 125)
    taus = dirac.split(rng, boson, M_TAU, M_TAU)[:2]
    products = decayed(rng, kind, taus[0], charge), decayed(rng, "pi", taus[1], -charge)
    legs = leg_of(kind, products[0], charge), leg_of("pi", products[1], -charge)
    for leg, tau, seen in zip(legs, taus, products, strict=True):
        flight = tau[:3] * rng.exponential(87.03e-4, size) / M_TAU
        hardest = np.hypot(seen[:, 0], seen[:, 1]).argmax(axis=0) * (leg["decayMode"] == 10)
        track = dirac.unit(seen[hardest, :3, np.arange(size)].T)
        impact = flight - track * (flight * track).sum(axis=0) + rng.normal(0, 1e-3, (3, size))
        leg |= dict(zip(("IPx", "IPy", "IPz"), impact, strict=True))
    missing = boson - sum(products[0]) - sum(products[1]) + rng.normal(0, 3, (4, size))
    return taus, products[0], (*legs, met_of(missing, 3.0))


def some(arguments, chosen):
    return [{name: x[chosen] if np.ndim(x) else x for name, x in a.items()} for a in arguments]


def true_vector(kind, tau, other, charge, products):
    at_rest = dirac.in_rest_frame(tau, other, charge, products)
    if kind == "electron":
        return dirac.of_lepton(at_rest[0], charge)[0]
    return dirac.of_hadrons(LEGS[kind][0], at_rest, charge)[0]


def expected_vector(kind, tau, other, charge, products):
    """From what the fit is told."""
    if kind == "no pions":
        (total,) = dirac.in_rest_frame(tau, other, charge, [sum(products)])
        mass2 = dirac.product(total, total)
        return -charge * dirac.unit(total[:3]) * (M_TAU**2 - 2 * mass2) / (M_TAU**2 + 2 * mass2)
    if kind == "merged neutral pions":
        neutral = toys.cartesian(*toys.polar(products[1] + products[2]), dirac.NEUTRAL)
        return MERGED * true_vector("rho", tau, other, charge, [products[0], neutral])
    return true_vector(kind, tau, other, charge, products)


def vector_of(result, n):
    return np.array([result[f"tau{n}_h_{axis}"] for axis in "nrk"], float)


def taus_of(samples):
    return [
        toys.cartesian(*(np.array(samples[tau][name], float) for name in POLAR), M_TAU)
        for tau in ("tau1", "tau2")
    ]


def in_order(n, one, two, met):
    """With `one` as leg n."""
    return (one, two, met) if n == 1 else (two, one, met)


@pytest.mark.parametrize("charge", [-1, 1])
@pytest.mark.parametrize("kind", LEGS)
def test_every_sample_s_vector_against_traces(kind, charge):
    _, products, arguments = higgs_bosons(kind, charge)
    chosen = np.flatnonzero((arguments[0]["pt"] > 5) & (arguments[1]["pt"] > 5))[:12]
    for n in (1, 2):
        given = in_order(n, *some(arguments, chosen))
        samples = svfit.posterior_samples(*given, size=50, **EXACT_PIONS)
        assert ak.all(ak.num(samples) > 0)
        seen, flat = products[:, :, np.repeat(chosen, ak.num(samples))], ak.flatten(samples)
        taus = taus_of(flat)
        expected = expected_vector(kind, taus[n - 1], taus[2 - n], charge, seen)
        assert_allclose(vector_of(flat, n), expected, atol=5e-3)


def slopes(kind, charge, n):
    """Of the true vector against the one that `reconstruct` gives leg n, by axis, with errors."""
    taus, products, arguments = higgs_bosons(kind, charge)
    half = slice(n - 1, None, 2)
    settings = {"vertices": True, "ip_resolution": [10, 0, 10, 0], "mass_constraint": (125, 1.5)}
    result = svfit.reconstruct(*in_order(n, *some(arguments, half)), **settings, **EXACT_PIONS)
    valid = ak.to_numpy(result.valid)
    assert valid.mean() > 0.95  # the others have a leg that is too soft
    found = vector_of(result, n)[:, valid]
    truth = true_vector(kind, *taus, charge, products)[:, half][:, valid]
    norm = (found**2).sum(axis=1)
    scatter = np.linalg.norm(found * (truth - found), axis=1)
    return (found * truth).sum(axis=1) / norm, scatter / norm


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize("charge", [-1, 1])
@pytest.mark.parametrize("kind", ["electron", *dirac.MASSES])
def test_the_fitted_vector_is_the_mean_of_the_true_one(kind, charge, n):
    slope, error = slopes(kind, charge, n)
    assert np.all(error < 0.1) and np.all(abs(slope - 1) < 4 * error + 0.02)


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize("charge", [-1, 1])
def test_the_approximate_vectors_point_the_right_way(charge, n):
    """The sum of the hadrons says next to nothing across k."""
    assert np.all(slopes("merged neutral pions", charge, n)[0] > 0.3)
    slope, error = slopes("no pions", charge, n)
    assert error[2] < 0.15 and slope[2] == pytest.approx(1, abs=3 * error[2])


def test_the_power_of_merged_neutral_pions_is_what_decays_give():
    every = [slopes("merged neutral pions", charge, n)[0] for charge in (-1, 1) for n in (1, 2)]
    assert np.mean(every) == pytest.approx(1, abs=0.15)


# One event for the resolutions: the pions (pT, eta, phi) of its first leg, a lone pion, and MET.
PIONS = {
    "rho": [(20, 1.0, 0.3), (30, 1.02, 0.32)],
    "a1, one prong": [(20, 1.0, 0.3), (18, 1.02, 0.33), (14, 0.97, 0.32)],
}
LONE_PION = toys.cartesian(np.array([40.0]), -0.4, 2.2, dirac.CHARGED)
MET, MET_ERROR = np.array([[8.0], [28.0]]), 15.0


def measured(name):
    return [
        toys.cartesian(np.array([pt], float), eta, phi, mass)
        for (pt, eta, phi), mass in zip(PIONS[name], dirac.MASSES[name], strict=True)
    ]


@functools.cache
def transcribed(name, resolution=(0, 0, 0, 0)):
    """Both taus, the first one's vector, and weights, for the resolution in the manual's words."""
    u = stats.qmc.Sobol(1 + 3 * len(PIONS[name]), seed=1).random(2**17).T.clip(1e-9, 1 - 1e-9)
    pions, weight = [measured(name)[0] * np.ones_like(u[0])], 1.0
    pulls = stats.logistic.ppf(u[4:], scale=3**0.5 / np.pi).reshape(-1, 3, u.shape[1])
    for (pt, eta, phi), pull in zip(PIONS[name][1:], pulls, strict=True):
        relative = np.hypot(resolution[0], resolution[1] / np.sqrt(pt * np.cosh(eta)))
        pt = pt * np.exp(relative * pull[0])
        angles = eta + resolution[2] * pull[1], phi + resolution[3] * pull[2]
        pions.append(toys.cartesian(pt, *angles, dirac.NEUTRAL))
        weight *= pt**2  # d^3p / E is pT^2 dln(pT) deta dphi
    taus, possible = [], True
    for visible, (z, turn) in ((sum(pions), u[:2]), (LONE_PION * np.ones_like(u[0]), u[2:4])):
        z = 0.2 + 0.8 * z  # MET excludes the rest
        neutrino, allowed = paper.neutrinos(visible, toys.mass_of(visible), z, 2 * np.pi * turn, 0)
        taus.append(visible + neutrino)
        # On the tau's mass shell, the neutrino's d^3p / E is dE dphi / p_vis.
        weight *= visible[3] / z**2 / np.linalg.norm(visible[:3], axis=0)
        possible &= allowed
    taus, pions = np.array(taus)[:, :, possible], np.array(pions)[:, :, possible]
    h, rate = dirac.of_hadrons(name, dirac.in_rest_frame(*taus, -1, pions), -1)
    residual = MET + (sum(measured(name)) + LONE_PION - sum(taus))[:2]
    weight = weight[possible] * rate * toys.mass_of(sum(taus)) ** -5.0
    return taus, h, weight * stats.norm.pdf(residual, scale=MET_ERROR).prod(axis=0)


def moments(taus, h, weights):
    """The means and the deviations of both taus' ln(pT), eta and phi, and of the vector."""
    values = np.array([*toys.polar(taus[0]), *toys.polar(taus[1]), *h])
    values[[0, 3]] = np.log(values[[0, 3]])
    mean = np.average(values, axis=1, weights=weights)
    return mean, np.sqrt(np.average((values - mean[:, None]) ** 2, axis=1, weights=weights))


def fitted_moments(name, impacts=({}, {}), **settings):
    legs = leg_of(name, measured(name), -1), leg_of("pi", [LONE_PION], 1)
    arguments = legs[0] | impacts[0], legs[1] | impacts[1], met_of(MET, MET_ERROR)
    samples = svfit.posterior_samples(*arguments, size=None, samples=2**17, kappa=5, **settings)[0]
    return moments(taus_of(samples), vector_of(samples, 1), np.array(samples.weight, float))


def distance(found, expected):
    """The largest difference of a mean or a deviation, in deviations."""
    return (abs(np.subtract(found, expected)) / expected[1]).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "resolution"),
    [
        ("rho", (0.2, 0, 0, 0)),
        ("rho", (0, 0.5, 0, 0)),
        ("rho", (0, 0, 0.02, 0)),
        ("rho", (0, 0, 0, 0.02)),
        ("rho", (0.1, 0.5, 0.01, 0.015)),
        ("a1, one prong", (0.1, 0.5, 0.01, 0.015)),
    ],
)
def test_each_number_of_pi0_resolution(name, resolution):
    found = fitted_moments(name, spin=True, pi0_resolution=resolution)
    expected = moments(*transcribed(name, resolution))
    wider = moments(*transcribed(name, tuple(1.25 * x for x in resolution)))
    # The fit is as near as a resolution that is 6 % off would be, or nearer.
    assert distance(found, expected) < distance(wider, expected) / 4


def with_impacts(resolution):
    """The impact parameters as arguments, and the moments that the manual's words give."""
    taus, h, weights = transcribed("rho")
    arguments = []
    tracks, impacts = (measured("rho")[0], LONE_PION), ([-0.006, 0.007], [0.008, -0.005])
    for tau, track, impact in zip(taus, tracks, impacts, strict=True):
        axes, pt = toys.axes_around(dirac.unit(track[:3, 0]))[:2], np.hypot(*track[:2, 0])
        arguments.append(dict(zip(("IPx", "IPy", "IPz"), impact @ axes, strict=True)))
        constant, falling = np.reshape(resolution, (2, 2)).T
        errors = 1e-4 * np.sqrt(constant**2 + (falling / pt) ** 2 + 3**2)
        x, mean = impact / errors, axes @ tau[:3] * 87.03e-4 / M_TAU / errors[:, None]
        size = np.linalg.norm(mean, axis=0)
        along = x @ mean / size
        core = stats.exponnorm.pdf(along, size) * stats.norm.pdf(np.sqrt(abs(x @ x - along**2)))
        weights = weights * (
            0.97 * core + 0.03 * stats.multivariate_t(shape=100 * np.eye(2)).pdf(x)
        )
    return arguments, moments(taus, h, weights)


@pytest.mark.parametrize(
    "resolution",
    [(50, 0, 0, 0), (0, 1200, 0, 0), (0, 0, 50, 0), (0, 0, 0, 1200), (30, 800, 20, 500)],
)
def test_each_number_of_ip_resolution(resolution):
    """The first leg's track has less than half of its pT."""
    floor = np.array([15, 0, 15, 0])  # sharper impact parameters would need more points
    given = np.maximum(resolution, floor).tolist()
    impacts, expected = with_impacts(given)
    _, wider = with_impacts(np.maximum(1.25 * np.array(resolution), floor))
    found = fitted_moments("rho", impacts, vertices=True, ip_resolution=given, **EXACT_PIONS)
    assert distance(found, expected) < distance(wider, expected) / 4
