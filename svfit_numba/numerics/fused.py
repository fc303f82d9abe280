"""Whether this process's kernels fuse multiplications and additions, on which their bits depend."""

from __future__ import annotations

import numpy as np

from .jit import Call, Kernel
from .lanes import WIDTH, Array, load, store


@Kernel
def fusion_kernel(values: Array) -> None:
    x = load(values, 0)
    store(values, 0, x * x - 1.0)


def fusion_call() -> Call:
    return Call(fusion_kernel, np.full(WIDTH, 1 + 2**-12, np.float32))


def fuses() -> bool:
    """Detect fused multiply-add: a square's last bit survives only if it is not rounded first."""
    call = fusion_call()
    call()
    return bool(call.arguments[0][0] != 2**-11)
