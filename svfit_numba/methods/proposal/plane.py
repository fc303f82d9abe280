"""Where the MET likelihood lies in the plane of the two energy ratios y1 and y2.

We use the coordinates u and v, with y1 = exp(u/2 + v) and y2 = exp(u/2 - v). Then u nearly fixes
the pair's mass, and dy1 dy2 = exp(u) du dv. A *line* is a line of fixed u, and the *box* is the
range of y1 and y2 that the decays allow.

Let A and B be the two taus' pT, in units of the MET resolution. The chi-squared of MET is a term in
A + B plus a term in A - B. On a line these are r cosh(w) and r sinh(w), where r = 2 sqrt(A B) and w
is v plus a constant. So the part of a line where chi-squared is small is known in closed form. It
is one interval of v, or two for taus that are close in azimuth.

Positions along a line are given in q = exp(w/4). Equal steps in q are nearly equal in w, and y1
follows from q without an exponential. docs/proposal.md has the derivation and a figure.
"""

from __future__ import annotations

from typing import NamedTuple

from ...numerics.jit import inline, routine
from ...numerics.lanes import Real, maximum, minimum, sqrt, where
from ...numerics.maths import clip, exp, rough_exp
from ...physics.met import whiten, whitening
from .. import rows as r
from ..pair import Pair, collinear_covariance, mean_across2

_POINT = 1e-6  # the least length of a line, relative to q; with a prompt leg it is a single point
# The part of a line that is kept must also cover neutrinos with more sideways momentum than the
# mean at the posterior's centre. Its square is at most about twice that mean. The floor, in GeV^2,
# is for a centre at a kinematic limit, where the mean is zero.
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
    cos: Real  # of half the angle between the legs, once MET's covariance is made the unit matrix
    sin: Real
    along: Real
    across: Real
    radius: Real  # r at u = 0
    balance: Real  # exp(v - w)


class Line(NamedTuple):
    """The part of a line that is kept, as positions from `start` to `start + length`.

    A position is a value of q. If the part consists of two intervals, the gap between them is cut
    out: a position above `gap_at` stands for q = position + `gap`.
    """

    product: Real  # y1 y2 = exp(u)
    scale: Real  # y1 / q^4
    start: Real
    length: Real
    gap_at: Real
    gap: Real
    best: Real  # the position of (nearly) the smallest chi-squared
    width: Real  # of the likelihood about `best`


class LineInBox(NamedTuple):
    """The part of a line that is inside the box, and its best point, in s = sinh(w)."""

    root: Real  # exp(u/2)
    c: Real  # r cos
    d: Real  # r sin
    over_c: Real
    over_d: Real
    low: Real
    high: Real
    best: Real
    chi2: Real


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
        sqrt(b / a),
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
def _best(
    plane: Plane, c: Real, d: Real, zeros: tuple[Real, Real], low: Real, high: Real
) -> tuple[Real, Real]:
    """The s with nearly the smallest chi-squared, and that chi-squared.

    We try the values at which either term is zero, and improve the best by a Gauss-Newton step.
    """
    s, zero = clip(zeros[0], low, high), zeros[1]
    chi2 = _chi2(plane, c, d, s)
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
def line_in_box(plane: Plane, box: Box, u: Real) -> LineInBox:
    root = exp(0.5 * u)
    product, r = root * root, plane.radius * root
    c, d, over = r * plane.cos, r * plane.sin, 1.0 / root  # dividing is slow
    over_c = over * (1.0 / (plane.radius * plane.cos))
    over_d = over * (1.0 / (plane.radius * plane.sin))
    y_low = maximum(box.low1, product * (1.0 / box.high2))
    y_high = maximum(minimum(box.high1, product * (1.0 / box.low2)), y_low)
    a, b = over * (0.5 / plane.balance), root * (0.5 * plane.balance)
    low, high = a * y_low - b / y_low, a * y_high - b / y_high
    zeros = plane.across * over_d, _sinh_of(plane.along * over_c)
    best, chi2 = _best(plane, c, d, zeros, low, high)
    return LineInBox(root, c, d, over_c, over_d, low, high, best, chi2)


@inline
def exp_w(s: Real) -> Real:
    size = abs(s) + sqrt(1.0 + s * s)
    return where(s < 0.0, 1.0 / size, size)


@inline
def width_in_v(boxed: LineInBox) -> Real:
    c, d, best = boxed.c, boxed.d, boxed.best
    return 1.0 / sqrt((c * c + d * d) * best * best + d * d + 1e-6)


