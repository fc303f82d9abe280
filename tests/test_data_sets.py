"""`-o DIR/`, resuming, and the reports; on this machine and as jobs."""

import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from reading import save
from support import assert_same, spawn
from test_condor import start, submit_descriptions

from devtools import toys
from devtools.events import REFERENCE, fit, program, read, results, write
from svfit_numba.cli import condor
from svfit_numba.cli import run as run_command
from svfit_numba.io import atomic
from svfit_numba.jobs import mirror

NAMES, FAST = ("a/1.root", "a/b/1.root", "c/2.root"), ("--method", "fast")
ALL = "data/**/*.root"


@pytest.fixture
def parts(events):
    found = {
        name: toys.select(events, x) for name, x in zip(NAMES, np.s_[:10, 10:25, 25:], strict=True)
    }
    for name, part in found.items():
        Path("data", name).parent.mkdir(parents=True, exist_ok=True)
        write(f"data/{name}", {"events": part})
    return found


def files_in(directory):
    return sorted(
        p.relative_to(directory).as_posix() for p in Path(directory).rglob("*") if p.is_file()
    )


def metadata_of(path):
    return json.loads(str(uproot.open(path)["svfit_metadata"]))


def test_a_friend_for_each_file(svfit_run, parts):
    printed = svfit_run(ALL, "-o", "out/deep/", *FAST, "--summary", "out/s.json")
    assert files_in("out/deep") == sorted(NAMES) and printed.count("leg 1:") == 1
    for name, part in parts.items():
        assert_same(results(f"out/deep/{name}"), fit(part, method="fast"))
        assert metadata_of(f"out/deep/{name}")["counts"]["entries"] == len(part["met"])
    summary = json.loads(Path("out/s.json").read_text())
    assert (summary["error"], summary["counts"]["methods"]["fast"]["valid"]) == (None, 80)
    assert [output["state"] for output in summary["outputs"]] == ["written"] * 3
    assert "2 more exist; give --skip-existing" in svfit_run.fails(ALL, "-o", "out/deep/")
    assert "out/" in svfit_run.fails(ALL, "-o", "out")


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [
        (["x/y/a.root"], ["a.root"]),
        (["x/ab/a.csv.gz", "x/ac/a.parquet", "x/ab/f"], ["ab/a.root", "ac/a.parquet", "ab/f.root"]),
        (
            ["root://u:p@127.0.0.1//s/a/1.root?authz=x", "root://127.0.0.1//s/2.root"],
            ["a/1.root", "2.root"],
        ),
        (
            ["http://127.0.0.1:1/a.root", "http://127.0.0.1:2/../../a.root"],
            ["127.0.0.1_1/a.root", "127.0.0.1_2/a.root"],
        ),
    ],
)
def test_the_outputs_names(inputs, expected):
    names = [name.replace(os.sep, "/") for name in mirror.outputs_for(inputs, "o/", ()).values()]
    assert names == [f"o/{name}" for name in expected]


def test_no_output_is_written_twice_or_over_an_input(svfit_run, parts):
    save(parts["a/1.root"], "data/a/1.csv")
    assert "both be written" in svfit_run.fails("data/a/1.*", "-o", "out/")
    assert "both be written" in svfit_run.fails("data/a/1.root", "./data/a/1.root", "-o", "out/")
    Path("link").symlink_to("data")
    for directory in ("data/", "link/"):
        assert "would replace the input" in svfit_run.fails(ALL, "-o", directory, "--force")
    swapped = "data/a/1.root", "data/a/b/1.root", "-o", "data/a/b/", "--force"
    assert "would replace the input data/a/b/1.root" in svfit_run.fails(*swapped)
    assert "also an input" in svfit_run.fails(ALL, "-o", "out/", "--summary", "data/a/1.root")


@pytest.mark.parametrize("more", [(), ("--met-scale", "auto")])
def test_bad_files_stop_no_other(svfit_run, reference, more):
    Path("data").mkdir()
    for name, part in (("b", slice(500)), ("d", slice(500, None))):
        write(f"data/{name}.root", {"events": toys.select(reference, part)})
    svfit_run("data/*.root", "-o", "joined.root", *FAST, *more)
    Path("data/a.root").write_bytes(Path("data/b.root").read_bytes()[:9000])
    write("data/c.root", {"events": {"x": np.zeros(3)}})
    flags = "data/*.root", "data/gone.root", "-o", "out/", *FAST, "--summary", "s.json", *more
    assert run_command.main(flags) == 1
    last = svfit_run.printed()[1].splitlines()[-1]
    assert "3 of the inputs" in last and "data/a.root, data/c.root, data/gone.root" in last
    assert files_in("out") == ["b.root", "d.root"]
    assert_same(toys.joined([read("out/b.root"), read("out/d.root")]), read("joined.root"))
    outputs = json.loads(Path("s.json").read_text())["outputs"]
    assert [output["state"] for output in outputs].count("failed") == 3
    assert "truncated" in outputs[0]["error"]


