"""`svfit_numba.compat` against the Python ports of FastMTT: the same points, and how much sooner.

    python benchmarks/ports.py --class-peer FastMTT/FastMTT.py --function-peer add_fastmtt.py

Times are CPU times on the reference events, without compiling. The ports need their own imports.
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import importlib
import io
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from harness import rounded

from devtools import ports, toys
from devtools.events import INPUTS, REFERENCE, read
from devtools.toys import Columns
from svfit_numba import compat

BATCH = 40  # for the class of the port, which holds the whole grid of every event


def imported(path: Path) -> Any:
    sys.path.insert(0, str(path.parent))
    return importlib.import_module(path.stem)


def by_class(module: Any, events: Columns, *, terms: dict[str, bool], batch: int = 0) -> Any:
    fit, arguments, found = module.FastMTT(), ports.for_class(events), []
    fit.myLikelihood.enableLikelihoodComponents(**terms)
    size = len(arguments[0])
    batch = batch or (size if module is compat else BATCH)
    with contextlib.redirect_stdout(io.StringIO()):
        for start in range(0, size, batch):
            fit.run(*(values[start : start + batch] for values in arguments))
            found.append([fit.mass, fit.pt, fit.tau1pt, fit.tau2pt])
    return np.concatenate(found, axis=1)


def by_function(module: Any, events: Columns, *, setting: str | None) -> Any:
    return np.array(module.compute_fastmtt(*ports.for_function(events, setting)))


def timed(run: Callable[..., Any], module: Any, events: Columns, repeats: int) -> tuple[Any, float]:
    """The results, and the least microseconds for an event."""
    run(module, toys.select(events, np.arange(2)))
    times = []
    for _ in range(repeats):
        started = time.process_time()
        found = run(module, events)
        times.append(time.process_time() - started)
    return found, 1e6 * min(times) / found.shape[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--class-peer", type=Path, help="FastMTT.py of WiktorMat/FastMTT")
    parser.add_argument("--function-peer", type=Path, help="a file that defines compute_fastmtt")
    parser.add_argument("--repeats", type=int, default=3)
    given, events = parser.parse_args(), read(REFERENCE, names=INPUTS)
    if not (given.class_peer or given.function_peer):
        parser.error("give --class-peer, --function-peer or both")
    of_class = functools.partial(functools.partial, by_class)
    of_function = functools.partial(functools.partial, by_function)
    cases = {
        "class": (given.class_peer, of_class(terms={})),
        f"class, {BATCH} events a call": (given.class_peer, of_class(terms={}, batch=BATCH)),
        "class, window": (given.class_peer, of_class(terms={"window": True})),
        "class, Gaussian": (given.class_peer, of_class(terms={"mass_constraint": True})),
        "function": (given.function_peer, of_function(setting=None)),
        "function, window": (given.function_peer, of_function(setting="Window")),
        "function, Breit-Wigner": (given.function_peer, of_function(setting="BreitWigner")),
    }
    print("| call | port, µs | here, µs | ratio | same mass and pTs | largest change of mass |")
    print("| --- " * 6 + "|")
    for name, (path, run) in cases.items():
        if path:
            theirs, slow = timed(run, imported(path), events, given.repeats)
            ours, quick = timed(run, compat, events, 5 * given.repeats)
            same = np.isclose(ours, theirs, rtol=1e-6).all(axis=0)
            print(
                f"| {name} | {rounded(slow)} | {rounded(quick)} | {rounded(slow / quick)} | "
                f"{same.sum():,} of {same.size:,} | {abs(ours[0] / theirs[0] - 1).max():.4%} |"
            )


if __name__ == "__main__":
    main()
