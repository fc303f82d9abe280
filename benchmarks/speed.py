"""Speed on one core, file to file, as a ratio to peers in the same run, with accuracy beside it.

A peer is a command that gets two more arguments, IN and OUT. Each line of IN holds pdgId, pt, eta,
phi, mass and decayMode of each leg, then MET x and y, covXX, covXY, covYY and kappa. The peer
writes one mass per line to OUT, or nan. Without a ClassicSVfit peer, the baseline is the paper's
chain in plain float64 NumPy from tests/paper.py.

Every command, a peer's too, is run in turn as often as the others, and its best time counts. The
time of a run on two events is subtracted, which takes out the start-up.
"""

from __future__ import annotations

import argparse
import dataclasses
import shlex
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import uproot
from harness import as_nanoaod, make_input, measure, svfit_run

from devtools.events import INPUTS, REFERENCE, ROOT, fit, percent_off, read, results
from devtools.public import SYNC, read_sync
from devtools.samples import table
from devtools.toys import Columns, select
from svfit_numba import Status
from svfit_numba.cli.metrics import resolution

BASELINE = shlex.join([sys.executable, str(ROOT / "tests" / "paper_peer.py")])
STUDY, FAST = {"transfer_function": "study"}, {"method": "fast"}
RUNS = (  # label, events, settings
    ("classic", 40_000, {}),
    ("classic, transfer function", 20_000, STUDY),
    ("classic, Metropolis", 4_000, {"sampler": "metropolis"}),
    ("fast", 1_000_000, FAST),
    ("fast, transfer function", 300_000, FAST | STUDY),
    ("fast, two hypotheses", 500_000, FAST | {"hypothesis": "H,Z"}),
    ("fastmtt", 300_000, {"method": "fastmtt"}),
    ("mem", 3_000, {"method": "mem"}),
)
PAIR_IN = 20  # one in so many NanoAOD events has a pair


@dataclasses.dataclass
class Case:
    label: str
    size: int
    commands: list[list[object]]  # on two events, and on all
    outcome: Callable[[], Columns]  # `mass`, and ours `status`, of the events that were not copied
    converged: np.ndarray | None  # SVfit's mass from a long run, if that is what it estimates
    truth: np.ndarray | None
    best: list[float] = dataclasses.field(default_factory=lambda: [np.inf, np.inf])

    @property
    def seconds(self) -> float:
        """Per event. A run too short to tell from the start-up counts as a millisecond."""
        return max(self.best[1] - self.best[0], 1e-3) / self.size


def peer(label: str, command: str, size: int, place: Path) -> Case:
    reference = read(REFERENCE)
    events = select(reference, np.arange(size) * max(1120 // size, 1) % 1120)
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
    converged = None if "FastMTT" in label else events["exact_mass"]
    return Case(
        label,
        size,
        commands,
        lambda: {"mass": np.loadtxt(place / "out")},
        converged,
        events["gen_mass"],
    )


def ours(label: str, size: int, settings: dict[str, Any], events: Columns, place: Path) -> Case:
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
    converged = None
    if settings.get("method") != "fastmtt":
        same = {key: settings[key] for key in settings.keys() & {"transfer_function", "channel"}}
        method = "mem" if settings.get("method") == "mem" else "classic"
        converged = fit(events, method=method, samples=2**16, seed=1, **same)["mass"]
    kept = slice(0, len(events["met"]) * every, every)
    return Case(
        label,
        size,
        [svfit_run(source, *more, *flags) for more in (["--entries", "0:2"], [])],
        lambda: select(results(place / "out.root"), kept),
        converged,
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
                "C++ ClassicSVfit" if arguments.classic_peer else "the paper's chain in NumPy",
                arguments.classic_peer or BASELINE,
                56,
            ),
            ("C++ FastMTT", arguments.fastmtt_peer, 5600),
            ("Python FastMTT", arguments.python_peer, 2240),
        )
    ):
        if command:
            yield peer(label, command, scaled(size), directory / f"peer{i}")
    runs = [(*run, read(REFERENCE)) for run in RUNS]
    runs.append((f"fast, NanoAOD with a pair in 1 of {PAIR_IN}", 1_000_000, FAST, read(REFERENCE)))
    for name, (_, channel) in SYNC.items() if arguments.public else ():
        settings = FAST | {"channel": channel}
        runs.append(
            (
                f"fast, CMS sync file, {channel}",
                300_000,
                settings,
                read_sync(arguments.public / name),
            )
        )
    for i, (label, size, settings, events) in enumerate(runs):
        yield ours(label, scaled(size), settings, events, directory / str(i))
    if arguments.spin:
        yield whole_tau(arguments.spin, directory / "spin")


def row_of(case: Case, peers: list[Case]) -> list[str]:
    outcome, cells = case.outcome(), ["–"] * 4
    masses = outcome["mass"]
    found = np.isfinite(masses)
    if "status" in outcome and case.label.startswith("fast") and case.converged is not None:
        cells[0] = f"{100 * np.mean(outcome['status'] & Status.FULL_INTEGRAL.value > 0):.1f}"
    if case.converged is not None:
        found &= np.isfinite(case.converged)
        cells[1:3] = (f"{x:.2f}" for x in percent_off(masses[found], case.converged[found])[1:])
    if case.truth is not None and found.sum() > 1000:
        _, low, high = resolution(masses / case.truth)
        cells[3] = f"{50 * (low + high):.1f}"
    ratios = (f"{float(f'{each.seconds / case.seconds:.3g}'):,g}" for each in peers)
    return [case.label, f"{1e6 * case.seconds:,.1f}", *ratios, *cells]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("classic", "fastmtt", "python"):
        parser.add_argument(f"--{name}-peer", metavar="COMMAND")
    parser.add_argument("--public", type=Path, metavar="DIR", help="with the CMS sync files")
    parser.add_argument("--spin", type=Path, metavar="FILE", help="from scripts/generate_spin.py")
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
            "fallbacks / %",
        ]
        header += ["68 % within / %", "95 % within / %", "width against the true mass / %"]
        table(header, [row_of(case, peers) for case in every])


if __name__ == "__main__":
    main()
