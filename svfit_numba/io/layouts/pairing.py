"""Choosing each event's two legs: as the file has them, by index branches, or by the pair rule."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...api.momenta import kinematics
from ...declared.inputs import CARTESIAN, ELECTRON, MUON, POLAR, TAU, leg_ids
from ...numerics.lanes import Array
from ..config import Config
from ..formats.table import Table
from . import working_points
from .channels import decoded
from .particles import Particle
from .references import EVERY, Chunk, Reference

_TYPE_NAMES = {ELECTRON: "Electron", MUON: "Muon", TAU: "Tau"}
_CUTS = {
    ELECTRON: {"pt": 15.0, "abs_eta": 2.5},
    MUON: {"pt": 10.0, "abs_eta": 2.4},
    TAU: {"pt": 20.0, "abs_eta": 2.5},
}
RULE_CHANNELS = ["mt", "et", "tt", "em", "mm", "ee"]
# Half a unit keeps a lepton from being its own tau candidate. Boosted taus are built from subjets
# for the very purpose of being closer than that.
_MIN_DELTA_R, _MIN_BOOSTED_DELTA_R = 0.5, 0.05
_Z_MASS, _Z_WINDOW = 91.19, 15.0  # GeV


class Pick(NamedTuple):
    """The events in which a leg is a certain particle, and its position in the list there."""

    particle: Particle
    rows: Array | slice
    position: Array | None


class Choice(NamedTuple):
    picks: Sequence[Sequence[Pick]]  # for each leg
    found: Array | None  # whether the event has a pair; None if all have
    pdg_ids: Array | None = None  # [leg, event], if choosing has settled them
    positions: Array | None = None
    contested: int = 0  # the number of events with several candidate pairs


def as_stored(chunk: Chunk, legs: Sequence[Particle]) -> Choice:
    picks, found = [], None
    for leg in legs:
        at = None if leg.element is None else chunk.positions(leg.element)
        picks.append([Pick(leg, EVERY, at)])
        if not isinstance(chunk.arrays[leg.momentum.branch], np.ndarray):
            found = chunk.present(leg.momentum, EVERY, at) & (True if found is None else found)
    return Choice(picks, found)


def _choice(
    particles: Sequence[Particle], sources: Array, ids: Array, positions: Array, contested: int = 0
) -> Choice:
    """`sources` says for each leg and event which of `particles` it is from, or -1."""
    picks = [
        [
            Pick(particle, rows, positions[side, rows])
            for i, particle in enumerate(particles)
            if len(rows := np.flatnonzero(sources[side] == i))
        ]
        for side in (0, 1)
    ]
    return Choice(picks, sources[0] >= 0, ids, positions, contested)


def by_index(
    chunk: Chunk, particles: Sequence[Particle], ids: Array, indices: Sequence[Reference]
) -> Choice:
    """Each leg is from the collection of its type."""
    positions, sources = np.array([chunk.positions(i) for i in indices]), np.full(ids.shape, -1)
    for i, particle in enumerate(particles):
        for side in (0, 1):
            present = chunk.present(particle.momentum, EVERY, positions[side])
            fits = ids[side] == particle.pdg_id if particle.pdg_id else ids[side] % TAU > 0
            sources[side, present & fits] = i
    same = (sources[0] == sources[1]) & (positions[0] == positions[1])
    found = (sources >= 0).all(axis=0) & ~same
    return _choice(
        particles, np.where(found, sources, -1), ids * found, np.where(found, positions, -1)
    )


class _Candidates(NamedTuple):
    event: Array
    source: Array
    position: Array
    pdg_id: Array
    pt: Array
    eta: Array
    phi: Array
    charge: Array

    def take(self, index: Array) -> _Candidates:
        return _Candidates(*(values[index] for values in self))

    def pairs(self) -> tuple[Array, Array]:
        """Every two candidates of one event."""
        later = np.searchsorted(self.event, self.event, "right") - np.arange(len(self.event)) - 1
        a = np.repeat(np.arange(len(later)), later)
        return a, a + 1 + np.arange(len(a)) - np.repeat(np.cumsum(later) - later, later)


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


class PairRule:
    """Opposite charge first, then the order of the channels, then the larger sum of pT."""

    def __init__(
        self,
        table: Table,
        particles: Sequence[Particle],
        rule: Mapping[str, Any],
        channels: Sequence[str],
        config: Config,
        one_from_each: bool,
    ) -> None:
        self.table, self.particles, self.channels = table, particles, channels
        self.one_from_each, self.set_aside_z = one_from_each, config.files.set_aside_z
        self.per_gev = 1000.0 if config.fit.units == "MeV" else 1.0
        boosted = any("boosted" in particle.name.lower() for particle in particles)
        self.min_delta_r = rule.get(
            "min_delta_r", _MIN_BOOSTED_DELTA_R if boosted else _MIN_DELTA_R
        )
        self.doubts: list[str] = []
        self.cuts = [self._cuts_on(particle, rule) for particle in particles]

    def _cuts_on(self, particle: Particle, rule: Mapping[str, Any]) -> dict[int, dict[str, float]]:
        """By type, the bound on pT, on |eta|, and on any further branch."""
        by_type: dict[int, dict[str, float]] = {}
        for pdg_id in [particle.pdg_id] if particle.pdg_id else _CUTS:
            given = _CUTS[pdg_id] | rule.get(_TYPE_NAMES[pdg_id], {}) | rule.get(particle.name, {})
            cuts = by_type[pdg_id] = {}
            for name, bound in given.items():
                if name not in _CUTS[pdg_id]:
                    expected = particle.patterns[0].replace("*", name)
                    name = particle.find(self.table, [name]) or self.table.need(expected, "a cut")
                if isinstance(bound, str):
                    bound = working_points.lower_bound(self.table, name, bound)
                elif doubt := working_points.doubt_about(self.table, name, bound):
                    self.doubts.append(doubt)
                cuts[name] = bound
        return by_type

    @property
    def branches(self) -> list[str]:
        names = (name for by_type in self.cuts for cuts in by_type.values() for name in cuts)
        return [name for name in names if name not in _CUTS[TAU]]

    def _candidates_of(self, chunk: Chunk, source: int, codes: Mapping[str, str]) -> _Candidates:
        particle = self.particles[source]
        _, starts, counts = chunk.lists(particle.momentum.branch)

        def content(branch: str) -> Array:
            chunk.require_aligned(particle.momentum.branch, branch, self.table)
            return chunk.lists(branch).content

        fields = {name: content(found.branch) for name, found in particle.fields.items()}
        p = kinematics({name: fields[name] for name in (*POLAR, *CARTESIAN) if name in fields})
        pt, ids = p["pt"] / self.per_gev, np.full(len(p["pt"]), particle.pdg_id)
        if not particle.pdg_id:
            stored = decoded(fields["pdgId"], codes) if codes else np.nan_to_num(fields["pdgId"])
            ids = abs(stored).astype(np.int64)
        passed = np.zeros(len(pt), bool)
        for pdg_id, cuts in self.cuts[source].items():
            good = (ids == pdg_id) & (pt >= cuts["pt"]) & (abs(p["eta"]) < cuts["abs_eta"])
            for branch in cuts.keys() - _CUTS[pdg_id].keys():
                good &= content(branch) >= cuts[branch]
            passed |= good
        kept = np.flatnonzero(passed & np.isfinite(pt) & np.isfinite(p["phi"]))
        event = np.repeat(np.arange(chunk.size), counts)[kept]
        charge = fields["charge"][kept] if "charge" in fields else np.zeros(len(kept))
        pt, eta, phi = (values[kept].astype(float) for values in (pt, p["eta"], p["phi"]))
        place = event, np.full(len(kept), source), kept - starts[event]
        return _Candidates(*place, ids[kept], pt, eta, phi, charge.astype(float))

    def _candidates(self, chunk: Chunk, codes: Mapping[str, str]) -> _Candidates:
        """Ordered by event, and only of events that have two or more."""
        each = [self._candidates_of(chunk, i, codes) for i in range(len(self.particles))]
        c = _Candidates(*map(np.concatenate, zip(*each, strict=True)))
        company = np.flatnonzero(np.bincount(c.event, minlength=1)[c.event] > 1)
        c = c.take(company[np.argsort(c.event[company], kind="stable")])
        return _without_z(c) if self.set_aside_z else c

    def choose(self, chunk: Chunk, codes: Mapping[str, str]) -> Choice:
        c = self._candidates(chunk, codes)
        a, b = c.pairs()
        rank_of, first_of = np.full((2, TAU * TAU + 1), -1)
        for rank, channel in enumerate(self.channels):
            ids = leg_ids(channel)
            rank_of[math.prod(ids)], first_of[math.prod(ids)] = rank, ids[0]
        code = c.pdg_id[a] * c.pdg_id[b]
        turn = (c.phi[a] - c.phi[b] + np.pi) % (2 * np.pi) - np.pi
        allowed = (rank_of[code] >= 0) & (np.hypot(c.eta[a] - c.eta[b], turn) > self.min_delta_r)
        if self.one_from_each:
            allowed &= c.source[a] != c.source[b]
        a, b, code = a[allowed], b[allowed], code[allowed]
        contested = int(np.count_nonzero(np.bincount(c.event[a]) > 1))
        same_sign = c.charge[a] * c.charge[b] >= 0
        best = _first_of_each(c.event[a], same_sign, rank_of[code], -(c.pt[a] + c.pt[b]))
        a, b, code = a[best], b[best], code[best]
        flip = np.where(
            c.pdg_id[a] == c.pdg_id[b], c.pt[b] > c.pt[a], c.pdg_id[a] != first_of[code]
        )
        chosen = np.array([a, b]) if self.one_from_each else np.where(flip, [b, a], [a, b])

        def by_event(values: Array, without_a_pair: int) -> Array:
            spread = np.full((2, chunk.size), without_a_pair, np.int32)
            spread[:, c.event[a]] = values[chosen]
            return spread

        found = by_event(c.source, -1), by_event(c.pdg_id, 0), by_event(c.position, -1)
        return _choice(self.particles, *found, contested)


def unknown_collections(rule: Mapping[str, Any], particles: Sequence[Particle]) -> set[str]:
    """Tables of cuts that name neither a type nor a collection."""
    tables = {name for name, cuts in rule.items() if isinstance(cuts, Mapping)}
    return tables - {*_TYPE_NAMES.values(), *(particle.name for particle in particles)}
