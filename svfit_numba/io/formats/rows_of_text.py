"""Finding the header and the rows of a text table, as programs and spreadsheets write them.

A line of data always becomes a row. A line that is no data is skipped and counted, and one that
could be either is an error.
"""

from __future__ import annotations

import contextlib
import csv
import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TextIO, TypeAlias

from ..._errors import SVfitError
from .cells import SPREADSHEET_ERRORS, cleaned, number

HEAD = 100  # lines that are searched for the header
_MAX_LINE = 2**20  # characters: enough for 40,000 columns of doubles
_FEWEST_NUMBERS = 7  # after the first cell of a row that holds a pair and its MET
_DELIMITERS = ",;\t| "
_EMPTY, _BLANK_ROWS = "empty lines", "rows of empty cells"
_NOTHING = frozenset({"", "-"})  # in a cell
Line: TypeAlias = tuple[
    int, list[str], str | None
]  # its number, its cells, and what it is if no data


def limited_lines(path: str, text: TextIO) -> Iterator[str]:
    """No more than the limit is ever read, since a small compressed file can hold any length."""
    for at, line in enumerate(iter(lambda: text.readline(_MAX_LINE + 1), ""), 1):
        if len(line) > _MAX_LINE:
            raise SVfitError(
                f"line {at} of {path} is longer than the limit of {_MAX_LINE:,} characters; "
                "check that it is a table with one line for each event"
            )
        yield line


class _EndlessQuoteError(csv.Error):
    """Its argument is the line in which the row starts."""


