"""What both ports share: checking the arguments, and the way from legs and MET to the best
point."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._errors import SVfitError, advise, counted
from ..methods.fastmtt_ports import EVENT, FOUND, PLACES, STEPS, Scan, scan_call
from ..numerics.lanes import Array

SINGULAR = 1e-10  # the ports' least determinant of the covariance, in GeV^4
HEAVIEST_HADRONS = 1.5  # GeV
_LOG_UNDERFLOW = -1075 * math.log(2)  # below this, a float64 is rounded to zero
_NORM = 2e9  # the ports' factor before the mass term


class Legs(NamedTuple):
    """The last two axes are the leg and the event."""

    p4: Array  # px, py, pz and E
    square: Array  # E^2 - p^2
    least: Array  # the least share of its tau's energy
    lepton: Array


class Met(NamedTuple):
    x: Array
    y: Array
    xx: Array
    xy: Array
    yx: Array
    yy: Array

    def determinant(self) -> Array:
        return self.xx * self.yy - self.xy * self.yx


class Best(NamedTuple):
    """NaN for a bad event."""

    shares: Array  # by leg and event
    likelihood: Array
    lightest: Array
    heaviest: Array


def floats(name: str, values: Any) -> Array:
    """A masked or missing value becomes NaN."""
    try:
        if hasattr(values, "layout"):  # awkward's
            values = values.to_numpy()
        if isinstance(values, np.ma.MaskedArray):
            return np.asarray(np.ma.filled(values.astype(float), np.nan))
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise SVfitError(f"{name} must be a regular array of numbers ({error})") from None


def number(name: str, value: Any, above: float = 0.0) -> float:
    found = floats(name, value)
    if found.ndim or not above < found < math.inf:
        limit = f" above {above:g}" if math.isfinite(above) else ""
        raise SVfitError(f"{name} must be one finite number{limit}, not {value!r}")
    return float(found)


def edges(name: str, window: Any) -> tuple[float, float]:
    found = floats(name, window)
    if found.shape != (2,) or not max(found[0], 0) < found[1]:
        raise SVfitError(f"{name} must be a lower and a higher mass, as [123, 127], not {window!r}")
    return max(float(found[0]), 0.0), float(found[1])


def four_momenta(pt: Array, eta: Array, phi: Array, square: Array) -> Array:
    pz = pt * np.sinh(eta)
    return np.array([pt * np.cos(phi), pt * np.sin(phi), pz, np.sqrt(pt * pt + pz * pz + square)])


def mass_of(p4: Array) -> Array:
    return np.sqrt(p4[3] ** 2 - p4[0] ** 2 - p4[1] ** 2 - p4[2] ** 2)


def pt_of(p4: Array) -> Array:
    return np.sqrt(p4[0] ** 2 + p4[1] ** 2)


def warn_of_bad(best: Best, covariance: str, types: str, result: str) -> None:
    if (bad := np.flatnonzero(np.isnan(best.shares[0]))).size:
        advise(
            f"the result is {result} for {counted(bad.size, 'event')}, the first at index "
            f"{bad[0]}. An event needs finite numbers, two distinct legs with a positive pT, a "
            f"covariance that is {covariance}, and the types {types}"
        )


def best_point(
    legs: Legs,
    met: Met,
    scan: Scan,
    *,
    visible: Array,
    shift: float,
    good: Array,
    ignores_met: Array | bool = False,
    last: int = STEPS,
) -> Best:
    """`shift` multiplies the mass in the mass term, and `last` is the grid's last step."""
    (px, py, pz, energy), determinant = legs.p4, met.determinant()
    table = np.empty((EVENT.count, len(visible)), np.float32)
    # These turn a momentum into two independent standard deviations of MET.
    off = 0.5 * (met.xy + met.yx)
    slope = off / met.yy
    along, across = np.sqrt(met.yy / determinant), np.sqrt((met.xx - off * slope) / determinant)
    slope, along, across = np.where(ignores_met, 0.0, [slope, along, across])
    x, y = np.array([met.x + px[0] + px[1], *px]), np.array([met.y + py[0] + py[1], *py])
    table[[EVENT.u, EVENT.u1, EVENT.u2]] = along * (x - slope * y)
    table[[EVENT.v, EVENT.v1, EVENT.v2]] = across * y
    table[[EVENT.square1, EVENT.square2]] = legs.square
    table[EVENT.mixed] = 2 * (energy[0] * energy[1] - px[0] * px[1] - py[0] * py[1] - pz[0] * pz[1])
    table[EVENT.visible2] = (visible / shift) ** 2
    table[[EVENT.least1, EVENT.least2]] = np.minimum(legs.least, 1.0)
    table[[EVENT.lepton1, EVENT.lepton2]] = legs.lepton
    log_norm = np.where(ignores_met, 0.0, -np.log(2 * np.pi * np.sqrt(determinant)))
    if scan.with_phase_space:
        log_norm += math.log(_NORM) + (2 - scan.power) * np.log(visible)
    table[EVENT.floor] = _LOG_UNDERFLOW - log_norm

    good = good & np.isfinite(table).all(axis=0) & (visible > 0)
    call, of_good = scan_call(np.ascontiguousarray(table.T[good]), scan, last)
    call()
    found = np.full((FOUND.count, len(good)), np.nan)
    found[:, good] = of_good.T
    step1 = np.floor(found[FOUND.place] / PLACES)
    return Best(
        np.array([step1, found[FOUND.place] - PLACES * step1]) / STEPS,
        np.exp(found[FOUND.log_likelihood] + log_norm),
        found[FOUND.lightest],
        found[FOUND.heaviest],
    )
