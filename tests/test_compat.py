"""`svfit_numba.compat` against a plain float64 evaluation of the ports' model on the whole grid."""

import awkward as ak
import numpy as np
import pytest

from devtools import ports, toys
from devtools.events import INPUTS, REFERENCE, read
from svfit_numba import SVfitError
from svfit_numba.compat import FastMTT, compute_fastmtt

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def sample():
    """Among them are pairs too heavy for the window, and a MET that no point can explain."""
    chosen = toys.select(read(REFERENCE, names=INPUTS), np.arange(0, 1120, 8))
    chosen["met"][0] = 9000
    chosen["m_2"][1:9] = 0.05, 0.2, 1.6, 4, 0, 0.2, 1.6, 4
    chosen["decayMode_2"][1:5] = -1
    return chosen


class Grid:
    """One event's. The last axis runs through z2 first."""

    def __init__(self, legs, squares, last):
        self.z = np.mgrid[1 : last + 1, 1 : last + 1].reshape(2, -1) / 100
        p = [pt * np.array([np.cos(phi), np.sin(phi), np.sinh(eta)]) for pt, eta, phi in legs]
        self.legs = np.array([[*k, np.sqrt(k @ k + s)] for k, s in zip(p, squares, strict=True)])
        self.pair = self.legs.T @ (1 / self.z)
        self.mass = np.sqrt(self.pair[3] ** 2 - (self.pair[:3] ** 2).sum(axis=0))

    def met_term(self, met, covariance):
        left = (met + self.legs.sum(axis=0)[:2])[:, None] - self.pair[:2]
        chi2 = (left * np.linalg.solve(covariance, left)).sum(axis=0)
        return np.exp(-chi2 / 2) / (2 * np.pi * np.sqrt(np.linalg.det(covariance)))

    def mass_term(self, visible, least, leptons, shift, power):
        """And where there is phase space."""
        r = (visible / (shift * self.mass)) ** 2
        a, b = np.maximum(r, least[1]), np.minimum(1, r / least[0])
        space = np.log(b / a) * (1 + leptons[1] * r) + leptons[0] * (r / b - r / a)
        space -= leptons[1] * (b - a)
        return (b >= a) * 2e9 * visible**2 * space / (shift * self.mass) ** power, b >= a


def class_grid(legs, met, covariance, terms):
    grid = Grid(legs[:, 1:4], legs[:, 4], 100)
    masses = [
        {2: 0.000511, 3: 0.105658}.get(kind)
        or (0.1395 if mode == 0 else min(max(m, 0.1395 if mode == -1 else 0.3), 1.5))
        for kind, *_, m, mode in legs
    ]
    least, value = (np.array(masses) / 1.77686) ** 2, np.ones_like(grid.mass)
    if terms.enable_MET:
        value *= grid.met_term(met, covariance)
    if terms.enable_mass:
        tuning = terms.coeff2, terms.coeff1
        value *= grid.mass_term(grid.mass[-1], least, legs[:, 0] != 1, *tuning)[0]
    if terms.enable_mass_constraint:
        value *= np.exp(-(((grid.mass - terms.constraint_mean) / terms.constraint_sigma) ** 2) / 2)
    allowed = (least[:, None] <= grid.z).all(axis=0)
    if terms.enable_window:
        allowed = (terms.window[0] < grid.mass) & (grid.mass < terms.window[1])
    return grid, np.where(allowed, value, -1)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"enable_window": True},
        {"enable_window": True, "window": (89, 93), "enable_mass_constraint": True},
        {"enable_mass_constraint": True, "constraint_mean": 91, "constraint_sigma": 4},
        {"coeff1": 3, "coeff2": 0.95},
        {"enable_mass": False},
        {"enable_MET": False, "enable_mass": False},
    ],
    ids=str,
)
def test_the_class_finds_the_best_point_of_the_whole_grid(sample, settings):
    fit, arguments = FastMTT(calculate_uncertainties=True), ports.for_class(sample)
    terms = fit.myLikelihood
    vars(terms).update(settings)
    fit.run(*arguments)
    np.testing.assert_array_equal(arguments[0], ports.for_class(sample)[0])
    low, high = terms.window if terms.enable_window else (0, np.inf)
    for i, (legs, x, y, covariance) in enumerate(zip(*arguments, strict=True)):
        grid, value = class_grid(legs, (x, y), covariance, terms)
        best = value.argmax()
        assert fit.BestX[i].tolist() == grid.z[:, best].tolist()
        taus = grid.legs / (1 if grid.mass[-1] > high else grid.z[:, best, None])
        pair = taus.sum(axis=0)
        np.testing.assert_allclose([fit.tau1P4[i], fit.tau2P4[i], fit.bestP4[i]], [*taus, pair])
        pts = [np.hypot(*p4[:2]) for p4 in (*taus, pair)]
        np.testing.assert_allclose([fit.tau1pt[i], fit.tau2pt[i], fit.pt[i]], pts)
        assert fit.mass[i] == pytest.approx(grid.mass[best].clip(low, high))
        if value[best] > 0:
            likely = grid.mass[value > value[best] * np.exp(-1.15)]
            assert fit.one_sigma[i] == pytest.approx(np.ptp(likely) / 2, abs=1e-6 * likely.max())
            assert -fit.BestLikelihood[i] == pytest.approx(value[best], rel=0.01)
        else:
            assert fit.BestLikelihood[i] == -value[best] and np.isnan(fit.one_sigma[i])


