"""The platforms and instruction sets that kernels are compiled for."""

from __future__ import annotations

import functools
import hashlib
import sys
from collections.abc import Iterable
from typing import NamedTuple

import llvmlite.binding as llvm
import numba

X86_LINUX, ARM_LINUX = "x86_64-unknown-linux-gnu", "aarch64-unknown-linux-gnu"
ARM_MAC, X86_WINDOWS = "arm64-apple-macosx11.0.0", "x86_64-pc-windows-msvc-elf"


def triple_of(system: str, reported: str) -> str:
    """One name for a platform. The one that LLVM reports has its vendor or the system's release."""
    architecture = reported.partition("-")[0].replace("arm64", "aarch64")
    if system == "win32":
        return f"{architecture}-pc-windows-msvc-elf"  # LLVM loads only ELF files there
    known = {"linux x86_64": X86_LINUX, "linux aarch64": ARM_LINUX, "darwin aarch64": ARM_MAC}
    return known.get(f"{system} {architecture}", reported)


HOST = triple_of(sys.platform, llvm.get_process_triple())


class InstructionSet(NamedTuple):
    """In LLVM's words."""

    cpu: str
    features: str
    triple: str = HOST
    only_for_llvm: str = ""  # a release of LLVM, if the code is for its own MCJIT and no other

    @property
    def name(self) -> str:
        return _NAMES.get(self) or hashlib.sha256(repr(self).encode()).hexdigest()[:8]

    @property
    def for_mcjit(self) -> bool:
        """MCJIT is the linker that Numba uses. The other, JITLink, is missing on Windows."""
        return bool(self.only_for_llvm) or "windows" in self.triple

    def fallback(self) -> InstructionSet:
        """Code that is made and linked as Numba does it, and so loads wherever Numba works."""
        return self._replace(only_for_llvm=".".join(map(str, llvm.llvm_version_info)))


def x86_with(extensions: Iterable[str], triple: str = X86_LINUX) -> InstructionSet:
    return InstructionSet("x86-64", ",".join(f"+{name}" for name in ("sse2", *extensions)), triple)


# The kernels use no other extensions. With either of these two sets they give the same bits.
AVX2_EXTENSIONS = ("sse4.2", "avx", "avx2", "fma")
EXTENSIONS = (*AVX2_EXTENSIONS, "avx512f", "avx512vl", "avx512bw", "avx512dq")
SSE2, AVX2, AVX512 = x86_with(()), x86_with(AVX2_EXTENSIONS), x86_with(EXTENSIONS)
# Every 64-bit ARM has NEON and fused multiply-add, so one set serves all models.
_ARM = {
    ARM_LINUX: InstructionSet("generic", "+neon", ARM_LINUX),
    ARM_MAC: InstructionSet("apple-m1", "+neon", ARM_MAC),
}
RELEASED = {
    AVX2: "avx2",
    AVX512: "avx512",
    _ARM[ARM_LINUX]: "arm-linux",
    _ARM[ARM_MAC]: "arm-mac",
    x86_with(AVX2_EXTENSIONS, X86_WINDOWS): "avx2-windows",
}
_NAMES = {SSE2: "sse2", **RELEASED}


@functools.cache
def runnable() -> tuple[InstructionSet, ...]:
    """Those that give this machine's bits, the fastest first. Numba's variables name another."""
    cpu, asked = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if cpu is None and asked is None:
        if HOST in _ARM:
            return (_ARM[HOST],)
        if HOST.startswith("x86_64"):
            has = llvm.get_host_cpu_features().get
            sets = [names for names in (EXTENSIONS, AVX2_EXTENSIONS) if all(map(has, names))]
            return tuple(x86_with(names, HOST) for names in sets) or (x86_with((), HOST),)
    features = numba.core.codegen.get_host_cpu_features() if asked is None else asked
    return (InstructionSet(cpu or llvm.get_host_cpu_name(), features, HOST),)
