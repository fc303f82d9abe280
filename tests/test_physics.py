"""The equations, against closed forms and the float64 transcription."""

import numpy as np
import paper
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import integrate

from devtools import toys
from svfit_numba import formalism
from svfit_numba.engine.pdf import gluon_table
from svfit_numba.methods import cross_section, likelihood, rows
from svfit_numba.methods.cube import Decay
from svfit_numba.methods.model import at_mass
from svfit_numba.methods.pair import make_leg
from svfit_numba.physics import decay, gluon, kinematics, transfer, visible_mass
from svfit_numba.settings.quantities import TRANSFER_FUNCTIONS

M = toys.M_TAU


def x_gluon(x, q):
    return np.exp(gluon.log_x_gluon(gluon_table(None), x, np.log(q)))


@given(
    st.floats(3, 300),
    st.floats(-2.5, 2.5),
    st.floats(-3, 3),
    st.floats(0.1, 1.5),
    st.floats(0.02, 0.98),
    st.floats(0, 6.28),
    st.floats(0, 2),
)
def test_neutrinos_match_the_paper_and_make_a_tau(pt, eta, phi, m_vis, z, phi_inv, m_inv2):
    vis = toys.cartesian(pt, eta, phi, m_vis)
    expected, possible = paper.neutrinos(vis, m_vis, z, phi_inv, m_inv2)
    p_vis = np.linalg.norm(vis[:3])
    assert (formalism.f_leptonic(z, p_vis, m_vis, m_inv2) > 0) == possible
    assume(possible)
    ours = np.array(formalism.neutrino_momentum(*vis[:3], m_vis, z, phi_inv, m_inv2))
    np.testing.assert_allclose(ours, expected, atol=1e-4)
    assert toys.mass_of(vis + ours) == pytest.approx(M, abs=1e-4)


def test_f_matches_the_paper_but_for_its_factor_two():
    p, e = 30.0, np.hypot(30.0, 0.10566)
    assert formalism.f_hadronic(0.4, p, 0.10566) / paper.f_hadronic(
        0.4, e, p, 0.10566
    ) == pytest.approx(1)
    assert formalism.f_leptonic(0.4, p, 0.10566, 0.7) / paper.f_leptonic(
        0.4, e, p, 0.10566, 0.7
    ) == pytest.approx(0.5)


@pytest.mark.parametrize("e_tau", [5.0, 60.0, 2000.0])
@pytest.mark.parametrize(
    ("m_vis", "leptonic", "fraction"),
    [
        (0.13957, False, 0.648),
        (1.2, False, 0.648),
        (0.000511, True, 0.1782),
        (0.10566, True, 0.1739),
    ],
)
def test_f_integrates_to_the_measured_branching_fraction(e_tau, m_vis, leptonic, fraction):
    def density(x):
        z, m_inv2 = x
        p_vis = np.sqrt((z * e_tau) ** 2 - m_vis**2)
        f = (
            formalism.f_leptonic(z, p_vis, m_vis, m_inv2)
            if leptonic
            else formalism.f_hadronic(z, p_vis, m_vis) / M**2
        )
        return 2 * np.pi * decay.decay_probability(f, z, p_vis, np.sqrt(e_tau**2 - M**2))

    assert formalism.vegas(density, [(m_vis / e_tau, 1), (0, M**2)]).value == pytest.approx(
        fraction, rel=0.005
    )


def test_the_collinear_weights_are_integrals_of_the_full_ones():
    def lepton(z):
        return integrate.quad(
            lambda m2: 1e17 * decay.leptonic_strength(0.0, m2), 0, (1 - z) * M**2
        )[0]

    masses = visible_mass.quantile((np.arange(100_000) + 0.5) / 100_000)
    for z in (0.05, 0.3, 0.6, 0.9):
        assert lepton(z) / lepton(0.5) == pytest.approx(
            decay.leptonic_weight(z) / decay.leptonic_weight(0.5)
        )
        assert np.mean((masses**2 < z * M**2) / (1 - masses**2 / M**2)) == pytest.approx(
            visible_mass.marginal_weight(z), rel=1e-3
        )


