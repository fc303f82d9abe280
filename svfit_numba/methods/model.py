"""The settings in the form that kernels take, and the prior on the mass."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..numerics.jit import inline, routine
from ..numerics.lanes import Array, Real, full, gather, maximum, numbered
from ..numerics.maths import between, exp, grid_cell
from ..physics.transfer import Shape

_SHAPE = numbered(*Shape._fields)
_KNOTS = 1024  # 1 % apart, which is finer than the smoothing of the peak
_LOG_MIN, _LOG_MAX = math.log(4.0), math.log(1e5)

NO_WINDOW = 0.0, 1e15


class Model(NamedTuple):
    """Tables are flat float32 arrays, and empty when unused."""

    correlation: float  # the share of a hadronic tau's pT error that MET inherits
    responses: Array  # `Shape`s, one after another
    response_weights: Array  # and their `weight_table`s
    constraint_mean: float
    constraint_width: float  # zero without a constraint
    mass_window: tuple[float, float]  # of FastMTT
    penalty: Array  # a log prior at `mass_knots()`, beside kappa
    mass_only: bool  # the other fields may be left out


def mass_knots() -> Array:
    return np.exp(np.linspace(_LOG_MIN, _LOG_MAX, _KNOTS))


@inline
def at_mass(table: Array, log_mass: Real) -> Real:
    """Interpolate values given at `mass_knots()`. Takes numbers too."""
    step = (_KNOTS - 1) / (_LOG_MAX - _LOG_MIN)
    cell, fraction = grid_cell((log_mass - _LOG_MIN) * step, _KNOTS)
    return between(table, cell, fraction)


@inline
def log_prior(model: Model, kappa: Real, log_mass: Real) -> Real:
    """The penalty of section 2.7: Eq. (41), or the cross section."""
    result = -kappa * log_mass
    if len(model.penalty) > 0:
        result += at_mass(model.penalty, log_mass)
    return result


@inline
def log_constraint(model: Model, log_mass: Real, blur2: Real) -> Real:
    """A Gaussian in the mass, not in the paper; for a log mass with the variance `blur2`."""
    if model.constraint_width == 0.0:
        return full(0.0)
    offset = exp(log_mass) - model.constraint_mean
    variance = model.constraint_width**2 + model.constraint_mean**2 * blur2
    return -(0.5 * offset * offset / variance)


@routine
def _entry(table: Array, at: Real, field: int) -> Real:
    return gather(table, at + field) if len(table) > 0 else at


@routine
def response_shape(model: Model, response: Real) -> Shape:
    """Lanes without a response get the first one; with no responses at all, a placeholder."""
    table, at = model.responses, maximum(response, 0.0) * _SHAPE.count
    return Shape(
        _entry(table, at, _SHAPE.mean),
        _entry(table, at, _SHAPE.sigma),
        _entry(table, at, _SHAPE.low),
        _entry(table, at, _SHAPE.low_power),
        _entry(table, at, _SHAPE.high),
        _entry(table, at, _SHAPE.high_power),
        _entry(table, at, _SHAPE.log_area),
    )
