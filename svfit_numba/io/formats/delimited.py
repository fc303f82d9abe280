"""CSV and TSV files of any size, also with gzip. Python's `csv` splits the lines."""

from __future__ import annotations

import gzip
import io
import itertools
import math
import operator
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, BinaryIO

import awkward as ak
import numpy as np

from ..._errors import SVfitError
from ..text import encoding_of
from .cells import as_column, cleaned, number, plain_numbers, truth, truth_values
from .rows_of_text import HEAD, find_header, limited_lines, lines_of, survey_of
from .table import ONLY_TREE, Table

SUFFIXES = (".csv", ".tsv", ".csv.gz", ".tsv.gz")
_BUFFER, _CELLS_AT_ONCE = 2**20, 2**19  # a cell takes some 70 bytes as text
_DECIMAL_POINT = re.compile(r"\s*[+-]?\d+\.\d")
_THOUSANDS = re.compile(r"\d[.,'\s]\d{3}[.,]\d")
_AS_TEXT = " (as text)"  # after the name of a column
_Rows = Sequence[tuple[int, Sequence[str]]]  # each with the number of its line
_surveys: dict[str, tuple[int, list[str]]] = {}  # by identity: a job opens its input twice


class _View(io.RawIOBase):
    """Reads a shared file from its start, with a position of its own."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._at = file, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._at)
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)


class DelimitedTable(Table):
    """Text cannot be entered in the middle, so reading goes on from where it stopped."""

    def __init__(self, path: str, file: BinaryIO, identity: str) -> None:
        self.path, self._file = path, file
        self._encoding = encoding_of(self._bytes().read(_BUFFER))
        head = list(itertools.islice(self._text(), HEAD))
        if any("\0" in line for line in head):
            raise SVfitError(f"the table {path} is not text; save it as UTF-8")
        self._header = header = find_header(path, head)
        if identity not in _surveys:
            _surveys[identity] = survey_of(lines_of(path, self._text(), header))
        super().__init__(path, ONLY_TREE, _surveys[identity][0])
        self.warnings += _surveys[identity][1]
        self._names, self._at, self._cursor = header.names, 0, self._rows()
        self._texts: dict[int, bool] = {}  # by the column's position
        self._first = list(itertools.islice(self._rows(), HEAD))
        for name in filter(None, self._names):
            self.offer(name, re.sub(r"\s*[\[(]\s*[GM]eV[^])]*[])]$", "", name))

    def _bytes(self) -> Any:
        stream = io.BufferedReader(_View(self._file), _BUFFER)
        return gzip.GzipFile(fileobj=stream) if stream.peek(2)[:2] == b"\x1f\x8b" else stream

    def _text(self) -> Iterator[str]:
        text = io.TextIOWrapper(self._bytes(), self._encoding, errors="replace")
        return limited_lines(self.path, text)

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        lines = lines_of(self.path, self._text(), self._header)
        return ((line, row) for line, row, other in lines if not other)

    def as_text(self, branch: str) -> str:
        """Its first rows can look like numbers, as 2018 does before 2016APV."""
        return branch + _AS_TEXT

    def allow_text(self, branch: str) -> None:
        index = self._names.index(branch)
        if not self._is_text(index):
            self._texts[index] = any(truth(row[index]) is None for _, row in self._rows())

    def holds_lists(self, branch: str) -> bool:
        return False

    def _is_text(self, index: int) -> bool:
        """By its first cells that have a value, wherever those are."""
        if index not in self._texts:
            for rows in (self._first, self._rows()):
                values = (truth(row[index]) for _, row in rows)
                filled = (x for x in values if x is None or not math.isnan(x))
                if first := set(itertools.islice(filled, HEAD)):
                    break
            self._texts[index] = first == {None}
        return self._texts[index]

    def _column(self, name: str, rows: _Rows) -> Any:
        name, as_text = name.removesuffix(_AS_TEXT), name.endswith(_AS_TEXT)
        if self._names.count(name) > 1:
            raise SVfitError(f"{self.path} has two columns called {name}; rename one")
        index = self._names.index(name)
        cells = list(map(operator.itemgetter(index), map(operator.itemgetter(1), rows)))
        if as_text or self._is_text(index):
            return ak.Array(["", *map(cleaned, cells)])[1:]
        if (plain := plain_numbers(cells)) is not None:
            return plain
        numbers = list(map(number, cells))

        def fault(at: int, problem: str) -> SVfitError:
            where = f"the column {name} of {self.path} has '{cells[at]}' in line {rows[at][0]}"
            return SVfitError(f"{where}, {problem}")

        if None in numbers:
            if (truths := truth_values(cells)) is not None:
                return truths if np.ma.is_masked(truths) else np.asarray(truths)
            words = list(map(truth, cells))
            at = (words if None in words else numbers).index(None)
            grouped = _THOUSANDS.search(cells[at])
            cure = "save the file without thousands separators" if grouped else "correct it"
            raise fault(at, f"which is no number; {cure}")
        comma = next((i for i, cell in enumerate(cells) if "," in cell), None)
        nearby = (cell for _, row in (*self._first, *rows[:HEAD]) for cell in row)
        if comma is not None and any(map(_DECIMAL_POINT.match, itertools.chain(nearby, cells))):
            raise fault(
                comma,
                "and other numbers have decimal points; save the file with one decimal mark and no "
                "thousands separator",
            )
        return as_column(cells, numbers)  # type: ignore[arg-type]

    def _read(self, names: Sequence[str], start: int, stop: int) -> Mapping[str, Any]:
        if stop <= len(self._first):
            return {name: self._column(name, self._first[start:stop]) for name in names}
        if start < self._at:
            self._at, self._cursor = 0, self._rows()
        wanted = itertools.islice(self._cursor, start - self._at, stop - self._at)
        self._at, parts = stop, []
        while rows := list(itertools.islice(wanted, _CELLS_AT_ONCE // len(self._names) + 1)):
            parts.append([self._column(name, rows) for name in names])
        return dict(zip(names, map(_joined, zip(*parts, strict=True)), strict=True))

    def _boundaries(self, names: Sequence[str]) -> Sequence[int]:
        return range(0, self.entries, 2**15)


def _joined(parts: Sequence[Any]) -> Any:
    if isinstance(parts[0], ak.Array):
        return ak.concatenate(parts)
    if {part.dtype.kind for part in parts} == {"i", "u"}:  # together they would become floats
        parts = [part.astype(np.uint64) for part in parts]
    library: Any = np.ma if any(map(np.ma.isMaskedArray, parts)) else np
    return library.concatenate(parts)
