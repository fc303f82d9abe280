"""Compiling, threads, memory, variations, and where the time of `fast` goes."""

from __future__ import annotations

import argparse
import collections
import tempfile
import time
from pathlib import Path
from unittest import mock

from harness import make_input, measure, rounded, svfit_run

from devtools.events import REFERENCE
from devtools.samples import table
from svfit_numba.engine.fitter import Fitter
from svfit_numba.io import config
from svfit_numba.io.formats import writers
from svfit_numba.jobs import job, pieces, plan
from svfit_numba.numerics.jit import Call

STAGES = {"fast_kernel": "the quadrature"}
STAGES |= dict.fromkeys(("check_kernel", "verdict_kernel"), "checking inputs and results")
BETWEEN_KERNELS = "copying between the kernels"


def start_up(directory: Path) -> None:
    source, rows = directory / "reference.root", []
    source.symlink_to(REFERENCE)
    for method in ("classic", "fast", "mem"):
        command, cache = svfit_run(source, "--method", method), str(directory / method)
        only = dict.fromkeys(("SVFIT_CACHE_DIR", "XDG_CACHE_HOME"), cache)
        cold, warm = (measure(command, repeats=n, **only) for n in (1, 3))
        rows.append([method, rounded(cold.seconds), f"{cold.megabytes:.0f}", rounded(warm.seconds)])
    table(["1,120 events", "first run / s", "its memory / MB", "later runs / s"], rows)


def growth(source: Path, size: int, repeats: int) -> None:
    up = [f"--variation=v{i}: leg=tau scale={1 + 0.001 * (i + 1)}" for i in range(50)]
    fast = ["--method", "fast"]
    cases = [
        ("classic", size // 200, 1, []),
        ("classic", size // 20, 1, []),
        ("classic", size // 20, 2, []),
        ("fast", size // 10, 1, fast),
        ("fast", size, 1, fast),
        ("fast", size, 2, fast),
        ("fast, 50 variations", size // 200, 1, fast + up),
        ("fast, 50 variations", size // 20, 1, fast + up),
    ]
    measure(svfit_run(source, "--entries", "0:1120", "--method", "classic,fast"))  # fills the cache
    commands = [(svfit_run(source, "--entries", f"0:{n}", *more), c) for _, n, c, more in cases]
    turns = [[measure(*command) for command in commands] for _ in range(repeats)]
    best = map(min, zip(*turns, strict=True))
    rows = [
        [label, f"{events:,}", cores, rounded(cost.seconds), f"{cost.megabytes:.0f}"]
        for (label, events, cores, _), cost in zip(cases, best, strict=True)
    ]
    table(["", "events", "cores", "time / s", "memory / MB"], rows)


def stages(source: Path, size: int, repeats: int) -> None:
    """Shares of one run in one thread, so that they add up; the quickest of `repeats`."""
    settings = config.load({}, None, {"method": "fast", "threads": 1, "entries": f"0:{size}"})
    (tree,), fitter = plan.look_at([str(source)], settings).finished(), Fitter(settings.fit)

    def run() -> collections.Counter[str]:
        spent: collections.Counter[str] = collections.Counter()
        last, untimed = time.perf_counter(), Call.__call__

        def ends(stage: str) -> None:
            nonlocal last
            last, before = time.perf_counter(), last
            spent[stage] += last - before

        def timed(call: Call) -> int:
            ends(BETWEEN_KERNELS)
            result = untimed(call)
            ends(STAGES.get(call.kernel.function.__name__, "the events handed to classic"))
            return result

        path, schema = source.parent / "out.root", {"events": fitter.types}
        with (
            mock.patch.object(Call, "__call__", timed),
            writers.open_output(path, schema, {}, force=True) as append,
        ):
            for inputs, *_ in pieces.read_inputs(tree, settings, job.chunk_size(len(fitter.types))):
                ends("reading and decompressing")
                outputs = fitter.fit(inputs)
                ends(BETWEEN_KERNELS)
                append("events", outputs)
                ends("writing")
        return spent

    best = min((run() for _ in range(repeats)), key=collections.Counter.total)
    rows = [[name, f"{100 * seconds / best.total():.0f}"] for name, seconds in best.most_common()]
    table(["stage of fast", "share of the time / %"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=10_000_000, help="in the largest run")
    parser.add_argument("--skip-start-up", action="store_true", help="which compiles everything")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        source = make_input(Path(name) / "in.root", arguments.events)
        if not arguments.skip_start_up:
            start_up(Path(name))
        growth(source, arguments.events, arguments.repeats)
        stages(source, arguments.events // 10, arguments.repeats)


if __name__ == "__main__":
    main()
