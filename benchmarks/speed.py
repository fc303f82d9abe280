"""Speed on one core, file to file, as a ratio to peers in the same run, with accuracy beside it.

A peer is a command that gets two more arguments, IN and OUT. Each line of IN holds pdgId, pt, eta,
phi, mass and decayMode of each leg, then MET x and y, covXX, covXY, covYY and kappa. The peer
writes one mass per line to OUT, or nan. Without a ClassicSVfit peer, the baseline is the paper's
chain in plain float64 NumPy from tests/paper.py.

Every command, a peer's too, is run in turn as often as the others, and its best time counts. The
time of a run on two events is subtracted, which takes out the start-up.

Accuracy is the distance from the independent integrator of tests/oracle.py: from its stored values
for the reference events, and from a run on the spot for the CMS sync files. Unless the ClassicSVfit
peer runs on all reference events, its accuracy is that of its stored masses for all of them.
"""

from __future__ import annotations

import argparse
import dataclasses
import importlib
import re
import shlex
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import uproot
from harness import as_nanoaod, make_input, measure, rounded, svfit_run
from waiting import COLD_PAIRS, cold_job, single_calls

from devtools.events import CONVERGED, INPUTS, REFERENCE, ROOT, percent_off, read, results
from devtools.public import SYNC, read_sync
from devtools.samples import table
from devtools.toys import PDG_ID, Columns, select
from svfit_numba import Status
from svfit_numba.cli.metrics import resolution

BASELINE = shlex.join([sys.executable, str(ROOT / "tests" / "paper_peer.py")])
STUDY, FAST = {"transfer_function": "study"}, {"method": "fast"}
COARSE = {"precision": 0.003}
RUNS = (  # label, events, settings
    ("classic", 40_000, {}),
    ("classic, precision 0.003", 60_000, COARSE),
    ("classic, transfer function", 20_000, STUDY),
    ("classic, Metropolis", 4_000, {"sampler": "metropolis"}),
    ("fast", 1_000_000, FAST),
    ("fast, transfer function", 300_000, FAST | STUDY),
    ("fast, precision 0.003", 1_000_000, FAST | COARSE),
    ("fast, precision 0.003, mass only", 1_000_000, FAST | COARSE | {"fields": "mass"}),
    ("fast, precision 0.003, transfer function", 300_000, FAST | COARSE | STUDY),
    ("fast, two hypotheses", 500_000, FAST | {"hypothesis": "H,Z"}),
    ("fastmtt", 300_000, {"method": "fastmtt"}),
    ("mem", 3_000, {"method": "mem"}),
)
PAIR_IN = 20  # one in so many NanoAOD events has a pair
SYNC_EVENTS = 400  # of each file that are integrated on the spot, at about 0.1 s each
CPP = "C++ ClassicSVfit"


@dataclasses.dataclass
class Case:
    label: str
    size: int
    commands: list[list[object]]  # on two events, and on all
    outcome: Callable[[], Columns]  # `mass`, and ours `status`, of the events that were not copied
    converged: np.ndarray | None  # the yardstick's mass or NaN, if that is what it estimates
    truth: np.ndarray | None
    best: list[float] = dataclasses.field(default_factory=lambda: [np.inf, np.inf])

    @property
    def seconds(self) -> float:
        """Per event. A run too short to tell from the start-up counts as a millisecond."""
        return max(self.best[1] - self.best[0], 1e-3) / self.size


def stored(settings: dict[str, Any]) -> np.ndarray | None:
    """The converged masses of the reference events."""
    method = settings.get("method", "classic")
    if method == "fastmtt":
        return None
    tree = "mem" if method == "mem" else settings.get("transfer_function", "classic")
    return read(CONVERGED, tree)["mass"]


def integrated(events: Columns, channel: str, count: int) -> np.ndarray:
    """The converged masses of the first `count` events, and NaN for the others."""
    sys.path.append(str(ROOT / "tests"))
    settled = importlib.import_module("make_reference").settled
    kinds = {f"pdgId_{n}": PDG_ID[letter] for n, letter in enumerate(channel, 1)}
    xx, xy, yy = (events[f"metcov{element}"] for element in ("00", "01", "11"))
    masses = np.full(len(xx), np.nan)
    for i in np.flatnonzero(((xx > 0) & (xx * yy > xy**2))[:count]):
        masses[i] = settled(select(events, i) | kinds)["mass"]
    return masses


