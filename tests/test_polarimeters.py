"""The formulas of spin and flight on plain arrays, against closed forms and Dirac matrices."""

import dirac
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from devtools import polarised, toys
from devtools.toys import M_TAU
from svfit_numba.physics import flight, polarimeter, vectors
from svfit_numba.physics.kinematics import Momentum

both_charges = pytest.mark.parametrize("charge", [-1, 1])


@pytest.fixture
def rng():
    return np.random.default_rng(19)


def moving_taus(rng, size, pt):
    return toys.cartesian(pt, rng.uniform(-2.5, 2.5, size), rng.uniform(-3, 3, size), M_TAU)


def test_the_traces_know_that_neutrinos_are_left_handed():
    """The pion of a tau- follows the spin, and that of a tau+ opposes it."""
    energy = (M_TAU**2 + dirac.CHARGED**2) / (2 * M_TAU)
    pion = np.array([[[0], [0], [M_TAU - energy], [energy]]])
    for charge in (-1, 1):
        h, rate = dirac.of_hadrons("pi", pion, charge)
        assert_allclose(h[:, 0], [0, 0, -charge], atol=1e-12)
        assert_allclose(rate, 2 * M_TAU**2 * (M_TAU**2 - dirac.CHARGED**2))


@both_charges
@pytest.mark.parametrize("name", dirac.MASSES)
def test_hadronic_vectors_against_traces(rng, name, charge):
    """Through the public functions, so with the boost from the laboratory."""
    pions, taus = dirac.phase_space(rng, dirac.MASSES[name], 500)[0], moving_taus(rng, 500, 20)
    momenta = np.array([taus, *(dirac.carried_by(taus, pion) for pion in pions)])
    expected, _ = dirac.of_hadrons(name, pions, charge)
    assert_allclose(polarised.polarimeter(name, momenta, charge), expected, atol=1e-7)


@both_charges
@pytest.mark.parametrize("name", ["rho", "a1, one prong", "a1, three prongs"])
def test_rates_against_traces(rng, name, charge):
    pions = dirac.phase_space(rng, dirac.MASSES[name], 500)[0]
    momenta = [Momentum(*pion) for pion in pions]
    if name == "rho":
        found = polarimeter.of_rho(*momenta, charge)
    else:
        found = polarimeter.of_a1(*momenta, "three" in name, charge)
    ratio = found.rate / dirac.of_hadrons(name, pions, charge)[1]
    assert_allclose(ratio, 1 / (4 * M_TAU), rtol=1e-8)


@both_charges
def test_the_one_prong_a1_has_full_analysing_power(rng, charge):
    name = "a1, one prong"
    pions = dirac.decays(rng, name, 5000, charge, polarisation=1)
    h = np.array(polarimeter.of_a1(*(Momentum(*pion) for pion in pions), False, charge).h)
    power, error = polarised.analysing_power(h)
    assert error < 0.025 and power == pytest.approx(1, abs=3 * error)


@both_charges
@pytest.mark.parametrize("mass", [0.4, 0.77, 1.2, M_TAU / 2**0.5, 1.6])
def test_the_vector_of_any_hadrons_is_the_mean_of_the_rho_s(rng, mass, charge):
    """Six directions of the pions give the mean exactly. Equal masses leave only spin one."""
    hadrons = dirac.split(rng, dirac.AT_REST * np.ones(20), mass, 0)[0]
    p, total, norm = np.sqrt(mass**2 / 4 - dirac.CHARGED**2), 0, 0
    for axis in (*np.eye(3), *-np.eye(3)):
        pion = dirac.carried_by(hadrons, np.array([*(p * axis), mass / 2])[:, None])
        h, rate = dirac.of_hadrons("rho", [pion, hadrons - pion], charge)
        total, norm = total + h * rate, norm + rate
    found = polarimeter.of_any_hadrons(Momentum(*hadrons), mass**2, charge)
    assert_allclose(found, total / norm, atol=1e-10)


