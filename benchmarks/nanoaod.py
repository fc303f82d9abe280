"""Copies of a real NanoAOD file to as many outputs, against uproot's time to open their trees, and
against C++ FastMTT on as many pairs. speed.py describes the peer's command.

Every command is run in turn as often as the others, and its best time counts, less its start-up.
"""

from __future__ import annotations

import argparse
import shutil
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from harness import make_input, measure, rounded, svfit_run
from speed import peer

from devtools.events import program, results
from devtools.samples import table

NANOAOD = "nano_tt_v15.root"
PEER_PAIRS = 5600
UPROOT_OPENS = """
import sys, uproot
for path in sys.argv[1:]:
    with uproot.open(path) as file:
        file["Events"]
"""


def compare(source: Path, place: Path, files: int, fastmtt: str | None, repeats: int) -> None:
    (place / "in").mkdir()
    copies = [shutil.copy(source, place / "in" / f"{i:05d}.root") for i in range(files)]
    opens, flag = [sys.executable, "-c", UPROOT_OPENS], "--method=fast"
    start_up = svfit_run(make_input(place / "two.root", 2), flag)
    ours = [program("svfit-run"), *copies, "-o", f"{place}/out/", "--force", flag]
    # By label: the start-up alone, the whole command, and the cores.
    runs: dict[str, tuple[Sequence[object], Sequence[object], int]] = {
        "uproot": (opens, [*opens, *copies], 1),
        "1": (start_up, ours, 1),
        "2": (start_up, ours, 2),
    }
    if fastmtt:
        two, every = peer("C++ FastMTT", fastmtt, PEER_PAIRS, place / "peer").commands
        runs["peer"] = two, every, 1
    measure(start_up)  # compiles
    turns = [
        [[measure(each, cores).seconds for each in commands] for *commands, cores in runs.values()]
        for _ in range(repeats)
    ]
    seconds = dict(zip(runs, np.diff(np.min(turns, axis=0)).ravel(), strict=True))
    pairs = np.isfinite(results(next((place / "out").glob("*.root")), "Events")["mass"]).sum()
    rows = []
    for cores in ("1", "2"):
        own, opening = seconds[cores] / files, seconds["uproot"] / files
        rows.append([cores, *map(rounded, (own, opening, own / opening)), "–", "–"])
        if fastmtt:
            as_many = own / (seconds["peer"] / PEER_PAIRS)
            rows[-1][-2:] = rounded(pairs / as_many), rounded(as_many)
    header = ["cores", "`fast` / s a file", "uproot's opening / s", "ratio"]
    table([*header, f"× C++ FastMTT on its {pairs} pairs", "FastMTT's pairs in that time"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--public", type=Path, metavar="DIR", required=True, help=f"with {NANOAOD}")
    parser.add_argument("--fastmtt-peer", metavar="COMMAND")
    parser.add_argument("--files", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    if not (path := given.public / NANOAOD).is_file():
        parser.error(f"there is no {path}; give the directory of the public files")
    with tempfile.TemporaryDirectory() as name:
        compare(path, Path(name), given.files, given.fastmtt_peer, given.repeats)
