"""The pair rule, which chooses two legs from an event's collections."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...declared.inputs import CARTESIAN, POLAR, TAU, leg_ids
from ...inputs.momenta import kinematics, wrapped
from ...numerics.lanes import Array
from ..formats.table import Table
from ..layouts.channels import leg_ids_from
from ..layouts.particles import Particle
from ..layouts.references import Chunk
from .choosers import Choice, Chooser, choice_of
from .object_cuts import Cuts

RULE_CHANNELS = ["mt", "et", "tt", "em", "mm", "ee"]
_Z_MASS, _Z_WINDOW = 91.19, 15.0  # GeV
_ONE_OBJECT = 0.05  # within this delta R, two candidates are one particle in two collections
_PAIRS_AT_ONCE = 2**18  # each takes some 100 bytes while they are ranked


class _Candidates(NamedTuple):
    event: Array
    source: Array
    position: Array
    pdg_id: Array
    pt: Array
    eta: Array
    phi: Array
    charge: Array
    unidentified: Array  # 1 or 0

    def take(self, index: Array | slice) -> _Candidates:
        return _Candidates(*(values[index] for values in self))

    def _later(self) -> Array:
        return np.searchsorted(self.event, self.event, "right") - np.arange(len(self.event)) - 1

    def pairs(self) -> tuple[Array, Array]:
        """Every two candidates of one event."""
        later = self._later()
        a = np.repeat(np.arange(len(later)), later)
        return a, a + 1 + np.arange(len(a)) - np.repeat(np.cumsum(later) - later, later)

    def sound_pairs(self, a: Array, b: Array) -> int:
        """How many have two identified legs, and not the same charge twice."""
        identified = self.unidentified[a] + self.unidentified[b] == 0
        return int(np.count_nonzero(identified & (self.charge[a] * self.charge[b] <= 0)))

    def in_portions(self) -> Iterator[_Candidates]:
        """Of whole events, since the number of pairs grows as the square of the candidates'."""
        portion = np.cumsum(self._later()) // _PAIRS_AT_ONCE
        starts = np.searchsorted(self.event, self.event[np.diff(portion, prepend=-1) > 0])
        for start, stop in itertools.pairwise([*np.unique(starts), len(self.event)]):
            yield self.take(slice(start, stop))


def _first_of_each(events: Array, *keys: Array) -> Array:
    """Where each event has its least `keys`, of which the first counts most."""
    order = np.lexsort((*keys[::-1], events))
    return order[np.flatnonzero(np.diff(events[order], prepend=-1))]


def _without_z(c: _Candidates) -> _Candidates:
    """Set aside the two light leptons that are closest to a Z boson, if any are near one."""
    a, b = c.pairs()
    opening = np.cosh(c.eta[a] - c.eta[b]) - np.cos(c.phi[a] - c.phi[b])
    off = abs(np.sqrt(2 * c.pt[a] * c.pt[b] * opening) - _Z_MASS)
    alike = (c.pdg_id[a] == c.pdg_id[b]) & (c.pdg_id[a] != TAU) & (c.charge[a] * c.charge[b] <= 0)
    near = np.flatnonzero(alike & (off < _Z_WINDOW))
    best = near[_first_of_each(c.event[a[near]], off[near])]
    return c.take(np.delete(np.arange(len(c.event)), np.r_[a[best], b[best]]))


