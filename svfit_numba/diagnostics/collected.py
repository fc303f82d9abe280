"""Collecting the warnings about many inputs, so that each is said once."""

from __future__ import annotations

import collections
import re
from collections.abc import Iterable

from .finding import Finding


class Findings:
    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self._places: dict[str, set[str]] = collections.defaultdict(set)

    def add(self, where: object, findings: Iterable[Finding]) -> None:
        for key, text, _ in findings:
            self._first.setdefault(key, f"{where}: {text}")
            self._places[key].add(str(where))

    def merge(self, other: Findings) -> None:
        self._first = self._first | {
            key: x for key, x in other._first.items() if key not in self._first
        }
        for key, places in other._places.items():
            self._places[key] |= places

    def take(self, sentence: str) -> None:
        """One that an output has stored. It is like another if only the numbers and places
        differ."""
        where, _, text = sentence.partition(": ")
        self.add(where, [Finding(re.sub(r"[\d,.]+", "", text), text)])

    def sentences(self) -> list[str]:
        others = {key: len(places) - 1 for key, places in self._places.items()}
        return [
            text + (f" (likewise in {others[key]:,} more of the inputs)" if others[key] else "")
            for key, text in self._first.items()
        ]
