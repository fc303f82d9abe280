"""The rule for how many integration points an event gets."""

from __future__ import annotations

from typing import NamedTuple


class Policy(NamedTuple):
    """The lattice starts with `least` points, and doubles until it is precise enough.

    It never grows beyond `capacity`. Whether a given size is enough does not depend on `least`, so
    asking for more samples never results in fewer points. VEGAS, and Markov chains that the user
    has asked for, do not grow: `least` sets their size.
    """

    least: int
    patience: int  # from this many points on, an error of 1 % in the median is accepted
    capacity: int
    precision: float  # the relative error that is wanted for the median mass
    effective: float  # the smallest effective sample size that is accepted
    coarse: bool  # whether `fast` may use its smaller quadrature
    prompt: bool = False  # whether a leg is prompt, so that `fast` has one point on each line
