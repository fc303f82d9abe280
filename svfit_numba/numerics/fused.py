"""Whether this process's kernels fuse multiplications and additions, on which their bits depend."""

from __future__ import annotations

import numpy as np

from .jit import Kernel
from .lanes import WIDTH, Array, load, store


@Kernel
def fusion_kernel(values: Array) -> None:
    x = load(values, 0)
    store(values, 0, x * x - 1.0)


def fuses() -> bool:
    """The square's last bit survives only if it is not rounded before the subtraction."""
    values = np.full(WIDTH, 1 + 2**-12, np.float32)
    fusion_kernel(values)
    return bool(values[0] != 2**-11)