@pytest.mark.parametrize(
    "parameters",
    [
        *TRANSFER_FUNCTIONS.values(),
        {"sigma": 0.4, "low": 3, "low_power": 2, "high": 0.3, "high_power": 1.5},
    ],
)
def test_transfer_functions_are_normalised_crystal_balls(parameters):
    shape, x = transfer.normalised(mean=1.0, **parameters), np.linspace(0.01, 2, 40001)
    density = np.exp(transfer.log_crystal_ball((x - 1) / shape.sigma, shape)) / shape.sigma
    assert integrate.simpson(density, x=x) == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(
        density / density.max(), toys.crystal_ball(x, **parameters), rtol=1e-5
    )


def test_the_pair_mass_survives_float32_at_tev_energies():
    one, two = toys.cartesian(2000.0, 2.0, 0.3, M), toys.cartesian(1500.0, 2.02, 0.33, M)
    narrow = [kinematics.Momentum(*p.astype(np.float32)) for p in (one, two)]
    assert kinematics.pair_mass2(narrow[0], M**2, narrow[1], M**2) ** 0.5 == pytest.approx(
        toys.mass_of(one + two), rel=1e-4
    )


def test_the_closed_form_with_our_gluon_gives_the_values_from_the_full_grid():
    """They are our own calculation too, but from MSTW 2008 LO directly and not from our table."""
    for mass, picobarn in {
        50: 106,
        90: 37.4,
        125: 20.0,
        200: 7.99,
        300: 4.06,
        500: 1.83,
        1000: 0.0485,
    }.items():
        assert paper.cross_section(mass, 13000, x_gluon) * 3.893794e8 == pytest.approx(
            picobarn, rel=0.01
        )


@pytest.mark.parametrize("sqrt_s", [8000.0, 13000.0, 13600.0])
def test_the_cross_section_matches_the_closed_form(sqrt_s):
    table = cross_section.log_tables(sqrt_s, gluon_table(None))[0]
    for mass in (20.0, 50.0, 125.0, 346.0, 1000.0, 3000.0, 5000.0):
        expected = paper.cross_section(mass, sqrt_s, x_gluon) * 3.893794e8
        assert formalism.cross_section(mass, sqrt_s=sqrt_s).value == pytest.approx(
            expected, rel=0.01
        )
        assert np.exp(at_mass(table, np.log(mass))) == pytest.approx(expected, rel=0.02)
    assert np.isfinite(table).all()


@pytest.mark.parametrize(
    ("kind", "m_vis", "m_inv2", "fraction"),
    [
        (rows.HADRON, 0.8, 0.0, 0.648),
        (rows.LEPTON, 0.10566, 0.6, decay.leptonic_fraction(0.10566)),
        (rows.LEPTON, 0.000511, 1.1, decay.leptonic_fraction(0.000511)),
    ],
)
def test_the_fit_s_decay_term_is_f_rearranged(kind, m_vis, m_inv2, fraction, monkeypatch):
    monkeypatch.setattr(likelihood, "first", float)
    z, p = 0.45, 37.0
    leg = make_leg(kind, -1.0, kinematics.direction(0.3, 1.0), p, m_vis**2)
    across2 = decay.invisible_momentum(1 / z, p, m_vis**2, m_inv2)[1]
    term = likelihood.decay_term(Decay(leg, None, 1 / z, m_inv2, 1.0, across2, None))
    f = decay.f_leptonic(z, p, m_vis, m_inv2) if m_inv2 else decay.f_hadronic(z, p, m_vis)
    assert f > 0
    assert term == pytest.approx(
        decay.NARROW_WIDTH * f / (2 * leg.energy) * 2 * np.pi * z**2 / fraction
    )


@pytest.mark.parametrize("sigma", [0.004, 0.04, 0.3])
def test_the_weight_of_responses_in_a_range(sigma):
    parameters = toys.STUDY | {"sigma": sigma}
    shape, x = transfer.normalised(mean=1.0, **parameters), np.linspace(0.01, 2, 2_000_001)
    density = toys.crystal_ball(x, **parameters)
    ends = np.array([[0.5, 0.97, 0.99, 1.02, 0.3, -1], [0.99, 1.01, 1.3, 1.5, 1.9, 5]])
    expected = np.interp(ends, x, np.cumsum(density / x) / density.sum())
    found = transfer.weight_below(transfer.weight_table(shape), 0, shape, ends)
    np.testing.assert_allclose(np.diff(found, axis=0), np.diff(expected, axis=0), rtol=1e-3)