def peer(label: str, command: str, size: int, place: Path) -> Case:
    reference = read(REFERENCE)
    total = len(reference["met"])
    chosen = np.arange(size) * max(total // size, 1) % total
    events = select(reference, chosen)
    met = events["met"] * np.exp(1j * events["metphi"].astype(float))
    names = [
        f"{name}_{n}" for n in (1, 2) for name in ("pdgId", "pt", "eta", "phi", "m", "decayMode")
    ]
    rest = [events[name] for name in ("metcov00", "metcov01", "metcov11", "kappa")]
    lines = np.array([*(events[name] for name in names), met.real, met.imag, *rest]).T
    place.mkdir()
    for name, count in (("two", 2), ("all", size)):
        np.savetxt(place / name, lines[:count], "%.9g")
    commands = [[*shlex.split(command), place / name, place / "out"] for name in ("two", "all")]
    converged = stored({"method": "fastmtt"} if "FastMTT" in label else {})
    if label == CPP and size < total:
        masses = np.where(reference["cpp_valid"] > 0, reference["cpp_mass"], np.nan)
        return Case(
            label, size, commands, lambda: {"mass": masses}, converged, reference["gen_mass"]
        )
    return Case(
        label,
        size,
        commands,
        lambda: {"mass": np.loadtxt(place / "out")},
        None if converged is None else converged[chosen],
        events["gen_mass"],
    )


def ours(
    label: str,
    size: int,
    settings: dict[str, Any],
    events: Columns,
    converged: np.ndarray | None,
    place: Path,
) -> Case:
    place.mkdir()
    inputs, every = {name: events[name] for name in INPUTS if name in events}, 1
    if "NanoAOD" in label:
        inputs, every = as_nanoaod(events, PAIR_IN), PAIR_IN
    source = make_input(place / "in.root", size, inputs)
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in settings.items()]
    measure(
        svfit_run(source, "--entries", "0:20000" if size > 100_000 else "0:2", *flags)
    )  # compiles
    events = select(events, slice(-(-size // every)))
    kept = slice(0, len(events["met"]) * every, every)
    return Case(
        label,
        size,
        [svfit_run(source, *more, *flags) for more in (["--entries", "0:2"], [])],
        lambda: select(results(place / "out.root"), kept),
        None if converged is None else converged[: len(events["met"])],
        events.get("gen_mass"),
    )


def whole_tau(path: Path, place: Path) -> Case:
    place.mkdir()
    (source := place / "in.root").symlink_to(path.absolute())
    flags = "--vertices", "--spin", "--mass-constraint", "125,1.5"
    measure(svfit_run(source, "--entries", "0:20", *flags))  # compiles
    return Case(
        "classic, vertices and spin",
        uproot.open(source)["Events"].num_entries,
        [svfit_run(source, *more, *flags) for more in (["--entries", "0:2"], [])],
        lambda: results(place / "out.root", "Events"),
        None,
        None,
    )


def cases(arguments: argparse.Namespace, directory: Path) -> Iterator[Case]:
    def scaled(size: int) -> int:
        return max(int(size * arguments.scale), 3)

    for i, (label, command, size) in enumerate(
        (
            (
                CPP if arguments.classic_peer else "the paper's chain in NumPy",
                arguments.classic_peer or BASELINE,
                56,
            ),
            ("C++ FastMTT", arguments.fastmtt_peer, 5600),
            ("Python FastMTT", arguments.python_peer, 2240),
        )
    ):
        if command:
            yield peer(label, command, scaled(size), directory / f"peer{i}")
    nano = (f"fast, NanoAOD with a pair in 1 of {PAIR_IN}", 1_000_000, FAST)
    runs = [(*run, read(REFERENCE), stored(run[2])) for run in (*RUNS, nano)]
    for name, (_, channel) in SYNC.items() if arguments.public else ():
        events, settings = read_sync(arguments.public / name), FAST | {"channel": channel}
        count = len(events["met"]) if arguments.all_sync else scaled(SYNC_EVENTS)
        converged = integrated(events, channel, count)
        runs.append((f"fast, CMS sync file, {channel}", 300_000, settings, events, converged))
    for i, (label, size, *rest) in enumerate(runs):
        if re.search(arguments.only, label):
            yield ours(label, scaled(size), *rest, directory / str(i))
    if arguments.spin:
        yield whole_tau(arguments.spin, directory / "spin")


def row_of(case: Case, peers: list[Case]) -> list[str]:
    outcome, cells = case.outcome(), ["–"] * 4
    masses = outcome["mass"]
    found = np.isfinite(masses)
    if "status" in outcome and case.label.startswith("fast") and case.converged is not None:
        cells[0] = f"{100 * np.mean(outcome['status'] & Status.FULL_INTEGRAL.value > 0):.1f}"
    if case.converged is not None:
        both = found & np.isfinite(case.converged)
        cells[1:3] = (f"{x:.2f}" for x in percent_off(masses[both], case.converged[both])[1:])
    if case.truth is not None and found.sum() > 1000:
        _, low, high = resolution(masses / case.truth)
        cells[3] = f"{50 * (low + high):.1f}"
    ratios = (rounded(each.seconds / case.seconds) for each in peers)
    return [case.label, rounded(1e6 * case.seconds), *ratios, *cells]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("classic", "fastmtt", "python"):
        parser.add_argument(f"--{name}-peer", metavar="COMMAND")
    parser.add_argument("--public", type=Path, metavar="DIR", help="with the CMS sync files")
    parser.add_argument(
        "--all-sync", action="store_true", help=f"judge all their events, not {SYNC_EVENTS} of each"
    )
    parser.add_argument("--spin", type=Path, metavar="FILE", help="from scripts/generate_spin.py")
    parser.add_argument(
        "--installed", type=Path, metavar="SVFIT_RUN", help="of a `pip install`, for the cold job"
    )
    parser.add_argument("--only", default="", metavar="REGEX", help="of the labels of our rows")
    parser.add_argument("--scale", type=float, default=1.0, help="of every number of events")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        every = list(cases(arguments, Path(name)))
        for _ in range(arguments.repeats):
            for case in every:
                case.best = list(map(min, case.best, (measure(c).seconds for c in case.commands)))
        peers = [case for case in every[:2] if "status" not in case.outcome()]
        header = [
            "what is timed",
            "µs per event",
            *(f"× {case.label}" for case in peers),
            "handed to classic / %",
        ]
        header += ["68 % within / %", "95 % within / %", "width against the true mass / %"]
        table(header, [row_of(case, peers) for case in every])
    seconds = {case.label: case.seconds for case in peers}
    if arguments.installed:
        size = max(int(COLD_PAIRS * arguments.scale), 3)
        cold_job(arguments.installed, seconds, size, arguments.repeats)
    single_calls(seconds, max(int(1120 * arguments.scale), 3), arguments.repeats)


if __name__ == "__main__":
    main()
