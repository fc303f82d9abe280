"""A finding: something about the inputs that is wrong, or may be."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple


class Finding(NamedTuple):
    key: str  # the same for the same kind of fault, whatever its share
    text: str  # the cause and the cure
    cure: Mapping[str, Any] | None = None  # if it is certainly wrong: the settings that mend it

    def in_python(self) -> str:
        """With keywords in place of flags."""
        text = self.text.replace("--met-scale auto", "the met_scale from find_met_scale")
        return re.sub(r"--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), text)


def distinct(findings: Iterable[Finding | None]) -> list[Finding]:
    """The first of each kind."""
    first: dict[str, Finding] = {}
    for finding in filter(None, findings):
        first.setdefault(finding.key, finding)
    return list(first.values())
