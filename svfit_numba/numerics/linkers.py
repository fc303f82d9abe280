"""From an object file to something that can be called."""

from __future__ import annotations

import ctypes
import functools
import itertools
import struct
import sys
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from .instruction_sets import InstructionSet
from .machine_code import target_machine

_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p)  # which releases the GIL
_owners: list[Any] = []  # their code is unloaded when they are dropped
_numbers = itertools.count()

# Of 64-bit ELF, the fields that lead to the names of undefined symbols.
_HEADER = struct.Struct("<40xQ12xH2x")  # where the sections' table is, and its length
_SECTION = struct.Struct("<4xI16xQQI20x")  # type, offset, size, and the section with its names
_SYMBOL = struct.Struct("<I2xH16x")  # where its name is, and the section that defines it
_SYMBOL_TABLE = 2


def imports(image: bytes) -> Iterator[str]:
    """The functions that an ELF object file calls and does not define."""
    start, count = _HEADER.unpack_from(image)
    sections = list(_SECTION.iter_unpack(image[start : start + count * _SECTION.size]))
    for kind, offset, size, names in sections:
        if kind == _SYMBOL_TABLE:
            for name, section in _SYMBOL.iter_unpack(image[offset : offset + size]):
                if name and not section:
                    first = sections[names][1] + name
                    yield image[first : image.index(0, first)].decode()


def _provide(name: str) -> None:
    """MCJIT would end the process for a function that it cannot find."""
    if sys.platform == "win32":  # a process may hold several C libraries, and ucrtbase is Python's
        for library in (ctypes.cdll.ucrtbase, ctypes.cdll.ntdll):
            if function := getattr(library, name, None):
                llvm.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)
                return
    if not llvm.address_of_symbol(name):
        raise RuntimeError(f"the C library has no {name}")


def _by_mcjit(image: bytes, symbol: str, target: InstructionSet) -> int:
    empty = llvm.parse_assembly(f'target triple = "{target.triple}"')
    engine = llvm.create_mcjit_compiler(empty, target_machine(target))
    if image.startswith(b"\x7fELF"):
        for name in imports(image):
            _provide(name)
    engine.add_object_file(llvm.ObjectFileRef.from_data(image))
    engine.finalize_object()
    _owners.append(engine)
    return engine.get_function_address(symbol)


@functools.cache
def _jitlink() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.create_lljit_compiler(use_jit_link=True, suppress_errors=True)


def _by_jitlink(image: bytes, symbol: str) -> int:
    builder = llvm.JITLibraryBuilder().add_object_img(image).add_current_process()
    _owners.append(builder.export_symbol(symbol).link(_jitlink(), f"kernel{next(_numbers)}"))
    return _owners[-1][symbol]


def loaded(image: bytes, symbol: str, target: InstructionSet) -> Callable[[bytes], int]:
    """Raises RuntimeError if this process cannot link the object file."""
    if target.for_mcjit:
        with global_compiler_lock:
            address = _by_mcjit(image, symbol, target)
    else:
        address = _by_jitlink(image, symbol)
    if not address:
        raise RuntimeError(f"the object file has no {symbol}")
    return _ENTRY(address)
