"""Finding the MET resolution from the events themselves, without any truth.

The fit's own integral is the probability of an event's MET, given its legs. So the scale of the
resolution can be fitted by maximum likelihood. Events that are no tau pairs get components of their
own, with much wider resolutions and with shares that are fitted too.
"""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from .._errors import SVfitError
from .._status import FAILED
from ..declared.methods import QUICK_METHOD
from ..inputs.settled import Columns
from ..methods.model import Model
from ..methods.proposal import survey
from ..methods.proposal.guide import GUIDE, MAX_CHI2, make_guide
from ..methods.rows import IN, Pairs
from ..numerics.lanes import Array
from ..numerics.maths import LOG_ZERO
from ..settings.fit import Settings
from ..settings.quantities import DEFAULT_KAPPA
from .columns import check, rules_of
from .factory import model_of

MOST_PAIRS, FEWEST_PAIRS = 20_000, 100  # more add no precision that matters; fewer give 20 %
EXAMPLE_RESOLUTION = 20.0  # GeV per axis, as is usual in LHC Run 2
_RESOLUTIONS = 2.0 ** np.arange(0, 8.1, 0.5)  # GeV per axis, of the first coarse scan
_FAKE_RESOLUTIONS = (4.0, 10.0)  # times the scale that is being tried
_MOST_FAKES, _FEWEST_FAKES = 0.4, 0.005  # or the fakes' components could take the place of the core
_FINE_STEP, _SHARE_STEPS = 0.08, 30  # in the scale's logarithm; of the fit of the shares


class MetScale(NamedTuple):
    """The result of `find_met_scale`."""

    scale: float
    """What to pass as `met_scale`. Without a covariance it is in GeV: pass it as
    `met_resolution`."""
    error: float
    """The statistical error of `scale`."""
    resolution: float
    """The median resolution that results, in GeV per axis."""
    pairs: int
    """How many were used."""


def good_pairs(columns: Columns, settings: Settings) -> Array:
    """The table of the events that can be fitted, with the default kappa and no scale."""
    plain = dataclasses.replace(
        settings.for_method(QUICK_METHOD), met_scale=1.0, kappa=DEFAULT_KAPPA, prior="kappa"
    )
    checked = check(columns, rules_of(plain))
    return checked.table[:, np.flatnonzero(checked.status & FAILED == 0)]


def _model(settings: Settings) -> Model:
    kept = {key: getattr(settings, key) for key in ("transfer_function", "met_correlation")}
    return model_of(QUICK_METHOD, Settings(**kept))


class Surveyed(NamedTuple):
    log_evidence: Array
    strained: Array  # whether the MET is incompatible with the legs


def surveyed(table: Array, settings: Settings) -> Surveyed:
    """For a table from `good_pairs`, with the settings' scale of the MET."""
    count, model = table.shape[1], _model(settings)
    if not count:
        return Surveyed(np.zeros(0), np.zeros(0, bool))
    pairs = Pairs(table, np.zeros(count, np.uint32)).take(np.arange(count))
    pairs.table[[IN.metcov00, IN.metcov01, IN.metcov11]] *= np.float32(settings.met_scale) ** 2
    aim = make_guide(pairs.table, model, survey.allocate(model)).aim[:, :count].astype(float)
    return Surveyed(
        np.nan_to_num(aim[GUIDE.log_evidence], nan=LOG_ZERO), aim[GUIDE.chi2] > MAX_CHI2
    )


def _mixture(evidence: Array) -> float:
    """The log-likelihood of [component, event], with the best shares."""
    top = evidence.max(axis=0)
    relative, shares = np.exp(evidence - top), np.array([0.9, 0.05, 0.05])
    for _ in range(_SHARE_STEPS):
        fakes = (shares[:, None] * relative / (shares @ relative)).mean(axis=1)[1:]
        fakes = np.maximum(fakes * min(_MOST_FAKES / fakes.sum(), 1), _FEWEST_FAKES)
        shares = np.array([1 - fakes.sum(), *fakes])
    return float(np.sum(top + np.log(shares @ relative)))


def fit_met_scale(table: Array, settings: Settings) -> MetScale:
    """`table` is from `good_pairs`."""
    count = min(table.shape[1], MOST_PAIRS)
    if count < FEWEST_PAIRS:
        raise SVfitError(
            f"finding the MET scale needs at least {FEWEST_PAIRS} pairs that can be fitted, and "
            f"there are {count}; give more events, or the scale as a number"
        )
    pairs = Pairs(table, np.zeros(table.shape[1], np.uint32)).take(np.arange(count))
    model = _model(settings)
    covariance, work = [IN.metcov00, IN.metcov01, IN.metcov11], survey.allocate(model)
    stored = pairs.table[covariance]
    typical = math.sqrt(np.median(0.5 * (stored[0] + stored[-1])[:count]))

    def evidence(scale: float) -> Array:
        pairs.table[covariance] = stored * np.float32(scale**2)
        values = make_guide(pairs.table, model, work).aim[GUIDE.log_evidence, :count]
        return np.nan_to_num(values.astype(float), nan=LOG_ZERO)

    def likelihood(scale: float) -> float:
        return _mixture(np.array([evidence(scale * wider) for wider in (1, *_FAKE_RESOLUTIONS)]))

    scale = max(_RESOLUTIONS / typical, key=likelihood)
    for step in (2 * _FINE_STEP, _FINE_STEP):
        offsets = step * np.arange(-1, 2)
        bend, slope, _ = np.polyfit(offsets, [likelihood(scale * math.exp(x)) for x in offsets], 2)
        scale *= math.exp(np.clip(-slope / (2 * bend), -2 * step, 2 * step))
    if not (bend < 0 and _RESOLUTIONS[0] <= scale * typical <= _RESOLUTIONS[-1]):
        raise SVfitError(
            f"no MET resolution from {_RESOLUTIONS[0]:g} to {_RESOLUTIONS[-1]:g} GeV fits these "
            f"events; check that they are tau pairs, or give the scale as a number"
        )
    # Three digits are more than are known, and make the number easy to pass on.
    found = (float(f"{x:.3g}") for x in (scale, scale / math.sqrt(-2 * bend), scale * typical))
    return MetScale(next(found), next(found), next(found), count)
