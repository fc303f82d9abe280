"""The transfer function of a hadronic tau (section 2.3.1), in x = measured pT / true pT."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..numerics.jit import inline
from ..numerics.lanes import Real, maximum, where
from ..numerics.maths import log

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


@inline
def log_crystal_ball(pull: Real, shape: Shape) -> Real:
    """Eq. (22), as the log density in pull = (x - mean) / sigma."""
    start = where(pull < 0.0, shape.low, shape.high)
    power = where(pull < 0.0, shape.low_power, shape.high_power)
    beyond = maximum(abs(pull) - start, 0.0)
    core = abs(pull) - beyond
    return -0.5 * core * core - power * log(1.0 + beyond * start / power) - shape.log_area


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
    return Shape(mean, sigma, low, low_power, high, high_power, math.log(area))


@inline
def phase_space_factor(x: Real) -> Real:
    """What d^3p_true W(p | p_true), with W of Eq. (23), leaves beside the density in x."""
    return 1.0 / (x * x * x)
