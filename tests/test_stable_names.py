"""A directory of friends over time: names, owners, damage, shared runs, signals and tokens."""

import base64
import json
import os
import re
import shutil
import signal
import subprocess
import threading
import time
from pathlib import Path

import awkward as ak
import pytest

from devtools import toys
from devtools.events import program, write
from svfit_numba._errors import Advice
from svfit_numba.batch import tokens
from svfit_numba.cli import run as run_command
from svfit_numba.io import atomic, paths
from svfit_numba.jobs import mirror

FLAGS = "-o", "out/", "--method", "fast", "--skip-existing"


@pytest.fixture
def make(reference):
    starts = iter(range(0, 1000, 20))

    def made(*names, size=20):
        for name, start in zip(names, starts, strict=False):
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            write(name, {"events": toys.select(reference, slice(start, start + size))})

    return made


def friends():
    files = filter(Path.is_file, Path("out").rglob("*"))
    return {path.relative_to("out").as_posix(): path.read_bytes() for path in files}


def test_names_stay(svfit_run, make):
    make("mc/22/a.root", "mc/22/x/b.root")
    svfit_run("mc/**/*.root", *FLAGS)
    before = friends()
    make("mc/22/x/c.root")
    svfit_run("mc/22/x/c.root", *FLAGS)
    assert "left 2" in svfit_run("mc/22/x/*.root", *FLAGS) and not svfit_run.warnings
    make("mc/23/a.root")
    assert "left 3" in svfit_run("**/*.root", *FLAGS) and "--base" in svfit_run.warnings
    assert "left 4" in svfit_run("**/*.root", *FLAGS, "--base", "mc")
    assert "move it to out/22/a.root" in svfit_run.warnings
    shutil.move("mc", "moved")
    assert "left 1" in svfit_run("moved/23/a.root", *FLAGS)
    assert friends().keys() == {"a.root", "x/b.root", "x/c.root", "23/a.root"}
    assert before.items() <= friends().items()


def test_no_friend_gives_way_to_that_of_another_input(svfit_run, svfit_condor, make):
    make("mc/1.root", "data/1.root")
    svfit_condor("prepare", "data/1.root", *FLAGS, "-d", "jobs")
    svfit_condor("work", "jobs", 0)
    svfit_run("mc/1.root", *FLAGS)
    before = friends()
    for said in (
        svfit_condor.fails("status", "jobs"),
        svfit_run.fails("data/1.root", *FLAGS[:-1]),
        svfit_run.fails("data/1.root", *FLAGS, "--force"),
    ):
        assert "--force" not in said and "--base" in said
    assert subprocess.run([program("svfit-condor"), "merge", "jobs", "--force"]).returncode == 1
    svfit_run("data/1.root", *FLAGS, "--base", re.search(r"--base (\S+),", said)[1])
    assert friends().keys() == {"1.root", "data/1.root"} and before.items() <= friends().items()


def test_nor_does_the_friend_of_an_empty_input(svfit_run, make, capfd):
    make("mc/1.root", size=0)
    make("data/1.root")
    svfit_run("mc/1.root", *FLAGS)
    assert run_command.main(["data/1.root", *FLAGS]) == 1
    assert "--force" not in (said := capfd.readouterr().err) and "--base" in said


def test_a_base(svfit_run, make):
    url = "root://127.0.0.1//s/a/1.root?authz=x"
    assert mirror.outputs_for([url], "o/", (), "root://127.0.0.1//s/") == {
        url: os.path.join("o/a", "1.root")
    }
    make("data/a/1.root")
    Path("link").symlink_to("data")
    Path("c.toml").write_text('base = "link"')
    svfit_run("data/a/1.root", *FLAGS, "--config", "c.toml")
    assert list(friends()) == ["a/1.root"] and "left 1" in svfit_run("data/a/1.root", *FLAGS)
    assert "not below" in svfit_run.fails("data/a/1.root", *FLAGS, "--base", "dat")


def test_a_pattern_still_finds_real_inputs_among_the_outputs(svfit_run, make):
    make("1.root", "out/1.root")
    assert "would replace the input" in svfit_run.fails("**/*.root", *FLAGS, "--force")


@pytest.mark.parametrize("name", ["a.root", "a.parquet"])
def test_checksums_are_verified(svfit_run, events, name, monkeypatch):
    ak.to_parquet(ak.Array(events), "in.parquet")
    flags = "in.parquet", "-o", name, *FLAGS[2:]
    with monkeypatch.context() as patch:  # as if a bit had flipped in readable data
        patch.setattr("zlib.crc32", lambda *_: 1)
        svfit_run(*flags)
    assert "damaged" in svfit_run.fails(*flags)
    assert "wrote" in svfit_run(*flags, "--force") and "left 1" in svfit_run(*flags)


