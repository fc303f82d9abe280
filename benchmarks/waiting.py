"""What a user waits for beside the fit: a job's start-up, and the fixed cost of a call."""

from __future__ import annotations

import functools
import tempfile
import timeit
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from harness import make_input, measure, rounded

import svfit_numba as svfit
from devtools import toys
from devtools.events import REFERENCE, read
from devtools.samples import table

COLD_PAIRS = 20_000


def cold_job(installed: Path, peers: Mapping[str, float], size: int, repeats: int) -> None:
    """`peers` are their seconds per event, so they are spared their own start-up."""
    rows = []
    with tempfile.TemporaryDirectory() as name:
        source = make_input(Path(name) / "in.root", size)
        nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "SVFIT_CACHE_DIR"), "/dev/null/none")
        for method in ("classic", "fast"):
            command = installed, source, "-o", Path(name) / "out.root", "--force"
            costs = (
                measure([*command, "--method", method], TMPDIR=empty, **nowhere)
                for empty in (tempfile.mkdtemp(dir=name) for _ in range(repeats))
            )
            seconds = min(costs).seconds
            ratios = (rounded(size * each / seconds) for each in peers.values())
            rows.append([f"`{method}`, with start-up", rounded(seconds), *ratios])
    table([f"{size:,} pairs", "time / s", *(f"× {name}" for name in peers)], rows)


def single_calls(peers: Mapping[str, float], size: int, repeats: int) -> None:
    objects = toys.objects(read(REFERENCE))
    total = len(objects[0]["pt"])
    pairs = [
        [{name: values[i].item() for name, values in each.items()} for each in objects]
        for i in range(0, total, max(total // size, 1))
    ]

    def row(label: str, fit: Any) -> list[str]:
        fit(*pairs[0])
        turns = timeit.repeat(lambda: [fit(*pair).mass for pair in pairs], number=1, repeat=repeats)
        seconds = min(turns) / len(pairs)
        return [label, rounded(1e6 * seconds), *(rounded(x / seconds) for x in peers.values())]

    rows = []
    for method in ("fast", "classic"):
        whole = functools.partial(svfit.reconstruct, method=method)
        rows.append(row(f"`prepare`, `{method}`", svfit.prepare(method=method)))
        rows.append(row(f"`reconstruct`, `{method}`", whole))
    table(["one pair per call", "µs per call", *(f"× {name}" for name in peers)], rows)
