"""NanoAOD on one core and on two: copies of a small file, and one large file under LZMA."""

from __future__ import annotations

import argparse
import lzma
import math
import shutil
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import uproot
from harness import as_nanoaod, make_input, measure, rounded

from devtools.events import INPUTS, REFERENCE, program, read
from devtools.samples import table

_HEADER = 9  # bytes that ROOT puts before each compressed block


def best_times(works: Mapping[Any, Callable[[], object]], repeats: int) -> dict[Any, float]:
    """They take turns, so that a slow spell of the machine does not fall on one of them alone."""
    best = dict.fromkeys(works, math.inf)
    for name, work in [*works.items()] * repeats:
        started = time.perf_counter()
        work()
        best[name] = min(best[name], time.perf_counter() - started)
    return best


def tree_of(path: Path) -> uproot.TTree:
    file = uproot.open(path, array_cache=None, use_threads=False)
    return file["Events" if "Events" in file else "events"]


def lzma_blocks(path: Path) -> list[bytes]:
    data, blocks = path.read_bytes(), []
    for branch in tree_of(path).branches:
        for key in map(branch.basket_key, range(branch.num_baskets)):
            at = key.fSeekKey + key.fKeylen
            while at < key.fSeekKey + key.fNbytes and data[at : at + 2] == b"XZ":
                end = at + _HEADER + int.from_bytes(data[at + 3 : at + 6], "little")
                blocks.append(data[at + _HEADER : end])
                at = end
    if not blocks:
        raise SystemExit(f"{path} is not compressed with LZMA; give another file")
    return blocks


def compare(place: Path, small: Path, large: Path, copies: int, repeats: int) -> None:
    (place / "in").mkdir()
    for i in range(copies):
        shutil.copy(small, place / "in" / f"{i:03d}.root")

    def run(source: object, output: str, cores: int) -> Callable[[], object]:
        command = program("svfit-run"), source, "-o", f"{place}/{output}", "--method=fast"
        return lambda: measure([*command, "--force"], cores)

    blocks = lzma_blocks(large)
    works: dict[Any, Callable[[], object]] = {
        "start-up": run(make_input(place / "two.root", 2), "two_out.root", 1),
        **{("small", cores): run(f"{place}/in/*.root", "out/", cores) for cores in (1, 2)},
        **{("large", cores): run(large, "large_out.root", cores) for cores in (1, 2)},
        "opening": lambda: tree_of(small),
        "reading": lambda: tree_of(large).arrays(),
        "LZMA": lambda: [len(lzma.decompress(block)) for block in blocks],
    }
    best, rows = best_times(works, repeats), []
    for name, key, peers in (
        (f"{copies} small files", "small", {"uproot's opening": copies * best["opening"]}),
        (
            "one large file",
            "large",
            {"uproot's reading": best["reading"], "LZMA alone": best["LZMA"]},
        ),
    ):
        one, two = (max(best[key, cores] - best["start-up"], 1e-3) for cores in (1, 2))
        over = ", ".join(f"{rounded(one / spent)} × {peer}" for peer, spent in peers.items())
        rows.append([name, *map(rounded, (one, two, one / two)), over])
    table(["less start-up", "one core / s", "two cores / s", "gain", "one core takes"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", type=Path, help="a NanoAOD file to copy")
    parser.add_argument("--large", type=Path, help="one under LZMA, with only the used branches")
    parser.add_argument("--copies", type=int, default=20)
    parser.add_argument("--entries", type=int, default=300_000, help="without --large")
    parser.add_argument("--repeats", type=int, default=7)
    given = parser.parse_args()
    events = as_nanoaod(read(REFERENCE, names=INPUTS), 3)
    with tempfile.TemporaryDirectory() as name:
        place = Path(name)
        small = given.small or make_input(place / "small.root", 500, events)
        large = given.large or make_input(
            place / "large.root", given.entries, events, compression=uproot.LZMA(1)
        )
        compare(place, small, large, given.copies, given.repeats)


if __name__ == "__main__":
    main()
