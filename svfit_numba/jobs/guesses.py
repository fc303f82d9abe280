"""Whether the values bear out a guess of the legs, the channel or the MET.

The fit's integral is the probability of the MET, given the legs. It also depends on the spectra, so
it cannot compare two candidates. But each can be compared with itself: the MET points along a tau
pair's legs, and suits them worse once they are turned about the beam. To other objects, that makes
no difference. It says nothing of the legs' types, for which `leg_types.py` asks their masses.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..diagnostics.counting import ENOUGH, Count, Tally
from ..diagnostics.values import judge
from ..engine.met_scale import Surveyed, good_pairs, surveyed
from ..numerics.lanes import Array
from ..settings.fit import Settings
from .plan import Planner

SAMPLE = 500  # pairs of each tree; far more than tell taus from other objects
_TURNS = 8  # directions of the legs, of which the first is the stored one
_FAKES = 0.2  # the share of pairs that may be no taus; it limits what one of them costs
_ODDS = 1000.0  # objects that are unrelated to the MET reach these once in so many files, at most
_LEAD = 2.0  # in support for each pair. A second real MET, or a tau's own jet, comes closer


class Trial(NamedTuple):
    """Of the first entries, read as one candidate says."""

    pairs: int
    support: float  # the log-likelihood ratio of "the MET follows the legs" to "it ignores them"
    least_support: float  # also against either leg mirrored in the other: one tau is not enough
    doubtful: bool  # whether it draws a finding

    @property
    def strength(self) -> float:
        return self.support / max(self.pairs, ENOUGH)


def _pointing(columns: Mapping[str, Array], *azimuths: Array) -> dict[str, Array]:
    """With these azimuths for the legs. Placeholders stay."""
    moved = dict(columns)
    for role, phi in zip(("phi_1", "phi_2"), azimuths, strict=True):
        stored = columns[role]
        moved[role] = np.where(abs(stored) <= math.tau, phi % math.tau, stored).astype("f4")
    return moved


def _fitted(columns: Mapping[str, Array], settings: Settings) -> Surveyed:
    return surveyed(good_pairs(columns, settings)[:, :SAMPLE], settings)


def _support(
    columns: Mapping[str, Array], settings: Settings, azimuths: Sequence[tuple[Array, Array]]
) -> float:
    """For the first of these directions of the legs. All must have the same opening angle."""
    fits = [_fitted(_pointing(columns, *x), settings).log_evidence for x in azimuths]
    if len({len(fit) for fit in fits}) > 1:  # some have failed in one direction only
        return 0.0
    evidence = np.array(fits)
    relative = np.exp(evidence - evidence.max(axis=0))
    return float(np.log(_FAKES + (1 - _FAKES) * relative[0] / relative.mean(axis=0)).sum())


@np.errstate(invalid="ignore")
def tried(planner: Planner) -> Trial:
    pairs, support, doubtful = 0, np.zeros(3), False
    for look in planner.first.values():
        columns, settings = look.sample.inputs.nominal, look.mapped.config.fit
        strained = _fitted(columns, settings).strained
        fits = Tally({Count.VALID: len(strained), Count.MET_INCOMPATIBLE: int(strained.sum())})
        doubtful |= bool(look.findings) or any(judge(fits, settings))
        one, two = stored = columns["phi_1"], columns["phi_2"]
        turned = [(one + x, two + x) for x in np.arange(_TURNS) * math.tau / _TURNS]
        mirrored = [stored, (one, 2 * one - two)], [stored, (2 * two - one, two)]
        support += [_support(columns, settings, each) for each in (turned, *mirrored)]
        pairs += len(strained)
    return Trial(pairs, float(support[0]), float(support.min()), doubtful)


def borne_out(key: str, trials: Mapping[str, Trial]) -> str | None:
    """The one candidate that can be offered. A rival counts even if it draws a finding."""
    if not trials:
        return None
    best, *rivals = sorted(trials, key=lambda name: -trials[name].strength)
    trial = trials[best]
    supported = key == "channel" or trial.least_support > math.log(_ODDS)
    clear = all(trial.strength > _LEAD * trials[name].strength for name in rivals)
    return best if trial.pairs and supported and clear and not trial.doubtful else None
