"""The transfer function of the hadronic recoil (section 2.3.3, Eq. (26)): a Gaussian in MET."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..numerics.jit import inline
from ..numerics.lanes import Real, maximum, sqrt
from ..numerics.maths import log
from .kinematics import Direction


class Covariance(NamedTuple):
    xx: Real
    xy: Real
    yy: Real


class Whitening(NamedTuple):
    """The inverse Cholesky factor of a covariance."""

    xx: Real
    yx: Real
    yy: Real


@inline
def determinant(v: Covariance) -> Real:
    return maximum(v.xx * v.yy - v.xy * v.xy, 1e-7 * v.xx * v.yy)


@inline
def whitening(v: Covariance) -> Whitening:
    yy = sqrt(v.xx / determinant(v))
    return Whitening(1.0 / sqrt(v.xx), -yy * v.xy / v.xx, yy)


@inline
def whiten(w: Whitening, x: Real, y: Real) -> tuple[Real, Real]:
    """A transverse vector in standard deviations: its squared length is chi-squared."""
    return w.xx * x, w.yx * x + w.yy * y


@inline
def log_normalisation(w: Whitening) -> Real:
    """log 1 / (2 pi sqrt|V|)."""
    return log(w.xx * w.yy * (0.5 / math.pi))


@inline
def widened(v: Covariance, axis: Direction, across2: Real) -> Covariance:
    """`v` plus the covariance of neutrinos with a mean squared momentum across `axis`."""
    x, y = axis.sin_theta * axis.cos_phi, axis.sin_theta * axis.sin_phi
    half = 0.5 * across2
    return Covariance(
        v.xx + half * (1.0 - x * x), v.xy - half * (x * y), v.yy + half * (1.0 - y * y)
    )
