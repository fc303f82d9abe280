"""The kernel of `--kinfit`, against a search in float64 and against HHKinFit2's stored results."""

import functools

import numpy as np
import pytest
import uproot
from support import public

from devtools import toys
from svfit_numba.engine.columns import check, rules_of
from svfit_numba.methods.four_body.kinfit import kinfit_call
from svfit_numba.methods.four_body.rows import JETS, KINFIT, Masses
from svfit_numba.numerics import instruction_sets, linkers
from svfit_numba.numerics.lanes import aligned
from svfit_numba.settings.fit import parse_settings

M_TAU = 1.77682
POLAR = ("pt", "eta", "phi", "m")


def call_for(legs, jets, masses, spare=np.nan):
    """`jets` is [field, jet, event]."""
    table = check(legs, rules_of(parse_settings({"method": "fast"}))).table
    size, columns = jets.shape[-1], table.shape[1]
    padded = aligned(JETS.count, columns, fill=spare)
    padded[:, :size], table[:, size:] = jets.reshape(JETS.count, size), spare
    out = aligned(KINFIT.count, columns)
    return kinfit_call(table, padded, Masses(masses[0], 0, masses[1], 0), out), out[:, :size]


def kinfit(legs, jets, masses=(125, 125), **options):
    call, out = call_for(legs, jets, masses, **options)
    call()
    return out


@functools.cache
def generated(masses, related=True, size=100):
    """X to two bosons; or unless `related`, with the second jet and MET of other events."""
    rng = np.random.default_rng(7)
    heavy = sum(masses) * np.exp(rng.uniform(0.05, 2, size))
    whole = toys.cartesian(rng.exponential(40, size), *rng.uniform(-2, 2, (2, size)), heavy)
    energy = (heavy**2 + masses[0] ** 2 - masses[1] ** 2) / (2 * heavy)
    pair = toys.emitted(rng, whole, heavy, energy, masses[0])
    tau = toys.emitted(rng, pair, masses[0], masses[0] / 2, M_TAU)
    quark = toys.emitted(rng, whole - pair, masses[1], masses[1] / 2, 4.8)
    legs = toys.measure(rng, [tau, pair - tau], "mt", rng.uniform(8, 30, size))
    legs["metcov01"] = legs["metcov00"] * rng.uniform(-0.6, 0.6, size)
    legs["metcov11"] = legs["metcov00"] * rng.uniform(0.6, 1.6, size)
    legs |= {"metx": legs["met"] * np.cos(legs["metphi"])}
    legs |= {"mety": legs["met"] * np.sin(legs["metphi"])}
    pt, eta, phi = toys.polar(np.stack([quark, whole - pair - quark], axis=1))
    resolution = rng.uniform(0.03, 0.25, pt.shape)
    pt = pt * np.exp(rng.normal(0, resolution))
    jets = np.array([pt, eta, phi, pt * rng.uniform(0, 0.25, pt.shape), resolution])
    if not related:
        jets[:, 1] = np.roll(jets[:, 1], 1, axis=-1)
        legs |= {name: np.roll(legs[name], 2) for name in ("metx", "mety")}
    keep = (np.array([legs["pt_1"], legs["pt_2"], *jets[0]]) > 10).all(axis=0)
    keep &= (toys.delta_r(legs) > 0.2) & (legs["m_2"] < 1.5)
    return toys.select(legs, keep), jets[..., keep]


def tau_along(leg, energy):
    momentum = np.sqrt(energy**2 - M_TAU**2)
    return np.array([*np.multiply.outer(leg[:3] / np.linalg.norm(leg[:3]), momentum), energy])


def jet_along(jet, energy):
    return np.multiply.outer(jet / jet[3], energy)


def partner(along, fixed, other, mass, least):
    """By bisection, the energy that `other` needs beside `fixed`; or `least` if that is more."""
    low, high = np.full_like(fixed[3], least), np.full_like(fixed[3], 1e6)
    for _ in range(36):
        middle = np.sqrt(low * high)
        heavy = toys.mass_of(fixed + along(other, middle)) > mass
        low, high = np.where(heavy, low, middle), np.where(heavy, middle, high)
    return low


def curve(along, measured, least, mass, nodes=700):
    """The four-momenta [component, object, node] with this mass, or None if there are none."""
    most = partner(along, along(measured[1], np.array(least[1])), measured[0], mass, least[0])
    if most - least[0] < 0.2:
        return None
    one = along(measured[0], np.geomspace(least[0], most, nodes))
    two = along(measured[1], partner(along, one, measured[1], mass, least[1]))
    return np.stack([one, two], axis=1)


def searched(event, jets, masses):
    """The mass, chi^2 and code of the best point of a fine grid."""
    legs = [toys.cartesian(*(event[f"{x}_{n}"] for x in POLAR)) for n in (1, 2)]
    measured = toys.cartesian(*jets[:4]).T
    taus = curve(tau_along, legs, [0.9 * leg[3] for leg in legs], masses[0])
    fitted = curve(jet_along, measured, [5.0, 5.0], masses[1])
    if taus is None or fitted is None:
        return np.nan, np.nan, -1 if taus is None else -2
    pulls = ((fitted[3].T / measured[:, 3] - 1) / jets[4]) ** 2
    seen = sum(tau_along(leg, leg[3]) for leg in legs) + measured.sum(axis=0)
    seen = seen[:2] + np.array([event["metx"], event["mety"]])
    covariance = [[event["metcov00"], event["metcov01"]], [event["metcov01"], event["metcov11"]]]
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    a, b = whiten @ (fitted[:2].sum(axis=1) - seen[:, None]), whiten @ taus[:2].sum(axis=1)
    chi2 = 2 * a.T @ b + (pulls.sum(axis=1) + (a**2).sum(axis=0))[:, None] + (b**2).sum(axis=0)
    i, j = np.unravel_index(chi2.argmin(), chi2.shape)
    ends = (0, len(chi2) - 1)
    mass = toys.mass_of(fitted[..., i].sum(axis=1) + taus[..., j].sum(axis=1))
    return mass, chi2[i, j], 1 + (i in ends) + 2 * (j in ends)


