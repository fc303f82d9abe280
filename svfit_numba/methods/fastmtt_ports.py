"""FastMTT's scan as its Python ports do it, for `svfit_numba.compat`.

Unlike `fastmtt.py`, it leaves every convention to the caller: the legs' order and masses, the end
of the grid, the tuning and the constraints. The grid is cut into tiles, each of which fills the
lanes. An upper bound on the likelihood in each tile lets the scan skip most of them.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ..numerics.jit import Call, Kernel, inline
from ..numerics.lanes import (
    WIDTH,
    Array,
    Real,
    aligned,
    full,
    largest,
    load,
    maximum,
    minimum,
    numbered,
    sqrt,
    store,
    where,
)
from ..numerics.maths import LOG_ZERO, log
from .fastmtt import phase_space

STEPS = 100  # the shares z are multiples of 1 / STEPS, and y is 1 / z
PLACES = 128  # a point's place in the ports' order is PLACES * step1 + step2
_TILE = 4  # its extent in z1
_SLACK = 0.01  # added to a bound on the logarithm, for float32's rounding
_WIDER = 1e-6  # and the same for a tile's range of squared masses, as a fraction
_NONE = 0.5 * LOG_ZERO  # anything below this stands for a likelihood of zero

# The MET that the neutrinos leave is (u, v) - y1 (u1, v1) - y2 (u2, v2), in standard deviations.
# The squared mass is y1^2 square1 + y2^2 square2 + y1 y2 mixed, and z1 z2 is `visible2` over that.
# `floor` is the logarithm below which the ports' likelihood underflows.
EVENT = numbered(
    *("u", "v", "u1", "v1", "u2", "v2", "square1", "square2", "mixed", "visible2"),
    *("least1", "least2", "lepton1", "lepton2", "floor"),
)
FOUND = numbered("place", "log_likelihood", "lightest", "heaviest")
_POINT = numbered("y1", "y2", "place")
_BOX = numbered("low1", "high1", "low2", "high2", "place")


class Scan(NamedTuple):
    """What holds for all events. Its numbers must be floats."""

    power: float = 6.0  # of 1 / mass
    with_phase_space: bool = True
    cuts_shares: bool = True  # whether a share below its leg's least is left out
    cuts_closed: bool = False  # whether a point without phase space is, too
    low: float = 0.0  # the window
    high: float = math.inf
    peak: float = 0.0  # the mass of either constraint
    sigma: float = 0.0  # of a Gaussian; zero for none
    width: float = 0.0  # of a Breit-Wigner; zero for none
    contour: float = 0.0  # the drop in the logarithm that bounds `lightest` and `heaviest`


@functools.cache
def _grid(last: int) -> tuple[Array, Array]:
    """The points tile by tile, and each tile's box. Repeats fill what is left of the lanes."""
    height = WIDTH // _TILE
    corners = np.mgrid[1 : last + 1 : _TILE, 1 : last + 1 : height].reshape(2, -1, 1)
    step1, step2 = np.minimum(corners + np.mgrid[:_TILE, :height].reshape(2, 1, -1), last)
    y1, y2, place = STEPS / step1, STEPS / step2, PLACES * step1 + step2
    points, boxes = aligned(_POINT.count, y1.size), aligned(_BOX.count, len(y1) + -len(y1) % WIDTH)
    points[:] = y1.ravel(), y2.ravel(), place.ravel()
    for row, values in enumerate((y1.min(1), y1.max(1), y2.min(1), y2.max(1), place.min(1))):
        boxes[row] = np.resize(values, boxes.shape[1])
    return points, boxes


@inline
def _residual(event: Array, y1: Real, y2: Real) -> tuple[Real, Real]:
    return (
        event[EVENT.u] - y1 * event[EVENT.u1] - y2 * event[EVENT.u2],
        event[EVENT.v] - y1 * event[EVENT.v1] - y2 * event[EVENT.v2],
    )


@inline
def _log_constraint(scan: Scan, mass2: Real, lightest2: Real) -> Real:
    value = full(0.0)
    if scan.sigma > 0.0:
        pull = (sqrt(mass2) - scan.peak) * (1.0 / scan.sigma)
        value -= 0.5 * pull * pull
    if scan.width > 0.0:
        off = mass2 - scan.peak * scan.peak
        value -= log(off * off + lightest2 * (scan.width * scan.width))
    return value


@inline
def _bound_tiles(event: Array, scan: Scan, boxes: Array, by_place: bool, bounds: Array) -> None:
    """No point of a tile gets more from `_values`."""
    for i in range(0, boxes.shape[1], WIDTH):
        low1, high1 = load(boxes, (_BOX.low1, i)), load(boxes, (_BOX.high1, i))
        low2, high2 = load(boxes, (_BOX.low2, i)), load(boxes, (_BOX.high2, i))
        light2 = heavy2 = full(0.0)
        for factor, low, high in (  # a stored mass, and so a factor, can be negative
            (event[EVENT.square1], low1 * low1, high1 * high1),
            (event[EVENT.square2], low2 * low2, high2 * high2),
            (event[EVENT.mixed], low1 * low2, high1 * high2),
        ):
            light2 += minimum(low * factor, high * factor)
            heavy2 += maximum(low * factor, high * factor)
        light2, heavy2 = maximum(light2 * (1.0 - _WIDER), 1e-12), heavy2 * (1.0 + _WIDER)
        reached = (heavy2 >= scan.low * scan.low) & (light2 <= scan.high * scan.high)
        if scan.cuts_shares:
            reached &= (low1 * event[EVENT.least1] <= 1.0) & (low2 * event[EVENT.least2] <= 1.0)
        if by_place:
            store(bounds, i, where(reached, -load(boxes, (_BOX.place, i)), LOG_ZERO))
            continue
        # The residual is no shorter than its projection on that of the box's centre.
        u, v = _residual(event, 0.5 * (low1 + high1), 0.5 * (low2 + high2))
        reach = (high1 - low1) * abs(u * event[EVENT.u1] + v * event[EVENT.v1])
        reach += (high2 - low2) * abs(u * event[EVENT.u2] + v * event[EVENT.v2])
        centre2 = u * u + v * v
        along = maximum(centre2 - 0.5 * reach, 0.0)
        bound = _SLACK - 0.5 * along * (along / maximum(centre2, 1e-12))
        nearest2 = minimum(maximum(light2, scan.peak * scan.peak), heavy2)
        bound += _log_constraint(scan, nearest2, light2)
        if scan.with_phase_space:  # which is at most -log(z1 z2)
            lowest = log(event[EVENT.visible2] / heavy2)
            highest = minimum(log(event[EVENT.visible2] / light2), 0.0)
            bound += log(-lowest) + 0.5 * maximum(scan.power * lowest, scan.power * highest)
            reached &= lowest < 0.0
        store(bounds, i, where(reached, bound, LOG_ZERO))