def test_stale_outputs_are_named_and_redone_only_by_force(svfit_run, parts):
    flags = ALL, "-o", "out/", *FAST, "--skip-existing"

    def stamps():
        return [os.stat(f"out/{name}").st_ino for name in NAMES]

    def refused(*more):
        assert run_command.main([*flags, *more]) == 1
        return svfit_run.printed()[1]

    svfit_run(*flags)
    first = stamps()
    shutil.copytree("data", "moved")
    assert "left 3 complete" in svfit_run("moved/**/*.root", *flags[1:], "--threads", 1, "--force")
    assert refused("--kappa", "auto").count("other settings (kappa)") == 3
    write("data/c/2.root", {"events": parts["c/2.root"] | {"met": parts["c/2.root"]["met"] + 1}})
    Path("out/a/1.root").write_bytes(Path("out/a/1.root").read_bytes()[:-200])
    said = refused()
    assert "out/c/2.root is stale: it was made from another" in said and "damaged" in said
    assert stamps() == first
    svfit_run(*flags, "--force")
    assert [new == old for new, old in zip(stamps(), first, strict=True)] == [False, True, False]


@pytest.mark.parametrize("name", ["out.root", "out.parquet"])
def test_a_single_output_is_skipped_too(svfit_run, parts, name):
    flags = ALL, "-o", name, *FAST, "--skip-existing"
    assert "wrote" in svfit_run(*flags) and "80 valid" in (again := svfit_run(*flags))
    assert "wrote" not in again and "stale" in svfit_run.fails(*flags, "--entries", "1:")


