"""The typical values of a tree's pairs, for `--dry-run`."""

from __future__ import annotations

import collections

import numpy as np

from ..declared.inputs import LEG_TYPES, POLAR
from ..inputs.leg_types import fitted_types, stated_types
from ..io.layouts.mapping import BranchMap
from ..io.layouts.reader import Read
from ..numerics.lanes import Array
from . import tally as tallies


def _median(values: Array) -> float:
    values = values[np.isfinite(values)]
    return float(np.median(values)) if len(values) else np.nan


@np.errstate(all="ignore")
def typical_values(mapped: BranchMap, read: Read, entries: int) -> list[str]:
    """Medians, for `--dry-run`. `read` has those of the first `entries` that pass the cut."""
    fit = mapped.config.fit
    pairs = tallies.in_gev(read.inputs.nominal, tallies.paired_rows(read.inputs.nominal), fit)
    cut = mapped.selection or mapped.pair_cut
    passed = f"pass the cut, and {len(pairs['pt_1']):,} of them " if cut else ""
    count = read.inputs.size if cut else len(pairs["pt_1"])
    lines = [f"{count:,} of the first {entries:,} entries {passed}have a pair"]
    if not len(pairs["pt_1"]):
        hint = "to see which requirement leaves none, add --explain ENTRY in place of --dry-run"
        return [*lines, hint] if entries else lines
    for n, types in enumerate(fitted_types(stated_types(pairs), fit.channel), 1):
        counts = collections.Counter(types.tolist())
        shares = (
            f"{counts[i] / len(types):.0%} {name}" for name, i in LEG_TYPES.items() if counts[i]
        )
        stored = (name for name in (*POLAR, "m", "decayMode") if f"{name}_{n}" in pairs)
        medians = (f"{name} {_median(pairs[f'{name}_{n}']):.3g}" for name in stored)
        lines.append(f"leg {n}: {', '.join(shares)}; median {', '.join(medians)}")
    size, sigma = tallies.met_size(pairs), np.sqrt(tallies.met_variance(pairs, fit))
    return [*lines, f"MET: median {_median(size):.3g} GeV, resolution {_median(sigma):.3g} GeV"]
