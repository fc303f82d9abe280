"""Where the MET likelihood lies in the plane of the two energy ratios.

With y1 = exp(u/2 + v) and y2 = exp(u/2 - v), u nearly fixes the pair's mass, and dy1 dy2 is
exp(u) du dv. Let A and B be the two taus' pT in standard deviations of MET. The Gaussian separates
in their sum and difference, and at fixed u those are r cosh(w) and r sinh(w), where
r = 2 sqrt(A B) and w is v plus a constant. So on each line of fixed u, the part that matters is
known in closed form: one interval of v, or two for taus that are close in azimuth.
docs/proposal.md has the derivation and a figure.
"""

from __future__ import annotations

from typing import NamedTuple

from ...numerics.jit import inline, routine
from ...numerics.lanes import Real, maximum, minimum, sqrt, where
from ...numerics.maths import arcsinh, clip, exp, log
from ...physics.met import whiten, whitening
from .. import rows as r
from ..pair import Pair, collinear_covariance, mean_across2

_WINDOW = 20.0  # a line ends where chi-squared has risen by this much: a density of 5e-5
# The window has to hold neutrinos that are wider than their mean at the centre. A tau's momentum
# across its visible part, squared, is at most about twice that mean; the floor covers a centre at
# a kinematic limit, where the mean is zero.
_ROOM_FACTOR, _ROOM_FLOOR = 2.0, 0.3  # GeV^2


class Box(NamedTuple):
    """The ranges of y1 and y2."""

    low1: Real
    high1: Real
    low2: Real
    high2: Real


class Plane(NamedTuple):
    """chi-squared = (along - cos (A + B))^2 + (across - sin (A - B))^2, with A = a y1, B = b y2."""

    a: Real
    b: Real
    cos: Real  # of half the angle between the legs, after whitening
    sin: Real
    along: Real
    across: Real
    radius: Real  # r at u = 0
    skew: Real  # w - v


class Line(NamedTuple):
    """Positions run from 0 to `length`, and jump over a `gap` in v at the position `gap_at`."""

    root: Real  # exp(u/2)
    start: Real
    length: Real
    gap_at: Real
    gap: Real
    best: Real  # the position of (nearly) the smallest chi-squared
    width: Real  # of the likelihood about `best`


@routine
def make_plane(pair: Pair, y1: Real, y2: Real) -> Plane:
    """For a posterior that is centred near the energy ratios y1 and y2."""
    across1 = _ROOM_FACTOR * mean_across2(pair.one, y1)
    across2 = _ROOM_FACTOR * mean_across2(pair.two, y2)
    w = whitening(collinear_covariance(pair, across1 + _ROOM_FLOOR, across2 + _ROOM_FLOOR))
    ax, ay = whiten(w, pair.one.px, pair.one.py)
    bx, by = whiten(w, pair.two.px, pair.two.py)
    x, y = whiten(w, pair.total_x, pair.total_y)
    a, b = sqrt(ax * ax + ay * ay), sqrt(bx * bx + by * by)
    ax, ay, bx, by = ax / a, ay / a, bx / b, by / b
    # The bisector, from the sum of the unit vectors or, where that cancels, from the difference.
    acute = ax * bx + ay * by > 0.0
    ex, ey = where(acute, ax + bx, ay - by), where(acute, ay + by, bx - ax)
    norm = 1.0 / sqrt(ex * ex + ey * ey)
    cos, sin = (ax * ex + ay * ey) * norm, (ay * ex - ax * ey) * norm
    along, across = (x * ex + y * ey) * norm, (y * ex - x * ey) * norm
    return Plane(
        a,
        b,
        maximum(abs(cos), 1e-6),
        maximum(abs(sin), 1e-6),
        where(cos < 0.0, -along, along),
        where(sin < 0.0, -across, across),
        2.0 * sqrt(a * b),
        0.5 * log(a / b),
    )


@inline
def _chi2(plane: Plane, c: Real, d: Real, s: Real) -> Real:
    """At s = sinh(w), with c = r cos and d = r sin."""
    along, across = plane.along - c * sqrt(1.0 + s * s), plane.across - d * s
    return along * along + across * across


@inline
def _sinh_of(cosh: Real) -> Real:
    cosh = clip(cosh, 1.0, 1e8)
    return sqrt((cosh - 1.0) * (cosh + 1.0))


