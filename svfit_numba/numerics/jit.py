"""Compile options, in one place.

There is no fastmath, so the compiler never reorders arithmetic and a kernel gives the same bits on
every CPU that has fused multiply-add. Kernels are serial and release the GIL: threads come from a
pool outside, which survives forks and concurrent callers.
"""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import llvmlite.binding as llvm
import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from . import cache
from .pipeline import HelperCompiler

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they run without Numba's atomic reference counts.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_HELPER = {**_OPTIONS, "pipeline_class": HelperCompiler}
INLINE_OPTIONS = {**_HELPER, "forceinline": True}


def inline(function: _Function) -> _Function:
    """Make a plain function callable from compiled code, where it is inlined."""
    return register_jitable(**INLINE_OPTIONS)(function)


def routine(function: _Function) -> _Function:
    """Like `inline`, for a function too large to copy into each caller."""
    return register_jitable(**_HELPER)(function)


@contextlib.contextmanager
def in_source_order() -> Iterator[None]:
    """Keep LLVM from undoing the interleaving of registers that hides latency (see `WIDTH`)."""
    with global_compiler_lock:  # the option is global, so nobody else may compile meanwhile
        llvm.set_option("svfit_numba", "-enable-misched=false")
        try:
            yield
        finally:
            llvm.set_option("svfit_numba", "-enable-misched=true")


class Kernel:
    """A compiled entry point with one signature, built or loaded on its first call."""

    _first_call = threading.Lock()

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._dispatcher: Any = None

    def _uncompiled(self, **options: Any) -> Any:
        return numba.njit(nogil=True, **_OPTIONS, **options)(self.function)

    def llvm_code(self, signature: tuple[Any, ...]) -> tuple[str, str]:
        """The optimised LLVM module without Python's wrapper, and the kernel's name in it."""
        dispatcher = self._uncompiled(no_cpython_wrapper=True)
        dispatcher.compile(signature)
        compiled = dispatcher.overloads[signature]
        return compiled.library.get_llvm_str(), compiled.fndesc.llvm_func_name

    def __call__(self, *arguments: Any) -> Any:
        if self._dispatcher is None:
            with Kernel._first_call:
                if self._dispatcher is None:
                    self._dispatcher = self._build(arguments)
        return self._dispatcher(*arguments)

    def _build(self, arguments: tuple[Any, ...]) -> Any:
        dispatcher = self._uncompiled()
        with in_source_order(), cache.attached(dispatcher):
            dispatcher.compile(tuple(numba.typeof(argument) for argument in arguments))
        dispatcher.disable_compile()
        return dispatcher


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: setattr(Kernel, "_first_call", threading.Lock()))