@inline
def _values(event: Array, scan: Scan, points: Array, i: int, by_place: bool) -> tuple[Real, Real]:
    """The log-likelihood or else minus the place, and the squared mass."""
    y1, y2 = load(points, (_POINT.y1, i)), load(points, (_POINT.y2, i))
    mass2 = y1 * (y1 * event[EVENT.square1] + y2 * event[EVENT.mixed])
    mass2 += y2 * y2 * event[EVENT.square2]
    least1, least2 = event[EVENT.least1], event[EVENT.least2]
    ratio = event[EVENT.visible2] / mass2
    low, high = maximum(ratio, least2), minimum(ratio / least1, 1.0)
    allowed = (mass2 > scan.low * scan.low) & (mass2 < scan.high * scan.high)
    if scan.cuts_shares:
        allowed &= (y1 * least1 <= 1.0) & (y2 * least2 <= 1.0)
    if scan.cuts_closed:
        allowed &= high >= low
    if by_place:
        return where(allowed, -load(points, (_POINT.place, i)), LOG_ZERO), mass2
    u, v = _residual(event, y1, y2)
    value = _log_constraint(scan, mass2, mass2) - 0.5 * (u * u + v * v)
    if scan.with_phase_space:
        space = phase_space(ratio, low, high, event[EVENT.lepton1] > 0, event[EVENT.lepton2] > 0)
        value += log(space) + 0.5 * scan.power * log(ratio)
        allowed &= space > 0.0
    return where(allowed, value, LOG_ZERO), mass2


@inline
def _best(
    event: Array, scan: Scan, points: Array, bounds: Array, by_place: bool
) -> tuple[float, float]:
    """The highest value and the first place that has it. The most promising tile comes first."""
    tiles, start = points.shape[1] // WIDTH, 0
    promise = bounds[0]
    for tile in range(tiles):
        if bounds[tile] > promise:
            start, promise = tile, bounds[tile]
    top, place, highest = full(LOG_ZERO), full(0.0), _NONE
    for turn in range(tiles):
        tile = start - turn + (tiles if turn > start else 0)
        if bounds[tile] >= highest:
            value = _values(event, scan, points, tile * WIDTH, by_place)[0]
            here = load(points, (_POINT.place, tile * WIDTH))
            place = where((value > top) | ((value == top) & (here < place)), here, place)
            top = maximum(value, top)
            highest = max(largest(top), _NONE)
    return highest, -largest(where(top == highest, -place, LOG_ZERO))


@Kernel
def fastmtt_ports_kernel(
    events: Array, scan: Scan, points: Array, boxes: Array, bounds: Array, found: Array
) -> None:
    """Where the likelihood is zero everywhere, the ports take the first point that they allow, or
    failing that the first of all."""
    for n in range(len(events)):
        event, highest, place = events[n], _NONE, 0.0
        for by_place in (False, True):
            _bound_tiles(event, scan, boxes, by_place, bounds)
            highest, place = _best(event, scan, points, bounds, by_place)
            if not by_place and highest > event[EVENT.floor]:
                found[n, FOUND.log_likelihood] = highest
                break
        found[n, FOUND.place] = place if highest > _NONE else PLACES + 1
        if scan.contour > 0.0 and found[n, FOUND.log_likelihood] > _NONE:
            level, light2, heavy2 = highest - scan.contour, full(math.inf), full(0.0)
            for tile in range(points.shape[1] // WIDTH):
                if bounds[tile] > level:
                    value, mass2 = _values(event, scan, points, tile * WIDTH, False)
                    light2 = where(value > level, minimum(mass2, light2), light2)
                    heavy2 = where(value > level, maximum(mass2, heavy2), heavy2)
            found[n, FOUND.lightest] = sqrt(-largest(-light2))
            found[n, FOUND.heaviest] = sqrt(largest(heavy2))


def scan_call(events: Array, scan: Scan, last: int = STEPS) -> tuple[Call, Array]:
    """The call, and the array that it fills. Both arrays have a row for each event."""
    points, boxes = _grid(last)
    found = np.full((len(events), FOUND.count), np.nan)
    found[:, FOUND.log_likelihood] = -np.inf
    bounds = aligned(boxes.shape[1])
    return Call(fastmtt_ports_kernel, events, scan, points, boxes, bounds, found), found


def ports_call() -> Call:
    """For compiling ahead."""
    return scan_call(aligned(0, EVENT.count), Scan())[0]
