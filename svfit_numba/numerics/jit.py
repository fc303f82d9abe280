"""Compile options, in one place.

There is no fastmath, so the compiler never reorders arithmetic and a kernel gives the same bits on
every CPU that has fused multiply-add. Kernels are serial and release the GIL: threads come from a
pool outside, which survives forks and concurrent callers.
"""

from __future__ import annotations

import contextlib
import logging
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import filelock
import llvmlite.binding as llvm
import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from . import cache
from .pipeline import HelperCompiler

_log = logging.getLogger("svfit_numba")
_Function = TypeVar("_Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they run without Numba's atomic reference counts.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_HELPER = {**_OPTIONS, "pipeline_class": HelperCompiler}
INLINE_OPTIONS = {**_HELPER, "forceinline": True}
_LOCK_PATIENCE = 120.0  # seconds


def inline(function: _Function) -> _Function:
    """Make a plain function callable from compiled code, where it is inlined."""
    return register_jitable(**INLINE_OPTIONS)(function)


def routine(function: _Function) -> _Function:
    """Like `inline`, for a function too large to copy into each caller."""
    return register_jitable(**_HELPER)(function)


class _Announcer(event.Listener):
    """Says that a compile has begun, which happens only after the cache has missed."""

    def __init__(self, dispatcher: Any) -> None:
        self.dispatcher = dispatcher

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self.dispatcher:
            name = self.dispatcher.__name__.removesuffix("_kernel")
            _log.info("compiling the %s kernel; later runs load it from the cache", name)

    def on_end(self, ended: Any) -> None:
        pass


@contextlib.contextmanager
def _one_process_at_a_time() -> Iterator[None]:
    """Numba's cache takes no lock. With ours, one process compiles and the others load."""
    with contextlib.ExitStack() as stack:
        directory = cache.directory()
        if directory is not None:
            # A file system without locks, or a stuck holder, only costs a second compile.
            with contextlib.suppress(OSError, NotImplementedError):
                stack.enter_context(filelock.FileLock(directory / "lock", timeout=_LOCK_PATIENCE))
        yield


@contextlib.contextmanager
def _in_source_order() -> Iterator[None]:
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

    def _uncompiled(self) -> Any:
        return numba.njit(nogil=True, **_OPTIONS)(self.function)

    def assembly(self) -> str:
        """Of a kernel that has been called. Cached code has none, so this compiles again."""
        (signature,), dispatcher = self._dispatcher.signatures, self._uncompiled()
        with _in_source_order():
            dispatcher.compile(signature)
        return dispatcher.inspect_asm(signature)

    def __call__(self, *arguments: Any) -> Any:
        if self._dispatcher is None:
            with Kernel._first_call:
                if self._dispatcher is None:
                    self._dispatcher = self._build(arguments)
        return self._dispatcher(*arguments)

    def _build(self, arguments: tuple[Any, ...]) -> Any:
        dispatcher = self._uncompiled()
        if cache.directory() is not None:
            dispatcher._cache = cache.KernelCache(self.function)
        announce = event.install_listener("numba:compile", _Announcer(dispatcher))
        with _one_process_at_a_time(), _in_source_order(), announce:
            dispatcher.compile(tuple(numba.typeof(argument) for argument in arguments))
        dispatcher.disable_compile()
        return dispatcher


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: setattr(Kernel, "_first_call", threading.Lock()))
