"""A kernel with `NARROW` lanes, so that one pair does not pay for `WIDTH` of them.

The number of lanes is fixed for a process, so another process compiles the kernel. It is shipped
and cached like any other.
"""

from __future__ import annotations

import functools
import importlib
import logging
import pickle
import subprocess
import sys
from typing import Any

from . import lanes
from .jit import Call, Entry, Kernel

_log = logging.getLogger("svfit_numba")
_START = "import sys; sys.path = {path!r}; from {module} import _compile; _compile()"


def _compile() -> None:
    """The main function of that process: a call comes in, and its LLVM code goes out."""
    lanes.WIDTH = lanes.NARROW  # before any kernel's module has read it
    module, name, arguments, symbol = pickle.load(sys.stdin.buffer)
    kernel = getattr(importlib.import_module(module), name)
    sys.stdout.buffer.write(kernel.llvm_code(arguments, symbol).encode())


class _Narrow(Kernel):
    def __init__(self, wide: Kernel) -> None:
        super().__init__(wide.function)
        self.wide, self.width = wide, lanes.NARROW

    def llvm_code(self, arguments: tuple[Any, ...], symbol: str) -> str:
        call = self.function.__module__, self.function.__name__, arguments, symbol
        start = _START.format(path=list(map(str, sys.path)), module=__name__)
        done = subprocess.run(
            [sys.executable or "", "-c", start], input=pickle.dumps(call), capture_output=True
        )
        if done.returncode or not done.stdout:
            reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise ChildProcessError(reason or "the compiler's process was killed")
        return done.stdout.decode()

    def entry(self, call: Call) -> Entry | None:
        try:
            return super().entry(call)
        except OSError as error:  # as where Python is embedded, and cannot start itself
            _log.warning("single pairs will be slower, as compiling for them failed: %s", error)
            return self.wide.entry(Call(self.wide, *call.arguments))


_narrow = functools.cache(_Narrow)


def narrowed(call: Call) -> Call:
    """The kernel must have an event in each lane, and be told their number. Then the narrow one
    takes the same arguments, and gives the same bits."""
    return Call(_narrow(call.kernel), *call.arguments)