@inline
def _best(plane: Plane, c: Real, d: Real, low: Real, high: Real) -> tuple[Real, Real]:
    """Try the zeros of either term, then improve the best by a Gauss-Newton step."""
    s = clip(plane.across / d, low, high)
    chi2 = _chi2(plane, c, d, s)
    zero = _sinh_of(plane.along / c)
    for other in (clip(zero, low, high), clip(-zero, low, high)):
        trial = _chi2(plane, c, d, other)
        s, chi2 = where(trial < chi2, other, s), minimum(trial, chi2)
    cosh = sqrt(1.0 + s * s)
    slope = c * s / cosh
    descent = slope * (plane.along - c * cosh) + d * (plane.across - d * s)
    other = clip(s + descent / (slope * slope + d * d), low, high)
    trial = _chi2(plane, c, d, other)
    return where(trial < chi2, other, s), minimum(trial, chi2)


@inline
def make_line(plane: Plane, box: Box, u: Real) -> Line:
    """The stretch of the line of fixed u on which chi-squared is within `_WINDOW` of its least."""
    root = exp(0.5 * u)
    product, r = root * root, plane.radius * root
    c, d = r * plane.cos, r * plane.sin
    y_low = maximum(box.low1, product / box.high2)
    y_high = maximum(minimum(box.high1, product / box.low2), y_low)
    a, b = plane.a / r, plane.b * product / r
    low, high = a * y_low - b / y_low, a * y_high - b / y_high
    best, chi2 = _best(plane, c, d, low, high)

    # Inside the window, the two terms of chi-squared add up to less than chi2 + _WINDOW. So each
    # term is below that limit minus the least value that the other term takes on the line. First
    # this bounds the `across` term, which gives one interval of s = sinh(w).
    nearest, farthest = clip(0.0 * low, low, high), maximum(-low, high)
    reachable = clip(
        plane.along, c * sqrt(1.0 + nearest * nearest), c * sqrt(1.0 + farthest * farthest)
    )
    spent = plane.along - reachable
    room = sqrt(maximum(chi2 - spent * spent, 0.0) + _WINDOW)
    low, high = (
        clip((plane.across - room) / d, low, best),
        clip((plane.across + room) / d, best, high),
    )
    # Then it bounds the `along` term, which is even in s: inner < |s| < outer.
    spent = plane.across - clip(plane.across, d * low, d * high)
    room = sqrt(maximum(chi2 - spent * spent, 0.0) + _WINDOW)
    outer = maximum(_sinh_of((plane.along + room) / c), abs(best))
    inner = minimum(_sinh_of((plane.along - room) / c), abs(best))
    low, high = maximum(low, -outer), minimum(high, outer)
    split = (low <= -inner) & (high >= inner)
    low, high = (
        where(low > -inner, maximum(low, inner), low),
        where(high < inner, minimum(high, -inner), high),
    )

    start, half_gap = arcsinh(low), where(split, arcsinh(inner), 0.0)
    length = maximum(arcsinh(high) - start - 2.0 * half_gap, 0.0)
    position = arcsinh(best) - start - where(best > 0.0, 2.0 * half_gap, 0.0)
    curvature = (c * c + d * d) * best * best + d * d + 1e-6
    # A split line has a second bump at -best, which is lower by exp(-2 |across d best|). The width
    # grows to cover it, by the fourth root of that ratio so as to err on the wide side.
    twin = where(split, exp(-0.5 * abs(plane.across * d * best)), 0.0)
    width = 1.0 / sqrt(curvature) + twin * length
    return Line(
        root, start - plane.skew, length, -half_gap - start, 2.0 * half_gap, position, width
    )


@inline
def ratios_at(pair: Pair, line: Line, position: Real) -> tuple[Real, Real]:
    """y1 and y2."""
    y1 = line.root * exp(line.start + position + where(position > line.gap_at, line.gap, 0.0))
    y1 = where(pair.one.kind == r.PROMPT, 1.0, y1)
    return y1, line.root * line.root / y1


@inline
def measure(pair: Pair, stretch: Real) -> Real:
    """A stretch of v; with a prompt leg the line is a single point."""
    return where(pair.one.kind == r.PROMPT, 1.0, stretch)


@inline
def apparent_ratio(y: Real, x: Real, correlation: float) -> Real:
    """The y that MET suggests when a leg's pT was measured x times too high."""
    return 1.0 + (y - 1.0 + correlation * (1.0 - x)) / x


@inline
def true_ratio(apparent: Real, x: Real, correlation: float) -> Real:
    return 1.0 + (apparent - 1.0) * x - correlation * (1.0 - x)
