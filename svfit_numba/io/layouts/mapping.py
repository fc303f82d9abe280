"""What is read from one tree: the result of deciding, and all that reading needs."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ...declared.four_body import JET_INDICES
from ...declared.inputs import ELECTRON, MUON, WHOLE_TAU_INPUTS, leg_ids
from ...settings.variations import label_of, named
from ..config import Config
from ..formats.table import Table
from ..pairing.choosers import EVENT_ROLES, Chooser, Fixed
from ..pairing.rule import PairRule
from .changes import Changes, Use, Varied, fields_after
from .frameworks import COLLECTIONS
from .jets import Jets
from .pair_cut import PairCut
from .particles import Fields, Particle
from .scales import Scale
from .selection import Selection

# For brevity, one branch of each kind stands for the others.
_UNLISTED = {item.name for item in WHOLE_TAU_INPUTS} - {"IPx", "SVx", "pion1_pt", "probDM0"}


def _describe_scaling(scaling: Mapping[str, Any]) -> str:
    scale, modes = scaling["scale"], scaling.get("decay_modes")
    scale = (
        f"{scale['name']} of {os.path.basename(scale['file'])}"
        if isinstance(scale, dict)
        else scale
    )
    text = f"{label_of(scaling['name'])}: each {scaling['leg']} times {scale}"
    text += f", in the decay modes {', '.join(map(str, modes))}" if modes else ""
    return text + (f", where {scaling['where']}" if "where" in scaling else "")


@dataclasses.dataclass(frozen=True)
class BranchMap:
    table: Table
    config: Config
    layout: str
    framework: Mapping[str, Any]  # the layout's content, with the config's tables of codes
    chooser: Chooser
    met_name: str | None
    met: Fields
    vertex: Fields
    nominal: Changes
    varied: Mapping[str, Varied]  # by variation
    selection: Selection | None
    scales: Mapping[str, Scale]  # by correction and by variation
    warnings: Sequence[str]  # that the names alone raise
    pair_cut: PairCut | None = None
    jets: Jets | None = None

    @property
    def fixed(self) -> bool:
        return isinstance(self.chooser, Fixed)

    @property
    def extra_types(self) -> dict[str, str]:
        """The outputs beside the fit's."""
        of_jets = JET_INDICES if self.jets and self.jets.ranked_by else ()
        return dict.fromkeys((*(() if self.fixed else EVENT_ROLES), *of_jets), "int32")

    def fields(self, side: int, particle: Particle, *changes: Changes) -> Fields:
        return fields_after(side, particle, self.nominal, *changes)

    def uses(self) -> Iterator[Use]:
        """All that the nominal fit reads."""
        for side in (0, 1):
            for particle in self.chooser.suppliers(side):
                for field, source in self.fields(side, particle).items():
                    yield Use(f"{field}_{side + 1}", particle, source)
        for role, source in (self.met | self.vertex | self.chooser.event).items():
            yield Use(role, None, source)

    @property
    def branches(self) -> list[str]:
        sources = [use.source for use in self.uses()]
        for particle in self.chooser.particles:
            for fields in (particle.fields, particle.products, particle.original):
                sources += (fields or {}).values()
        sources += [source for changes in self.varied.values() for source in changes.references()]
        sources += [source for scale in self.scales.values() for source in scale.references()]
        names = [branch for source in sources for branch in source.branches]
        names += self.selection.branches if self.selection else []
        names += self.pair_cut.branches if self.pair_cut else []
        names += self.jets.branches if self.jets else []
        return list(dict.fromkeys([*names, *self.chooser.branches]))

    def _describe_leg(self, side: int, particle: Particle) -> str:
        fields, channel = self.fields(side, particle), self.config.fit.channel
        names = " ".join(str(source) for field, source in fields.items() if field not in _UNLISTED)
        names += "" if particle.element is None else f", at position {particle.element}"
        pdg_id = particle.pdg_id or (leg_ids(channel)[side] if channel else 0)
        weighed = fields.keys() & {"m", "e"} or pdg_id in (ELECTRON, MUON)
        return f"leg {side + 1}: {names}" + (
            "" if weighed else " (no mass: a tau's is marginalised)"
        )

    def _describe_scale(self) -> list[str]:
        """What `met_scale = "auto"` has found: a scale, or without a covariance the resolution."""
        found = self.config.files.met_scale_found or {}
        if not found.keys() >= {"scale", "error", "resolution", "pairs"}:
            return []
        value, origin = (
            f"{found['scale']:g} +- {found['error']:.2g}",
            f"{found['pairs']:,.0f} pairs",
        )
        if self.config.fit.met_scale != found["scale"]:
            return [f"MET resolution: {value} GeV; found from {origin}"]
        made = f"which makes the resolution {found['resolution']:g} GeV"
        return [f"MET scale: {value}, {made}; found from {origin}"]

    def _describe_flat(self) -> list[str]:
        particles = sorted(self.chooser.particles, key=lambda particle: particle.pdg_id)
        if not isinstance(self.chooser, PairRule) or len(particles) != 2:
            return []
        listed = any(self.table.holds_lists(p.momentum.branch) for p in particles)
        if listed or self.layout != COLLECTIONS:
            return []
        legs = ",".join(p.momentum.branch[: len(p.name)] for p in particles)
        return [f"each row has one pair; to fit all, without the rule's cuts, give --legs {legs}"]

    def describe_corrections(self) -> list[str]:
        return [_describe_scaling(each) for each in named(self.config.fit.corrections)]

    def describe(self) -> list[str]:
        fit, chooser = self.config.fit, self.chooser
        lines = [] if self.config.files.legs else [f"layout: {self.layout}"]
        lines += [
            chooser.describe(),
            *self._describe_flat(),
            *["units: MeV"] * (fit.units == "MeV"),
        ]
        lines += [self._describe_leg(side, p) for side in (0, 1) for p in chooser.suppliers(side)]
        sources = [*self.vertex.values()][:1]
        sources += [particle.products["pt"] for particle in chooser.particles if particle.products]
        lines += [f"also: {' and '.join(map(str, sources))}, and related branches"] * bool(sources)
        note = f", with a resolution of {fit.met_resolution} GeV" if fit.met_resolution else ""
        lines.append(f"MET: {' '.join(map(str, self.met.values()))}{note}")
        lines += self._describe_scale()
        lines += self.jets.describe(fit.jet_resolution) if self.jets else ()
        lines += self.describe_corrections()
        lines += [_describe_scaling(each) for each in fit.variations if "scale" in each]
        lines += self.config.files.sections_applied
        own = {variation["name"] for variation in fit.variations}
        if idle := [name for name in self.config.files.written_variations if name not in own]:
            lines.append(f"variations that only repeat the nominal values: {', '.join(idle)}")
        lines += [f"cut: {self.selection.expression.text}"] if self.selection else []
        lines += [f"pair cut: {self.pair_cut.expression.text}"] if self.pair_cut else []
        return [*lines, *filter(None, [self.table.note])]
