"""Start-up, threads, memory, variations, and where the time of `fast` goes."""

from __future__ import annotations

import argparse
import tempfile
import timeit
from pathlib import Path

from harness import make_input, measure, svfit_run

from devtools.events import REFERENCE
from devtools.samples import table
from svfit_numba.engine.checks import Checked
from svfit_numba.engine.columns import Inputs, check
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
        [label, f"{events:,}", cores, f"{cost.seconds:.1f}", f"{cost.megabytes:.0f}"]
        for (label, events, cores, _), cost in zip(cases, best, strict=True)
    ]
    table(["", "events", "cores", "time / s", "memory / MB"], rows)


def stages(source: Path, size: int, repeats: int) -> None:
    """Each stage by itself, in one thread; the best of `repeats`."""
    settings = config.load({}, None, {"method": "fast", "threads": 1, "entries": f"0:{size}"})
    (tree,), fitter = plan.look_at([str(source)], settings).finished(), Fitter(settings.fit)

    def read() -> list[Inputs]:
        chunks = job.read_inputs(tree, settings, job.chunk_size(len(fitter.types)))
        return [inputs for inputs, _ in chunks]

    def check_all() -> list[Checked]:
        return [check(block, fitter.rules[fitter.settings.method[0]]) for block in blocks]

    def run_kernels() -> None:
        with fitter.method("fast") as method:
            for each in checked:
                method.fit(Pairs(each.table, each.keys[: len(each.status)]))

    def write() -> None:
        path, schema = source.parent / "out.root", {"events": fitter.types}
        with writers.open_output(path, schema, {}, force=True) as append:
            for outputs in fitted:
                append("events", outputs)

    chunks = read()
    blocks = [
        inputs.cut(slice(start, start + fitter.block)).nominal
        for inputs in chunks
        for start in range(0, inputs.size, fitter.block)
    ]
    checked, fitted = check_all(), [fitter.fit(inputs) for inputs in chunks]
    steps = {
        "reading and decompressing": read,
        "checking the inputs": check_all,
        "the fit, with its fallbacks": run_kernels,
        "writing": write,
    }
    rows = [
        [name, f"{1e6 * min(timeit.repeat(step, number=1, repeat=repeats)) / size:.2f}"]
        for name, step in steps.items()
    ]
    table(["stage of fast", "µs per event"], rows)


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
