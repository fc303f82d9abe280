"""Start-up, threads, memory, variations, and where the time of `fast` goes."""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

from harness import make_input, measure, svfit_run

from devtools.events import REFERENCE
from devtools.samples import table
from svfit_numba.engine.columns import check
from svfit_numba.engine.fitter import Fitter
from svfit_numba.io import config, job, plan
from svfit_numba.io.formats import writers
from svfit_numba.methods.rows import Pairs


def start_up(directory: Path) -> None:
    source, rows = directory / "reference.root", []
    source.symlink_to(REFERENCE)
    for method in ("classic", "fast", "mem"):
        command, cache = svfit_run(source, "--method", method), str(directory / method)
        cold, warm = (measure(command, repeats=n, SVFIT_CACHE_DIR=cache) for n in (1, 3))
        rows.append([method, f"{cold.seconds:.1f}", f"{cold.megabytes:.0f}", f"{warm.seconds:.2f}"])
    table(["1,120 events", "first run / s", "its memory / MB", "later runs / s"], rows)


def growth(source: Path, size: int) -> None:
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
    rows = []
    for label, events, cores, flags in cases:
        cost = measure(svfit_run(source, "--entries", f"0:{events}", *flags), cores)
        rows.append([label, f"{events:,}", cores, f"{cost.seconds:.1f}", f"{cost.megabytes:.0f}"])
    table(["", "events", "cores", "time / s", "memory / MB"], rows)


def stages(source: Path, size: int) -> None:
    """Each stage by itself, in one thread."""
    settings = config.load({}, None, {"method": "fast", "threads": 1, "entries": f"0:{size}"})
    plans, fitter, clock = (
        plan.look_at([str(source)], settings).finished(),
        Fitter(settings.fit),
        time.perf_counter,
    )
    spent, started = {}, clock()
    chunks = list(job.read_inputs(plans[0], settings, job.chunk_size(len(fitter.types))))
    spent["reading and decompressing"] = clock() - started

    fitter.fit(chunks[0][0])
    started = clock()
    fitted = [fitter.fit(inputs) for inputs, _ in chunks]
    whole, spent["kernels"] = clock() - started, 0.0
    with fitter.method("fast") as method:
        for inputs, _ in chunks:
            for start in range(0, inputs.size, fitter.block):
                checked = check(
                    inputs.cut(slice(start, start + fitter.block)).nominal, fitter.rules
                )
                pairs, started = Pairs(checked.table, checked.keys), clock()
                method.fit(pairs)
                spent["kernels"] += clock() - started
    spent["checks and copies"], started = whole - spent["kernels"], clock()
    with writers.open_output(
        source.parent / "out.root", {"events": fitter.types}, {}, force=True
    ) as append:
        for outputs in fitted:
            append("events", outputs)
    spent["compressing and writing"] = clock() - started
    table(
        ["stage of fast", "µs per event"],
        [[name, f"{1e6 * seconds / size:.2f}"] for name, seconds in spent.items()],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=10_000_000, help="in the largest run")
    parser.add_argument("--skip-start-up", action="store_true", help="which compiles everything")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        source = make_input(Path(name) / "in.root", arguments.events)
        if not arguments.skip_start_up:
            start_up(Path(name))
        growth(source, arguments.events)
        stages(source, arguments.events // 10)


if __name__ == "__main__":
    main()
