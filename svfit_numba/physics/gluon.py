"""The gluon density, interpolated in a table of log(x g) over log(x / (1 - x)) and log Q."""

from __future__ import annotations

import math

import numpy as np

from ..numerics.jit import inline
from ..numerics.lanes import Array, Real, where
from ..numerics.maths import LOG_ZERO, between, grid_cell, log
from .production import momentum_fractions

X_KNOTS, Q_KNOTS = 192, 48
_LOGIT_MIN, _LOGIT_MAX = math.log(1e-6), math.log(99.0)
_LOG_Q_MIN, _LOG_Q_MAX = math.log(3.0), math.log(3e4)


def knots() -> tuple[Array, Array]:
    """The x and Q of each table entry."""
    logit, log_q = np.meshgrid(
        np.linspace(_LOGIT_MIN, _LOGIT_MAX, X_KNOTS), np.linspace(_LOG_Q_MIN, _LOG_Q_MAX, Q_KNOTS)
    )
    return 1 / (1 + np.exp(-logit.ravel())), np.exp(log_q.ravel())


def table_of(x_gluon: Array) -> Array:
    """The table for values of x g at `knots()`. Negative values count as (almost) zero."""
    return np.log(np.maximum(x_gluon, 1e-20)).astype(np.float32)


@inline
def log_x_gluon(table: Array, x: Real, log_q: Real) -> Real:
    """Interpolate log(x g). Outside the table, the value at its edge is used."""
    x_step = (X_KNOTS - 1) / (_LOGIT_MAX - _LOGIT_MIN)
    q_step = (Q_KNOTS - 1) / (_LOG_Q_MAX - _LOG_Q_MIN)
    column, right = grid_cell((log(x / (abs(1.0 - x) + 1e-9)) - _LOGIT_MIN) * x_step, X_KNOTS)
    row, up = grid_cell((log_q - _LOG_Q_MIN) * q_step, Q_KNOTS)
    below = between(table, row * X_KNOTS + column, right)
    return below + up * (between(table, (row + 1.0) * X_KNOTS + column, right) - below)


@inline
def log_parton_flux(table: Array, mass2: Real, pz: Real, sqrt_s: Real) -> Real:
    """log of f(x_a) f(x_b) / (2 x_a x_b s), at the scale Q = m."""
    x_a, x_b = momentum_fractions(mass2, pz, sqrt_s)
    log_q = 0.5 * log(mass2)
    gluons = log_x_gluon(table, x_a, log_q) + log_x_gluon(table, x_b, log_q)
    return where(x_a < 1.0, gluons - log(2.0 * x_a * x_b * mass2), LOG_ZERO)
