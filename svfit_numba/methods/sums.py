"""For `integrator.py`: decays of which only the visible products' sum is known, as in the paper."""

from __future__ import annotations

from ..numerics.jit import inline
from ..numerics.lanes import Array, Real, full
from .cube import Azimuth, Cone, Event, Point, Visible, azimuth_by_met, levels_of, visible_at
from .model import Model
from .pair import Leg

HAS_PIONS = False  # whether the visible parts can vary although the legs are exact


@inline
def read(known: None, inputs: Array) -> int:
    """Take in one event's column of the table, and return its flags."""
    return 0


@inline
def true_parts(
    known: None, event: Event, model: Model, cube: Array, u: Real
) -> tuple[Visible, None]:
    """The true visible parts at a point of the cube, and whatever `log_terms` needs of them."""
    return visible_at(event, model, (event.pair.one, event.pair.two), levels_of(cube), u), None


@inline
def azimuth(known: None, event: Event, side: int, leg: Leg, cone: Cone, level: Real) -> Azimuth:
    """Where a tau lies on its cone."""
    return azimuth_by_met(event, leg, cone, level)


@inline
def log_terms(known: None, point: Point, pions: None, slot: int) -> Real:
    """What is added to `log_density`."""
    return full(0.0)


@inline
def summarise(known: None, weights: Array, out: Array) -> None:
    """Fill any further fields."""
