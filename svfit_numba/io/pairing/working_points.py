"""Working points of NanoAOD's tau identification, by name.

Up to NanoAODv9 such a branch is a bitmask (0, 1, 3, 7, ...), and from v10 a level (0, 1, 2, 3,
...). Either grows with the working point, so a cut is a lower bound in both.
"""

from __future__ import annotations

import re

import numpy as np

from ..._errors import SVfitError, suggest
from ..formats.table import Table
from ..layouts.references import Chunk

_EIGHT = ("VVVLoose", "VVLoose", "VLoose", "Loose", "Medium", "Tight", "VTight", "VVTight")
_POINTS = {"VSjet": _EIGHT, "VSe": _EIGHT, "VSmu": ("VLoose", "Loose", "Medium", "Tight")}
_SAMPLE = 20_000


def _bounds(table: Table, branch: str) -> list[dict[str, int]]:
    """The lower bound of each working point, for each encoding that the branch may have."""
    stated = re.findall(r"(\d+) = (V*Loose|Medium|V*Tight)\b", table.title(branch))
    if stated:
        return [{name: int(value) for value, name in stated}]
    names = next((points for end, points in _POINTS.items() if branch.endswith(end)), None)
    if names is None:
        return []
    levels = {name: i + 1 for i, name in enumerate(names)}
    bitmask = {name: 2**i for i, name in enumerate(names)}
    values = Chunk(table.read([branch], 0, _SAMPLE)).lists(branch).content
    values = values[values > 0].astype(np.int64)
    if (values > len(names)).any():
        return [bitmask]
    # Values of 0 and 1 alone mean the same in both, and the 2018 training came with the levels.
    if (values & (values + 1)).any() or not (values > 1).any() or "2018" in branch:
        return [levels]
    return [levels, bitmask]


def values_of(table: Table, branch: str, name: str) -> tuple[int, int]:
    """The least and the largest value of a tau that passes this working point and no tighter
    one."""
    encodings = _bounds(table, branch)
    if len(encodings) != 1:
        raise SVfitError(
            f"{table} does not say which value of {branch} means '{name}'; cut on that number"
        )
    for point, bound in encodings[0].items():
        if point.lower() == name.lower():
            tighter = (other for other in encodings[0].values() if other > bound)
            return bound, min(tighter, default=2 * bound) - 1
    raise SVfitError(f"{branch} has no working point '{name}'. {suggest(name, encodings[0])}")


def warning_about(table: Table, branch: str, cut: float, upper: bool = False) -> str | None:
    """A number that reads like a level, on a branch that is a bitmask."""
    encodings = _bounds(table, branch) if re.search(r"[_.]id[A-Z]", branch) else []
    if len(encodings) != 1 or max(encodings[0].values()) == len(encodings[0]):
        return None
    names = list(encodings[0])
    passing = [name for name, bound in encodings[0].items() if 2 * bound - 1 >= cut]
    if not (passing and 2 < cut <= len(names) and cut == int(cut)):
        return None
    meant = (
        names[names.index(passing[0]) - (2 * encodings[0][passing[0]] - 1 > cut)]
        if upper
        else passing[0]
    )
    return (
        f"{branch} is a bitmask in this file, so the cut at {cut:g} selects {meant}, not "
        f'{names[int(cut) - 1]}; name the working point, as = "{names[int(cut) - 1]}"'
    )
