"""The transfer function of a hadronic tau (section 2.3.1), in x = measured pT / true pT."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..numerics.jit import inline
from ..numerics.lanes import Array, Real, maximum, where
from ..numerics.maths import between, grid_cell, log

X_MIN, X_MAX = 0.01, 2.0
# The knots of `weight_table` are evenly spaced in pull / (_SQUEEZE + |pull|), where pull is (x -
# mean) / sigma. That covers a tail of any length. The steps are 0.01 sigma in the core, and 0.005
# in x at `X_MIN` for the shape `study`.
KNOTS, _SQUEEZE = 2048, 10.0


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


@inline
def tail_lengths(shape: Shape) -> tuple[Real, Real]:
    """How far from the mean the density has fallen by about e, below it and above it."""
    return shape.sigma * (0.5 + 1.0 / shape.low), shape.sigma * (0.5 + 1.0 / shape.high)


def weight_table(shape: Shape) -> Array:
    """The integral of the density times 1/x, from `X_MIN` up to each knot."""
    squeezed = np.linspace(-1, 1, KNOTS).clip(-1 + 1e-12, 1 - 1e-12)
    ends = (np.array([X_MIN, X_MAX]) - shape.mean) / shape.sigma
    knots = np.clip(_SQUEEZE * squeezed / (1 - abs(squeezed)), *ends)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    half = 0.5 * np.diff(knots)[:, None]
    pulls = knots[:-1, None] + half * (1 + nodes)
    values = np.exp(log_crystal_ball(pulls, shape)) / (shape.mean + shape.sigma * pulls)
    return np.cumsum([0, *(half * values) @ weights]).astype(np.float32)


@inline
def weight_below(tables: Array, start: Real, shape: Shape, x: Real) -> Real:
    """Interpolate the `weight_table` that begins at `start`. Takes arrays too."""
    offset = x - shape.mean
    squeezed = offset / (_SQUEEZE * shape.sigma + abs(offset))
    cell, fraction = grid_cell((squeezed + 1.0) * (0.5 * (KNOTS - 1)), KNOTS)
    return between(tables, start + cell, fraction)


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
    """The factor that multiplies the density in x when the true momentum is integrated over.

    It comes from writing d^3p_true W(p | p_true), with W of Eq. (23), as an integral over x.
    """
    return 1.0 / (x * x * x)
