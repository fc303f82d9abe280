"""From a Python function to an object file, and from that to something that can be called."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.compiler_lock import global_compiler_lock

from . import abi
from .instruction_sets import Target
from .pipeline import KernelCompiler

# Kernels allocate nothing, so they run without Numba's atomic reference counts.
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p)  # which releases the GIL
_libraries: list[Any] = []  # their code is unloaded when they are dropped
_numbers = itertools.count()


@contextlib.contextmanager
def _scheduled_for(target: Target) -> Iterator[None]:
    """With AVX-512, keep LLVM from undoing the interleaving of registers that hides latency (see
    `WIDTH`). AVX2 has too few registers for it, and LLVM's own order is 8 % faster there."""
    reorder = "false" if "+avx512f" in target.features else "true"
    with global_compiler_lock:  # the option is global, so nobody else may compile meanwhile
        llvm.set_option("svfit_numba", f"-enable-misched={reorder}")
        try:
            yield
        finally:
            llvm.set_option("svfit_numba", "-enable-misched=true")


def llvm_code(function: Callable[..., Any], arguments: tuple[Any, ...], symbol: str) -> str:
    """An optimised module that offers only `symbol`. It is not tied to an instruction set."""
    signature = tuple(map(abi.numba_type, arguments))
    options = OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": KernelCompiler}
    with global_compiler_lock:
        dispatcher = numba.njit(**options)(function)
        dispatcher.compile(signature)
        compiled = dispatcher.overloads[signature]
        module = llvm.parse_assembly(compiled.library.get_llvm_str())
        module.link_in(llvm.parse_assembly(str(abi.entry_module(compiled, symbol))))
        for value in (*module.functions, *module.global_variables):
            if not (value.name == symbol or value.is_declaration or value.name.startswith("llvm.")):
                value.linkage = "internal"
        return str(module)


def object_file(code: str, target: Target) -> bytes:
    """It calls nothing but the C library and its mathematics."""
    with _scheduled_for(target):
        module = llvm.parse_assembly(code)
        machine = llvm.Target.from_triple(module.triple).create_target_machine(
            target.cpu, target.features, opt=3, reloc="pic", codemodel="small"
        )
        return bytes(machine.emit_object(module))


@functools.cache
def _linker() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.create_lljit_compiler(use_jit_link=True, suppress_errors=True)


def loaded(image: bytes, symbol: str) -> Callable[[bytes], int]:
    """Raises RuntimeError if this process cannot link the object file."""
    builder = llvm.JITLibraryBuilder().add_object_img(image).add_current_process()
    _libraries.append(builder.export_symbol(symbol).link(_linker(), f"kernel{next(_numbers)}"))
    return _ENTRY(_libraries[-1][symbol])
