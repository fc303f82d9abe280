"""Compiling kernels ahead of their use: for the wheel, and for a job directory.

    python -m svfit_numba.engine.precompile DIRECTORY [all]

The wheel's build runs this, with NumPy and Numba but without the libraries that read files.
"""

from __future__ import annotations

import functools
import multiprocessing
import sys
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from ..declared.methods import DEFAULT_METHOD, METHODS, QUICK_METHOD
from ..numerics import cache, instruction_sets
from ..numerics.fused import fusion_call
from ..numerics.instruction_sets import AVX2, AVX512, Target
from ..numerics.jit import Call
from ..numerics.vegas import vegas_call
from ..settings.fit import Settings, parse_settings
from .fitter import Fitter
from .single import Single
from .threads import available_cores

# A kernel's types do not depend on the settings, so these few reach every kernel.
_USUAL: list[dict[str, Any]] = [{"method": QUICK_METHOD}]
_EVERY = [*_USUAL, {"spin": True}, {"hypothesis": "H"}, *({"method": name} for name in METHODS)]


def calls_of(settings: Settings) -> Iterator[Call]:
    """Of every kernel that a job with these settings may need."""
    for name in settings.method:
        own = settings.for_method(name)
        single = Single(Fitter(own))
        yield from (step for step in (*single.steps, single.check) if isinstance(step, Call))
        if name == QUICK_METHOD:
            yield from calls_of(parse_settings({"method": DEFAULT_METHOD}))
        if own.prior == "cross_section" or METHODS[name].production:
            yield vegas_call()
    yield fusion_call()


def portable_target() -> Target:
    """One that every node can run which gives this machine's bits."""
    return instruction_sets.runnable()[-1]


def write_kernels(calls: Iterable[Call], wanted: Sequence[Target], root: Path) -> None:
    """Fill a cache directory. Only what is neither shipped nor in a cache is compiled."""
    for call, target in ((call, target) for call in calls for target in wanted):
        cache.write(root, call.file_name(target), call.object_file(target))


@functools.cache
def catalogue(everything: bool) -> list[Call]:
    """The slowest to compile come first, so that the cores finish together."""
    calls = (
        call
        for given in (_EVERY if everything else _USUAL)
        for call in calls_of(parse_settings(given))
    )
    slow = ("whole_tau", "classic", "fast_", "mem", "hypotheses", "guide", "")
    found = {call.file_name(AVX2): call for call in calls}.values()
    return sorted(found, key=lambda call: [name in call.symbol for name in slow].index(True))


def _write_one(root: Path, everything: bool, index: int) -> None:
    """A release serves any CPU, and another build this machine and the farm behind it."""
    wanted = (
        (AVX2, AVX512) if everything and instruction_sets.IS_X86 else instruction_sets.runnable()
    )
    write_kernels([catalogue(everything)[index]], wanted, root)


def main(root: Path, everything: bool) -> None:
    indices = range(len(catalogue(everything)))
    method = "fork" if sys.platform == "linux" else "spawn"  # a fork spares the imports
    workers = min(available_cores(), len(indices))
    with ProcessPoolExecutor(workers, multiprocessing.get_context(method)) as pool:
        list(pool.map(functools.partial(_write_one, root, everything), indices))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] == ["all"])