def test_without_met_the_class_takes_one_of_the_points_that_tie(sample):
    fit, arguments = FastMTT(), ports.for_class(sample)
    fit.myLikelihood.enable_MET = False
    fit.run(*arguments)
    for shares, legs in zip(fit.BestX, arguments[0], strict=True):
        grid, value = class_grid(legs, None, None, fit.myLikelihood)
        assert value[(shares == grid.z.T).all(axis=1)] == pytest.approx([value.max()], rel=1e-5)


def test_whole_turns_of_phi_change_nothing(sample):
    turned = sample | {"phi_1": sample["phi_1"].astype(float) + 4 * np.pi}
    fit, found = FastMTT(), []
    for events in (sample, turned):
        fit.run(*ports.for_class(events))
        found.append([fit.mass, *compute_fastmtt(*ports.for_function(events))])
    np.testing.assert_allclose(*found, rtol=1e-5)


@pytest.mark.parametrize("setting", [None, "Window", "BreitWigner"])
def test_the_function_finds_the_best_point_of_the_whole_grid(sample, setting):
    found = np.array(compute_fastmtt(*ports.for_function(sample, setting)))
    assert found.dtype == np.float32
    for i, (legs, x, y, covariance) in enumerate(zip(*ports.for_class(sample), strict=True)):
        kind, pt, eta, phi, stored, _ = legs.T
        masses = np.select([kind == 2, kind == 3], [0.000511, 0.10566], stored.clip(0.13957, 1.5))
        grid, least = Grid(legs[:, 1:4], masses**2, 99), (masses / 1.77685) ** 2
        visible = np.sqrt(2 * pt.prod() * (np.cosh(np.ptp(eta)) - np.cos(np.ptp(phi))))
        value, allowed = grid.mass_term(visible, least, kind != 1, 1 / 1.15, 6)
        value *= grid.met_term((x, y), covariance)
        allowed &= (least[:, None] <= grid.z).all(axis=0)
        if setting == "Window":
            allowed &= abs(grid.mass - 125) <= 2
        if setting == "BreitWigner":
            value /= (grid.mass**2 - 125**2) ** 2 + (0.004 * grid.mass) ** 2
        best = np.where(allowed, value, -1).argmax()
        expected = grid.mass[best], np.hypot(*grid.pair[:2, best]), *pt / grid.z[:, best]
        np.testing.assert_allclose(found[:, i], expected, rtol=1e-6)


