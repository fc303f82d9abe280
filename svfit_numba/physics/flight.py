"""The likelihood of an impact parameter or a decay vertex, integrated over the flight length.

The measurement x is Gaussian around L a, where a is the tau's direction and the flight length L has
an exponential distribution. For an impact parameter, only the components of x and a across the
track count. Both vectors are given in units of the measurement's standard deviations, and the
density is in those units too. Every function also takes arrays.
"""

from __future__ import annotations

import math

from ..numerics.jit import inline
from ..numerics.lanes import Real, maximum, sqrt, where
from ..numerics.maths import erfc_parts, exp, log
from .vectors import Vector, cross_product, dot

# This share of the measurements are outliers. They follow a Cauchy distribution that is this many
# times wider than the resolution, and that does not depend on the tau's direction.
OUTLIER_SHARE, OUTLIER_WIDTH = 0.03, 10.0


@inline
def log_flight(x: Vector, a: Vector, mean_length: Real, dimensions: int) -> Real:
    """The log likelihood without outliers. For an impact parameter, third components are zero."""
    size = sqrt(dot(a, a)) + 1e-6
    miss, rate = cross_product(x, a), 1.0 / (mean_length * size)
    along, across2 = dot(x, a) / size, dot(miss, miss) / (size * size)
    t = (rate - along) * math.sqrt(0.5)
    factor, exponent = erfc_parts(abs(t))
    # exp(rate^2 / 2 - rate along) erfc(t), in the form that stays finite on each side of t = 0.
    short, long = exponent - 0.5 * along * along, rate * (0.5 * rate - along)
    erfc = where(t > 0.0, factor, 2.0 - factor * exp(exponent - t * t))
    value = log(0.5 * rate * erfc) + where(t > 0.0, short, long) - 0.5 * across2
    return value - 0.5 * (dimensions - 1) * math.log(2.0 * math.pi)


@inline
def log_outlier(x: Vector, dimensions: int) -> Real:
    norm = 0.5 / math.pi if dimensions == 2 else 1.0 / math.pi**2
    falling = log(1.0 + dot(x, x) * (1.0 / OUTLIER_WIDTH**2)) * (-0.5 * (dimensions + 1))
    return falling + math.log(norm / OUTLIER_WIDTH**dimensions)


@inline
def log_vertex(x: Vector, a: Vector, mean_length: Real, dimensions: int) -> Real:
    core = log_flight(x, a, mean_length, dimensions) + math.log(1.0 - OUTLIER_SHARE)
    tail = log_outlier(x, dimensions) + math.log(OUTLIER_SHARE)
    return maximum(core, tail) + log(1.0 + exp(-abs(core - tail)))
