"""The transfer function of the hadronic recoil (section 2.3.3, Eq. (26)): a Gaussian in MET."""

from __future__ import annotations

from typing import NamedTuple

from ..numerics.jit import inline
from ..numerics.lanes import Real, maximum, sqrt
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
def gaussian(v: Covariance, x: Real, y: Real) -> tuple[Real, Real, Real, Real]:
    """For a residual: chi-squared, 1 / sqrt|V|, and the pull, which is V^-1 times the residual."""
    inverse = 1.0 / determinant(v)
    pull_x, pull_y = (v.yy * x - v.xy * y) * inverse, (v.xx * y - v.xy * x) * inverse
    return x * pull_x + y * pull_y, sqrt(inverse), pull_x, pull_y


@inline
def widened(v: Covariance, axis: Direction, across2: Real) -> Covariance:
    """The covariance `v`, plus that of neutrinos with a uniform azimuth around `axis`.

    The last argument is their mean squared momentum perpendicular to `axis`.
    """
    x, y = axis.sin_theta * axis.cos_phi, axis.sin_theta * axis.sin_phi
    return Covariance(
        v.xx + across2 * (0.5 - 0.5 * x * x),
        v.xy - across2 * (0.5 * x * y),
        v.yy + across2 * (0.5 - 0.5 * y * y),
    )
