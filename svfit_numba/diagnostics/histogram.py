"""Histograms whose bins are 2 to 3 % wide at any size, for medians that add up over batch jobs.

A bin's number is the start of a float32: its sign, its exponent and five bits of its mantissa.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..numerics.lanes import Array

_DROPPED_BITS = 18
_SMALLEST, _LARGEST = np.float32(2.0**-16), np.float32(2.0**24)  # smaller values count as zero


def histogram_of(values: Array) -> dict[int, int]:
    """Counts by bin, of values that are not NaN."""
    values = np.clip(values.astype(np.float32, copy=False), -_LARGEST, _LARGEST)
    counts = np.bincount((values.view(np.uint32) >> _DROPPED_BITS) * (abs(values) >= _SMALLEST))
    filled = np.flatnonzero(counts)
    return dict(zip(filled.tolist(), counts[filled].tolist(), strict=True))


def quantiles(histogram: Mapping[Any, int], shares: Sequence[float]) -> list[float]:
    """The bins' numbers may have become text in JSON."""
    bins, counts = np.array([(int(number), count) for number, count in histogram.items()]).T
    ends = (np.array([bins, bins + 1]) << _DROPPED_BITS).astype(np.uint32).view(np.float32)
    order = np.argsort(ends[0])
    (low, high), counts = np.sort(ends[:, order], axis=0).astype(float), counts[order]
    wanted = np.multiply(shares, counts.sum())
    at = np.searchsorted(np.cumsum(counts), wanted)
    within = 1 - (np.cumsum(counts)[at] - wanted) / counts[at]
    return (low[at] + within * (high[at] - low[at])).round(9).tolist()
