"""How many threads to use."""

from __future__ import annotations

import contextlib
import math
import multiprocessing
import os
import threading
from pathlib import Path


def available_cores() -> int:
    """The smallest of the CPU affinity, the container's quota, and the batch slot's cores."""
    limits = [
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    ]
    with contextlib.suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        limits.append(math.ceil(int(quota) / int(period)))
    for variable in ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"):  # HTCondor sets the first
        with contextlib.suppress(KeyError, ValueError):
            limits.append(int(os.environ[variable].partition(",")[0]))
    return max(min(limits), 1)


def default_threads() -> int:
    """One in a worker of somebody else's pool, which already has a worker for each core."""
    in_worker = threading.current_thread() is not threading.main_thread()
    return 1 if in_worker or multiprocessing.parent_process() else available_cores()