@pytest.mark.parametrize("window", [False, True])
def test_a_bad_event_has_no_result_and_leaves_the_others_alone(sample, window):
    spoiled = {name: values.copy() for name, values in sample.items()}
    faults = {"pt_1": -5, "pt_2": 0, "eta_1": np.nan, "eta_2": 1e4, "met": np.nan}
    for i, (name, value) in enumerate((faults | {"metcov00": np.nan}).items(), 10):
        spoiled[name][i] = value
    spoiled["metcov00"][16] = spoiled["metcov11"][16] = -400
    bad = np.isin(np.arange(140), range(10, 18))

    fit, before, arguments = FastMTT(), FastMTT(), ports.for_class(spoiled)
    arguments[0][17, 0, 0] = 0
    for each in (fit, before):
        each.myLikelihood.enableLikelihoodComponents(window=window)
        each.run(*ports.for_class(sample))
    with pytest.warns(UserWarning, match="NaN for 8 events, the first at index 10.*or singular"):
        fit.run(*arguments)
    for name in ("mass", "pt", "bestP4", "tau1P4", "tau2P4", "BestX"):
        assert np.isnan(getattr(fit, name)[bad]).all()
        np.testing.assert_array_equal(getattr(fit, name)[~bad], getattr(before, name)[~bad])

    setting = "Window" if window else None
    arguments = ports.for_function(spoiled, setting)
    arguments[15][17] = 3
    with pytest.warns(UserWarning, match="zero for 8 events.*positive definite, and"):
        found = compute_fastmtt(*arguments)
    expected = np.where(bad, 0, compute_fastmtt(*ports.for_function(sample, setting)))
    np.testing.assert_array_equal(found, expected)


def test_a_singular_covariance_is_treated_as_each_port_does(sample):
    singular = sample | {name: 0 * sample[name] for name in ("metcov00", "metcov01", "metcov11")}
    fit, without = FastMTT(), FastMTT()
    without.myLikelihood.enable_MET = False
    without.run(*ports.for_class(sample))
    with pytest.warns(UserWarning, match="MET is ignored"):
        fit.run(*ports.for_class(singular))
    np.testing.assert_array_equal(fit.mass, without.mass)
    with pytest.warns(UserWarning, match="zero for 140 events"):
        assert not np.any(compute_fastmtt(*ports.for_function(singular)))


def test_other_arrays_and_no_events(sample):
    fit, arguments = FastMTT(), ports.for_function(sample)
    fit.run(*ports.for_class(sample))
    expected = fit.mass
    fit.run(*map(ak.Array, ports.for_class(sample)))
    np.testing.assert_array_equal(fit.mass, expected)
    fit.run(*(values[:0] for values in ports.for_class(sample)))
    assert (fit.mass.shape, fit.bestP4.shape) == ((0,), (0, 4))
    for size in (0, 3):
        found = compute_fastmtt(size, *arguments[1:])
        np.testing.assert_array_equal(found, np.array(compute_fastmtt(*arguments))[:, :size])


@pytest.mark.parametrize(
    ("name", "value"),
    [("enable_px", True), ("enable_py", True), ("window", [127, 123]), ("constraint_sigma", 0)],
)
def test_a_setting_is_refused_by_name_and_leaves_no_result(sample, name, value):
    fit = FastMTT()
    fit.myLikelihood.enableLikelihoodComponents(window=True, mass_constraint=True)
    fit.run(*ports.for_class(sample))
    setattr(fit.myLikelihood, name, value)
    with pytest.raises(SVfitError, match=name):
        fit.run(*ports.for_class(sample))
    assert fit.mass == 0


def test_other_refusals(sample):
    fit, (legs, x, y, covariance) = FastMTT(), ports.for_class(sample)
    with pytest.raises(SVfitError, match="measuredTauLeptons"):
        fit.run(legs.swapaxes(0, 1), x, y, covariance)
    with pytest.raises(SVfitError, match="covMET"):
        fit.run(legs, x, y, covariance.T)
    with pytest.raises(AttributeError, match=r"'lh'.*does not offer"):
        _ = fit.lh
    fit.WhichLikelihoodPlot = 0
    with pytest.raises(SVfitError, match="WhichLikelihoodPlot"):
        fit.run(legs, x, y, covariance)
    with pytest.raises(SVfitError, match="'window' is not offered"):
        compute_fastmtt(*ports.for_function(sample, "window"))
    with pytest.raises(SVfitError, match="N = 141"):
        compute_fastmtt(141, *ports.for_function(sample)[1:])
