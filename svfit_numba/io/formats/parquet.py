"""Parquet files."""

from __future__ import annotations

import bisect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import awkward as ak
import numpy as np

from .table import ONLY_TREE, Arrays, Table, reading, simplified


class ParquetTable(Table):
    """A nested field Muon.pt is offered as Muon_pt."""

    def __init__(self, path: str, file: Any) -> None:
        super().__init__(path, ONLY_TREE, file.metadata.num_rows)
        self._file, self._fields = file, dict[str, tuple[str, ...]]()
        for field in file.schema_arrow:
            self._add(field.type, (field.name,))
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

    def _columns(self, records: ak.Array, names: Sequence[str]) -> Arrays:
        return {name: simplified(records[self._fields[name]]) for name in names}

    def _batches(self, names: Sequence[str], start: int, stop: int, size: int) -> Iterator[Any]:
        """Row groups can be any size, so they are streamed."""
        first = bisect.bisect_right(self._starts, start) - 1
        columns, at = list({self._fields[name][0] for name in names}), self._starts[first]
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
        return ak.from_arrow(self._file.read(list({self._fields[name][0] for name in names})))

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
