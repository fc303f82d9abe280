"""Collecting the warnings about many inputs, so that each is said once."""

from __future__ import annotations

import collections
from collections.abc import Iterable

from ..engine.findings import Finding


class Advice:
    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self._places: dict[str, set[str]] = collections.defaultdict(set)

    def add(self, where: object, findings: Iterable[Finding]) -> None:
        for key, text, _ in findings:
            self._first.setdefault(key, f"{where}: {text}")
            self._places[key].add(str(where))

    def sentences(self) -> list[str]:
        others = {key: len(places) - 1 for key, places in self._places.items()}
        return [
            text + (f" (likewise in {others[key]:,} more of the inputs)" if others[key] else "")
            for key, text in self._first.items()
        ]
