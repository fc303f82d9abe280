"""The cSVfit posterior without sampling, from the quadrature in `proposal/survey.py`.

That quadrature takes the neutrinos as collinear with their legs. Events for which this is too crude
are fitted again with `classic`. Each lane holds one event.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np

from ..._status import Status
from ...numerics import quadrature
from ...numerics.control import SKETCH
from ...numerics.histogram import LOG_BIN, error_about
from ...numerics.jit import Call, Kernel, inline
from ...numerics.lanes import WIDTH, Array, Real, load, maximum, store
from ...numerics.maths import exp
from ..classic import Classic
from ..model import Model
from ..pair import read_pair, visible_mass
from ..policy import Policy
from ..proposal import survey as s
from ..proposal.guide import met_flag
from ..proposal.trust import MAX_MT_BLUR, blur_of_mt, doubt, mt_doubt
from ..protocol import Posterior, Step
from ..rows import OUT, Pairs, Results, blank_results
from .momenta import summarise_momenta
from .peak import highest_peak

# An event goes to `classic` if its median mass is more than this many times its visible mass. So
# far out, the neutrinos' sideways momenta are larger than the MET resolution, and can no longer be
# taken as Gaussian.
_MAX_REACH = 15.0


@inline
def _summarise_mass(work: s.Survey, out: Array, column: int) -> Real:
    """Fill the fields of the mass. Returns a number that is positive if the peak is flat."""
    (peak, flatness), lines = highest_peak(work), work.lines
    low, median, high = quadrature.ordered_spread(
        work.gaussians[SKETCH.log], lines[s.LINE.inverse_width], lines[s.LINE.weight]
    )
    store(out, (OUT.mass_q16, column), exp(low))
    store(out, (OUT.mass_median, column), exp(median))
    store(out, (OUT.mass_q84, column), exp(high))
    store(out, (OUT.mass, column), peak)
    store(out, (OUT.mass_err, column), error_about(peak, exp(low), exp(high)))
    return flatness


@Kernel
def fast_kernel(table: Array, model: Model, work: s.Survey, results: Results, size: int) -> None:
    """Fits the first `size` events, and flags as `FULL_INTEGRAL` those to be fitted again."""
    out, scratch = results.values, work.scratch
    for column in range(0, size, WIDTH):
        pair = read_pair(table, column, False)
        summary = s.survey(pair, model, work, not model.mass_only)
        centre = summary.centre
        flatness = _summarise_mass(work, out, column)
        if not model.mass_only:
            summarise_momenta(pair, table, model, work, summary, out, column)
        store(out, (OUT.mass_vis, column), visible_mass(pair))
        store(scratch, (0, 0), centre.chi2)
        reach = load(out, (OUT.mass_median, column)) / (_MAX_REACH * visible_mass(pair))
        mt_blur = blur_of_mt(pair, centre)
        width = load(out, (OUT.mass_err, column)) / load(out, (OUT.mass, column))
        worst = maximum(mt_doubt(mt_blur, width), doubt(pair, model, summary))
        store(scratch, (1, 0), maximum(reach, worst))
        store(scratch, (2, 0), flatness)
        store(scratch, (3, 0), mt_blur)
        for lane in range(WIDTH):
            trusted = scratch[1, lane] < 1.0 and math.isfinite(out[OUT.mass_err, column + lane])
            flags = met_flag(scratch[0, lane])
            flags |= Status.FLAT_TOP.value if scratch[2, lane] > 0.0 else 0
            flags |= Status.ROUGH_MT.value if scratch[3, lane] > MAX_MT_BLUR else 0
            results.status[column + lane] = flags if trusted else Status.FULL_INTEGRAL.value


def _doubtful(pairs: Pairs, results: Results) -> Array:
    return (results.status[: pairs.size] == Status.FULL_INTEGRAL.value).nonzero()[0]


class Fast(Posterior):
    def __init__(self, model: Model, policy: Policy) -> None:
        self.model, self.policy = model, policy
        size = s.COARSE if policy.coarse else s.FINE
        # With a prompt leg each line is one point, so only more slices can cover the tails. Each
        # keeps two nodes, because the size of a cell is found from the distance between nodes.
        if policy.prompt:
            size = size._replace(slices=size.lines, slice_nodes=2)
        self.work = s.allocate(model, size)

    @functools.cached_property
    def classic(self) -> Classic:
        return Classic(self.model, self.policy)

    def _collinear(self, pairs: Pairs, results: Results, mass_only: bool) -> Call:
        model = self.model._replace(mass_only=mass_only)
        return Call(fast_kernel, pairs.table, model, self.work, results, pairs.size)

    def steps(self, pairs: Pairs, results: Results, mass_only: bool) -> list[Step]:
        def hand_over() -> None:
            if len(hard := _doubtful(pairs, results)):
                exact = self.classic.fit(pairs.take(hard), mass_only)
                results.values[: OUT.count, hard] = exact.values[:, : len(hard)]
                results.status[hard] |= exact.status[: len(hard)]

        return [self._collinear(pairs, results, mass_only), hand_over]

    def curves(self, pairs: Pairs) -> Iterator[tuple[Array, Array]]:
        for start in range(0, pairs.size, WIDTH):
            block = pairs.take(np.arange(start, min(start + WIDTH, pairs.size)))
            self._collinear(block, results := blank_results(block), True)()
            hard = _doubtful(block, results)
            for lane in range(block.size):
                if lane in hard:
                    yield from self.classic.curves(block.take(np.array([lane])))
                    continue
                logs, precisions, heights = self.work.gaussians[:, :, lane].astype(float)
                edge = 4 / np.sqrt(precisions)
                masses = np.exp(np.arange((logs - edge).min(), (logs + edge).max(), LOG_BIN))
                yield masses, quadrature.curve(logs, precisions, heights, masses)
