"""From a Python function to an object file, for this platform or another."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.compiler_lock import global_compiler_lock

from . import abi
from .instruction_sets import HOST, InstructionSet
from .pipeline import KernelCompiler

# Kernels allocate nothing, so they run without Numba's atomic reference counts.
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@contextlib.contextmanager
def _scheduled_for(target: InstructionSet) -> Iterator[None]:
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
    """An optimised module that offers only `symbol`. It is not tied to a CPU or a platform."""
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


def target_machine(target: InstructionSet) -> Any:
    if target.triple == HOST:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
    else:
        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
    layout: dict[str, Any] = {"reloc": "pic", "codemodel": "small"}
    if target.for_mcjit:  # which may put code and constants any distance apart
        reloc = "static" if target.triple.startswith("x86") else "default"
        layout = {"reloc": reloc, "codemodel": "large", "jit": True}
    return llvm.Target.from_triple(target.triple).create_target_machine(
        target.cpu, target.features, opt=3, **layout
    )


def object_file(code: str, target: InstructionSet) -> bytes:
    """It calls nothing but the C library and its mathematics."""
    with _scheduled_for(target):
        module, machine = llvm.parse_assembly(code), target_machine(target)
        module.triple, module.data_layout = target.triple, str(machine.target_data)
        return bytes(machine.emit_object(module))
