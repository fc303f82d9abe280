"""A variation's factor for each leg, where its `scale` or its `where` reads the leg's fields."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import SVfitError
from ..expressions.evaluation import evaluated, holds
from ..expressions.parsing import Operand, parsed
from ..numerics.lanes import Array
from ..settings.variations import LARGEST_SCALE, SMALLEST_SCALE

_FAR = 0.5  # no energy scale is so uncertain
NO_FACTOR = (
    "is often far from one, but it must be a factor such as 1.03; for a relative shift, give "
    "scale = '1 + NAME'"
)


def is_plausible(factors: Array) -> Array:
    return abs(factors - 1) < _FAR


def factor_role(n: int) -> str:
    """Among the columns that a variation replaces."""
    return f"scale_{n}"


def fields_read_by(variation: Mapping[str, Any]) -> list[str]:
    texts = (x for key in ("scale", "where") if isinstance(x := variation.get(key), str))
    return list(dict.fromkeys(operand.name for text in texts for operand in parsed(text).operands))


def factors_of(variation: Mapping[str, Any], fields: Mapping[str, Array]) -> Array:
    """One where the condition does not hold, and NaN for a scale that is no factor."""

    def lookup(operand: Operand, text: str | None) -> Array:
        if operand.length or text is not None:
            raise SVfitError(
                f"the variation '{variation['name']}' can read only numbers, one for each leg"
            )
        return fields[operand.name]

    scale = variation["scale"]
    if isinstance(scale, str):
        scale = evaluated(parsed(scale), lookup)
        scale = np.where((scale >= SMALLEST_SCALE) & (scale <= LARGEST_SCALE), scale, np.nan)
    if "where" in variation:
        scale = np.where(holds(parsed(variation["where"]), lookup), scale, 1.0)
    return np.asarray(scale, np.float32)
