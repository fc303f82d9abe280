"""Parquet files."""

from __future__ import annotations

import bisect
import collections
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import awkward as ak
import numpy as np

from .table import ONLY_TREE, Arrays, Table, reading, simplified

_TWO_LEVELS = re.compile(r"\('([^']+)', '?([^']*)'?\)")


class ParquetTable(Table):
    """A nested field Muon.pt is offered as Muon_pt."""

    def __init__(self, path: str, file: Any) -> None:
        super().__init__(path, ONLY_TREE, file.metadata.num_rows)
        self._file, self._fields = file, dict[str, tuple[str, ...]]()
        self._listed: dict[str, list[str]] = {}  # the columns that make up a list
        for field in file.schema_arrow:
            self._add(field.type, (field.name,))
        self._add_levels(file.schema_arrow.names)
        groups = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
        self._starts = [0, *np.cumsum(groups, dtype=np.int64).tolist()]

    def _add(self, kind: Any, key: tuple[str, ...]) -> None:
        kind = getattr(kind, "storage_type", kind)
        members = getattr(kind, "value_type", kind)
        members = getattr(members, "storage_type", members)
        if str(members).startswith("struct"):
            for member in members:
                self._add(member.type, (*key, member.name))
        else:
            self._fields["_".join(key)] = key
            self.offer("_".join(key), ".".join(key), "/".join(key))

    def _add_levels(self, names: Sequence[str]) -> None:
        """pandas writes columns of two levels as "('TauPt', '0')". Numbered ones make a list."""
        groups: dict[str, dict[str, str]] = collections.defaultdict(dict)
        for match in filter(None, map(_TWO_LEVELS.fullmatch, names)):
            groups[match[1]][match[2]] = match[0]
        for top, members in groups.items():
            positions = list(map(str, range(len(members))))
            if len(members) > 1 and set(members) == set(positions):
                self._listed[top] = [members[position] for position in positions]
                self.offer(top)
            for below, column in members.items():
                name = top if list(members) in (["0"], [""]) else f"{top}_{below}"
                if column in self._fields:
                    self._fields[name] = self._fields[column]
                    del self.branches[column]
                    self.offer(name, column)

    def _tops(self, names: Sequence[str]) -> list[str]:
        return list({top for n in names for top in self._listed.get(n) or self._fields[n][:1]})

    def _column(self, records: ak.Array, name: str) -> Any:
        if name not in self._listed:
            return simplified(records[self._fields[name]])
        members = [ak.fill_none(records[member], np.nan) for member in self._listed[name]]
        return ak.from_regular(np.stack(list(map(ak.to_numpy, members)), axis=1))

    def _columns(self, records: ak.Array, names: Sequence[str]) -> Arrays:
        return {name: self._column(records, name) for name in names}

    def _batches(self, names: Sequence[str], start: int, stop: int, size: int) -> Iterator[Any]:
        """Row groups can be any size, so they are streamed."""
        first = bisect.bisect_right(self._starts, start) - 1
        columns, at = self._tops(names), self._starts[first]
        groups = range(first, self._file.num_row_groups)
        for batch in self._file.iter_batches(size, groups, columns, use_threads=False):
            if at + len(batch) > start:  # awkward misreads the nulls of a batch that Arrow sliced
                yield ak.from_arrow(batch)[max(start - at, 0) : stop - at]
            at += len(batch)
            if at >= stop:
                return

    def _no_rows(self, names: Sequence[str]) -> ak.Array:
        if self.entries:
            return next(self._batches(names, 0, 1, 1))[:0]
        return ak.from_arrow(self._file.read(self._tops(names)))

    def _read(self, names: Sequence[str], start: int, stop: int) -> Mapping[str, Any]:
        if start < stop and names:
            return self._columns(
                ak.concatenate(list(self._batches(names, start, stop, 2**14))), names
            )
        return self._columns(self._no_rows(names), names)

    def _boundaries(self, names: Sequence[str]) -> Sequence[int]:
        return self._starts

    def _spans(self, names: Sequence[str], start: int, stop: int, size: int) -> Iterator[Arrays]:
        with reading(self.path):
            for records in self._batches(names, start, stop, size) if start < stop else ():
                yield self._columns(records, names)
