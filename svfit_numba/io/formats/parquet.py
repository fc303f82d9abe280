"""Parquet files."""

from __future__ import annotations

import bisect
import collections
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import awkward as ak
import numpy as np

from ..._errors import SVfitError
from .table import ONLY_TREE, Arrays, Table, reading, simplified

_TWO_LEVELS = re.compile(r"\('([^']+)', '?([^']*)'?\)")


def _plain_type(kind: Any) -> Any:
    """Categories become their values, and decimals and columns of nothing but nulls doubles."""
    import pyarrow as pa

    if pa.types.is_dictionary(kind):
        return _plain_type(kind.value_type)
    if pa.types.is_decimal(kind) or pa.types.is_null(kind):
        return pa.float64()
    return pa.large_string() if pa.types.is_string_view(kind) else kind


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

    def _records(self, batch: Any) -> ak.Array:
        """Arrow has decoded the batch, so a failure here is not the file's."""
        try:
            for i, field in enumerate(batch.schema):
                if (kind := _plain_type(field.type)) != field.type:
                    batch = batch.set_column(i, field.name, batch.column(i).cast(kind))
            return ak.from_arrow(batch)
        except (TypeError, ValueError, NotImplementedError, AssertionError):
            kinds = ", ".join(f"{field.name} ({field.type})" for field in batch.schema)
            raise SVfitError(
                f"a column of {self.path} has a type that is not read; store it as plain numbers "
                f"or text. It is among {kinds}"
            ) from None

    def _batches(self, names: Sequence[str], start: int, stop: int, size: int) -> Iterator[Any]:
        """Row groups can be any size, so they are streamed."""
        first = bisect.bisect_right(self._starts, start) - 1
        columns, at = self._tops(names), self._starts[first]
        groups = range(first, self._file.num_row_groups)
        for batch in self._file.iter_batches(size, groups, columns, use_threads=False):
            if at + len(batch) > start:  # awkward misreads the nulls of a batch that Arrow sliced
                yield self._records(batch)[max(start - at, 0) : stop - at]
            at += len(batch)
            if at >= stop:
                return

    def _no_rows(self, names: Sequence[str]) -> ak.Array:
        if self.entries:
            return next(self._batches(names, 0, 1, 1))[:0]
        return self._records(self._file.read(self._tops(names)))

    def _read(self, names: Sequence[str], start: int, stop: int) -> Mapping[str, Any]:
        if start < stop and names:
            return self._columns(
                ak.concatenate(list(self._batches(names, start, stop, 2**14))), names
            )
        return self._columns(self._no_rows(names), names)

    def _boundaries(self, names: Sequence[str]) -> Sequence[int]:
        return self._starts

    def _spans(
        self, names: Sequence[str], start: int, stop: int, size: int, *_: object
    ) -> Iterator[Arrays]:
        with reading(self.path):
            for records in self._batches(names, start, stop, size) if start < stop else ():
                yield self._columns(records, names)
