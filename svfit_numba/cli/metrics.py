"""The figures of merit of section 4."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..numerics.lanes import Array


class Resolution(NamedTuple):
    median: float
    sigma_low: float  # (median - q16) / median
    sigma_high: float


def _quantiles(masses: Array, levels: list[float], weights: Array | None) -> list[float]:
    """Of the events with a result. Weights may be negative, as generators' are."""
    if weights is None:
        return np.nanquantile(masses, levels).tolist()
    order = np.argsort(masses)[: np.count_nonzero(~np.isnan(masses))]
    below = np.maximum.accumulate(np.cumsum(weights[order]) - weights[order] / 2)
    return np.interp(np.multiply(levels, weights[order].sum()), below, masses[order]).tolist()


def window(masses: Array, weights: Array | None = None) -> tuple[float, float]:
    """The central 68 %."""
    low, high = _quantiles(masses, [0.16, 0.84], weights)
    return low, high


def resolution(masses: Array, weights: Array | None = None) -> Resolution:
    low, median, high = _quantiles(masses, [0.16, 0.5, 0.84], weights)
    return Resolution(median, 1 - low / median, high / median - 1)


def share_inside(masses: Array, limits: tuple[float, float], weights: Array | None = None) -> float:
    """Of all events, whether they have a result or not."""
    return float(np.average((masses >= limits[0]) & (masses <= limits[1]), weights=weights))


def separation(
    signal: Array, background: Array, weights: Sequence[Array | None] = (None, None)
) -> float:
    """The distance of the medians, over the two widths that face each other in quadrature."""
    light, heavy = sorted(map(resolution, (signal, background), weights))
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
