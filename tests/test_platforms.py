"""What differs between systems and installs: files, paths, shells, consoles and old libraries."""

import io
import json
import os
import platform
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import uproot
from support import assert_same, spawn

from devtools import toys
from devtools.events import ROOT, read, write
from svfit_numba import __version__, _dependencies, _errors, _system, reconstruct
from svfit_numba.cli import condor, program
from svfit_numba.cli import run as run_command
from svfit_numba.engine import precompile
from svfit_numba.io import atomic, paths, sections
from svfit_numba.io.config import load
from svfit_numba.io.formats.sources import Source
from svfit_numba.jobs import mirror
from svfit_numba.numerics import cache, instruction_sets
from svfit_numba.settings.fit import parse_settings

FLAGS = "--method", "collinear"
needs_windows = pytest.mark.skipif(not _system.WINDOWS, reason="needs Windows")


@pytest.fixture
def source(events):
    return write("in.root", {"events": events})


def test_a_data_set_is_made_replaced_and_resumed(svfit_run, events):
    names = ["a/1.root", "a/2.root", "b c/é.root"]
    for i, name in enumerate(names):
        Path("data", name).parent.mkdir(parents=True, exist_ok=True)
        write(f"data/{name}", {"events": toys.select(events, slice(i, None, 3))})

    def states(*more):
        pattern, output = os.path.join("data", "**", "*.root"), "out" + os.sep
        svfit_run(pattern, "-o", output, *FLAGS, "--summary", "s.json", *more)
        left = (x.relative_to("out").as_posix() for x in Path("out").rglob("*") if x.is_file())
        assert sorted(left) == names
        return [x["state"] for x in json.loads(Path("s.json").read_text())["outputs"]]

    assert states("--threads", 1) == ["written"] * 3
    first = read(f"out/{names[2]}")
    assert states("--threads", 2, "--force") == ["written"] * 3
    assert_same(read(f"out/{names[2]}"), first)
    os.remove("out/a/2.root")
    assert states("--threads", 1, "--skip-existing") == ["skipped", "written", "skipped"]


def test_a_turn_is_for_one_and_leaves_nothing():
    with atomic.turn_at("out/a.root", "out/", False) as first:
        for _ in range(2):
            with atomic.turn_at("out/a.root", "out/", False) as second:
                assert first and not second
    assert os.listdir("out") == []


def test_a_signal_handler_removes_files_that_are_open():
    script = (
        "import os; from svfit_numba.io import atomic\n"
        "with atomic.turn_at('a', '.', False), atomic.create('a', False):\n"
        "    print(len(os.listdir()), flush=True); atomic.remove_unfinished(); os._exit(0)"
    )
    assert spawn(sys.executable, "-c", script).stdout == "2\n" and os.listdir() == []


def test_words_for_the_shells_of_windows(monkeypatch):
    monkeypatch.setattr(_system, "WINDOWS", True)
    assert _system.command_line(["-o", "a/b.root", "x>1", "@l"]) == '-o a/b.root "x>1" "@l"'
    for word in ("", "C:\\my data\\", 'up: where="a == 5"', 'a \\"b'):
        assert _system.quoted(word) == subprocess.list2cmdline([word])
    assert _system.words_of(r'file=C:\a.json where="a #"') == [r"file=C:\a.json", "where=a #"]


@needs_windows
def test_drives_and_backslashes(source):
    inputs = [r"C:\d\a.root", r"e:\d\a.root"]
    assert [*mirror.outputs_for(inputs, "o\\", ()).values()] == [r"o\C\d\a.root", r"o\E\d\a.root"]
    assert mirror.outputs_for(inputs[:1], "o\\", (), "c:/") == {inputs[0]: r"o\d\a.root"}
    assert paths.plain("file:///C:/d/a.root") == "C:/d/a.root"
    when = [{"files": [x], "seed": 1} for x in (r".\IN.root", os.path.abspath("*.root"), "x.root")]
    with Source(source) as opened:
        assert sections.sections_for(opened, load({}, None, {"when": when, "base": "Q:\\"})) == [
            0,
            1,
        ]


