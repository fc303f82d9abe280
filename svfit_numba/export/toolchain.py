"""The system's C compiler, and the CPU that a library is for."""

from __future__ import annotations

import os
import platform
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from .._errors import SVfitError
from ..numerics.instruction_sets import EXTENSIONS

DEFAULT_CPU = "avx2"
_OUR_NAMES = {DEFAULT_CPU: "haswell", "avx512": "skylake-avx512"}


class Toolchain(NamedTuple):
    compiler: list[str]
    cpu: str
    extensions: list[str]  # as GCC and LLVM both name them


def _run(command: list[str], directory: Path | None = None) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command, cwd=directory, input="", capture_output=True, text=True, errors="replace"
    )


def _compiler() -> list[str]:
    named = os.environ.get("CC", "").strip()
    for command in [shlex.split(named)] if named else [["cc"], ["gcc"], ["clang"]]:
        if found := shutil.which(command[0]):
            command[0] = os.path.abspath(found)
            if _run([*command, "-E", "-include", "pthread.h", "-x", "c", "-"]).returncode == 0:
                return command
    tried = f"CC = '{named}' is not one" if named else "there is none on the PATH"
    raise SVfitError(
        f"a working C compiler is needed to link the library, and {tried}; install gcc or clang "
        "with the C library's headers, or name one in the variable CC"
    )


def find_toolchain(cpu: str) -> Toolchain:
    """`cpu` is one of our names, or whatever the compiler takes for -march."""
    if sys.platform != "linux" or platform.machine() != "x86_64":
        raise SVfitError("the library can be exported only on Linux for x86-64; export it there")
    compiler = _compiler()
    macros = _run([*compiler, f"-march={_OUR_NAMES.get(cpu, cpu)}", "-dM", "-E", "-x", "c", "-"])
    if macros.returncode or not cpu:
        raise SVfitError(
            f"the compiler knows no CPU '{cpu}'; give --cpu {', '.join(_OUR_NAMES)}, native, or "
            "another value of its -march"
        )
    defined = macros.stdout.split()
    extensions = [x for x in EXTENSIONS if f"__{x.upper().replace('.', '_')}__" in defined]
    return Toolchain(compiler, cpu, extensions)


def link(toolchain: Toolchain, sources: Path, library: Path) -> None:
    """The C code is built for any x86-64, as it must be able to report a lesser CPU."""
    done = _run(
        [
            *toolchain.compiler,
            *("-std=c99", "-O2", "-march=x86-64", "-fPIC", "-shared", "-pthread", "-s"),
            *("driver.c", *sorted(path.name for path in sources.glob("*.o")), "-lm"),
            "-Wl,--no-undefined,--version-script=symbols.map,-soname,libsvfit.so",
            "-Wl,-z,nodelete,-z,noexecstack",  # a thread may end, and free memory, after dlclose
            *("-o", str(library.absolute())),
        ],
        sources,
    )
    if done.returncode:
        raise SVfitError(
            f"{toolchain.compiler[0]} could not link the library "
            f"({' '.join(done.stderr.split())[:600]}); "
            "name another compiler in the variable CC"
        )
