"""The integrand of cSVfit, Eq. (43) of section 3, as a density on the unit cube.

Each term is a function of its own, and `log_density` is their sum. Constant factors are kept,
so that `mem` can give a normalised likelihood.
"""

from __future__ import annotations

import math

from ..numerics.jit import inline
from ..numerics.lanes import Real, first, full, maximum, where
from ..numerics.maths import LOG_ZERO, log
from ..physics import decay, met, transfer
from ..physics.constants import ELECTRON_MASS, HADRONIC_FRACTION, MUON_MASS
from . import rows as r
from .cube import Decay, Event, Point, is_smeared
from .model import Model, log_constraint, log_prior
from .pair import Pair

_PER_ELECTRON = decay.NARROW_WIDTH / decay.leptonic_fraction(ELECTRON_MASS)
_PER_MUON = decay.NARROW_WIDTH / decay.leptonic_fraction(MUON_MASS)
_PER_HADRON = decay.NARROW_WIDTH / HADRONIC_FRACTION


@inline
def decay_term(tau: Decay) -> Real:
    """One tau's decay weight: Eq. (33), divided by the branching fraction.

    It is a density in y, and in phi_inv and m_inv^2 each scaled to the range from 0 to 1. That
    makes it (pi / m_tau Gamma_tau) f / (2 E_vis) times 2 pi z^2, with f_h of Eq. (52) or f_l of Eq.
    (68). Both contain the factor E_vis / (p_vis z^2), which cancels all but pi / p_vis. A test
    checks that the two forms agree.
    """
    leg = tau.leg
    if first(leg.kind) == r.PROMPT:  # a stable particle has d^3p / ((2 pi)^3 2E)
        return 0.5 / (2.0 * math.pi) ** 3 / leg.energy
    if first(leg.kind) == r.LEPTON:
        strength = decay.leptonic_strength(leg.mass2, tau.m_inv2) * tau.m_inv2_range
        strength *= where(leg.mass2 < ELECTRON_MASS * MUON_MASS, _PER_ELECTRON, _PER_MUON)
    else:
        strength = decay.hadronic_strength(leg.mass2) * _PER_HADRON
    return where(tau.across2 >= 0.0, strength * (math.pi / leg.p), 0.0)


@inline
def log_decays(point: Point) -> Real:
    """The logarithm of both taus' `decay_term` times the Jacobian of `cube.py`.

    They are multiplied first, because a logarithm is slow.
    """
    density = point.jacobian * decay_term(point.one) * decay_term(point.two)
    return where(density > 0.0, log(density), LOG_ZERO)


@inline
def log_transfer(tau: Decay, shape: transfer.Shape) -> Real:
    """The logarithm of the transfer function, Eqs. (22) and (23), with its Jacobian.

    It is zero for a leg that has no transfer function.
    """
    if not is_smeared(tau.leg):
        return full(0.0)
    _, pull, stretch = tau.response
    x = maximum(shape.mean + shape.sigma * pull, transfer.X_MIN)
    return transfer.log_crystal_ball(pull, shape) + log(stretch * transfer.phase_space_factor(x))


@inline
def log_met(pair: Pair, model: Model, point: Point) -> Real:
    """The logarithm of the MET likelihood: Eq. (26), with the recoil of Eqs. (20) and (21)."""
    one, two = point.one, point.two
    x, y = pair.total_x - one.tau.px - two.tau.px, pair.total_y - one.tau.py - two.tau.py
    if len(model.responses) > 0:  # the part of the legs' errors that MET does not share
        x += (1.0 - model.correlation) * (one.leg.px - pair.one.px + two.leg.px - pair.two.px)
        y += (1.0 - model.correlation) * (one.leg.py - pair.one.py + two.leg.py - pair.two.py)
    chi2, norm, _, _ = met.gaussian(pair.covariance, x, y)
    return log(norm * (0.5 / math.pi)) - 0.5 * chi2


@inline
def log_likelihood(event: Event, model: Model, point: Point) -> Real:
    """The terms for the decays and the measurements, without the prior on the mass."""
    return (
        log_decays(point)
        + log_transfer(point.one, event.shapes[0])
        + log_transfer(point.two, event.shapes[1])
        + log_met(event.pair, model, point)
    )


@inline
def log_density(event: Event, model: Model, point: Point) -> Real:
    """The logarithm of the posterior, not normalised; `LOG_ZERO` where a point is impossible."""
    total = (
        log_likelihood(event, model, point)
        + log_prior(model, event.pair.kappa, point.log_mass)
        + log_constraint(model, point.log_mass, 0.0)
    )
    return maximum(total, LOG_ZERO)