@inline
def make_line(plane: Plane, box: Box, u: Real, window: float) -> Line:
    """The stretch of the line of fixed u on which chi-squared is within `window` of its least."""
    boxed = line_in_box(plane, box, u)
    root, c, d, over_c, over_d, low, high, best, chi2 = boxed

    # Inside the window, the two terms of chi-squared add up to less than chi2 + window. So each
    # term is below that limit minus the least value that the other term takes on the line. First
    # this bounds the `across` term, which gives one interval of s = sinh(w).
    nearest, farthest = clip(0.0 * low, low, high), maximum(-low, high)
    reachable = clip(
        plane.along, c * sqrt(1.0 + nearest * nearest), c * sqrt(1.0 + farthest * farthest)
    )
    spent = plane.along - reachable
    room = sqrt(maximum(chi2 - spent * spent, 0.0) + window)
    low, high = (
        clip((plane.across - room) * over_d, low, best),
        clip((plane.across + room) * over_d, best, high),
    )
    # Then it bounds the `along` term, which is even in s: inner < |s| < outer.
    spent = plane.across - clip(plane.across, d * low, d * high)
    room = sqrt(maximum(chi2 - spent * spent, 0.0) + window)
    outer = maximum(_sinh_of((plane.along + room) * over_c), abs(best))
    inner = minimum(_sinh_of((plane.along - room) * over_c), abs(best))
    low, high = maximum(low, -outer), minimum(high, outer)
    split = (low <= -inner) & (high >= inner)
    low, high = (
        where(low > -inner, maximum(low, inner), low),
        where(high < inner, minimum(high, -inner), high),
    )

    start, stop, top = sqrt(sqrt(exp_w(low))), sqrt(sqrt(exp_w(high))), sqrt(sqrt(exp_w(best)))
    gap_end = where(split, sqrt(sqrt(inner + sqrt(1.0 + inner * inner))), 1.0)
    gap_at = 1.0 / gap_end
    gap = gap_end - gap_at
    length = maximum(stop - start - gap, _POINT * start)
    # A split line has a second bump at -best, which is lower by exp(-2 |across d best|). The width
    # grows to cover it, by the fourth root of that ratio so as to err on the wide side.
    twin = where(split, rough_exp(-0.5 * abs(plane.across * d * best)), 0.0)
    width = 0.25 * top * width_in_v(boxed) + twin * length
    position = where(best > 0.0, top - gap, top)
    return Line(root * root, root * plane.balance, start, length, gap_at, gap, position, width)


@inline
def ratios_at(line: Line, position: Real) -> tuple[Real, Real, Real]:
    """y1, y2, and dv / d position."""
    q = where(position > line.gap_at, position + line.gap, position)
    over = 1.0 / q
    q2, over2 = q * q, over * over
    return q2 * q2 * line.scale, over2 * over2 * (line.product / line.scale), 4.0 * over


@inline
def position_of(line: Line, y1: Real) -> Real:
    """The position on the kept part of the line that is nearest to this y1."""
    q = sqrt(sqrt(y1 / line.scale))
    return clip(q - clip(q - line.gap_at, 0.0, line.gap), line.start, line.start + line.length)


@inline
def measure(pair: Pair, stretch: Real) -> Real:
    """Normalise an integral along a line.

    With a prompt leg there is no v to integrate over. Its line has the token length `_POINT`, which
    is divided out here.
    """
    return where(pair.one.kind == r.PROMPT, 0.25 / _POINT, 1.0) * stretch


@inline
def apparent_ratio(y: Real, x: Real, correlation: float) -> Real:
    """The y that MET suggests when a leg's pT was measured x times too high."""
    return 1.0 + (y - 1.0 + correlation * (1.0 - x)) / x


@inline
def true_ratio(apparent: Real, x: Real, correlation: float) -> Real:
    return 1.0 + (apparent - 1.0) * x - correlation * (1.0 - x)


@inline
def response_for(true: Real, apparent: Real, correlation: float) -> Real:
    """The x that turns the one ratio into the other."""
    return (true + (correlation - 1.0)) / maximum(apparent + (correlation - 1.0), 1e-6)


@inline
def likely_ratios(plane: Plane, pair: Pair, u: Real, deviations: float) -> Box:
    """The ranges of y1 and y2 that MET suggests on the line at `u`.

    They are where the `across` term of chi-squared is within `deviations` standard deviations.
    """
    root = exp(0.5 * u)
    scale, over = root * plane.balance, 1.0 / (plane.radius * root * plane.sin)
    low = scale * exp_w((plane.across - deviations) * over)
    high = scale * exp_w((plane.across + deviations) * over)
    # A leg without a transfer function has y >= 1 whatever MET says, and a prompt one has y = 1.
    product, exact1, exact2 = root * root, pair.one.response < 0.0, pair.two.response < 0.0
    least, most = where(exact1, 1.0, 0.0), where(exact2, product, 1e30)
    most = where(pair.one.kind == r.PROMPT, 1.0, most)
    low, high = clip(low, least, most), clip(high, least, most)
    # If both legs have a transfer function and the mass is below the visible one, either leg may be
    # the mismeasured one.
    even = where(exact1 | exact2, 1e30, root)
    even = where(root < 1.0, even, 1e30)
    return Box(low, minimum(high, even), product / high, minimum(product / low, even))
