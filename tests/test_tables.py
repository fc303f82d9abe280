"""Text tables: a line of data always becomes an entry."""

import gzip
import zipfile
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
        (lambda line: '"1,056.2"' + line[line.index(",") :], "without thousands separators"),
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


@pytest.mark.parametrize("mark", [",", " "])
@pytest.mark.parametrize("label", ["#tau#tau", "#1", "#"])
def test_a_full_row_is_data_whatever_it_starts_with(run, table, mark, label):
    (header, *rows), expected = table
    lines = [f"label,{header}", *(f"{label},{row}" for row in rows)]
    assert_same(run(saved([line.replace(",", mark) for line in lines])), expected)
    assert not run.advice


def test_notes_as_wide_as_a_row_stay_comments(run, table):
    lines, expected = table
    lines[50:50] = ["# a note" + "," * lines[0].count(","), f"# {lines[0]}"]
    assert_same(run(saved(lines)), expected)
    assert "comments 2" in run.advice


@pytest.mark.parametrize(
    ("end", "words"),
    [
        (b"0" * 2**21, "line 162 of a.csv.gz is longer than"),
        (b'"' + b"0\n" * 2**20, "line 162 of a.csv.gz opens a quote"),
        (b'"0\n",' * 2**19, "line 162 of a.csv.gz opens a quote"),
    ],
    ids=["line", "cell", "row"],
)
def test_nothing_is_endless(refusal, table, end, words):
    Path("a.csv.gz").write_bytes(gzip.compress(Path("in.csv").read_bytes() + end))
    assert words in refusal("a.csv.gz")


def test_a_long_cell_is_sound(run, table):
    (header, *rows), expected = table
    lines = [f"{header},note", *(f"{row},a" for row in rows)]
    lines[5] += "a" * 200_000
    assert_same(run(saved(lines)), expected)


@pytest.mark.parametrize("early", ["0", ""])
def test_text_that_starts_late(run, mt, early):
    stored = {name: np.resize(x, 160) for name, x in mt.items() if "pdgId" not in name}
    expected = run(save(stored, "in.csv"), "--channel mt")
    header, *rows = Path("in.csv").read_text().splitlines()
    rows = [f"{row},{early if i < 120 else 'mt'}" for i, row in enumerate(rows)]
    Path("c.toml").write_text('[channel_codes]\n0 = "mt"')
    path, first = saved([f"{header},channel", *rows]), 0 if early else 120
    found = run(path, f"--config c.toml --entries {first}:")
    np.testing.assert_array_equal(found["mass"], expected["mass"][first:])


def test_categories_and_other_types_of_arrow(run, mt):
    pa, parquet = map(pytest.importorskip, ("pyarrow", "pyarrow.parquet"))
    stored = {name: x for name, x in mt.items() if "pdgId" not in name}
    expected, size = run(save(stored), "--channel mt"), len(mt["met"])
    stored |= {
        "channel": pa.array(["mt"] * size).dictionary_encode(),
        "era": pa.array(np.resize(["a", "b", "c"], size)).dictionary_encode(),
        "decayMode_2": pa.array(mt["decayMode_2"]).cast(pa.float64()).cast(pa.decimal128(9, 2)),
    }
    parquet.write_table(pa.table(stored), "in.parquet", row_group_size=7)
    np.testing.assert_array_equal(run("in.parquet")["mass"], expected["mass"])
    found = run("in.parquet", """--cut 'era == "b"'""")
    np.testing.assert_array_equal(found["valid"], expected["valid"] & (np.arange(size) % 3 == 1))


def test_a_zipped_table_is_not_called_corrupt(refusal):
    with zipfile.ZipFile("a.csv.zip", "w") as archive:
        archive.writestr("a.csv", "pt_1,pt_2")
    assert "unpack it" in refusal("a.csv.zip")
