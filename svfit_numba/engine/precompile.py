"""Compiling kernels ahead of their use: for the wheel, and for a job directory.

    python -m svfit_numba.engine.precompile DIRECTORY [usual|native|all]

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
from ..methods.fastmtt_ports import ports_call
from ..numerics import cache, instruction_sets
from ..numerics.fused import fusion_call
from ..numerics.instruction_sets import AVX2, HOST, RELEASED, X86_LINUX, InstructionSet
from ..numerics.jit import Call
from ..numerics.vegas import vegas_call
from ..settings.fit import Settings, parse_settings
from .fitter import Fitter
from .four_body import FourBody
from .single import Single
from .threads import available_cores

# A kernel's types do not depend on the settings, so these few reach every kernel.
_USUAL: list[dict[str, Any]] = [{"method": QUICK_METHOD, "jets": "Jet"}]
_EVERY = [
    *_USUAL,
    {"jets": "Jet", "kinfit": True},
    {"spin": True},
    {"hypothesis": "H"},
    *({"method": name} for name in METHODS),
]


def calls_of(settings: Settings, narrow: bool = False) -> Iterator[Call]:
    """Of every kernel that a job with these settings may need, or if `narrow`, a prepared fit."""
    for name in settings.method:
        own = settings.for_method(name)
        single = Single(Fitter(own), narrow)
        yield from (step for step in (*single.steps, single.check) if isinstance(step, Call))
        if name == QUICK_METHOD:
            yield from calls_of(parse_settings({"method": DEFAULT_METHOD}))
        if own.prior == "cross_section" or METHODS[name].production:
            yield vegas_call()
    if settings.jets and not narrow:
        yield from FourBody(settings).calls()
    yield fusion_call()


def portable_target() -> InstructionSet:
    """One that every node can run which gives this machine's bits."""
    return instruction_sets.runnable()[-1]


def write_kernels(calls: Iterable[Call], wanted: Sequence[InstructionSet], root: Path) -> None:
    """Fill a cache directory. Only what is neither shipped nor in a cache is compiled."""
    for call, target in ((call, target) for call in calls for target in wanted):
        cache.write(root, call.file_name(target), call.object_file(target))


@functools.cache
def catalogue(everything: bool) -> list[Call]:
    """The slowest to compile come first, so that the cores finish together."""
    calls = (
        call
        for given in (_EVERY if everything else _USUAL)
        for narrow in (False, True)
        for call in calls_of(parse_settings(given), narrow)
    )
    slow = ("whole_tau", "classic", "fast_", "mem", "hypotheses", "guide", "")
    of_compat = [ports_call()] if everything else []
    found = {call.file_name(AVX2): call for call in (*calls, *of_compat)}.values()
    return sorted(found, key=lambda call: [name in call.symbol for name in slow].index(True))


def targets_of(choice: str) -> Sequence[InstructionSet]:
    """For a value of SVFIT_KERNELS. The usual build serves this machine and the farm behind it.

    Only code from x86-64 Linux has been tried on other platforms, so only there does `all` add
    them.
    """
    if choice == "all" and HOST == X86_LINUX:
        return list(RELEASED)
    ours = [target for target in RELEASED if target.triple == HOST]
    return ours if ours and choice != "usual" else instruction_sets.runnable()


def _write_one(root: Path, choice: str, index: int) -> None:
    write_kernels([catalogue(choice != "usual")[index]], targets_of(choice), root)


def main(root: Path, choice: str = "usual") -> None:
    indices = range(len(catalogue(choice != "usual")))
    method = "fork" if sys.platform == "linux" else "spawn"  # a fork spares the imports
    workers = min(available_cores(), len(indices))
    with ProcessPoolExecutor(workers, multiprocessing.get_context(method)) as pool:
        list(pool.map(functools.partial(_write_one, root, choice), indices))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
