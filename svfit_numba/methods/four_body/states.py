"""What the tau pair and the jet pair can have been; an event per lane.

All four objects keep their directions, so a pair's state is two numbers. Its `share` says how the
two objects divide their energy, and its `size` gives its mass. Both run from 0 to 1. The prior is
flat in the logarithm of the ratio of the two energies.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...numerics.jit import inline, routine
from ...numerics.lanes import Array, Real, full, largest, load, maximum, minimum, sqrt, where
from ...numerics.maths import LOG_ZERO, arcsinh, clip, exp, log
from ...physics import four_body, visible_mass
from ...physics.constants import TAU_MASS2
from ...physics.decay import leptonic_weight
from ...physics.four_body import JetResponse
from ...physics.kinematics import Momentum, direction, one_minus_cos, pair_mass2
from .. import rows as r
from ..pair import Leg, Pair
from .rows import JETS

_CUT_OFF = 20.0  # of a Breit-Wigner, in half widths: 66 to 116 GeV for the Z, as is customary
_OVERSHOOT = 1.3  # a hadronic z may pass either end of its range by this factor, five resolutions
# In ln x, a jet is followed to this many resolutions from its measured energy, and at most so far.
_JET_REACH, _MAX_JET_REACH = 8.0, 1.6
_SMALLEST_SHARE = 2e-3  # of z; it keeps both taus' energies below what the pair's mass allows


class State(NamedTuple):
    log_weight: Real  # per unit of share and size
    momentum: Momentum
    mass: Real
    pt1: Real
    pt2: Real


class LineShape(NamedTuple):
    """A pair's mass: exact if `width` is zero, or anything if `peak` is."""

    peak: float
    width: float


class Taus(NamedTuple):
    pair: Pair
    shape: LineShape
    one_minus_cos: Real
    low1: Real  # the ranges of ln z
    high1: Real
    low2: Real
    high2: Real
    log_visible2: Real  # ln of the visible mass squared, without the legs' own masses
    start: Real  # the part of the Breit-Wigner that the legs can make, as `_stretch` gives it
    span: Real


class Jet(NamedTuple):
    momentum: Momentum
    pt: Real
    mass2: Real
    resolution: Real


class Jets(NamedTuple):
    one: Jet
    two: Jet
    shape: LineShape
    response: JetResponse
    cross: Real  # twice the product of the four-momenta
    reach: Real
    log_norm: Real
    start: Real
    span: Real


@routine
def _stretch(shape: LineShape, low: Real, high: Real) -> tuple[Real, Real]:
    """The start and the length of these masses in t, where a mass is peak + sinh(t) width / 2.

    Even steps in t resolve both the peak and the tails of a Breit-Wigner.
    """
    if shape.width == 0.0:
        return full(0.0), full(0.0)
    start = arcsinh(clip((low - shape.peak) * (2.0 / shape.width), -_CUT_OFF, _CUT_OFF))
    stop = arcsinh(clip((high - shape.peak) * (2.0 / shape.width), -_CUT_OFF, _CUT_OFF))
    return start, maximum(stop - start, 0.0)


@inline
def _mass_at(shape: LineShape, start: Real, span: Real, size: Real) -> tuple[Real, Real]:
    """The mass, and its probability per unit of size."""
    if shape.width == 0.0:
        return full(shape.peak), full(1.0)
    up = exp(start + span * size)
    down = 1.0 / up
    return shape.peak + 0.25 * shape.width * (up - down), span / ((up + down) * math.atan(_CUT_OFF))


@inline
def _least_share(leg: Leg) -> Real:
    return where(leg.kind == r.HADRON, four_body.least_share(leg.mass2), 0.0)


@routine
def _range_of(leg: Leg) -> tuple[Real, Real]:
    low = maximum(_least_share(leg) * (1.0 / _OVERSHOOT), _SMALLEST_SHARE)
    return log(low), log(where(leg.kind == r.LEPTON, 1.0, _OVERSHOOT))


@inline
def taus_of(pair: Pair, shape: LineShape) -> Taus:
    opening = one_minus_cos(pair.one.axis, pair.two.axis)
    (low1, high1), (low2, high2) = _range_of(pair.one), _range_of(pair.two)
    visible2 = log(2.0 * pair.one.p * pair.two.p * opening)
    lightest, heaviest = exp(0.5 * (visible2 - high1 - high2)), exp(0.5 * (visible2 - low1 - low2))
    start, span = _stretch(shape, lightest, heaviest)
    return Taus(pair, shape, opening, low1, high1, low2, high2, visible2, start, span)