@pytest.mark.slow
def test_killed_and_resumed(svfit_run):
    Path("data").mkdir()
    for i in range(12):
        shutil.copy(REFERENCE, f"data/{i:02d}.root")
    svfit_run(REFERENCE, "-o", "whole.root")
    command = [
        program("svfit-run"),
        "data/*.root",
        "-o",
        "out/",
        "--skip-existing",
        "--threads",
        "1",
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as job:
        while not (Path("out/01.root").exists() and any(Path("out").glob(".*.part"))):
            assert job.poll() is None
            time.sleep(0.005)
        job.send_signal(signal.SIGKILL)
    assert "complete outputs as found" in svfit_run(*command[1:])
    assert files_in("out") == files_in("data")
    for name in files_in("out"):
        assert_same(read(f"out/{name}"), read("whole.root"))


def test_a_file_that_is_still_being_written_is_not_cleared_away():
    with atomic.create("a.root", False) as file:
        file.write(b"whole")
        atomic.remove_abandoned(["a.root"])
    assert Path("a.root").read_bytes() == b"whole"


def test_batch_logs(svfit_run, events, capfd, monkeypatch):
    monkeypatch.setattr("svfit_numba.cli.progress._FIRST_LINE", 0)
    events["pt_1"][:5], events["m_2"][events["decayMode_2"] > 0] = events["pt_2"][:5], 9
    for name in ("eta", "phi"):
        events[f"{name}_1"][:5] = events[f"{name}_2"][:5]
    flags = [save(events), "-o", "out.root", *FAST, "--force", "--summary", "s.json"]
    assert run_command.main(flags) == 0
    out, err = capfd.readouterr()
    assert "80 entries after" in err and "(100%)" in err
    assert "5 without a pair" in out and " 0 failed" in out and "mass_repaired: a leg's" in out
    assert run_command.main([*flags, "--quiet"]) == 0
    out, err = capfd.readouterr()
    summary = json.loads(Path("s.json").read_text())
    assert not out and err.splitlines() == [f"svfit-run: warning: {x}" for x in summary["warnings"]]
    assert summary["warnings"] == metadata_of("out.root")["warnings"] != []
    assert summary["counts"] == metadata_of("out.root")["counts"]
    assert run_command.main([*flags, "--cut", "nothing > 0"]) == 1
    assert "nothing" in json.loads(Path("s.json").read_text())["error"]
    assert run_command.main([*flags, "--kappa", "99"]) == 1
    assert "kappa" in json.loads(Path("s.json").read_text())["error"]


def test_the_mapping_comes_before_the_fit(events, capfd, monkeypatch):
    monkeypatch.setattr("svfit_numba.jobs.job.Fitter", None)
    assert run_command.main([save(events), "-o", "out.root"]) == 1
    assert "leg 1: pt_1" in capfd.readouterr().out


def test_an_rntuple_gets_a_word_about_friends(svfit_run, events):
    with uproot.recreate("in.root") as file:
        file.mkrntuple("events", ak.Array(events))
    assert "cannot attach a friend" in svfit_run("in.root", "-o", "out.root", *FAST)


@pytest.mark.slow
@pytest.mark.parametrize("mode", [(), ("--transfer",)])
def test_jobs_give_the_same_friends(svfit_run, svfit_condor, parts, tmp_path, capfd, mode):
    shifted = parts["a/1.root"] | {"met__jesUp": parts["a/1.root"]["met"] + 3}
    write("data/a/1.root", {"events": shifted})
    write("data/empty.root", {"events": toys.select(shifted, slice(0))})
    settings = "--method", "collinear", "--cut", "pt_2 > 35", "--all-variations"
    svfit_run(ALL, "-o", "local/", *settings, "--summary", "local.json")
    Path("data/bad.root").write_text("no ROOT file")
    flags = "-o", "out/", *settings, "--summary", "farm.json", "--events-per-job", "30", *mode
    assert condor.main(["prepare", ALL, "-d", "jobs", *flags]) == 1
    out, err = capfd.readouterr()
    assert "prepared 3 jobs" in out and "data/bad.root" in err.splitlines()[-1]
    Path("data/bad.root").unlink()
    nodes = submit_descriptions(jobs := Path("jobs"))
    start(jobs, nodes.pop("job_0"), tmp_path / "first")  # two small files
    assert condor.main(["merge", "jobs"]) == 1
    assert files_in("out") == [*NAMES[:2], "empty.root"] and "c/2.root" in capfd.readouterr().err
    assert "2 jobs" in svfit_condor("resubmit", "jobs", "--dry-run")
    for name, node in nodes.items():
        start(jobs, node, tmp_path / name)
    assert files_in("out") == files_in("local") and "svfit_mass_jesUp" in read("out/a/1.root")
    for name in files_in("out"):
        assert_same(read(f"out/{name}"), read(f"local/{name}"))
    farm, local = (json.loads(Path(f"{x}.json").read_text())["counts"] for x in ("farm", "local"))
    assert farm == local and "output: " in svfit_condor("status", "jobs")
    assert "bad.root" in svfit_condor.warnings and "bad.root" in Path("farm.json").read_text()
    assert "left 4" in svfit_run(ALL, "-o", "out/", *settings, "--skip-existing")
    Path("out/a/1.root").unlink()
    again = svfit_condor("prepare", ALL, "-d", "again", *flags, "--skip-existing")
    assert "prepared 1 job for 10 events" in again
    assert spawn(program("svfit-condor"), "merge", "again", "-o", "one.root").returncode == 1


@pytest.mark.slow
def test_jobs_share_one_met_scale(svfit_run, svfit_condor, reference):
    for name, part in (("a", slice(500)), ("b", slice(500, None))):
        write(f"{name}.root", {"events": toys.select(reference, part)})
    flags = "?.root", *FAST, "--met-scale", "auto"
    svfit_run(*flags, "-o", "local/")
    svfit_condor("prepare", *flags, "-o", "out/", "-d", "jobs")
    svfit_condor("work", "jobs", 0), svfit_condor("merge", "jobs")
    assert_same(read("out/b.root"), read("local/b.root"))


def test_a_dry_run_looks_at_every_input(svfit_run, parts):
    write("data/c/3.root", {"events": parts["a/1.root"] | {"met__up": parts["a/1.root"]["met"]}})
    Path("data/c/4.root").write_text("no ROOT file")
    assert run_command.main([ALL, "-o", "out/", "--dry-run"]) == 1
    out, err = svfit_run.printed()
    assert out.count("those like it") == 2 and "up: met__up" in out and "c/4.root" in err
    assert not Path("out").exists()


@pytest.mark.parametrize("output", ["out/", "out.root"])
def test_a_covariance_that_met_scale_auto_replaces_is_named(svfit_run, mt, output):
    write("a.root", {"events": {name: x for name, x in mt.items() if "cov" not in name}})
    write("b.root", {"events": mt})
    svfit_run("a.root", "b.root", "-o", output, "--method=fast", "--met-scale=auto")
    assert "b.root:events has a MET covariance, but other inputs lack one" in svfit_run.warnings
