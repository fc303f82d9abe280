"""The numbers that frameworks store where they have no value."""

from __future__ import annotations

from ..numerics.jit import inline
from ..numerics.lanes import Real


@inline
def is_placeholder(x: Real) -> Real:
    """For the kernels, and for arrays."""
    return (x == -999.0) | (x == -9999.0) | (x == -99999.0)
