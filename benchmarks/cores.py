"""NanoAOD on one core and on two: copies of a small file, and one large file under LZMA."""

from __future__ import annotations

import argparse
import lzma
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import uproot
from harness import as_nanoaod, make_input, measure, rounded

from devtools.events import INPUTS, REFERENCE, program, read
from devtools.samples import table

_HEADER = 9  # bytes that ROOT puts before each compressed block


def best_time(work: Callable[[], object], repeats: int) -> float:
    def once() -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return min(once() for _ in range(repeats))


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

    def seconds(source: object, output: str, cores: int) -> float:
        command = program("svfit-run"), source, "-o", f"{place}/{output}", "--method=fast"
        return measure([*command, "--force"], cores, repeats).seconds

    single = seconds(small, "single/", 1)
    many = [seconds(f"{place}/in/*.root", "out/", cores) for cores in (1, 2)]
    long = [seconds(large, "large_out.root", cores) for cores in (1, 2)]
    start_up = single - (many[0] - single) / (copies - 1)
    blocks = lzma_blocks(large)
    opening = copies * best_time(lambda: tree_of(small), repeats)
    reading = best_time(lambda: tree_of(large).arrays(), repeats)
    unpacking = best_time(lambda: [len(lzma.decompress(block)) for block in blocks], repeats)
    rows = []
    for name, times, peers in (
        (f"{copies} small files", many, {"uproot's opening": opening}),
        ("one large file", long, {"uproot's reading": reading, "LZMA alone": unpacking}),
    ):
        one, two = (each - start_up for each in times)
        over = ", ".join(f"{rounded(one / spent)} × {peer}" for peer, spent in peers.items())
        rows.append([name, *map(rounded, (one, two, one / two)), over])
    table(["less start-up", "one core / s", "two cores / s", "gain", "one core takes"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", type=Path, help="a NanoAOD file to copy")
    parser.add_argument("--large", type=Path, help="one under LZMA, with only the used branches")
    parser.add_argument("--copies", type=int, default=20, help="at least 2")
    parser.add_argument("--entries", type=int, default=300_000, help="without --large")
    parser.add_argument("--repeats", type=int, default=2)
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
