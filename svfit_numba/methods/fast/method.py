"""The cSVfit posterior without sampling: the collinear survey, summarised one event per lane.

Events for which collinear neutrinos are too crude get the full integral of `classic`.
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
from ...numerics.lanes import WIDTH, Array, load, maximum, store
from ...numerics.maths import exp
from ..classic import Classic
from ..model import Model
from ..pair import mean_across2, read_pair, visible_mass
from ..policy import Policy
from ..proposal import survey as s
from ..proposal.guide import met_flag
from ..proposal.trust import doubt
from ..protocol import Posterior, Step
from ..rows import OUT, Pairs, Results, blank_results
from .momenta import summarise_momenta
from .peak import highest_peak

_MAX_REACH = 15.0  # the median over the visible mass; further out, the nodes are too far apart


@inline
def _summarise_mass(work: s.Survey, out: Array, column: int) -> None:
    peak, lines = highest_peak(work), work.lines
    low, median, high = quadrature.ordered_spread(
        work.gaussians[SKETCH.log], lines[s.LINE.inverse_width], lines[s.LINE.weight]
    )
    store(out, (OUT.mass_q16, column), exp(low))
    store(out, (OUT.mass_median, column), exp(median))
    store(out, (OUT.mass_q84, column), exp(high))
    store(out, (OUT.mass, column), peak)
    store(out, (OUT.mass_err, column), error_about(peak, exp(low), exp(high)))


@Kernel
def fast_kernel(table: Array, model: Model, work: s.Survey, results: Results) -> None:
    """Flags as `FULL_INTEGRAL` the events that have to be fitted again."""
    out, scratch = results.values, work.scratch
    for column in range(0, table.shape[1], WIDTH):
        pair = read_pair(table, column, False)
        summary = s.survey(pair, model, work, not model.mass_only)
        centre = summary.centre
        _summarise_mass(work, out, column)
        across2 = mean_across2(pair.one, centre.y1) + mean_across2(pair.two, centre.y2)
        if not model.mass_only:
            summarise_momenta(pair, table, work, across2, summary, out, column)
        store(out, (OUT.mass_vis, column), visible_mass(pair))
        store(scratch, (0, 0), centre.chi2)
        reach = load(out, (OUT.mass_median, column)) / (_MAX_REACH * visible_mass(pair))
        store(scratch, (1, 0), maximum(reach, doubt(pair, model, summary)))
        for lane in range(WIDTH):
            trusted = scratch[1, lane] < 1.0 and math.isfinite(out[OUT.mass_err, column + lane])
            flag = met_flag(scratch[0, lane]) if trusted else Status.FULL_INTEGRAL.value
            results.status[column + lane] = flag


def _doubtful(pairs: Pairs, results: Results) -> Array:
    return (results.status[: pairs.size] == Status.FULL_INTEGRAL.value).nonzero()[0]


class Fast(Posterior):
    def __init__(self, model: Model, policy: Policy) -> None:
        self.model, self.policy = model, policy
        self.work = s.allocate(model, s.COARSE if policy.coarse else s.FINE)

    @functools.cached_property
    def classic(self) -> Classic:
        return Classic(self.model, self.policy)

    def _collinear(self, pairs: Pairs, results: Results, mass_only: bool) -> Call:
        model = self.model._replace(mass_only=mass_only)
        return Call(fast_kernel, pairs.table, model, self.work, results)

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
