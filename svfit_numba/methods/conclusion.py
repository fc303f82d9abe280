"""From the sample of `classic` to an event's fields and flags."""

from __future__ import annotations

from .._status import Status
from ..numerics.control import Sketch
from ..numerics.histogram import Spread, rival, weight_at
from ..numerics.jit import inline
from ..numerics.lanes import WIDTH, Array, full, load, total
from .estimates import Sample, summarise
from .model import Model
from .pair import Pair
from .proposal.guide import GUIDE, Guide, met_flag
from .proposal.survey import MAX_BLUR
from .rows import OUT

# With this many effective points, half of the lattice is enough for the single taus' fields.
_AMPLE = 1000.0
_NOISE = 1500.0  # a lattice of N effective points has the noise of N^2 / this random ones
# A peak is flagged if noise could have moved it by this much in log m. That noise is a share of the
# lattice's where the survey steadies it, and else one and a half deviations of random points.
_MAX_RIVAL, _STEADIED_NOISE, _RAW_NOISE = 0.25, 0.01, 2.25
_HEAVY_POINTS = 6.0  # of the largest weight, which may have met under one kernel by chance
_STEADIED_HEAVY_POINTS = 3.0  # where the survey steadies the peak, only a lone spike gets past it


@inline
def _sum(weights: Array) -> float:
    """In units of the largest weight, as the lattice leaves them."""
    sums = full(0.0)
    for slot in range(0, len(weights), WIDTH):
        sums += load(weights, slot)
    return total(sums)


@inline
def conclude(
    pair: Pair,
    model: Model,
    guide: Guide,
    column: int,
    sample: Sample,
    weights: Array,
    by_chains: bool,
    converged: bool,
    out: Array,
) -> int:
    """`out` already has the effective sample size. Returns the flags."""
    status, effective, count = met_flag(guide.aim[GUIDE.chi2, column]), out[OUT.ess], len(weights)
    if not effective > 0.0:
        return status | Status.NO_SOLUTION.value
    subset = count // 2 if effective > _AMPLE and not by_chains else count
    sketch = Sketch(guide.sketches[column], 0.0, 0.0 if by_chains else _NOISE / effective**2)
    summarise(pair, sample, weights, subset, weights[:0], sketch, model.mass_only, out)
    noise2 = _RAW_NOISE / effective * (not by_chains or effective < _AMPLE)
    if not by_chains:
        steadied = guide.aim[GUIDE.blur2, column] < MAX_BLUR**2
        heavy = (_HEAVY_POINTS / _sum(weights)) ** 2
        noise2 = _STEADIED_NOISE * sketch.noise2 if steadied else max(noise2, heavy)
        # The density is per GeV, so below the bulk a few heavy points can outdo the true peak.
        peak, few = out[OUT.mass], _STEADIED_HEAVY_POINTS if steadied else _HEAVY_POINTS
        if peak < out[OUT.mass_q16] and weight_at(sample.histogram, peak) < few:
            converged = False
    spread = Spread(out[OUT.mass_q16], out[OUT.mass_median], out[OUT.mass_q84])
    if not converged or rival(sample.histogram, out[OUT.mass], spread, noise2) > _MAX_RIVAL:
        status |= Status.NOT_CONVERGED.value
    return status
