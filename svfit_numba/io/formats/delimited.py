"""CSV and TSV files, as programs write them and as spreadsheets save them."""

from __future__ import annotations

import contextlib
import csv
import functools
import io
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import awkward as ak
import numpy as np

from ..._errors import SVfitError
from ...numerics.lanes import Array
from ..text import as_text
from .npz import ArrayTable

SUFFIXES = (".csv", ".tsv")
MAX_BYTES = 2**28  # the file is parsed whole; larger tables belong in Parquet
_DELIMITERS = ",;\t| "
_HEAD, _BATCH = 60, 2**14  # lines searched for the header, and rows converted at once
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_DECIMAL_POINT = re.compile(r"\d\.\d")


def _cleaned(cell: str) -> str:
    """Without what spreadsheets put around a value to keep it as it is."""
    return cell.strip().removeprefix("=").strip("\"'").strip().replace("\u2212", "-")


def _number(cell: str) -> float | None:
    cell = _cleaned(cell)
    if cell.lower() in _MISSING:
        return math.nan
    try:
        return float(cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell)
    except ValueError:
        return None


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Those that are not empty, each with its line number."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, row) for row in reader if any(map(str.strip, row)))


def _header(text: str, delimiter: str) -> tuple[int, int, list[str]]:
    """The row before the numbers with the most different words: their number, its line, and it."""
    best = 0, 0, list[str]()
    with contextlib.suppress(csv.Error):
        for line, row in itertools.islice(_rows(text, delimiter), _HEAD):
            filled = [cell for cell in row if cell.strip()]
            words = [cell for cell in filled if _number(cell) is None]
            if len(filled) > 2 and 2 * len(words) < len(filled):
                return best if len(row) >= best[0] else (0, 0, [])
            names = {cell for cell in words if not set(cell.strip()) & set(",;\t|")}
            if (
                len(names) >= best[0]
                and (len(names) > best[0] or best[2][:1] != row[:1])
                and not (best[0] and row[0].startswith("#"))
            ):
                best = len(names), line, row
    return best


class _Column:
    """Numbers if all cells are; a cell that is not only matters if the column is used."""

    def __init__(self, path: str, name: str) -> None:
        self.where = f"the column {name} of {path}"
        self.parts: list[Array] = []
        self.fault: str | None = None
        self.comma: str | None = None  # an example of a decimal comma

    def extend(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        for kind in (np.int64, np.uint64, np.float64):
            with contextlib.suppress(ValueError, OverflowError):
                self.parts.append(np.array(cells, kind))
                return
        numbers = [_number(cell) for cell in cells]
        for cell, number, line in zip(cells, numbers, lines, strict=True):
            if number is None:
                self.fault = self.fault or f"'{cell}' in line {line}"
            elif "," in cell:
                self.comma = self.comma or f"'{cell}' in line {line}"
        words = np.array([_cleaned(cell) for cell in cells])
        whole = all(word.isdecimal() and int(word) < 2**64 for word in words)
        self.parts.append(
            words
            if None in numbers
            else np.array(words.tolist() if whole else numbers, np.uint64 if whole else float)
        )

    def values(self, has_points: bool) -> Any:
        if self.fault:
            words = np.concatenate([part.astype(str) for part in self.parts]).tolist()
            if any(word and _number(word) is not None for word in set(words) - _MISSING):
                raise SVfitError(f"{self.where} has {self.fault}, which is no number; correct it")
            return ak.Array(words)
        if self.comma and has_points:
            raise SVfitError(
                f"{self.where} has {self.comma}, and other numbers have decimal points; save the "
                "file with one decimal mark and no thousands separator"
            )
        if {part.dtype.char for part in self.parts} == {
            np.dtype(k).char for k in (np.int64, np.uint64)
        }:
            return np.concatenate(self.parts, dtype=np.uint64, casting="unsafe")
        return np.concatenate(self.parts or [np.zeros(0)])


def _body(
    path: str, text: str, delimiter: str, start: int, header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    width = max(i for i, name in enumerate(header) if name.strip()) + 1
    for line, row in _rows(text, delimiter):
        if line == start + 1 and not re.search(r"(?<![\w^*²])\d", "".join(row)):
            continue  # a row of units
        if line > start and row != header and not row[0].startswith("#"):
            if len(row) < width or any(map(str.strip, row[len(header) :])):
                raise SVfitError(
                    f"line {line} of {path} has {len(row)} cells, and the header {width}; remove "
                    "the line if it is a note, or check for a cut-off file or stray separators"
                )
            yield line, row[:width]


@functools.lru_cache(maxsize=1)  # a job opens its input to plan, and again to read
def delimited_table(path: str, data: bytes) -> ArrayTable:
    text = as_text(data, path, "table", MAX_BYTES)
    delimiter = max(_DELIMITERS, key=lambda each: _header(text, each)[0])
    count, start, header = _header(text, delimiter)
    if count < 2:
        raise SVfitError(
            f"{path} has no row of column names; add one, such as pt_1,eta_1,phi_1,..."
        )
    header = header[1:] if header[0] == "#" else header  # as numpy.savetxt writes it
    names = [_cleaned(name.lstrip("#")) for name in header]
    columns, entries, has_points = [_Column(path, name) for name in names], 0, False
    body = _body(path, text, delimiter, start, header)
    while batch := list(itertools.islice(body, _BATCH)):
        lines, rows = zip(*batch, strict=True)
        for column, cells in zip(columns, zip(*rows, strict=True), strict=False):
            column.extend(cells, lines)
            has_points = has_points or (not column.fault and any(map(_DECIMAL_POINT.search, cells)))
        entries += len(rows)

    def load(name: str) -> Any:
        if names.count(name) > 1:
            raise SVfitError(f"{path} has two columns called {name}; rename one")
        return columns[names.index(name)].values(has_points)

    return ArrayTable(
        path, entries, {name: functools.partial(load, name) for name in names if name}
    )
