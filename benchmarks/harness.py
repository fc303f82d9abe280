"""Inputs and timers for the benchmarks."""

from __future__ import annotations

import os
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import uproot

from devtools.events import INPUTS, REFERENCE, program, read


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def make_input(path: Path, size: int) -> Path:
    """The reference events, then copies with their values jittered so that nothing compresses."""
    reference, rng = read(REFERENCE), np.random.default_rng(0)
    with uproot.recreate(path) as file:
        tree = file.mktree("events", {name: reference[name].dtype for name in ["event", *INPUTS]})
        for start in range(0, size, 50_000):
            entry = np.arange(start, min(start + 50_000, size))
            chunk = {name: reference[name][entry % len(reference["met"])] for name in INPUTS}
            for name in INPUTS:
                if chunk[name].dtype.kind == "f":
                    chunk[name] *= 1 + 1e-4 * rng.normal(size=len(entry)) * (
                        entry >= len(reference["met"])
                    )
            tree.extend(chunk | {"event": entry})
    return path


def measure(
    command: Sequence[object], cores: int = 1, repeats: int = 1, **environment: str
) -> Cost:
    """Wall time and peak memory of a whole process, pinned to `cores`; the best of `repeats`."""
    chosen, costs = sorted(os.sched_getaffinity(0))[:cores], []
    for _ in range(repeats):
        started = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)),
            stdout=subprocess.DEVNULL,
            env=os.environ | environment,
            preexec_fn=lambda: os.sched_setaffinity(0, chosen),
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"{command[0]} failed")
        costs.append(Cost(time.perf_counter() - started, usage.ru_maxrss / 1024))
    return min(costs)


def svfit_run(source: Path, *arguments: object) -> list[object]:
    """The command; its output is out.root beside the input."""
    return [program("svfit-run"), source, "-o", source.parent / "out.root", "--force", *arguments]