@pytest.mark.parametrize(
    ("true", "related", "masses", "codes"),
    [
        ((125, 125), True, (125, 125), {1, 3}),
        pytest.param((91, 300), True, (91, 300), {1, 3}, marks=pytest.mark.slow),
        pytest.param((125, 125), False, (91, 125), {-1, 1, 3}, marks=pytest.mark.slow),
        ((125, 125), False, (125, 9), {-2, 2, 4}),
    ],
)
def test_it_finds_the_lowest_chi2_of_the_model(true, related, masses, codes):
    legs, jets = generated(true, related)
    mass, chi2, code = kinfit(legs, jets, masses)
    expected = np.transpose(
        [searched(toys.select(legs, i), jets[..., i], masses) for i in range(len(mass))]
    )
    solved = expected[2] > 0
    assert set(code) >= codes
    np.testing.assert_array_equal(code[~solved], expected[2, ~solved])
    assert np.isnan([mass[~solved], chi2[~solved]]).all()
    assert (code == expected[2]).mean() > 0.95  # the grid cannot tell "at" a limit from "near"
    np.testing.assert_allclose(mass[solved], expected[0, solved], rtol=0.005)
    np.testing.assert_allclose(chi2[solved], expected[1, solved], rtol=0.001, atol=0.05)
    assert (chi2 < expected[1] * 1.001 + 0.001)[solved].all()


@pytest.mark.parametrize(("left", "code"), [(-1.0, -1), (0.2, -1), (0.21, 3)])
def test_a_tau_needs_a_range_of_200_mev_inside_the_margins(left, code):
    legs, jets = generated((125, 125))
    i = np.argmax(np.minimum(legs["pt_1"], legs["pt_2"]))
    one, two = (toys.cartesian(*(legs[f"{x}_{n}"][i] for x in POLAR)) for n in (1, 2))
    mass = toys.mass_of(tau_along(one, 0.9 * one[3] + left) + tau_along(two, 0.9 * two[3]))
    assert kinfit(legs, jets, (mass, 125))[KINFIT.code, i] == code


def test_neighbours_and_spare_lanes_change_no_bit():
    legs, jets = generated((125, 125), False)
    chosen = np.random.default_rng(1).permutation(jets.shape[-1])[:21]
    few = kinfit(toys.select(legs, chosen), jets[..., chosen], spare=1e30)
    np.testing.assert_array_equal(few, kinfit(legs, jets)[:, chosen])


@pytest.mark.slow
def test_the_instruction_set_changes_no_bit():
    if instruction_sets.AVX512 not in instruction_sets.runnable():
        pytest.skip("needs an x86 CPU with AVX-512")
    events = generated((125, 125), False)
    call, out = call_for(*events, (125, 125))
    narrower = instruction_sets.AVX2
    linkers.loaded(call.object_file(narrower), call.symbol, narrower)(call._words)
    np.testing.assert_array_equal(out, kinfit(*events))


def test_it_gives_the_results_that_klub_stored():
    with uproot.open(public("klub_HH.root")) as file:
        wanted = r"/^(HHKin_.*|pairType|MET[xy]|met_cov..|(dau|bjet)._(pt|eta|phi|e|JER))$/"
        stored = file["HTauTauTree"].arrays(filter_name=wanted, library="np")

    def momenta(name):
        pt, eta, phi, energy = (
            np.float64([stored[f"{name}{n}_{x}"] for n in (1, 2)])
            for x in ("pt", "eta", "phi", "e")
        )
        return pt, eta, phi, np.sqrt(np.maximum(energy**2 - (pt * np.cosh(eta)) ** 2, 0))

    fields = zip(POLAR, momenta("dau"), strict=True)
    legs = {f"{x}_{n}": both[n - 1] for x, both in fields for n in (1, 2)}
    legs |= {"pdgId_1": np.choose(stored["pairType"], (13, 11, 15)), "pdgId_2": 15}
    legs |= {f"decayMode_{n}": np.where(legs[f"m_{n}"] > 0.2, 1, 0) for n in (1, 2)}
    legs |= {f"metcov{x}": stored[f"met_cov{x}"] for x in ("00", "01", "11")}
    legs |= {"metx": stored["METx"], "mety": stored["METy"]}
    resolution = [stored[f"bjet{n}_JER"] / stored[f"bjet{n}_e"] for n in (1, 2)]
    mass, chi2, code = kinfit(legs, np.array([*momenta("bjet"), resolution]))
    np.testing.assert_array_equal(code, stored["HHKin_mass_raw_convergence"])
    np.testing.assert_allclose(mass[code > 0], stored["HHKin_mass"][code > 0], rtol=0.001)
    np.testing.assert_allclose(chi2[code > 0], stored["HHKin_chi2"][code > 0], atol=0.01)
