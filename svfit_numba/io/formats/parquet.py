"""Parquet files."""

from __future__ import annotations

import bisect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import awkward as ak
import numpy as np

from .table import Arrays, Table, reading, simplified

PARQUET_TREE = "Events"


class ParquetTable(Table):
    def __init__(self, path: str, file: Any) -> None:
        self.path, self.name, self.entries, self._file = (
            path,
            PARQUET_TREE,
            file.metadata.num_rows,
            file,
        )
        self._fields: dict[str, tuple[str, ...]] = {}
        for field in file.schema_arrow:
            members = getattr(field.type, "value_type", field.type)
            if str(members).startswith("struct"):
                self._fields |= {
                    f"{field.name}_{member.name}": (field.name, member.name) for member in members
                }
            else:
                self._fields[field.name] = (field.name,)
        self.branches = list(self._fields)
        groups = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
        self._starts = [0, *np.cumsum(groups, dtype=np.int64).tolist()]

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

    def _read(self, names: Sequence[str], start: int, stop: int) -> Mapping[str, Any]:
        if start < stop and names:
            return self._columns(
                ak.concatenate(list(self._batches(names, start, stop, 2**14))), names
            )
        return self._columns(ak.from_arrow(self._file.schema_arrow.empty_table()), names)

    def _boundaries(self, names: Sequence[str]) -> Sequence[int]:
        return self._starts

    def _spans(self, names: Sequence[str], start: int, stop: int, size: int) -> Iterator[Arrays]:
        with reading(self.path):
            for records in self._batches(names, start, stop, size) if start < stop else ():
                yield self._columns(records, names)