@dataclasses.dataclass(frozen=True)
class PairRule(Chooser):
    """More identified legs first, then opposite charge, the order of the channels, and the larger
    sum of pT."""

    table: Table
    cuts: Sequence[Mapping[int, Cuts]]  # for each particle, by type
    leg_codes: Mapping[str, str]
    min_delta_r: float
    per_gev: float
    one_from_each: bool  # of two collections, in their order
    set_aside_z: bool

    def suppliers(self, side: int) -> Sequence[Particle]:
        return [self.particles[side]] if self.one_from_each else super().suppliers(side)

    @property
    def branches(self) -> list[str]:
        every = (cuts for by_type in self.cuts for cuts in by_type.values())
        return [cut.branch for cuts in every for cut in (*cuts.further, *cuts.identification)]

    @property
    def lacks_identification(self) -> bool:
        return any(cuts.lacking for by_type in self.cuts for cuts in by_type.values())

    def _about_taus(self) -> Iterator[str]:
        """Cuts of the user's or the layout's, such as a tag, may stand in for what is lacking."""
        for particle, by_type in zip(self.particles, self.cuts, strict=True):
            if (cuts := by_type.get(TAU)) and particle.pdg_id and cuts.lacking and not cuts.further:
                how = "fully " * bool(cuts.identification)
                yield (
                    f"; the taus of {particle.name} cannot be {how}identified, so some may be "
                    "fakes unless you cut on them under [nanoaod]"
                )

    def describe(self) -> str:
        every = (cuts for by_type in self.cuts for cuts in by_type.values())
        used = dict.fromkeys(cut.branch for cuts in every for cut in cuts.identification)
        identified = f", identified by {' '.join(used)}" if used else ""
        return f"{self._pairs()} by the pair rule{identified}{''.join(self._about_taus())}"

    def _candidates_of(self, chunk: Chunk, source: int) -> _Candidates:
        particle, codes = self.particles[source], self.leg_codes
        _, starts, counts = chunk.lists(particle.momentum.branch)

        def content(branch: str) -> Array:
            chunk.require_aligned(particle.momentum.branch, branch, self.table)
            return chunk.lists(branch).content

        fields = {name: content(found.branch) for name, found in particle.fields.items()}
        p = kinematics({name: fields[name] for name in (*POLAR, *CARTESIAN) if name in fields})
        pt, ids = p["pt"] / self.per_gev, np.full(len(p["pt"]), particle.pdg_id)
        if not particle.pdg_id:
            stored = fields["pdgId"]
            ids = abs(leg_ids_from(stored, codes) if codes else np.nan_to_num(stored)).astype(int)
        abs_eta = abs(p["eta"]).astype(float)
        passed, failed = np.zeros((2, len(pt)), bool)
        for pdg_id, cuts in self.cuts[source].items():
            good = (ids == pdg_id) & cuts.pt.passed(pt) & cuts.abs_eta.passed(abs_eta)
            for cut in cuts.further:
                good &= cut.passed(content(cut.branch))
            for cut in cuts.identification:
                failed |= good & ~cut.passed(content(cut.branch))
            passed |= good
        kept = np.flatnonzero(passed & np.isfinite(pt) & np.isfinite(p["phi"]))
        event = np.repeat(np.arange(chunk.size), counts)[kept]
        charge = fields["charge"][kept] if "charge" in fields else np.zeros(len(kept))
        pt, eta, phi = (values[kept].astype(float) for values in (pt, p["eta"], p["phi"]))
        place = event, np.full(len(kept), source), kept - starts[event]
        return _Candidates(*place, ids[kept], pt, eta, phi, charge.astype(float), failed[kept] * 1)

    def _candidates(self, chunk: Chunk) -> _Candidates:
        """Ordered by event, and only of events that have two or more."""
        each = [self._candidates_of(chunk, i) for i in range(len(self.particles))]
        c = _Candidates(*map(np.concatenate, zip(*each, strict=True)))
        company = np.flatnonzero(np.bincount(c.event, minlength=1)[c.event] > 1)
        return c.take(company[np.argsort(c.event[company], kind="stable")])

    def ranking(self, c: _Candidates, a: Array, b: Array) -> dict[str, Array]:
        """The least wins, and the first key counts most. Each is named by what a loser has."""
        rank_of = np.full(TAU * TAU + 1, len(self.channels))
        rank_of[[math.prod(leg_ids(x)) for x in self.channels]] = range(len(self.channels))
        return {
            "more unidentified legs": c.unidentified[a] + c.unidentified[b],
            "charges that are not opposite": c.charge[a] * c.charge[b] >= 0,
            "a later channel": rank_of[c.pdg_id[a] * c.pdg_id[b]],
            "a smaller sum of pT": -(c.pt[a] + c.pt[b]),
        }

    def _best(self, c: _Candidates) -> tuple[Array, int, int]:
        """[leg, pair]: the chosen candidates. And `contested` and `too_close` of a `Choice`."""
        a, b = c.pairs()
        rank_of, first_of = np.full((2, TAU * TAU + 1), -1)
        for rank, channel in enumerate(self.channels):
            ids = leg_ids(channel)
            rank_of[math.prod(ids)], first_of[math.prod(ids)] = rank, ids[0]
        code = c.pdg_id[a] * c.pdg_id[b]
        turn = wrapped(c.phi[a] - c.phi[b])
        allowed, apart = rank_of[code] >= 0, np.hypot(c.eta[a] - c.eta[b], turn)
        if self.one_from_each:
            allowed &= c.source[a] != c.source[b]
        close = allowed & (apart > _ONE_OBJECT) & (apart <= self.min_delta_r)
        too_close = c.sound_pairs(a[close], b[close])
        allowed &= apart > self.min_delta_r
        a, b, code = a[allowed], b[allowed], code[allowed]
        unidentified = c.unidentified[a] + c.unidentified[b]
        contested = int(np.count_nonzero(np.bincount(c.event[a[unidentified == 0]]) > 1))
        best = _first_of_each(c.event[a], *self.ranking(c, a, b).values())
        a, b, code = a[best], b[best], code[best]
        flip = np.where(
            c.pdg_id[a] == c.pdg_id[b], c.pt[b] > c.pt[a], c.pdg_id[a] != first_of[code]
        )
        return np.where(flip & (not self.one_from_each), [b, a], [a, b]), contested, too_close

    def choose(self, chunk: Chunk) -> Choice:
        sources, ids, at = (np.full((2, chunk.size), none, np.int32) for none in (-1, 0, -1))
        contested, too_close, unidentified = 0, 0, np.zeros(chunk.size, bool)
        for portion in self._candidates(chunk).in_portions():
            c = _without_z(portion) if self.set_aside_z else portion
            chosen, several, close = self._best(c)
            for spread, values in ((sources, c.source), (ids, c.pdg_id), (at, c.position)):
                spread[:, c.event[chosen[0]]] = values[chosen]
            unidentified[c.event[chosen[0]]] = c.unidentified[chosen].any(axis=0)
            contested += several
            too_close += close
        choice = choice_of(self.particles, sources, ids, at)
        return choice._replace(contested=contested, unidentified=unidentified, too_close=too_close)
