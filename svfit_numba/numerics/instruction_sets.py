"""The instruction sets that kernels are compiled for."""

from __future__ import annotations

import functools
import hashlib
import platform
from collections.abc import Iterable
from typing import NamedTuple

import llvmlite.binding as llvm
import numba


class Target(NamedTuple):
    """In LLVM's words."""

    cpu: str
    features: str

    @property
    def name(self) -> str:
        return _NAMES.get(self) or hashlib.sha256(repr(self).encode()).hexdigest()[:8]


def x86_with(extensions: Iterable[str]) -> Target:
    return Target("x86-64", ",".join(f"+{name}" for name in ("sse2", *extensions)))


# The kernels use no other extensions. With either of these two sets they give the same bits.
AVX2_EXTENSIONS = ("sse4.2", "avx", "avx2", "fma")
EXTENSIONS = (*AVX2_EXTENSIONS, "avx512f", "avx512vl", "avx512bw", "avx512dq")
SSE2, AVX2, AVX512 = x86_with(()), x86_with(AVX2_EXTENSIONS), x86_with(EXTENSIONS)
_NAMES = {SSE2: "sse2", AVX2: "avx2", AVX512: "avx512"}
IS_X86 = platform.machine().lower() in ("x86_64", "amd64")


@functools.cache
def runnable() -> tuple[Target, ...]:
    """Those that give this machine's bits, the fastest first. Numba's variables name another."""
    features, cpu = llvm.get_host_cpu_features(), numba.config.CPU_NAME
    if not IS_X86 or cpu is not None or numba.config.CPU_FEATURES is not None:
        asked = numba.config.CPU_FEATURES
        flags = features.flatten() if asked is None else asked
        return (Target(cpu or llvm.get_host_cpu_name(), flags),)
    sets = {AVX512: EXTENSIONS, AVX2: AVX2_EXTENSIONS}
    return tuple(t for t, names in sets.items() if all(map(features.get, names))) or (SSE2,)
