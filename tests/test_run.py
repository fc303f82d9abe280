"""`svfit-run` on flat ntuples, and what it does when things go wrong."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import uproot
from support import assert_same, needs_posix, spawn

from devtools import toys
from devtools.events import REFERENCE, ROOT, fit, program, read, results, write


@pytest.fixture
def source(events):
    return write("in.root", {"events": events})


def test_the_output_is_a_friend_tree_with_its_origin(svfit_run, events):
    events["metcov00"][3], events["m_2"][5], events["pdgId_2"][5], events["decayMode_2"][5] = (
        0,
        9,
        15,
        1,
    )
    summary = svfit_run(write("in.root", {"events": events}), "-o", "out.root", "--kappa", 2)
    assert_same(results("out.root"), fit(events, kappa=2))
    np.testing.assert_array_equal(read("out.root")["event"], events["event"])
    with uproot.open("out.root") as file:
        assert file.classname_of("events") == "TTree"
        metadata = json.loads(str(file["svfit_metadata"]))
    assert metadata["format_version"] == 1 and metadata["settings"]["kappa"]["tt"] == 2
    for words in (
        "metcov00",
        "decayMode_2",
        "events/s",
        "1 failed (bad_covariance 1)",
        "mass_repaired",
    ):
        assert words in summary


def test_ranges_threads_and_chunks_give_the_same_bits(svfit_run, monkeypatch):
    svfit_run(REFERENCE, "-o", "all.root", "--threads", 1)
    monkeypatch.setattr("svfit_numba.jobs.job._MAX_CHUNK", 97)
    svfit_run(REFERENCE, REFERENCE, "-o", "part.root", "--threads", 3, "--entries", "1000:1500")
    assert_same(read("part.root"), toys.select(read("all.root"), np.arange(1000, 1500) % 1120))


def test_real_root_attaches_the_friend(svfit_run, source):
    if spawn(sys.executable, "-c", "import ROOT").returncode:
        pytest.skip("needs the root wheel")
    svfit_run(source, "-o", "out.root")
    script = """if True:
        import ROOT
        file = ROOT.TFile.Open("in.root")
        tree = file.Get("events")
        tree.AddFriend("fit=events", "out.root")
        count = tree.Draw("svfit_mass:pt_1", "svfit_valid && fit.event == event", "goff")
        print([[tree.GetV1()[i], tree.GetV2()[i]] for i in range(count)])
    """
    drawn = np.array(json.loads(spawn(sys.executable, "-c", script).stdout))
    np.testing.assert_array_equal(drawn, np.c_[results("out.root")["mass"], read(source)["pt_1"]])


def test_variations_from_flags_and_config(svfit_run, events):
    write("in.root", {"events": events | {"met_JESUp": events["met"] * np.float32(1.05)}})
    Path("c.toml").write_text(
        'method = "fast"\nprefix = "sv_"\n[[variations]]\nname = "jesUp"\nbranches = {met = '
        '"met_JESUp"}\n'
    )
    svfit_run(
        "in.root",
        "-o",
        "out.root",
        "--config",
        "c.toml",
        "--variation",
        "tes: leg=tau scale=0.97 decay_modes=0,1",
    )
    found, tes = read("out.root"), {"tes": {"leg": "tau", "scale": 0.97, "decay_modes": [0, 1]}}
    np.testing.assert_array_equal(
        found["sv_mass_tes"], fit(events, method="fast", variations=tes)["mass_tes"]
    )
    np.testing.assert_array_equal(
        found["sv_mass_jesUp"],
        fit(events | {"met": events["met"] * np.float32(1.05)}, method="fast")["mass"],
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--tree", "event"], "Did you mean 'events'?"),
        (["--channel", "xy"], "channel must be one of"),
        (["--branch", "pt_1=pt1"], "Did you mean 'pt_1'"),
        (["--branch", "pt1=pt_1"], "unknown setting 'branches.pt1'"),
        (["--met", "mvamet"], "no MET called 'mvamet'"),
        (["--entries", "5:2"], "START:STOP"),
        (["--entries", "100:"], "only 80"),
        (["--threads", "0"], "threads must be between"),
        (["--samples", "1000000000"], "samples must be between"),
        (["--prefix", "a b"], "prefix"),
        (["--units", "MeV"], "--units GeV"),
        (["--variation", "up: met=met_Up"], "no branch 'met_Up'"),
        (["--variation", "up: mett=met"], "Did you mean 'met'"),
        (["--variation", "up: leg=tau scale=-1"], "positive"),
        (["--variation", "up: leg=tau scale=2"] * 2, "two variations"),
        (["--pdf", "NoSuchSet", "--method", "mem"], "Looked for"),
        (["--config", "absent.toml"], "cannot read the config"),
    ],
)
def test_bad_arguments(svfit_run, source, arguments, words):
    assert words in svfit_run.fails(source, "-o", "out.root", *arguments)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("kapa = 4", "'kapa'. Did you mean 'kappa'?"),
        ("[kappa]\ntt = -1", "kappa.tt must be between"),
        ("samples = 'many'", "samples must be a whole number"),
        ("kappa = ", "not valid TOML"),
        ("format_version = 2", "upgrade"),
        ("[nanoaod.Tau]\npt = 'x'", "nanoaod.Tau.pt"),
        ("#" * 2**21, "limit of 1 MB"),
    ],
    ids=range(7),
)
def test_bad_configs(svfit_run, source, text, words):
    Path("c.toml").write_text(text)
    assert words in svfit_run.fails(source, "-o", "out.root", "--config", "c.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_saved_on_windows(svfit_run, events, encoding):
    write("données 1.root", {"events": events})
    Path("c.toml").write_bytes('# réglages\r\nmethod = "fast"\r\nkappa = 2\r\n'.encode(encoding))
    Path("files.txt").write_bytes('# liste\r\n"données 1.root" \r\n\r\n'.encode(encoding))
    svfit_run("files.txt", "-o", "out.root", "--config", "c.toml")
    assert_same(results("out.root"), fit(events, method="fast", kappa=2))


def test_bad_files(svfit_run, source, events):
    data = REFERENCE.read_bytes()
    files = {
        "cut.root": data[: len(data) // 2],
        "head.root": data[:40],
        "text.root": b"hello",
        "empty.root": b"",
    }
    with uproot.open(REFERENCE) as file:
        at = file["events/pt_2"].member("fBasketSeek")[0] + 200
    files["corrupt.root"] = data[:at] + bytes(200) + data[at + 200 :]
    for name, content in files.items():
        Path(name).write_bytes(content)
    with uproot.recreate("hist.root") as file:
        file["h"] = np.histogram([1.0])
    write(
        "few.root", {"events": {name.replace("eta_2", "eta_two"): v for name, v in events.items()}}
    )
    write("nocov.root", {"events": {name: v for name, v in events.items() if "cov" not in name}})
    write("noid.root", {"events": {name: v for name, v in events.items() if "pdgId" not in name}})
    expected = {
        "cut": "truncated",
        "head": "truncated",
        "corrupt": "corrupt",
        "text": "neither a ROOT",
        "empty": "empty",
        "hist": "no TTree",
    }
    expected |= {
        "inn": "Did you mean 'in.root'",
        "few": "eta_two",
        "nocov": "--met-resolution",
        "noid": "--channel",
    }
    for name, words in expected.items():
        assert words in svfit_run.fails(f"{name}.root", "-o", "out.root")
    assert "truncated" in svfit_run.fails(source, "cut.root", "-o", "out.root")
    assert "no file matches" in svfit_run.fails("x*.root", "-o", "out.root")


def test_a_file_that_was_not_closed(svfit_run):
    script = (
        "import os, ROOT; f = ROOT.TFile('open.root', 'recreate'); t = ROOT.TNtuple('t', '', 'x');"
        "[t.Fill(i) for i in range(99999)]; f.Flush(); os._exit(0)"
    )
    if spawn(sys.executable, "-c", script).returncode:
        pytest.skip("needs ROOT")
    assert "was not closed" in svfit_run.fails("open.root", "-o", "out.root")


def test_nothing_is_overwritten_by_accident(svfit_run, source):
    before = Path(source).read_bytes()
    Path("link.root").symlink_to(source)
    Path("files.txt").write_text(source)
    Path("old.root").write_text("precious")
    for output in (source, "link.root", "files.txt"):
        assert "also an input" in svfit_run.fails("files.txt", "-o", output, "--force")
    assert "--force" in svfit_run.fails(source, "-o", "old.root")
    assert "does not exist" in svfit_run.fails(source, "-o", "nowhere/out.root")
    svfit_run.fails(source, "-o", "old.root", "--force", "--tree", "x")
    assert Path("old.root").read_text() == "precious" and Path(source).read_bytes() == before
    svfit_run(source, "-o", "old.root", "--force")
    assert len(read("old.root")["event"]) == 80


@pytest.mark.slow
@pytest.mark.parametrize("output", ["out.root", "out.parquet"])
@needs_posix
def test_a_full_disk(output):
    done = spawn(
        "bash",
        "-c",
        'ulimit -f 20; exec "$@"',
        "-",
        program("svfit-run"),
        REFERENCE,
        "-o",
        output,
        "--method",
        "collinear",
    )
    assert (
        done.returncode == 1
        and "cannot write" in done.stderr
        and len(done.stderr.splitlines()) == 1
    )
    assert os.listdir() == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGXCPU", "SIGQUIT", "SIGUSR2"])
@needs_posix
def test_signals_leave_nothing(name):
    number = signal.Signals[name]
    command = [program("svfit-run"), str(REFERENCE), "-o", "out.root", "--samples", "4000000"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while not os.listdir() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(number)
        message = process.communicate()[1]
    assert process.returncode == 128 + number and "Traceback" not in message
    assert os.listdir() == []


def test_help_loads_nothing_heavy():
    done = spawn(sys.executable, "-X", "importtime", "-m", "svfit_numba", "--help")
    assert "--met-resolution" in done.stdout
    assert not {"numpy", "numba", "uproot", "awkward"} & {
        line.split()[-1] for line in done.stderr.splitlines()
    }


@pytest.mark.slow
def test_the_progress_bar_is_for_terminals(source):
    command = [program("svfit-run"), source, "--method", "collinear", "--force", "-o", "out.root"]
    spawn(*command)  # may have to say that it compiles
    assert spawn(*command).stderr == ""
    terminal, theirs = pytest.importorskip("pty").openpty()
    spawn("stty", "cols", "80", "rows", "24", stdin=theirs)
    subprocess.run(command, stderr=theirs, check=True)
    assert b"events/s" in os.read(terminal, 4096)


def test_files_of_format_1_still_open(svfit_run, svfit_plot, svfit_condor):
    """Made by the first release. Never regenerate them: add newer formats beside them."""
    stored = ROOT / "tests" / "data" / "format1"
    svfit_run(ROOT / "examples" / "z.root", "-o", "new.root", "--config", stored / "config.toml")
    svfit_plot("mass", stored / "output.root", "-o", "old.png")
    svfit_condor("merge", stored / "jobs", "-o", "merged.root")
    old = read(stored / "output.root")
    assert_same(read("merged.root"), old)
    assert old.keys() <= read("new.root").keys()
    np.testing.assert_allclose(
        read("new.root")["svfit_mass_median"], old["svfit_mass_median"], rtol=0.01
    )


def test_an_empty_config_is_pointed_out(svfit_run):
    Path("empty.toml").touch()
    svfit_run(REFERENCE, "-o", "out.root", "--config", "empty.toml", "--dry-run")
    assert "empty.toml holds no settings" in svfit_run.warnings
