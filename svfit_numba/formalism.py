"""The paper's tau-decay formalism and our VEGAS, for matrix elements of your own.

Wherever a matrix element has a stable tau with d^3p / ((2 pi)^3 2E), put

    NARROW_WIDTH * f * d^3p_vis / (2 E_vis) * dz * dphi_inv       (times dm_inv^2 for a lepton)

with f from `f_hadronic` or `f_leptonic`, and take the tau as the visible four-momentum plus
`neutrino_momentum`. These three work inside `numba.njit` and on NumPy arrays; all units are GeV.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._errors import SVfitError
from .engine.pdf import gluon_table
from .methods import cross_section as _cross_section
from .numerics import vegas as _vegas
from .numerics.jit import inline
from .numerics.lanes import sqrt
from .numerics.vegas import Estimate
from .physics import polarimeter as _polarimeter
from .physics import vectors as _vectors
from .physics.constants import TAU_MASS
from .physics.decay import NARROW_WIDTH, f_hadronic, f_leptonic, neutrino_momentum
from .settings import values as _values
from .settings.fit import parse_settings

__all__ = [
    "NARROW_WIDTH",
    "TAU_MASS",
    "Estimate",
    "cross_section",
    "f_hadronic",
    "f_leptonic",
    "neutrino_momentum",
    "polarimeter_a1",
    "polarimeter_lepton",
    "polarimeter_pion",
    "polarimeter_rho",
    "vegas",
]


def vegas(
    function: Callable[[Any], Any],
    limits: Sequence[tuple[float, float]],
    *,
    points: int = 20_000,
    iterations: int = 5,
    warmup: int = 5,
    seed: int = 0,
) -> Estimate:
    """Integrate over a box with VEGAS.

    Args:
        function: takes an array of shape (dimensions, n) and returns n values.
        limits: the lower and upper end of each dimension.
        points: the most points to draw in each iteration.
        iterations: the number of iterations that go into the estimate.
        warmup: the number of iterations before those, which only adapt the map.
        seed: the seed of the random numbers.

    Returns:
        The integral and its standard error.

    Raises:
        SVfitError: for bad arguments, or an integrand that is not finite.
    """
    box = np.asarray(limits, dtype=float)
    if box.ndim != 2 or box.shape[1] != 2 or not len(box) or not np.isfinite(box).all():
        raise _values.refuse("limits", "a finite (low, high) for each dimension", limits)
    low, span = box[:, :1], np.diff(box)

    def on_cube(levels: Any) -> Any:
        values = np.asarray(function(low + span * levels), dtype=float)
        if values.shape != levels.shape[1:] or not np.isfinite(values).all():
            raise SVfitError(
                "the integrand must return one finite number per column of its argument"
            )
        return values * span.prod()

    return _vegas.integrate(
        on_cube,
        len(box),
        _values.whole(16, 10**8)("points", points),
        _values.whole(1, 1000)("iterations", iterations),
        _values.whole(0, 1000)("warmup", warmup),
        _values.whole(0, 2**32 - 1)("seed", seed),
    )


def cross_section(mass: float, *, sqrt_s: float = 13.0, pdf: str | None = None) -> Estimate:
    """The leading-order cross section of gg -> H that normalises the method "mem".

    Args:
        mass: the Higgs boson's mass in GeV, from 5 GeV to 90 % of the collision energy.
        sqrt_s: the collision energy in TeV.
        pdf: an LHAPDF6 set or its path. MSTW 2008 LO is built in.

    Returns:
        The cross section and the integral's error, in pb.

    Raises:
        SVfitError: for a mass out of range, or a set that cannot be read.
    """
    settings = parse_settings({"sqrt_s": sqrt_s, "pdf": pdf})
    mass = _values.number(_cross_section.LIGHTEST, _cross_section.HEAVIEST * settings.sqrt_s)(
        "mass", mass
    )
    return _cross_section.cross_section(mass, settings.sqrt_s, gluon_table(settings.pdf), 50_000)


@inline
def _at_rest(tau: Any, p: Any) -> Any:
    size = sqrt(_vectors.dot(_vectors.spatial(tau), _vectors.spatial(tau))) + 1e-30
    flight = _vectors.times(_vectors.spatial(tau), 1.0 / size)
    return _vectors.at_rest(flight, TAU_MASS / (tau[3] + size), p, _vectors.minkowski(p, p))


@inline
def polarimeter_pion(tau: Any, pion: Any, charge: Any) -> tuple[Any, Any, Any]:
    """The polarimeter vector h of tau -> pi nu: the decay's rate is 1 + h.s for the spin s.

    Args:
        tau: the tau's (px, py, pz, energy) in float64, in any frame in which it moves.
        pion: the pion's four-momentum, in the same frame.
        charge: the tau's charge, -1 or 1.

    Returns:
        (hx, hy, hz) in the tau's rest frame, which is reached from the given frame by one boost.
    """
    return _polarimeter.of_pion(_at_rest(tau, pion), charge)


@inline
def polarimeter_lepton(tau: Any, lepton: Any, charge: Any) -> tuple[Any, Any, Any]:
    """Like `polarimeter_pion`. It is averaged over the two neutrinos, and so is shorter than
    one."""
    return _polarimeter.of_lepton(_at_rest(tau, lepton), charge)


@inline
def polarimeter_rho(tau: Any, charged: Any, neutral: Any, charge: Any) -> tuple[Any, Any, Any]:
    """Like `polarimeter_pion`, for tau -> pi pi0 nu."""
    return _polarimeter.of_rho(_at_rest(tau, charged), _at_rest(tau, neutral), charge).h


@inline
def polarimeter_a1(
    tau: Any, odd: Any, like1: Any, like2: Any, charge: Any, all_charged: bool = True
) -> tuple[Any, Any, Any]:
    """Like `polarimeter_pion`, for three pions.

    The like pions are the two of the tau's own charge or, if not `all_charged`, the neutral ones.
    """
    return _polarimeter.of_a1(
        _at_rest(tau, odd), _at_rest(tau, like1), _at_rest(tau, like2), all_charged, charge
    ).h
