"""What each variation does to the fitted mass, by the first method."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from ..numerics.lanes import Array
from ..settings.fit import Settings
from .counting import ENOUGH, FEW, MOST
from .finding import Finding
from .histogram import histogram_of, quantiles
from .shifts import enough_to_touch

# By variation: the numbers of valid nominal fits that it has "touched" and "lost", of all "valid"
# ones, and a histogram of the relative "changes" of the touched ones. JSON can hold and `add` it.
Effects: TypeAlias = dict[str, dict[str, Any]]


def effects_of(changes: Mapping[str, Array], valid: int, sizes: bool = True) -> Effects:
    """From the relative changes of the masses that each variation touches; NaN where it fails."""
    effects: Effects = {}
    for name, values in changes.items():
        lost = int(np.count_nonzero(np.isnan(values)))
        effects[name] = {"valid": valid, "touched": len(values), "lost": lost}
        if sizes:
            found = histogram_of(values[~np.isnan(values)] if lost else values)
            effects[name]["changes"] = {str(number): count for number, count in found.items()}
    return effects


def summary_of(effects: Effects) -> dict[str, dict[str, float | None]]:
    """As fractions. The spread is half of the range that holds the central 68 %."""
    summary: dict[str, dict[str, float | None]] = {}
    for name, own in effects.items():
        found = {"touched": own["touched"] / max(own["valid"], 1)}
        if own["changes"]:
            low, median, high = quantiles(own["changes"], (0.16, 0.5, 0.84))
            found |= {"median": median, "spread": (high - low) / 2}
        keys = ("median", "spread", "touched")
        summary[name] = {key: float(f"{found[key]:.3g}") if key in found else None for key in keys}
    return summary


def findings_of_effects(effects: Effects, settings: Settings) -> Iterator[Finding]:
    for variation in settings.variations:
        name = variation["name"]
        valid, touched, lost = (
            effects.get(name, {}).get(x, 0) for x in ("valid", "touched", "lost")
        )
        if valid >= ENOUGH and lost > MOST * max(touched, FEW):
            text = f"the variation '{name}' fails for {lost:,} of the {touched:,} pairs"
            yield Finding(f"variation {name}", f"{text} that it changes; check its values")
        # One that replaces branches is as the file has it, and frameworks store idle ones too.
        if valid >= enough_to_touch(variation) and "scale" in variation and not touched:
            text = f"the variation '{name}' changes no pair; check which legs it names"
            yield Finding(f"idle {name}", text)