@routine
def _decay_density(leg: Leg, z: Real) -> Real:
    """Of ln z."""
    density = four_body.hadron_density(z, _least_share(leg))
    if largest(where(leg.kind == r.UNWEIGHED_HADRON, 1.0, 0.0)) > 0.0:
        density *= where(leg.kind == r.UNWEIGHED_HADRON, visible_mass.marginal_weight(z), 1.0)
    density = where(leg.kind == r.LEPTON, maximum(leptonic_weight(z), 0.0) * (1.0 / 3.0), density)
    return z * density


@routine
def tau_state(taus: Taus, share: Real, size: Real) -> State:
    """Its weight is zero where the legs cannot make the mass."""
    one, two = taus.pair.one, taus.pair.two
    mass, probability = _mass_at(taus.shape, taus.start, taus.span, size)
    both = taus.log_visible2 - 2.0 * log(mass)  # ln z1 z2
    low, high = maximum(taus.low1, both - taus.high2), minimum(taus.high1, both - taus.low2)
    length = maximum(high - low, 0.0)
    z1, z2 = exp(low + length * share), exp(both - low - length * share)
    weight = _decay_density(one, z1) * _decay_density(two, z2) * length * probability

    ratio = (one.p * z2) / (two.p * z1)
    product = four_body.tau_momentum_product(mass * mass, ratio, taus.one_minus_cos)
    weight, product = where(product > 0.0, weight, 0.0), maximum(product, 1e-6)
    p1 = sqrt(product * ratio)
    p2 = product / p1
    pt1, pt2 = p1 * one.axis.sin_theta, p2 * two.axis.sin_theta
    momentum = Momentum(
        pt1 * one.axis.cos_phi + pt2 * two.axis.cos_phi,
        pt1 * one.axis.sin_phi + pt2 * two.axis.sin_phi,
        p1 * one.axis.cos_theta + p2 * two.axis.cos_theta,
        sqrt(p1 * p1 + TAU_MASS2) + sqrt(p2 * p2 + TAU_MASS2),
    )
    return State(where(weight > 0.0, log(weight), LOG_ZERO), momentum, mass, pt1, pt2)


@routine
def _read_jet(jets: Array, side: int, column: int) -> Jet:
    axis = direction(load(jets, (JETS.eta + side, column)), load(jets, (JETS.phi + side, column)))
    pt, mass = load(jets, (JETS.pt + side, column)), load(jets, (JETS.m + side, column))
    p = pt / axis.sin_theta
    momentum = Momentum(
        pt * axis.cos_phi, pt * axis.sin_phi, p * axis.cos_theta, sqrt(p * p + mass * mass)
    )
    return Jet(momentum, pt, mass * mass, load(jets, (JETS.resolution + side, column)))


@inline
def jets_of(jets: Array, column: int, shape: LineShape, response: JetResponse) -> Jets:
    one, two = _read_jet(jets, 0, column), _read_jet(jets, 1, column)
    cross = pair_mass2(one.momentum, one.mass2, two.momentum, two.mass2) - one.mass2 - two.mass2
    both = sqrt(one.resolution * one.resolution + two.resolution * two.resolution)
    reach = minimum(both * (_JET_REACH / math.sqrt(2.0)), _MAX_JET_REACH)
    # So that Gaussian jets which have the mass as measured give one, as any jets do for any mass.
    area = 2.0 * reach / (one.resolution * two.resolution * math.sqrt(2.0 * math.pi))
    area *= reach * (4.0 / math.sqrt(2.0 * math.pi)) if shape.peak == 0.0 else both
    start, span = _stretch(shape, full(0.0), full(2.0 * shape.peak))
    return Jets(one, two, shape, response, cross, reach, log(area), start, span)


@routine
def jet_state(jets: Jets, share: Real, size: Real) -> State:
    one, two, response = jets.one, jets.two, jets.response
    tilt = exp(jets.reach * (2.0 * share - 1.0))
    back = 1.0 / tilt
    unscaled = sqrt(tilt * tilt * one.mass2 + back * back * two.mass2 + jets.cross)
    if jets.shape.peak == 0.0:
        mass = unscaled * exp(jets.reach * (2.0 * size - 1.0)) * (1.0 / response.scale)
        log_weight = jets.log_norm
    else:
        mass, probability = _mass_at(jets.shape, jets.start, jets.span, size)
        log_weight = jets.log_norm + log(probability)
    common, x = mass / unscaled, unscaled / mass
    log_weight += four_body.log_jet_density(x * back, one.resolution, response)
    log_weight += four_body.log_jet_density(x * tilt, two.resolution, response)
    s1, s2, a, b = common * tilt, common * back, one.momentum, two.momentum
    momentum = Momentum(
        s1 * a.px + s2 * b.px,
        s1 * a.py + s2 * b.py,
        s1 * a.pz + s2 * b.pz,
        s1 * a.energy + s2 * b.energy,
    )
    return State(log_weight, momentum, mass, s1 * one.pt, s2 * two.pt)