def test_jobs_are_not_prepared_on_windows(program, monkeypatch, source):
    monkeypatch.setattr(condor, "WINDOWS", True)
    assert "submit host" in program(condor.main).fails("prepare", source, "-o", "o.root", "-d", "j")


def test_a_name_that_the_console_cannot_show(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), "cp1252"))
    assert program.guarded("svfit-run", lambda: print("τ.root", end="", flush=True)) == 0
    assert raw.getvalue() == rb"\u03c4.root"


def test_the_oldest_versions_are_those_of_the_project():
    text = (ROOT / "pyproject.toml").read_text("utf-8").partition("[project]")[2]
    bounds = re.findall(r'"([\w-]+)>=([\d.]+)', text.partition("\ntest = ")[0])
    unchecked = {"htcondor", "neopdf-hep", "pythia8mc"}  # their modules have other names
    wanted = {name.replace("-", "_"): x for name, x in bounds if name not in unchecked}
    assert wanted == _dependencies.OLDEST


@pytest.mark.parametrize(
    ("version", "old"),
    [("5.3.7", True), ("5.6", True), ("5.6.4", False), ("5.10.0rc1", False), ("unknown", False)],
)
def test_versions_are_compared_as_numbers(monkeypatch, version, old):
    monkeypatch.setattr(uproot, "__version__", version)
    assert bool(_dependencies.outdated("uproot")) == old


def test_an_old_library_is_named_where_it_matters(svfit_run, source, monkeypatch, capfd):
    monkeypatch.setattr(_errors, "_named_as_outdated", set())
    monkeypatch.setattr(uproot, "__version__", "5.3.7")
    named = f"uproot 5.3.7 was imported from {Path(uproot.__file__).parent.as_posix()}, but"
    leg = {"pt": np.full(1, 40.0), "eta": 0, "phi": 0}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        reconstruct(
            leg,
            leg | {"phi": 2},
            {"pt": 30, "phi": 1},
            method="collinear",
            channel="mt",
            met_resolution=15,
        )
    assert not any("uproot" in str(each.message) for each in caught)
    svfit_run(source, "-o", "out.root", *FLAGS)
    assert svfit_run.warnings.count(named) == 1
    monkeypatch.setattr(uproot, "open", lambda *_, **__: {}["field"])
    assert named in (said := svfit_run.fails(source, "-o", "no.root")) and "corrupt" not in said


def test_the_version_tells_where_the_kernels_come_from(capfd, monkeypatch, tmp_path):
    def lines():
        with pytest.raises(SystemExit, match="0"):
            run_command.main(["--version"])
        return capfd.readouterr().out.splitlines()

    monkeypatch.setattr(cache, "SHIPPED", tmp_path / "shipped")
    monkeypatch.setattr(cache, "_candidates", lambda: [tmp_path / "cache"])
    monkeypatch.setattr(cache, "directory", lambda: None)
    first, system, *others = lines()
    assert first == f"svfit-run {__version__}" and platform.machine() in system
    assert "kernels of classic: compiled at first use" in others
    target = instruction_sets.runnable()[-1]
    name = next(precompile.calls_of(parse_settings({}))).file_name(target)
    for place, origin in (
        ("cache", "compiled earlier"),
        ("shipped", f"shipped in {cache.SHIPPED}"),
    ):
        cache.write(tmp_path / place, name, b"code")
        text = "\n".join(lines())
        assert origin in text and f"instruction set: {target.name}" in text


def test_a_backslash_before_a_closing_quote_is_explained(svfit_run, monkeypatch):
    monkeypatch.setattr(program, "WINDOWS", True)
    assert 'write "my friends/"' in svfit_run.fails("in.root", "-o", 'my friends" --force')
