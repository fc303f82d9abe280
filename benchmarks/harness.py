"""Inputs and timers for the benchmarks."""

from __future__ import annotations

import os
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import awkward as ak
import numpy as np
import uproot

from devtools import toys
from devtools.events import INPUTS, REFERENCE, program, read
from devtools.toys import Columns


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def _jittered(values: Any, rng: np.random.Generator, keep: int) -> Any:
    """So that copies of an event do not compress. The first `keep` entries stay as they are."""
    if isinstance(values, ak.Array):
        counts = ak.num(values)
        flat = _jittered(ak.to_numpy(ak.flatten(values)), rng, int(ak.sum(counts[:keep])))
        return ak.unflatten(flat, counts)
    if values.dtype.kind != "f" or np.all(values == np.round(values)):
        return values
    noise = 1e-4 * rng.normal(size=len(values)) * (np.arange(len(values)) >= keep)
    return (values * (1 + noise)).astype(values.dtype)


def make_input(path: Path, size: int, events: dict[str, Any] | None = None, **options: Any) -> Path:
    """The events, by default the reference's, and then jittered copies of them."""
    events, rng = events or read(REFERENCE, names=INPUTS), np.random.default_rng(0)
    count = len(next(iter(events.values())))
    types = {k: x.type.content if isinstance(x, ak.Array) else x.dtype for k, x in events.items()}
    with uproot.recreate(path, **options) as file:
        tree = file.mktree("events", types | {"event": np.uint64})
        for start in range(0, size, 50_000):
            entry = np.arange(start, min(start + 50_000, size))
            keep = max(count - start, 0)
            chunk = {name: _jittered(x[entry % count], rng, keep) for name, x in events.items()}
            tree.extend(chunk | {"event": entry})
    return path


def as_nanoaod(events: Columns, every: int) -> dict[str, Any]:
    """Each event has some soft leptons and taus, and one in `every` has a pair as well."""
    rng, size = np.random.default_rng(1), len(events["met"]) * every
    stored: dict[str, Any] = {
        f"MET_{name}": np.repeat(values, every) for name, values in toys.objects(events)[2].items()
    }
    for name, pdg_id in (("Electron", 11), ("Muon", 13), ("Tau", 15)):
        owners = [rng.integers(size, size=size)]
        soft = {"pt": rng.uniform(3, 10, size), "eta": rng.normal(size=size), "decayMode": 1}
        parts = [soft | {"phi": rng.uniform(-3, 3, size), "mass": 0.8, "charge": 1}]
        for leg, charge in zip(toys.objects(events)[:2], (1, -1), strict=True):
            chosen = np.flatnonzero(abs(leg["pdgId"]) == pdg_id)
            owners.append(chosen * every)
            parts.append(toys.select(leg, chosen) | {"charge": charge})
        order = np.argsort(np.concatenate(owners), kind="stable")
        counts = np.bincount(np.concatenate(owners), minlength=size)
        for field in parts[0]:
            values = [np.broadcast_to(p[field], len(o)) for p, o in zip(parts, owners, strict=True)]
            kind = np.int32 if field in ("charge", "decayMode") else np.float32
            stored[f"{name}_{field}"] = ak.unflatten(
                np.concatenate(values, dtype=kind, casting="unsafe")[order], counts
            )
    return stored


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
            stderr=subprocess.DEVNULL,
            env=os.environ | environment,
            preexec_fn=lambda: os.sched_setaffinity(0, chosen),
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"{command[0]} failed")
        costs.append(Cost(time.perf_counter() - started, usage.ru_maxrss / 1024))
    return min(costs)


def rounded(value: float) -> str:
    """To two significant digits, because repeated timings vary by some 15 %."""
    text = f"{value:.1e}"
    exponent = int(text.partition("e")[2] or 0)
    return f"{float(text):,.{max(1 - exponent, 0)}f}"


def svfit_run(source: Path, *arguments: object) -> list[object]:
    """The command; its output is out.root beside the input."""
    return [program("svfit-run"), source, "-o", source.parent / "out.root", "--force", *arguments]
