"""Text tables: a line of data always becomes an entry."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from reading import save
from support import assert_same

from devtools import toys
from devtools.events import read


@pytest.fixture
def table(run, events, monkeypatch):
    """The lines of a CSV file whose first column is `pt_1`, and its results; in small portions."""
    monkeypatch.setattr("svfit_numba.io.formats.delimited._CELLS_AT_ONCE", 500)
    monkeypatch.setattr("svfit_numba.jobs.job._MAX_CHUNK", 50)
    twice = {name: np.tile(events[name], 2) for name in sorted(events, key=lambda k: k != "pt_1")}
    expected = run(save(twice, "in.csv"))
    return Path("in.csv").read_text().splitlines(), expected


def saved(lines):
    Path("other.csv").write_text("\n".join(lines) + "\n")
    return "other.csv"


def numbered(text, name):
    header, *rows = text.splitlines()
    return "\n".join([header, *(f"{name.format(i + 1)},{row}" for i, row in enumerate(rows))])


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(",", ";").replace(".", ",").encode(),
        lambda text: ("My events,,\n\n" + text + "\n\n").encode(),
        lambda text: ("# made by savetxt\n# " + text.replace(",", " ")).encode(),
        lambda text: ("# " + text).encode(),
        lambda text: numbered(text, "{}").replace(",", "\t").encode(),
        lambda text: numbered(text, '"{}0"').replace(",", " ").encode(),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_as_people_save_it(run, table, resave):
    Path("other.csv.gz").write_bytes(resave(Path("in.csv").read_text()))
    assert_same(run("other.csv.gz"), table[1])
    assert not run.advice


@pytest.mark.parametrize("row", [0, 3, 130, 159])
@pytest.mark.parametrize("cells", ["#N/A", "#DIV/0!", "NA", "all empty", "all missing"])
def test_no_row_is_lost(run, table, row, cells):
    lines, expected = table
    rest = lines[row + 1].partition(",")[2]
    whole = {
        "all empty": "," * lines[0].count(","),
        "all missing": "NA," * lines[0].count(",") + "NA",
    }
    lines[row + 1] = whole.get(cells, f"{cells},{rest}")
    found, others = run(saved(lines)), np.arange(160) != row
    assert not found["valid"][row]
    assert_same(toys.select(found, others), toys.select(expected, others))


@pytest.mark.parametrize(
    ("extra", "at", "words"),
    [
        ("# 30,1,2", 120, "comments 1 (first in line 121)"),
        ("", 5, "empty lines 1"),
        (",,", 5, "empty lines 1"),
        ("-,GeV,GeV^2" + 16 * ",", 1, "units"),
        (None, 80, "repeated headers 1"),
    ],
)
def test_what_is_skipped_is_counted(run, table, extra, at, words):
    lines, expected = table
    lines.insert(at, lines[0] if extra is None else extra)
    assert_same(run(saved(lines)), expected)
    assert words in run.advice


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda line: line[:-40], "line 151"),
        (lambda line: line + ",7", "line 151"),
        (lambda line: "many" + line[line.index(",") :], "'many' in line 151"),
        (lambda line: line[: line.rindex(",")] + ',"7', "line 151"),
    ],
)
def test_a_damaged_line_is_named(refusal, table, damage, words):
    lines = table[0]
    lines[150] = damage(lines[150])
    assert words in refusal(saved(lines), "--method fast")


@pytest.mark.parametrize("cell", ["", "-"])
def test_a_row_that_may_be_no_data_is_named(run, table, cell):
    lines, _ = table
    lines.insert(1, ",".join([cell] * (lines[0].count(",") + 1)))
    assert len(run(saved(lines))["valid"]) == 161
    assert "entries without a result: 1 (first in line 2)" in run.advice


def test_large_event_numbers_beside_a_missing_one(run, table):
    header, *rows = table[0]
    numbers = ["" if i == 140 else str(2**60 + i) for i in range(160)]
    run(saved([f"{header},evt", *map(",".join, zip(rows, numbers, strict=True))]), "--entries 20:")
    assert read("out.root", "Events")["evt"].tolist() == [int(x or 0) for x in numbers[20:]]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [("a.lhco", b"  #  typ  eta", "lhco2root"), ("a.data", b"\x89HDF\r\n", "HDF5")],
)
def test_other_formats_are_named(refusal, name, content, words):
    Path(name).write_bytes(content)
    assert words in refusal(name)
