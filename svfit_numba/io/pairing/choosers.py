"""Choosing each event's two legs: as the file has them, or by index. rule.py has the rule."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...declared.inputs import TAU, channel_of, leg_ids
from ...numerics.lanes import Array
from ..layouts.channels import ids_from_channels
from ..layouts.particles import Fields, Particle
from ..layouts.references import EVERY, Chunk, Reference

EVENT_ROLES = ("channel", "index_1", "index_2")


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
    contested: int = 0  # the number of events with several identified candidate pairs
    unidentified: Array | None = None  # whether a leg of the event's pair fails the identification
    too_close: int = 0  # the number of identified pairs that only `min_delta_r` has rejected


def choice_of(particles: Sequence[Particle], sources: Array, ids: Array, at: Array) -> Choice:
    """`sources` says for each leg and event which of `particles` it is from, or -1."""
    picks = [
        [
            Pick(particle, rows, at[side, rows])
            for i, particle in enumerate(particles)
            if len(rows := np.flatnonzero(sources[side] == i))
        ]
        for side in (0, 1)
    ]
    return Choice(picks, sources[0] >= 0, ids, at)


@dataclasses.dataclass(frozen=True)
class Chooser(abc.ABC):
    particles: Sequence[Particle]
    event: Fields  # the branches of `EVENT_ROLES`
    channels: Sequence[str]  # that it may choose; for fixed legs, the one that the user gave
    channel_codes: Mapping[str, str]

    def suppliers(self, side: int) -> Sequence[Particle]:
        """The particles that this leg can be."""
        types = {0, *(leg_ids(channel)[side] for channel in self.channels)}
        return [particle for particle in self.particles if particle.pdg_id in types]

    @property
    def branches(self) -> list[str]:
        """Those that it reads beside the particles' fields."""
        elements = (p.element for p in self.particles if isinstance(p.element, Reference))
        return [name for source in (*self.event.values(), *elements) for name in source.branches]

    @property
    def lacks_identification(self) -> bool:
        """Whether `identified` would be refused."""
        return False

    def _channel_ids(self, chunk: Chunk) -> Array | None:
        source = self.event.get("channel")
        return None if source is None else ids_from_channels(chunk, source, self.channel_codes)

    def _pairs(self) -> str:
        return f"pairs ({' '.join(self.channels)}) of {', '.join(p.name for p in self.particles)}"

    @abc.abstractmethod
    def choose(self, chunk: Chunk) -> Choice: ...

    @abc.abstractmethod
    def describe(self) -> str: ...


@dataclasses.dataclass(frozen=True)
class Fixed(Chooser):
    """The file has one pair in each entry."""

    guessed_from: str | None

    def suppliers(self, side: int) -> Sequence[Particle]:
        return [self.particles[side]]

    def choose(self, chunk: Chunk) -> Choice:
        picks, found = [], None
        for n, leg in enumerate(self.particles, 1):
            element = self.event.get(f"index_{n}", leg.element)
            at = None if element is None else chunk.positions(element)
            picks.append([Pick(leg, EVERY, at)])
            if not isinstance(chunk.arrays[leg.momentum.branch], np.ndarray):
                found = chunk.present(leg.momentum, EVERY, at) & (True if found is None else found)
        return Choice(picks, found, self._channel_ids(chunk))

    def describe(self) -> str:
        if self.guessed_from:
            ids = [leg.pdg_id for leg in self.particles]
            known = f"{channel_of(*ids)}, " if all(ids) else ""
            return f"channel: {known}guessed from the name {self.guessed_from}"
        source = self.event.get("channel") or "the pdgIds"
        return f"channel: {self.channels[0] if self.channels else f'from {source}'}"


@dataclasses.dataclass(frozen=True)
class ByIndex(Chooser):
    """Two branches give the legs' positions, each in the collection of its type."""

    def choose(self, chunk: Chunk) -> Choice:
        ids = self._channel_ids(chunk)
        if ids is None:
            ids = np.repeat(np.array(leg_ids(self.channels[0]))[:, None], chunk.size, axis=1)
        at = np.array([chunk.positions(self.event[f"index_{n}"]) for n in (1, 2)])
        sources = np.full(ids.shape, -1)
        for i, particle in enumerate(self.particles):
            for side in (0, 1):
                present = chunk.present(particle.momentum, EVERY, at[side])
                fits = ids[side] == particle.pdg_id if particle.pdg_id else ids[side] % TAU > 0
                sources[side, present & fits] = i
        found = (sources >= 0).all(axis=0) & ~((sources[0] == sources[1]) & (at[0] == at[1]))
        sources, at = np.where(found, sources, -1), np.where(found, at, -1)
        return choice_of(self.particles, sources, ids * found, at)

    def describe(self) -> str:
        return f"{self._pairs()} by {self.event['index_1']} and {self.event['index_2']}"