def test_a_further_file_moves_the_met_scale(svfit_run, make, capfd):
    make("d/a.root", size=400)
    svfit_run("d/*.root", *FLAGS, "--met-scale", "auto")
    make("d/b.root", size=900)
    assert run_command.main(["d/*.root", *FLAGS, "--met-scale", "auto"]) == 1
    earlier = re.search(r"inputs has changed.* with (--met-scale \S+)\. ", capfd.readouterr().err)
    assert "left 1" in svfit_run("d/*.root", *FLAGS, *earlier[1].split(), "--force")


def test_an_output_that_another_run_is_making_comes_last(svfit_run, make):
    make("a.root", "b.root")
    held, seen = threading.Event(), []

    def other_run():
        with atomic.turn_at("out/a.root", "out/", False):
            held.set()
            for _ in range(6000):
                if not Path("out/b.root").exists():
                    time.sleep(0.01)
            seen.extend(path.name for path in Path("out").glob("*.root"))

    (other := threading.Thread(target=other_run)).start()
    held.wait()
    svfit_run("?.root", *FLAGS)
    other.join()
    assert seen == ["b.root"] and sorted(friends()) == ["a.root", "b.root"]


@pytest.mark.slow
def test_two_runs_share_the_work(make):
    make(*(f"d/{i}.root" for i in range(40)))
    command = [program("svfit-run"), "d/*.root", *FLAGS, "--summary"]
    runs = [subprocess.Popen([*command, name]) for name in "ab"]
    assert [run.wait() for run in runs] == [0, 0] and len(friends()) == 40
    states = [x["state"] for name in "ab" for x in json.loads(Path(name).read_text())["outputs"]]
    assert states.count("written") == states.count("skipped") == 40


@pytest.mark.slow
def test_a_summary_after_a_signal(make):
    make("a.root", "b.root")
    command = [program("svfit-run"), "?.root", *FLAGS, "--summary", "s.json"]
    with atomic.turn_at("out/b.root", "out/", False):
        run = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        assert any("waiting" in line for line in run.stderr)
        run.terminate()
        run.communicate()
    summary = json.loads(Path("s.json").read_text())
    assert (run.returncode, summary["error"]) == (128 + signal.SIGTERM, "stopped by SIGTERM")
    assert summary["counts"]["entries"] == 20 and list(friends()) == ["a.root"]


def test_missing_names_are_told_at_once_without_a_search(monkeypatch):
    monkeypatch.setattr(paths, "suggest", None)
    with pytest.warns(Advice, match="7 of the inputs cannot be found: 0.root.* and 2 more"):
        assert len(paths.expand([f"{i}.root" for i in range(7)], keep_missing=True)) == 7


def token(seconds):
    claims = json.dumps({"exp": time.time() + seconds}).encode()
    return f"e30.{base64.urlsafe_b64encode(claims).decode().rstrip('=')}.x"


def test_tokens_are_found_in_order_and_judged(svfit_condor, make, monkeypatch):
    make("a.root")
    monkeypatch.setattr(tokens, "_LAST_PLACE", ".")
    Path("run").mkdir()
    monkeypatch.setenv("XDG_RUNTIME_DIR", "run")
    monkeypatch.setenv("BEARER_TOKEN_FILE", "named")
    monkeypatch.setenv("BEARER_TOKEN", " ")
    Path("named").write_text("\n")
    name = f"bt_u{os.geteuid()}"
    svfit_condor("prepare", "a.root", *FLAGS, "-d", "j", "--credential", "token")
    submit = "submit", "j", "--dry-run"
    for path in map(Path, (name, f"run/{name}", "named")):
        path.write_text(token(-5))
        assert f"{path.absolute()} has expired" in svfit_condor.fails(*submit)
        path.write_text("two words")
        assert "no bearer token" in svfit_condor.fails(*submit)
        path.write_text(f" {token(600)}\n")
        svfit_condor(*submit)
        assert Path("j/token").samefile(path)
    monkeypatch.setenv("BEARER_TOKEN", token(-5))
    assert "BEARER_TOKEN has expired" in svfit_condor.fails(*submit)
    monkeypatch.setenv("BEARER_TOKEN", "opaque\n")
    svfit_condor(*submit)
    assert Path("j/token").read_text() == "opaque" and not Path("j/token").stat().st_mode & 0o77
