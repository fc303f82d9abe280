"""How many threads to use, and a pool that follows that number."""

from __future__ import annotations

import contextlib
import itertools
import math
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any


def cgroup_quotas(root: Path) -> Iterator[int]:
    """In cores, of this process's control group and those above it, in version 1 or 2."""
    lines = ["0::/"]
    with contextlib.suppress(OSError):
        lines += (root / "proc/self/cgroup").read_text().splitlines()
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        inner = Path(group.strip("/"))
        for mount, level in itertools.product(
            {controllers, controllers and "cpu"}, (inner, *inner.parents)
        ):
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                place = root / "sys/fs/cgroup" / mount / level
                quota, period = " ".join((place / name).read_text() for name in names).split()
                if int(quota) > 0:
                    yield math.ceil(int(quota) / int(period))


def available_cores() -> int:
    """The smallest of the CPU affinity, the container's quota, and the batch slot's cores."""
    limits = [
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    ]
    limits += cgroup_quotas(Path("/"))
    for variable in ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"):  # HTCondor sets the first
        with contextlib.suppress(KeyError, ValueError):
            limits.append(int(os.environ[variable].partition(",")[0]))
    return max(min(limits), 1)


def default_threads() -> int:
    """One in a worker of somebody else's pool, which already has a worker for each core."""
    in_worker = threading.current_thread() is not threading.main_thread()
    return 1 if in_worker or multiprocessing.parent_process() else available_cores()


class Pool(Executor):
    """Of as many threads as `size` gives at the time."""

    def __init__(self, size: Callable[[], int]) -> None:
        self.size, self._threads = size, size()
        self._pools = [ThreadPoolExecutor(self._threads)]

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        if (threads := self.size()) != self._threads:
            self._pools[-1].shutdown(wait=False)  # it finishes what it has
            self._pools.append(ThreadPoolExecutor(threads))
            self._threads = threads
        return self._pools[-1].submit(fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for pool in self._pools:
            pool.shutdown(wait, cancel_futures=cancel_futures)
