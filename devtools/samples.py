"""The generated samples, and printing tables of what was measured on them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from devtools.events import read
from devtools.toys import Columns, joined, select

CHANNELS = {"tt": 225, "mt": 195, "et": 165, "em": 143}  # |pdgId_1 pdgId_2|


def load_samples(directories: Iterable[Path]) -> dict[str, Columns]:
    """Pool the files of generate_samples.py by sample, with a `channel` column.

    A boosted file adds to its sample's boosted category. Weights are kept where files have them,
    and are scaled so that they still sum to the selected cross section.
    """
    files: dict[str, list[Columns]] = {}
    for path in sorted(
        path for directory in directories for path in Path(directory).glob("*.root")
    ):
        files.setdefault(path.stem, []).append(read(path))
    samples: dict[str, list[Columns]] = {}
    for name, parts in files.items():
        weighted = sum("weight" in part for part in parts)
        for part in parts:
            part["weight"] = part["weight"] / weighted if "weight" in part else 0 * part["met"]
            part["channel"] = abs(part["pdgId_1"] * part["pdgId_2"])
            if any("weight" in other for other in files.get(f"{name}_boosted", [])):
                part["weight"] *= part["category"] != 2
            kept = select(part, part["category"] == 2) if name.endswith("_boosted") else part
            samples.setdefault(name.removesuffix("_boosted"), []).append(kept)
    if not samples:
        raise SystemExit("no .root files there; make them with scripts/generate_samples.py")
    return {
        name: joined(parts)
        for name, parts in sorted(
            samples.items(), key=lambda item: np.median(item[1][0]["gen_mass"])
        )
    }


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print as Markdown."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()