def _records(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each with the number of its last line. Quotes can join lines, to the limit of a single
    one."""
    size = last = 0

    def measured() -> Iterator[str]:
        nonlocal size
        for line in lines:
            if (size := size + len(line)) > _MAX_LINE:
                raise _EndlessQuoteError(last + 1)
            yield line.strip() if delimiter == " " else line

    csv.field_size_limit(max(csv.field_size_limit(), _MAX_LINE))
    reader = csv.reader(measured(), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        size, last = 0, reader.line_num
        yield last, row


def _is_comment(row: Sequence[str]) -> bool:
    return row[0].startswith("#") and row[0].strip().lower() not in SPREADSHEET_ERRORS


def _is_full(row: Sequence[str], width: int, columns: int) -> bool:
    """Whether it has a row's cells and values. A note that a spreadsheet has padded has none."""
    if len(row) < width or any(map(str.strip, row[columns:])):
        return False
    if not any(map(str.strip, row[1:])):
        return row[0].split()[0] != "#"
    values = sum(number(cell) is not None for cell in row[1:])
    return values >= min(_FEWEST_NUMBERS, width / 2)


def _best_header(head: Sequence[str], delimiter: str) -> tuple[int, int, list[str]]:
    """The row before the numbers with the most different words: their number, its line, and it."""
    best = 0, 0, list[str]()
    with contextlib.suppress(csv.Error):
        for line, cells in _records(head, delimiter):
            row = cells[1:] if cells[:1] == ["#"] and delimiter == " " else cells  # numpy.savetxt's
            if not (filled := [cell for cell in row if cell.strip()]):
                continue
            words = [cell for cell in filled if number(cell) is None]
            if len(filled) > 2 and 2 * len(words) < len(filled):
                return best if len(cells) >= best[0] else (0, 0, [])
            names = {cell for cell in words if not set(cell.strip()) & set(",;\t|")}
            another = len(names) > best[0] or (len(names) == best[0] and best[2][:1] != row[:1])
            if another and not (best[0] and _is_comment(row) and not _is_comment(best[2])):
                best = len(names), line, row
    return best


@dataclasses.dataclass(frozen=True)
class Header:
    delimiter: str
    line: int
    cells: list[str]
    row_names: bool = False  # whether each row starts with a cell that the header lacks, as in R

    @property
    def names(self) -> list[str]:
        return [""] * self.row_names + [cleaned(name.lstrip("#")) for name in self.cells]


def _has_row_names(head: Sequence[str], header: Header) -> bool:
    """They are quoted, or count the rows. Otherwise the header may just lack its last name."""
    body = head[header.line :]
    rows = list[list[str]]()
    with contextlib.suppress(_EndlessQuoteError):  # `lines_of` reports it
        rows += (row for _, row in _records(body, header.delimiter) if row)
    if not rows or len(rows[0]) != len(header.cells) + 1:
        return False
    firsts = [row[0] for row in rows]
    counting = any(firsts == [str(i + start) for i in range(len(rows))] for start in (0, 1))
    return bool(rows[0][-1].strip() or counting) and (counting or body[0].startswith('"'))


def find_header(path: str, head: Sequence[str]) -> Header:
    (count, line, cells), delimiter = max(
        ((_best_header(head, each), each) for each in _DELIMITERS), key=lambda found: found[0][0]
    )
    if count < 2:
        raise SVfitError(
            f"{path} has no row of column names; add one, such as pt_1,eta_1,phi_1,..."
        )
    header = Header(delimiter, line, cells)
    return dataclasses.replace(header, row_names=_has_row_names(head, header))


def _no_data(row: list[str], header: Header, width: int, first: bool) -> str | None:
    """What else the row is."""
    if not any(cell.strip(" \t\xa0\x1a") for cell in row):
        return _EMPTY if len(row) < width else None
    if row == header.cells:
        return "repeated headers"
    if _is_comment(row) and not _is_full(row, width, len(header.cells) + header.row_names):
        return "comments"
    if first and not re.search(r"(?<![\w^*²])\d", "".join(row)) and None in map(number, row):
        return "a row of units"
    return None


def _open_quote(path: str, line: int) -> SVfitError:
    return SVfitError(f"line {line} of {path} opens a quote that hides rows; close it")


def _body(path: str, text: Iterable[str], header: Header) -> Iterator[tuple[int, list[str]]]:
    try:
        records = _records(text, header.delimiter)
        yield from itertools.dropwhile(lambda record: record[0] <= header.line, records)
    except _EndlessQuoteError as error:
        raise _open_quote(path, error.args[0]) from None


def lines_of(path: str, text: Iterable[str], header: Header) -> Iterator[Line]:
    """Those after the header."""
    names, last = header.names, header.line
    width, not_first = max(i for i, name in enumerate(names) if name) + 1, "#" + names[0][:1]
    for line, row in _body(path, text, header):
        if line > last + 1 and any(cell.count(header.delimiter) >= width - 1 for cell in row):
            raise _open_quote(path, last + 1)
        last, other = line, None
        if not (len(row) == len(names) and row[0][-1:].isdigit() and row[0][0] not in not_first):
            other = _no_data(row, header, width, line == header.line + 1)
            if not other and (len(row) < width or any(map(str.strip, row[len(names) :]))):
                raise SVfitError(
                    f"line {line} of {path} has {len(row)} cells, and the header {width}; remove "
                    "the line if it is a note, or check for a cut-off file or stray separators"
                )
        yield line, row, other


def survey_of(lines: Iterable[Line]) -> tuple[int, list[str]]:
    """The number of rows, and warnings about the lines among them that are odd."""
    rows, blank, first_blank, odd = 0, 0, 0, dict[str, list[int]]()

    def note(kind: str, line: int, count: int = 1) -> None:
        odd.setdefault(kind, [0, line])[0] += count

    for line, row, other in lines:
        if other == _EMPTY:  # those at the end are not among the data
            blank, first_blank = blank + 1, first_blank or line
            continue
        if blank:
            note(_EMPTY, first_blank, blank)
            blank = 0
        if other:
            note(other, line)
        elif row[0] in _NOTHING and _NOTHING.issuperset(row):
            note(_BLANK_ROWS, line)
        rows += not other
    said = {kind: f"{count:,} (first in line {line:,})" for kind, (count, line) in odd.items()}
    blank_rows = said.pop(_BLANK_ROWS, None)
    warnings = [f"rows of empty cells are entries without a result: {blank_rows}"] * bool(
        blank_rows
    )
    skipped = ", ".join(f"{kind} {where}" for kind, where in said.items())
    return rows, warnings + [f"lines among the data were skipped: {skipped}"] * bool(skipped)
