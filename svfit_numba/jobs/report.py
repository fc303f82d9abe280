"""What became of one output's events, and the warnings that follow from it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ..diagnostics.collected import Findings
from ..diagnostics.counting import Tally, add, as_rows, from_rows, without_uncut
from ..diagnostics.effects import Effects, findings_of_effects
from ..diagnostics.finding import Finding
from ..diagnostics.trees import Facts, findings_of
from ..io.config import Config
from ..io.remote import shown
from ..io.sections import config_for
from .counts import Counts
from .plan import TreePlan


class Judged(NamedTuple):
    """One tree of one input."""

    facts: Facts
    tally: Tally
    config: Config  # its own


@dataclasses.dataclass
class Report:
    """It adds up, so the parts of a batch job give the report of a single run."""

    config: Config
    counts: Counts = dataclasses.field(default_factory=dict)
    effects: Effects = dataclasses.field(default_factory=dict)
    inputs: list[Judged] = dataclasses.field(default_factory=list)

    def _of_all_inputs(self) -> Iterator[Finding]:
        unpaired = self.counts["no_pair"] if self.config.files.pair_cut else 0
        if self.counts["outside_cut"] == self.counts["entries"] - unpaired > 0:
            yield Finding("cut", "no entry passes the cut")
        for each in self.inputs:
            yield from findings_of_effects(self.effects, each.config.fit)

    def findings(self) -> Findings:
        found = Findings()
        for facts, tally, config in self.inputs:
            found.add(facts.place, findings_of(facts, config, tally))
        for facts, *_ in self.inputs[-1:]:
            found.add(facts.place, self._of_all_inputs())
        return found

    def as_metadata(self, of_a_part: bool = False) -> dict[str, Any]:
        stored = {"counts": self.counts, "warnings": self.findings().sentences()}
        inputs = [{"facts": facts._asdict(), "tally": as_rows(x)} for facts, x, _ in self.inputs]
        return stored | {"effects": self.effects} | ({"tallies": inputs} if of_a_part else {})

    def add_part(self, stored: Mapping[str, Any], plan: TreePlan) -> None:
        """From its metadata. `plan` names its inputs, which had other paths on the node."""
        add(self.counts, stored["counts"])
        add(self.effects, stored["effects"])
        for segment, each in zip(plan.segments, stored["tallies"], strict=True):
            place = f"{shown(segment.path)}:{plan.name}"
            known = {key: x for key, x in each["facts"].items() if key in Facts._fields}
            facts, tally = Facts(**known)._replace(place=place), from_rows(each["tally"])
            if self.inputs and self.inputs[-1][0].place == place:
                earlier, counted, _ = self.inputs.pop()
                facts = Facts._make(one or other for one, other in zip(earlier, facts, strict=True))
                tally = without_uncut(tally) + counted  # each part counts the same first entries
            self.inputs.append(Judged(facts, tally, config_for(self.config, segment.sections)))