@both_charges
def test_the_lepton_s_vector_against_traces_and_michel_s_spectrum(rng, charge):
    x = np.linspace(0.01, 0.99, 99)
    lepton = np.array([*dirac.unit(rng.normal(size=(3, 99))), np.ones(99)]) * x * M_TAU / 2
    expected, rate = dirac.of_lepton(lepton, charge)
    assert_allclose(rate / (x * (3 - 2 * x)), rate[49], rtol=1e-9)
    assert_allclose(polarimeter.of_lepton(Momentum(*lepton), charge), expected, atol=1e-9)


def test_neglecting_the_muon_s_mass_costs_little(rng):
    (muon, _), weight = dirac.phase_space(rng, (toys.LEPTON_MASS["m"], 0), 5000)
    expected, rate = dirac.of_lepton(muon, -1)
    found = np.array(polarimeter.of_lepton(Momentum(*muon), -1))
    assert np.average(((found - expected) ** 2).sum(axis=0), weights=weight * rate) < 0.015**2
    assert np.linalg.norm(found, axis=0).max() <= 1 + 1e-12  # though a muon can have x > 1


def test_vector_algebra(rng):
    p, q = rng.normal(size=(2, 4, 50))
    a, b = p[:3], q[:3]
    assert_allclose(vectors.spatial(p), a)
    assert_allclose(vectors.dot(a, b), np.einsum("in,in->n", a, b))
    assert_allclose(vectors.cross_product(a, b), np.cross(a, b, axis=0))
    assert_allclose(vectors.times(a, q[3]), a * q[3])
    assert_allclose(vectors.plus(a, b, q[3]), a + b * q[3])
    assert_allclose(vectors.unit(a), dirac.unit(a))
    assert vectors.unit((0.0, 0.0, 0.0)) == (0, 0, 0)
    assert_allclose(vectors.minkowski(p, q), dirac.product(p, q))
    assert_allclose(vectors.combined(p, q, -0.3), p - 0.3 * q)


@pytest.mark.parametrize(("precision", "tolerance"), [(np.float64, 1e-8), (np.float32, 1e-3)])
@pytest.mark.parametrize("pt", [0.3, 40, 400])
def test_the_boost_to_rest(rng, pt, precision, tolerance):
    """Products of slow taus can fly backwards. A plain boost of fast ones cancels in float32."""
    taus, pions = moving_taus(rng, 500, pt), dirac.phase_space(rng, dirac.MASSES["rho"], 500)[0]
    size = np.linalg.norm(taus[:3], axis=0)
    arguments = taus[:3] / size, M_TAU / (taus[3] + size), dirac.carried_by(taus, pions[0])
    found = vectors.at_rest(*(x.astype(precision) for x in arguments), dirac.CHARGED**2)
    assert found.energy.dtype == precision
    assert_allclose(found, pions[0], atol=tolerance)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_vertex_term_against_scipy_s_distributions(rng, dimensions):
    x, a = rng.normal(size=(2, 3, 400)) * (np.arange(3) < dimensions)[:, None]
    x = x * 10 ** rng.uniform(-1, 1, 400) + a * rng.exponential(5, 400)
    a, length = 100 * a, 10 ** rng.uniform(-3, 0, 400)  # for errors of about 100 micrometres
    size = np.linalg.norm(a, axis=0)
    along = (x * a).sum(axis=0) / size
    across = stats.norm.logpdf(0) * (dimensions - 1) - ((x * x).sum(axis=0) - along**2) / 2
    core = stats.exponnorm.logpdf(along, length * size) + across
    tail = stats.multivariate_t(shape=100 * np.eye(dimensions)).logpdf(x[:dimensions].T)
    assert_allclose(flight.log_flight(x, a, length, dimensions), core, rtol=2e-5, atol=2e-5)
    assert_allclose(flight.log_outlier(x, dimensions), tail)
    mixture = np.logaddexp(core + np.log(0.97), tail + np.log(0.03))
    assert_allclose(flight.log_vertex(x, a, length, dimensions), mixture, rtol=2e-5)


def test_a_tau_along_its_track_has_a_gaussian_impact_parameter():
    found = flight.log_flight((0.5, -1.0, 0.0), (1e-2, 0.0, 0.0), 1e-2, 2)
    assert found == pytest.approx(stats.norm.logpdf([0.5, -1]).sum(), abs=1e-3)
