"""The figures of merit of section 4."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..numerics.lanes import Array


class Resolution(NamedTuple):
    median: float
    sigma_low: float  # (median - q16) / median
    sigma_high: float


def window(masses: Array) -> tuple[float, float]:
    """The central 68 % of the events with a result."""
    low, high = np.nanquantile(masses, [0.16, 0.84])
    return float(low), float(high)


def resolution(masses: Array) -> Resolution:
    median, (low, high) = float(np.nanmedian(masses)), window(masses)
    return Resolution(median, 1 - low / median, high / median - 1)


def share_inside(masses: Array, limits: tuple[float, float], weights: Array | None = None) -> float:
    """Of all events, whether they have a result or not."""
    return float(np.average((masses >= limits[0]) & (masses <= limits[1]), weights=weights))


def separation(signal: Array, background: Array) -> float:
    """The distance of the medians, over the two widths that face each other in quadrature."""
    light, heavy = sorted((resolution(signal), resolution(background)))
    return (heavy.median - light.median) / float(
        np.hypot(light.median * light.sigma_high, heavy.median * heavy.sigma_low)
    )


USUAL_EFFICIENCY = 0.68


def background_passing(signal: Array, background: Array, efficiency: Any) -> Any:
    """Beyond the cut that keeps this share of the signal, on the side where more of the signal is.

    Events without a result count in neither.
    """
    signal, background = signal[np.isfinite(signal)], np.sort(background[np.isfinite(background)])
    if np.median(signal) < np.median(background):
        signal, background = -signal, -background[::-1]
    return 1 - np.searchsorted(background, np.quantile(signal, 1 - efficiency)) / len(background)
