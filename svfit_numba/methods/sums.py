"""The `decays` of `integrator.py` for the paper's case: only each leg's total momentum is known."""

from __future__ import annotations

from ..numerics.jit import inline
from ..numerics.lanes import Array, Real, full
from .cube import Azimuth, Cone, Event, Point, Visible, azimuth_by_met, levels_of, visible_at
from .model import Model
from .pair import Leg

HAS_PIONS = False  # true if the legs are built from pions, which vary from point to point


@inline
def read(known: None, inputs: Array) -> int:
    """Read one event's column of the input table into `known`, and return its status flags."""
    return 0


@inline
def true_parts(
    known: None, event: Event, model: Model, cube: Array, u: Real
) -> tuple[Visible, None]:
    """The true visible parts at a point of the cube, and whatever `log_terms` needs of them."""
    return visible_at(event, model, (event.pair.one, event.pair.two), levels_of(cube), u), None


@inline
def azimuth(known: None, event: Event, side: int, leg: Leg, cone: Cone, level: Real) -> Azimuth:
    """Draw phi_inv, the azimuth of the neutrinos around the leg."""
    return azimuth_by_met(event, leg, cone, level)


@inline
def log_terms(known: None, point: Point, pions: None, slot: int) -> Real:
    """Further terms to add to `likelihood.log_density`. The paper has none."""
    return full(0.0)


@inline
def summarise(known: None, weights: Array, out: Array) -> None:
    """Fill the output fields that only this module provides. Here there are none."""
