"""Find the range of u in which the posterior is not negligible. Each lane holds one event.

Each pass, or *zoom*, estimates the density on a few lines across the current range, and drops the
ends of the range where it is negligible.
"""

from __future__ import annotations

from typing import NamedTuple

from ...numerics.jit import inline
from ...numerics.lanes import Array, Real, full, largest, load, maximum, minimum, store, where
from ...numerics.maths import LOG_ZERO, log
from .. import rows as r
from ..model import Model, log_constraint, log_prior
from .nodes import Node, SurveyedPair, hadron_weight, met_at, with_leptons
from .plane import Box, Plane, exp_w, line_in_box, make_plane, width_in_v
from .rings import line_mass

_MAX_ZOOMS, _LINES = 7, 8  # each zoom can narrow the range fourfold
_DEPTH = 9.0  # the range ends where the density has fallen by exp(-_DEPTH)
_WORTH_REPEATING = 0.6  # a zoom that has kept more than this share of the range is the last


class Centre(NamedTuple):
    """The posterior's most likely point, roughly."""

    y1: Real
    y2: Real
    chi2: Real


@inline
def _envelope(
    surveyed: SurveyedPair, model: Model, plane: Plane, box: Box, u: Real
) -> tuple[Real, Centre]:
    """A rough logarithm of the weight of the line at `u`, and the line's best point.

    The weight is estimated from that point alone, which is where MET fits best within `box`.
    """
    pair, boxed = surveyed.pair, line_in_box(plane, box, u)
    product, y1 = (
        boxed.root * boxed.root,
        boxed.root * plane.balance * exp_w(boxed.best),
    )
    y2 = product / y1
    chi2, norm, _, _ = met_at(pair, y1, y2)
    low, high = boxed.low, boxed.high
    length = (high - low) / (1.0 + 0.5 * (abs(low) + abs(high)))  # in v, roughly
    length = where(pair.one.kind == r.PROMPT, 1.0, minimum(length, 2.5 * width_in_v(boxed)) + 1e-6)
    # A lepton's weight vanishes at y = 1, where the best point may lie. So that weight is evaluated
    # at a somewhat larger y.
    inward = 1.0 + 0.3 * minimum(length, 1.0)
    length = with_leptons(pair, length, y1 * inward, y2 * inward, 1.0 / (product * inward * inward))
    if len(model.responses) > 0:
        length *= hadron_weight(model, pair.one, surveyed.hadrons[0], y1) + 1e-6
        length *= hadron_weight(model, pair.two, surveyed.hadrons[1], y2) + 1e-6
    density = log(norm * length) + u - 0.5 * chi2
    if model.constraint_width > 0.0 or len(model.penalty) > 0:
        mass = line_mass(pair, product, Node(norm, y1, y2, full(0.0), full(0.0)))
        density += log_prior(model, pair.kappa, mass.log_mass)
        density += log_constraint(model, mass.log_mass, 2.0 * mass.blur2)
    else:
        density -= 0.5 * pair.kappa * u
    return density, Centre(y1, y2, chi2)


@inline
def zoom(surveyed: SurveyedPair, model: Model, scratch: Array) -> tuple[Real, Real, Centre]:
    """The lower and upper end of the range of u, and roughly the most likely point.

    Once an event's range has converged it is left alone, so the result does not depend on how many
    passes the events in other lanes need.
    """
    box, going = surveyed.box, full(1.0)
    one, two = surveyed.pair.one, surveyed.pair.two
    exact = Box(one.y_low, one.y_high, two.y_low, two.y_high)
    low, high = log(box.low1 * box.low2), log(box.high1 * box.high2)
    centre = Centre(minimum(2.0, 0.5 + 0.5 * box.high1), minimum(2.0, 0.5 + 0.5 * box.high2), low)
    for _ in range(_MAX_ZOOMS):
        plane = make_plane(surveyed.pair, centre.y1, centre.y2)
        step, top, peak = (high - low) * (1.0 / _LINES), full(LOG_ZERO), full(LOG_ZERO)
        for i in range(_LINES):
            # The point where MET fits best may need a very unlikely response. So we also try the
            # best point among those that are possible with the legs as measured.
            u, highest = low + (i + 0.5) * step, full(LOG_ZERO)
            for j in range(2 if len(model.responses) > 0 else 1):
                density, here = _envelope(surveyed, model, plane, exact if j else box, u)
                per_gev, highest = density - 0.5 * u, maximum(density, highest)
                better, peak = (per_gev > peak) & (going > 0.0), maximum(per_gev, peak)
                centre = Centre(
                    where(better, here.y1, centre.y1),
                    where(better, here.y2, centre.y2),
                    where(better, here.chi2, centre.chi2),
                )
            store(scratch, (i, 0), highest)
            top = maximum(highest, top)
        first, last = full(_LINES), full(-1.0)
        for i in range(_LINES):
            inside = load(scratch, (i, 0)) >= top - _DEPTH
            first, last = where(inside, minimum(first, i), first), where(inside, i, last)
        before = high - low
        low, high = (
            where(going > 0.0, maximum(low + (first - 0.5) * step, low), low),
            where(going > 0.0, minimum(low + (last + 1.5) * step, high), high),
        )
        going = where(high - low < _WORTH_REPEATING * before, going, 0.0)
        if largest(going) == 0.0:
            break
    return low, high, centre
