"""How many points an event gets."""

from __future__ import annotations

from typing import NamedTuple


class Policy(NamedTuple):
    """The lattice starts with `least` points, and is doubled until it is good enough or full.

    The rule at a given size does not depend on `least`, so more samples never give fewer points.
    Markov chains and VEGAS take `least` points and no more.
    """

    least: int
    patience: int  # from this size on, a tolerable error is good enough
    capacity: int
    precision: float  # of the median log mass
    effective: float  # the least number of effective points
    coarse: bool  # whether `fast` may use its smaller quadrature
