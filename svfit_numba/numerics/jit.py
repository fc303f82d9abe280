"""The decorators for compiled code, and the way from a kernel's call to its machine code.

There is no fastmath, so the compiler never reorders arithmetic and a kernel gives the same bits on
every CPU that has fused multiply-add. Kernels are serial and release the GIL: threads come from a
pool outside, which survives forks and concurrent callers.
"""

from __future__ import annotations

import functools
import hashlib
import logging
import os
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

from . import abi, cache, instruction_sets, lanes, linkers, machine_code
from .instruction_sets import InstructionSet
from .pipeline import HelperCompiler

_Function = TypeVar("_Function", bound=Callable[..., Any])
Entry = Callable[[bytes], int]
_log = logging.getLogger("svfit_numba")
_HELPER = {**machine_code.OPTIONS, "pipeline_class": HelperCompiler}
INLINE_OPTIONS = {**_HELPER, "forceinline": True}


def inline(function: _Function) -> _Function:
    """Make a plain function callable from compiled code, where it is inlined."""
    return register_jitable(**INLINE_OPTIONS)(function)


def routine(function: _Function) -> _Function:
    """Like `inline`, for a function too large to copy into each caller."""
    return register_jitable(**_HELPER)(function)


class Kernel:
    """An entry point. Its machine code is shipped, or in the cache, or compiled on first use."""

    first_use = threading.Lock()
    waited = 0.0  # seconds that this process has spent compiling, or waiting for one that does

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.width = function, lanes.WIDTH
        self.entries: dict[str, Entry | None] = {}  # by the arguments' types

    @functools.cached_property
    def dispatcher(self) -> Any:
        """For a platform on which no object file can be loaded."""
        return numba.njit(nogil=True, **machine_code.OPTIONS)(self.function)

    def llvm_code(self, arguments: tuple[Any, ...], symbol: str) -> str:
        return machine_code.llvm_code(self.function, arguments, symbol)

    def entry(self, call: Call) -> Entry | None:
        """None if this platform can load neither the usual object file nor its fallback."""
        runnable = instruction_sets.runnable()
        usual = next((t for t in runnable if cache.load(call.file_name(t))), runnable[0])
        fallback = runnable[0].fallback()
        try:
            return linkers.loaded(call.object_file(usual), call.symbol, usual)
        except RuntimeError as error:
            if not cache.load(call.file_name(fallback)):
                _log.warning(
                    "%s cannot be loaded, and is built another way: %s", call.symbol, error
                )
        try:
            return linkers.loaded(call.object_file(fallback), call.symbol, fallback)
        except RuntimeError as error:
            _log.warning("compiling %s again, as it cannot be loaded: %s", call.symbol, error)
            return None

    def __call__(self, *arguments: Any) -> int:
        return Call(self, *arguments)()


class Call:
    """A kernel with its arguments. Making it costs some 50 microseconds, and calling it one."""

    def __init__(self, kernel: Kernel, *arguments: Any) -> None:
        self.kernel, self.arguments = kernel, arguments  # which keeps the arrays alive
        self.types, self._words = abi.packed(arguments)

    def __call__(self) -> int:
        entries = self.kernel.entries
        if self.types not in entries:
            with Kernel.first_use:
                if self.types not in entries:
                    entries[self.types] = self.kernel.entry(self)
        if (entry := entries[self.types]) is None:
            return int(self.kernel.dispatcher(*self.arguments) or 0)
        if (result := entry(self._words)) == abi.RAISED:
            raise RuntimeError(f"{self.symbol} has failed")
        return result

    @property
    def symbol(self) -> str:
        return f"svfit_{self.kernel.function.__name__}_{self.kernel.width}"

    def file_name(self, target: InstructionSet) -> str:
        digest = hashlib.sha256(self.types.encode())
        return f"{self.symbol}.{digest.hexdigest()[:12]}.{target.name}.kernel"

    @functools.cached_property
    def _llvm_code(self) -> str:
        _log.warning(  # a warning is what Python shows where logging is not set up
            "compiling the %s kernel of svfit_numba, which can take half a minute; later runs "
            "load it from the cache",
            self.kernel.function.__name__.removesuffix("_kernel"),
        )
        return self.kernel.llvm_code(self.arguments, self.symbol)

    def object_file(self, target: InstructionSet) -> bytes:
        name, started = self.file_name(target), time.perf_counter()
        if (image := cache.load(name)) is None:
            with cache.locked(name):  # one process compiles, and the others wait to load
                if (image := cache.load(name)) is None:
                    cache.save(name, image := machine_code.object_file(self._llvm_code, target))
            Kernel.waited += time.perf_counter() - started
        return image


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: setattr(Kernel, "first_use", threading.Lock()))
