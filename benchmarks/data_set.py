"""Many small files to as many outputs, against uproot alone; and what a cut saves."""

from __future__ import annotations

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from harness import make_input, measure, rounded

from devtools.events import INPUTS, REFERENCE, program, read
from devtools.samples import table

# It reads the same branches, and writes the first output's columns under each name.
UPROOT_ALONE = """
import pathlib, sys, uproot
place, names = pathlib.Path(sys.argv[1]), sys.argv[2:]
columns = uproot.open(next(place.glob("out/*.root")))["events"].arrays(library="np")
for path in sorted(place.glob("in/*.root")):
    with uproot.open(path) as file:
        file["events"].arrays(names, library="np")
    with uproot.recreate(place / "plain" / path.name, compression=uproot.ZSTD(1)) as file:
        file.mktree("events", {name: x.dtype for name, x in columns.items()}).extend(columns)
"""


def small_files(place: Path, files: int, entries: int, repeats: int) -> None:
    for name in ("in", "plain"):
        (place / name).mkdir()
    first = make_input(place / "first.root", entries)
    ours = (
        program("svfit-run"),
        f"{place}/in/*.root",
        "-o",
        f"{place}/out/",
        "--method=fast",
        "--force",
    )
    rows = []
    for count in (max(files // 10, 1), files):
        for i in range(count):
            shutil.copy(first, place / "in" / f"{i:05d}.root")
        commands = ours, (sys.executable, "-c", UPROOT_ALONE, place, *INPUTS)
        turns = [[measure(command) for command in commands] for _ in range(repeats)]
        own, plain = map(min, zip(*turns, strict=True))
        times = map(rounded, (own.seconds, plain.seconds, own.seconds / plain.seconds))
        rows.append([f"{count:,}", *times, f"{own.megabytes:.0f}"])
    header = [
        f"files of {entries} events",
        "`fast` / s",
        "uproot alone / s",
        "ratio",
        "memory / MB",
    ]
    table(header, rows)


def cuts(place: Path, size: int, repeats: int) -> None:
    """The cut is on an azimuth, so that the events that it keeps are as hard to fit as the
    others."""
    source, phi = make_input(place / "large.root", size), sorted(read(REFERENCE)["phi_1"])
    command = program("svfit-run"), source, "-o", place / "cut.root", "--force", "--cut"
    limits = 9, phi[len(phi) // 10], -9
    every, tenth, none = (
        measure([*command, f"phi_1 < {x}"], repeats=repeats).seconds for x in limits
    )
    row = [
        f"{size:,}",
        *map(rounded, (every, tenth, none)),
        rounded((tenth - none) / (every - none)),
    ]
    table(
        ["events for `classic`", "all / s", "a tenth / s", "none / s", "share of the fit's time"],
        [row],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=1000)
    parser.add_argument("--entries", type=int, default=500, help="of each file")
    parser.add_argument("--repeats", type=int, default=2)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        small_files(Path(name), given.files, given.entries, given.repeats)
        cuts(Path(name), 200 * given.files, given.repeats)
