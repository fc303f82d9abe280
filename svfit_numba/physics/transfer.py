"""The transfer function of a hadronic tau (section 2.3.1), in x = measured pT / true pT."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..numerics.jit import inline
from ..numerics.lanes import Real, maximum, minimum, where
from ..numerics.maths import erfc_parts, exp, log

X_MIN, X_MAX = 0.01, 2.0


class Shape(NamedTuple):
    """A double-sided Crystal Ball. Its tails start `low` and `high` widths from the mean."""

    mean: Real
    sigma: Real
    low: Real
    low_power: Real
    high: Real
    high_power: Real
    log_area: Real
    low_share: Real  # the probability in each tail
    high_share: Real
    low_excess: Real  # and how much of that a Gaussian would not have there
    high_excess: Real


@inline
def log_crystal_ball(pull: Real, shape: Shape) -> Real:
    """Eq. (22), as the log density in pull = (x - mean) / sigma."""
    start = where(pull < 0.0, shape.low, shape.high)
    power = where(pull < 0.0, shape.low_power, shape.high_power)
    beyond = maximum(abs(pull) - start, 0.0)
    core = abs(pull) - beyond
    return -0.5 * core * core - power * log(1.0 + beyond * start / power) - shape.log_area


@inline
def _share_beyond(pull: Real, shape: Shape) -> Real:
    """The probability of a pull that is further from the mean, on the same side."""
    below, distance = pull < 0.0, abs(pull)
    start, power = (
        where(below, shape.low, shape.high),
        where(below, shape.low_power, shape.high_power),
    )
    factor, exponent = erfc_parts(distance * math.sqrt(0.5))
    in_tail = (1.0 - power) * log(1.0 + maximum(distance - start, 0.0) * start / power)
    core = distance < start
    falling = exp(where(core, exponent - 0.5 * distance * distance - shape.log_area, in_tail))
    return where(
        core,
        falling * factor * math.sqrt(0.5 * math.pi)
        + where(below, shape.low_excess, shape.high_excess),
        falling * where(below, shape.low_share, shape.high_share),
    )


@inline
def share_between(low: Real, high: Real, shape: Shape) -> Real:
    """The probability of a response from `low` to `high`. Takes arrays too."""
    over = 1.0 / shape.sigma
    low, high = (low - shape.mean) * over, (high - shape.mean) * over
    one, other = _share_beyond(low, shape), _share_beyond(high, shape)
    whole = math.sqrt(2.0 * math.pi) * exp(-shape.log_area) + shape.low_excess + shape.high_excess
    return where((low < 0.0) & (high >= 0.0), whole - one - other, abs(one - other))


@inline
def typical_between(low: Real, high: Real, shape: Shape) -> Real:
    """Roughly the mean response in a range. One that is cut off lies a tail's length inside."""
    below = shape.sigma * (0.5 + 1.0 / shape.low)
    above = shape.sigma * (0.5 + 1.0 / shape.high)
    centre = maximum(shape.mean + above - below, low + above)
    return minimum(centre, maximum(high - below, 0.5 * high))


def _half_area(start: float, power: float, end: float) -> float:
    core = math.sqrt(0.5 * math.pi) * math.erf(min(start, end) / math.sqrt(2.0))
    tail = 1.0 - math.pow(1.0 + max(end - start, 0.0) * start / power, 1.0 - power)
    return core + math.exp(-0.5 * start**2) * power / (start * (power - 1.0)) * tail


def normalised(
    mean: float, sigma: float, low: float, low_power: float, high: float, high_power: float
) -> Shape:
    """The shape whose density integrates to one between `X_MIN` and `X_MAX`."""
    area = _half_area(low, low_power, (mean - X_MIN) / sigma)
    area += _half_area(high, high_power, (X_MAX - mean) / sigma)
    tails = (low, low_power), (high, high_power)
    shares = [math.exp(-0.5 * a * a) * n / (a * (n - 1.0)) / area for a, n in tails]
    gaussian = [math.sqrt(0.5 * math.pi) * math.erfc(a / math.sqrt(2.0)) / area for a, _ in tails]
    excesses = shares[0] - gaussian[0], shares[1] - gaussian[1]
    return Shape(
        mean,
        sigma,
        low,
        low_power,
        high,
        high_power,
        math.log(area),
        shares[0],
        shares[1],
        *excesses,
    )


@inline
def phase_space_factor(x: Real) -> Real:
    """What d^3p_true W(p | p_true), with W of Eq. (23), leaves beside the density in x."""
    return 1.0 / (x * x * x)
