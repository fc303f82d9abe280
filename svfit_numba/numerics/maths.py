"""Elementary functions on lanes, to float32 precision; NumPy's own on anything else."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import overload

from .jit import INLINE_OPTIONS, inline
from .lanes import (
    Array,
    Real,
    bits_of,
    from_bits,
    gather_two,
    maximum,
    minimum,
    sqrt,
    to_floats,
    where,
)

LOG_ZERO = -1e30  # stands for log 0, and unlike -inf survives subtraction
_ROUNDER = 12582912.0  # adding 1.5 * 2**23 rounds a float32 to a whole number
_INVERSE_ROOT_BITS = 0x5F375A87  # less half of the bits of x, this is 1 / sqrt(x) to 3.5 %
_SQRT_HALF_BITS = 0x3F3504F3


def _on_lanes(function: Callable[..., Any], on_numbers: Any = None) -> Callable[..., Any]:
    """Register the decorated body as what `function` does with lanes in compiled code."""

    def register(body: Callable[..., Any]) -> None:
        def choose(x: Any) -> Any:
            return on_numbers if isinstance(x, types.Number) else body

        overload(function, strict=False, jit_options=INLINE_OPTIONS)(choose)

    return register


def exp(x: Real) -> Real:
    """On lanes, exactly zero below e^-60, which keeps slow denormals out of later products."""
    return np.exp(x)


def rough_exp(x: Real) -> Real:
    """For weights. On lanes, good to 1 part in 10^5, and constant beyond -60 and 30."""
    return np.exp(x)


def log(x: Real) -> Real:
    """On lanes, about -88 at zero."""
    return np.log(x)


def sincos(x: Real) -> tuple[Real, Real]:
    return np.sin(x), np.cos(x)


def floor(x: Real) -> Real:
    """On lanes, valid below 2**22."""
    return np.floor(x)


@_on_lanes(exp, lambda x: math.exp(x))
def _exp(x: Real) -> Real:
    bounded = minimum(maximum(x, -60.0), 88.0)
    shifted = bounded * 1.4426950408889634 + _ROUNDER
    n = shifted - _ROUNDER
    r = bounded - n * 0.693359375 + n * 2.1219444005469057e-4
    r2 = r * r
    high = 0.041666667 + r * 0.008333333 + r2 * 0.0013888889
    series = 1.0 + r + r2 * (0.5 + r * 0.16666667 + r2 * high)
    return where(x > -60.0, from_bits(bits_of(series) + (bits_of(shifted) << 23)), 0.0)


@_on_lanes(rough_exp, lambda x: math.exp(x))
def _rough_exp(x: Real) -> Real:
    power = minimum(maximum(x, -60.0), 30.0) * 1.4426950408889634
    shifted = power + _ROUNDER
    r = power - (shifted - _ROUNDER)
    series = 1.0 + r * (0.69312419 + r * (0.24022649 + r * (0.055906424 + r * 0.0096663683)))
    return from_bits(bits_of(series) + (bits_of(shifted) << 23))


@_on_lanes(log, lambda x: math.log(x))
def _log(x: Real) -> Real:
    offset = bits_of(x) - _SQRT_HALF_BITS
    mantissa = from_bits((offset & 0x007FFFFF) + _SQRT_HALF_BITS)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    series = 2.0 + s2 * (0.66666667 + s2 * (0.4 + s2 * 0.2922))
    return to_floats(offset & 0xFF800000) * (0.6931471805599453 / 2**23) + s * series


@_on_lanes(sincos, lambda x: (math.sin(x), math.cos(x)))
def _sincos(x: Real) -> tuple[Real, Real]:
    turns = x * (0.5 / math.pi) + _ROUNDER - _ROUNDER
    h = 0.5 * (x - turns * 6.28125 - turns * 1.9353071795864769e-3)
    h2 = h * h
    sin = 1 / 120 + h2 * (-1 / 5040 + h2 * (1 / 362880 - h2 * (1 / 39916800)))
    sin = h + h * h2 * (-1 / 6 + h2 * sin)
    cos = -1 / 720 + h2 * (1 / 40320 + h2 * (-1 / 3628800 + h2 * (1 / 479001600)))
    cos = 1.0 + h2 * (-0.5 + h2 * (1 / 24 + h2 * cos))
    return 2.0 * sin * cos, (cos - sin) * (cos + sin)


@_on_lanes(floor)
def _floor(x: Real) -> Real:
    nearest = x + _ROUNDER - _ROUNDER
    return where(nearest > x, nearest - 1.0, nearest)


@inline
def clip(x: Real, low: Real, high: Real) -> Real:
    """On lanes, `low` where `x` is NaN."""
    return minimum(maximum(x, low), high)


@inline
def inside_unit(x: Real) -> Real:
    """Strictly between 0 and 1, also in float32."""
    return clip(x, 2.0**-24, 1.0 - 2.0**-24)


@inline
def rough_inverse_root(x: Real) -> Real:
    """For lanes of positive numbers. Good to 1 part in 10^5, and spares the slow divider."""
    root = from_bits((bits_of(x) >> 1 ^ 0xFFFFFFFF) + _INVERSE_ROOT_BITS)
    root *= 1.5 - 0.5 * x * root * root
    return root * (1.5 - 0.5 * x * root * root)


@inline
def arcsinh(x: Real) -> Real:
    size = log(abs(x) + sqrt(x * x + 1.0))
    return where(x < 0.0, -size, size)


@inline
def erfc_parts(x: Real) -> tuple[Real, Real]:
    """a and b in erfc(x) = a exp(b - x^2), for x >= 0 and to 1 part in 10^6. Takes arrays too.

    The Chebyshev fit of Press, Teukolsky, Vetterling and Flannery, Numerical Recipes, section 6.2.
    """
    t = 1.0 / (1.0 + 0.5 * x)
    high = 0.27886807 + t * (-1.13520398 + t * (1.48851587 + t * (-0.82215223 + t * 0.17087277)))
    low = 1.00002368 + t * (0.37409196 + t * (0.09678418 + t * (-0.18628806 + t * high)))
    return t, t * low - 1.26551223


@inline
def arctan2(y: Real, x: Real) -> Real:
    t = minimum(abs(x), abs(y)) / maximum(maximum(abs(x), abs(y)), 1e-30)
    t = t / (1.0 + sqrt(1.0 + t * t))  # halving the angle twice leaves a short series
    t = t / (1.0 + sqrt(1.0 + t * t))
    t2 = t * t
    angle = 4.0 * t * (1.0 + t2 * (-1 / 3 + t2 * (1 / 5 + t2 * (-1 / 7 + t2 * (1 / 9)))))
    angle = where(abs(y) > abs(x), 0.5 * math.pi - angle, angle)
    angle = where(x < 0.0, math.pi - angle, angle)
    return where(y < 0.0, -angle, angle)


@inline
def grid_cell(position: Real, size: int) -> tuple[Real, Real]:
    """The cell of a grid of `size` knots, and the fraction into it; frozen beyond the ends."""
    position = clip(position, 0.0, size - 1.0)
    cell = minimum(floor(position), size - 2.0)
    return cell, position - cell


@inline
def between(table: Array, cell: Real, fraction: Real) -> Real:
    """Linear interpolation from `table[cell]` to the next entry."""
    low, high = gather_two(table, cell)
    return low + fraction * (high - low)
