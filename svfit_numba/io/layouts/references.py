"""One number per event out of a branch: `NAME`, `NAME[2]`, or `NAME[INDEX_BRANCH]`."""

from __future__ import annotations

import re
from typing import Any, NamedTuple, TypeAlias

import awkward as ak
import numpy as np

from ..._errors import SVfitError
from ...numerics.lanes import Array
from ..formats.table import Arrays, Table, holds_numbers

Rows: TypeAlias = "Array | slice"
EVERY = slice(None)
AS_STORED = "as stored: "  # starts the name under which a corrected branch keeps its own values


class Reference(NamedTuple):
    branch: str
    element: Any = None  # of a list: a number, or the `Reference` of a branch of positions

    def __str__(self) -> str:
        return self.branch if self.element is None else f"{self.branch}[{self.element}]"

    @property
    def branches(self) -> list[str]:
        inner = self.element.branches if isinstance(self.element, Reference) else []
        return [self.branch, *inner]


def split_element(table: Table, text: str, purpose: str) -> tuple[str, int | Reference | None]:
    match = re.fullmatch(r"([^\[\]]+)\[\s*(.+?)\s*\]", text)
    if not match or table.resolve(text):
        return text, None
    if re.fullmatch(r"-\d+", match[2]):
        raise SVfitError(f"'{text}' counts from the end; give a position from 0, or a branch")
    return match[1], int(match[2]) if match[2].isdecimal() else reference(table, match[2], purpose)


def reference(table: Table, text: str, purpose: str) -> Reference:
    name, element = split_element(table, text, purpose)
    branch = table.need(name, purpose)
    if element is not None and not table.holds_lists(branch):
        raise SVfitError(f"the branch '{name}' of {table} holds no lists; write {name}, not {text}")
    return Reference(branch, element)


def _numbers(name: str, values: Any) -> Array:
    """A null becomes NaN."""
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "biuf":
        raise SVfitError(
            f"the branch '{name}' holds neither numbers nor lists of numbers; name another"
        )
    return values.astype(float).filled(np.nan) if np.ma.isMaskedArray(values) else values  # type: ignore[attr-defined]


class Lists(NamedTuple):
    content: Array
    starts: Array
    counts: Array


class Chunk:
    """Some entries of a tree. Each branch of lists is taken apart once."""

    def __init__(self, arrays: Arrays) -> None:
        self.arrays, self._lists = arrays, dict[str, Lists]()
        self._shapes = dict[bytes, tuple[Array, Array]]()
        self.size = len(next(iter(arrays.values())))

    def as_stored(self) -> Chunk:
        """Without the corrections."""
        kept = {
            name.removeprefix(AS_STORED): x
            for name, x in self.arrays.items()
            if name.startswith(AS_STORED)
        }
        return Chunk(self.arrays | kept) if kept else self

    def lists(self, name: str) -> Lists:
        """A plain number counts as a list of one."""
        if name not in self._lists:
            array = self.arrays[name]
            if isinstance(array, np.ndarray) or array.ndim != 2 or not holds_numbers(array):
                content, counts = _numbers(name, array), np.ones(self.size, np.int64)
            elif isinstance(layout := array.layout, ak.contents.ListOffsetArray):
                offsets = np.asarray(layout.offsets, np.int64)
                content = _numbers(name, ak.to_numpy(layout.content[offsets[0] : offsets[-1]]))
                counts = np.diff(offsets)
            else:
                content = _numbers(name, ak.to_numpy(ak.flatten(array)))
                counts = ak.to_numpy(ak.fill_none(ak.num(array), 0))
            self._lists[name] = Lists(content, *self._starts_and_counts(counts))
        return self._lists[name]

    def _starts_and_counts(self, counts: Array) -> tuple[Array, Array]:
        """The fields of a collection share them, since they are larger than most fields."""
        key = counts.tobytes()
        if key not in self._shapes:
            self._shapes[key] = np.cumsum(counts) - counts, np.frombuffer(key, counts.dtype)
        return self._shapes[key]

    def require_aligned(self, one: str, other: str, table: Table) -> None:
        """Two fields of one collection."""
        if not np.array_equal(self.lists(one).counts, self.lists(other).counts):
            raise SVfitError(
                f"the branches {one} and {other} of {table} differ in length; name a branch of "
                "the same collection, or produce the file again"
            )

    def positions(self, element: int | Reference, rows: Rows = EVERY) -> Array:
        """In a list; -1 for none."""
        if isinstance(element, int):
            return np.full(self.size, element)[rows]
        values = self.values(element, rows)
        return np.where((values >= 0) & (values < 2**24), values, -1).astype(np.int64)

    def present(self, source: Reference, rows: Rows = EVERY, at: Array | None = None) -> Array:
        counts = self.lists(source.branch).counts[rows]
        at = at if source.element is None else self.positions(source.element, rows)
        return counts == 1 if at is None else (at >= 0) & (at < counts)

    def values(self, source: Reference, rows: Rows = EVERY, at: Array | None = None) -> Array:
        """NaN where there is none. A list gives the element named, or `at`, or its only one."""
        if isinstance(array := self.arrays[source.branch], np.ndarray):
            return _numbers(source.branch, array)[rows]
        content, starts, _ = self.lists(source.branch)
        at = at if source.element is None else self.positions(source.element, rows)
        present = self.present(Reference(source.branch), rows, at)
        values = np.full(len(present), np.nan, np.result_type(content.dtype, np.float32))
        places: Array = starts[rows] if at is None else starts[rows] + at
        values[present] = content[places[present]]
        return values
