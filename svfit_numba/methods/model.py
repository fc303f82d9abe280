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
    """The settings that define the integrand. Tables are flat float32 arrays, empty if unused."""

    correlation: float  # the share of a hadronic tau's pT error that MET inherits
    responses: Array  # the transfer functions: the fields of one `Shape` after another
    response_weights: Array  # the `weight_table` of each of them
    constraint_mean: float
    constraint_width: float  # zero without a constraint
    mass_window: tuple[float, float]  # of FastMTT
    penalty: Array  # a log prior at `mass_knots()`, which is added to that of kappa
    mass_only: bool  # if true, fields that need the taus' momenta may be left unfilled


def mass_knots() -> Array:
    """The masses in GeV at which functions of the mass are tabulated."""
    return np.exp(np.linspace(_LOG_MIN, _LOG_MAX, _KNOTS))


@inline
def at_mass(table: Array, log_mass: Real) -> Real:
    """Interpolate a table of values at `mass_knots()`. It works on lanes and on plain numbers."""
    step = (_KNOTS - 1) / (_LOG_MAX - _LOG_MIN)
    cell, fraction = grid_cell((log_mass - _LOG_MIN) * step, _KNOTS)
    return between(table, cell, fraction)


@inline
def log_prior(model: Model, kappa: Real, log_mass: Real) -> Real:
    """The logarithm of the penalty of section 2.7: m^-kappa of Eq. (41), or the cross section."""
    result = -kappa * log_mass
    if len(model.penalty) > 0:
        result += at_mass(model.penalty, log_mass)
    return result


@inline
def log_constraint(model: Model, log_mass: Real, blur2: Real) -> Real:
    """The logarithm of the Gaussian mass constraint, which is not in the paper.

    If log m is itself uncertain, with the variance `blur2`, the Gaussian is widened by that.
    """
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
    """The transfer function that has the index `response`.

    A lane whose leg has none gets the first one, or meaningless numbers if there is none at all.
    The caller must not use the result in those lanes.
    """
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
