"""Corrections to a line's mass and weight for the neutrinos' momenta perpendicular to the legs.

At fixed y, such a momentum has a known size and an unknown azimuth, so it lies on a *ring* around
the leg. The survey replaces each ring by a Gaussian with the same covariance. That fails if MET
pulls hard to one side: a Gaussian follows without limit, but a ring cannot move further than its
radius. docs/proposal.md derives the formulas.
"""

from __future__ import annotations

from typing import NamedTuple

from ...numerics.jit import inline
from ...numerics.lanes import Real, maximum, sqrt, where
from ...numerics.maths import log
from ...physics.kinematics import one_minus_cos
from ...physics.met import determinant
from .. import rows as r
from ..pair import Leg, Pair, mean_across2, parent_mass2
from .nodes import Node

# Averaging the MET likelihood over a ring gives the Bessel function I0(x), where x is the radius
# times the pull of MET. We use ln I0(x) = A (sqrt(1 + x^2 / 2A) - 1), which for A = 2 is exact up
# to x^4. A lepton's ring has a radius that varies with the neutrino pair's mass, and matching the
# same term gives A = 2.9.
_HADRON_STIFFNESS, _LEPTON_STIFFNESS = 2.0, 2.9


class LineMass(NamedTuple):
    log_mass: Real
    blur2: Real  # the variance of log m that the neutrinos' azimuths cause
    log_excess: Real  # ln I0(x) minus the Gaussian's x^2 / 4, summed over both rings
    log_factor: Real  # the logarithm of the whole correction to the line's weight


@inline
def _ring(
    leg: Leg, across2: Real, pull2: Real, pull_along: Real, sharpness: Real
) -> tuple[Real, Real, Real]:
    """How one ring differs from the Gaussian that replaces it.

    Returns three numbers. The first is how far MET shifts the ring's mean, as a share of how far it
    would shift the Gaussian. The other two add up to the correction of the log weight. That
    correction is a Hermite polynomial in the pull: the *excess* is its leading term, and the last
    number is its other two terms.

    `sharpness` is one over the variance of MET, with that of the rings included.
    """
    pliancy = where(leg.kind == r.LEPTON, 0.5 / _LEPTON_STIFFNESS, 0.5 / _HADRON_STIFFNESS)
    x2, reach2 = across2 * maximum(pull2 - pull_along * pull_along, 0.0), across2 * sharpness
    root, cos2 = sqrt(1.0 + x2 * pliancy), leg.axis.cos_theta * leg.axis.cos_theta
    give = 1.0 / root
    excess = 0.25 * x2 * (2.0 / (1.0 + root) - 1.0)
    rest = x2 * give * give * (6.0 + 2.0 * cos2) - reach2 * (3.0 + 5.0 * cos2 * cos2)
    return give, excess, rest * reach2 * pliancy * (1.0 / 16.0)


@inline
def line_mass(pair: Pair, product: Real, mean: Node) -> LineMass:
    """A line's mass and its corrections, to first order in the neutrinos' angles.

    They are evaluated at `mean`, the weighted mean of the line's nodes.
    """
    one, two = pair.one, pair.two
    k1, k2 = mean_across2(one, mean.y1), mean_across2(two, mean.y2)
    e1, e2 = mean.y1 * one.energy, mean.y2 * two.energy
    m1, m2 = parent_mass2(one), parent_mass2(two)
    opening = one_minus_cos(one.axis, two.axis)
    cos, ratio = 1.0 - opening, e2 / e1
    mass2 = m1 + m2 + product * (2.0 * one.energy * two.energy * opening)
    mass2 = maximum(mass2 + cos * (ratio * (m1 + k1) + (m2 + k2) / ratio), m1 + m2)
    # MET pulls each tau sideways, towards or away from the other.
    pull1 = mean.pull_x * (one.px / one.p) + mean.pull_y * (one.py / one.p)
    pull2 = mean.pull_x * (two.px / two.p) + mean.pull_y * (two.py / two.p)
    size2 = mean.pull_x * mean.pull_x + mean.pull_y * mean.pull_y
    v = pair.covariance
    trace = v.xx + v.yy
    sharpness = 2.0 * trace / (4.0 * determinant(v) + (k1 + k2) * trace)
    give1, excess1, rest1 = _ring(one, k1, size2, pull1, sharpness)
    give2, excess2, rest2 = _ring(two, k2, size2, pull2, sharpness)
    k1, k2 = k1 * give1, k2 * give2
    shift = e2 * k1 * (pull2 - cos * pull1) + e1 * k2 * (pull1 - cos * pull2)
    sin2 = maximum(opening * (2.0 - opening), 0.0)
    blur2 = (e2 * e2 * k1 + e1 * e1 * k2) * (0.5 * sin2) / (mass2 * mass2)
    log_mass = 0.5 * log(maximum(mass2 - shift, 0.5 * mass2)) - blur2
    return LineMass(log_mass, blur2, excess1 + excess2, excess1 + excess2 + rest1 + rest2)


@inline
def give_of(log_excess: Real) -> Real:
    """How far MET shifts the rings, as a share of how far it would shift Gaussians.

    One ring has the excess -A (1 / give - 1)^2 / 2, which we solve for `give`. Only the sum over
    both rings is known, and it may come from one ring or from both, so it is divided by 1.5.
    """
    return 1.0 / (1.0 + sqrt(abs(log_excess) * (2.0 / 1.5 / _HADRON_STIFFNESS)))
