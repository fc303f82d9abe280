"""From the cells of a text table to columns of numbers."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Sequence

import numpy as np

from ...numerics.lanes import Array

SPREADSHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
_MISSING = {"", "na", "n/a", "<na>", "nan", "null", "none", "-", *SPREADSHEET_ERRORS}
_TRUTHS = {"true": 1.0, "false": 0.0}
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")


def cleaned(cell: str) -> str:
    """Without what spreadsheets put around a value to keep it as it is."""
    return cell.strip().removeprefix("=").strip("\"'").strip().replace("\u2212", "-")


def number(cell: str) -> float | None:
    """NaN for a missing value, and None for text."""
    with contextlib.suppress(ValueError):
        return float(cell)
    cell = cleaned(cell)
    if cell.lower() in _MISSING:
        return math.nan
    try:
        return float(cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell)
    except ValueError:
        return None


def truth(cell: str) -> float | None:
    """Like `number`, with 1 for true and 0 for false."""
    word = cleaned(cell).lower()
    return _TRUTHS[word] if word in _TRUTHS else number(cell)


def truth_values(cells: Sequence[str]) -> Array | None:
    """None unless each is true, false, 1, 0 or missing."""
    found = list(map(truth, cells))
    if not all(x is not None and (x in (0, 1) or math.isnan(x)) for x in found):
        return None
    values = np.array(found, float)
    return np.ma.MaskedArray(values == 1, np.isnan(values))


def plain_numbers(cells: Sequence[str]) -> Array | None:
    """The quick way, for cells as programs write them."""
    for kind in (np.int64, np.uint64, np.float64):
        with contextlib.suppress(ValueError, OverflowError):
            return np.array(cells, kind)
    return None


def as_column(cells: Sequence[str], numbers: Sequence[float]) -> Array:
    """Whole numbers stay exact beside missing values, as event numbers must."""
    values = np.array(numbers, float)
    missing = np.isnan(values)
    if not np.all(missing | (values == np.rint(values))) or missing.all():
        return values
    whole = plain_numbers(
        ["0" if gap else cleaned(c) for c, gap in zip(cells, missing, strict=True)]
    )
    if whole is None or whole.dtype.kind == "f":
        return values
    return np.ma.MaskedArray(whole, missing) if missing.any() else whole
