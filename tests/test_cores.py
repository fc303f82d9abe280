"""Several cores, and reading only what is needed: the same results, and nothing left behind."""

import collections
import json
import os
import shutil
import signal
import subprocess
import time
import weakref
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from support import needs_linux

from devtools import toys
from devtools.events import INPUTS, REFERENCE, program, read, write
from svfit_numba.cli import run as run_command
from svfit_numba.engine.threads import Pool
from svfit_numba.io.formats.baskets import Baskets
from svfit_numba.io.formats.sources import Source
from svfit_numba.io.formats.table import Sieve
from svfit_numba.jobs import job

BASKET, BASKETS = 4000, 6


@pytest.fixture
def long_file(reference):
    entry = np.arange(BASKET * BASKETS)
    columns = {name: reference[name][entry % 1120] for name in INPUTS} | {"event": entry}
    columns["forward"] = (columns["eta_2"] > 0) & (columns["eta_2"] < 3) & (entry % 7 == 0)
    types = {name: x.dtype for name, x in columns.items()} | {"list": "var * int64"}
    columns["list"] = ak.unflatten(np.arange((entry % 3).sum()), entry % 3)
    with uproot.recreate("long.root") as file:
        tree = file.mktree("events", types)
        for start in entry[::BASKET]:
            tree.extend({name: x[start : start + BASKET] for name, x in columns.items()})
    return columns


@pytest.fixture
def unpacked(monkeypatch):
    """The numbers of the baskets that are decompressed, by branch."""
    model, seen = uproot.models.TBasket.Model_TBasket, collections.defaultdict(list)
    usual = model.read

    def noting(chunk, cursor, context, file, selffile, parent):
        seen[parent.name].append(context["basket_num"])
        return usual(chunk, cursor, context, file, selffile, parent)

    monkeypatch.setattr(model, "read", noting)
    return seen


def test_entries_leave_memory_before_the_next_are_read(svfit_run, long_file, monkeypatch):
    usual, earlier, held = Baskets.array, [], []

    def noting(self, *arguments):
        array = usual(self, *arguments)
        if self._branch.name == "list":
            held.append(sum(each() is not None for each in earlier))
            earlier.append(weakref.ref(array.layout.content.data))
        return array

    monkeypatch.setattr(Baskets, "array", noting)
    monkeypatch.setattr(job, "_MAX_CHUNK", BASKET)
    flags = "--method=collinear", "--threads=1", "--cut=sum(list) >= 0"
    svfit_run("long.root", "-o", "out.root", *flags)
    assert len(held) > BASKETS and held[-BASKETS:] == [0] * BASKETS


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("sieved", [False, True])
def test_chunks_hold_the_wanted_entries(long_file, threads, sieved):
    names, wanted = ["event", "met", "list"], lambda x: (x["event"] % 11_999 == 0) | (not sieved)
    sieve = Sieve(["event"], wanted) if sieved else None
    with Source("long.root") as source, Pool(lambda: threads) as pool:
        chunks = list(source.table("events").chunks(names, 10, 23_999, 7000, sieve, pool))
    found = {name: ak.concatenate([chunk[name] for chunk in chunks]) for name in names}
    assert found["event"].tolist() == list(range(10, 23_999))
    for name in names:
        expected = long_file[name][10:23_999][wanted(long_file)[10:23_999]]
        assert found[name][wanted(found)].tolist() == expected.tolist()


@pytest.mark.parametrize("threads", [1, 2])
def test_only_needed_baskets_are_unpacked_and_once(svfit_run, long_file, unpacked, threads):
    flags = "--method", "fast", "--threads", threads
    svfit_run("long.root", "-o", "cut.root", *flags, "--cut", "event >= 19990 && event < 20000")
    assert sorted(unpacked["met"]) == [0, 1, 2, 4]  # the first are judged without the cut
    assert sorted(unpacked["event"]) == list(range(BASKETS))
    svfit_run("long.root", "-o", "range.root", *flags, "--entries", "19990:20000")
    cut = read("cut.root")
    np.testing.assert_array_equal(cut["event"], long_file["event"])
    for name, values in read("range.root").items():
        np.testing.assert_array_equal(cut[name][19990:20000], values)


@pytest.mark.parametrize("entries", ["0:", "15000:"])
def test_what_a_cut_has_done_is_no_finding_in_late_entries(svfit_run, long_file, entries):
    svfit_run("long.root", "-o", "o.root", "--method=fast", "--cut=forward", "--entries", entries)
    assert not svfit_run.warnings


@pytest.mark.parametrize(
    "method",
    [pytest.param("fork", marks=needs_linux), pytest.param("spawn", marks=pytest.mark.slow)],
)
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_workers_write_and_say_the_same(reference, capfd, monkeypatch, method):
    monkeypatch.setattr("svfit_numba.cli.making.start_method", lambda native: method)
    monkeypatch.setattr("svfit_numba.cli.progress._FIRST_LINE", 1e9)
    for name, size in zip("0acd", (30, 1120, 30, 50), strict=True):  # a ends last
        events = toys.select(reference, slice(size))
        write(f"{name}.root", {"events": events | {"m_2": events["m_2"] + 9}})
    Path("b.root").write_bytes(b"root")
    write("e.root", {"events": {"x": np.zeros(3)}})

    def outcome(threads):
        flags = "?.root", "-o", "out/", "--method=fast", "--summary=s.json", f"--threads={threads}"
        assert run_command.main(flags) == 1
        out, err = (x.replace(f"--threads {threads}", "") for x in capfd.readouterr())
        assert "2 of the inputs got no new output" in err
        said = [x for x in (out + err).splitlines() if "events/s" not in x and "compil" not in x]
        files = {x.name: read(x) for x in Path("out").iterdir()}
        shutil.rmtree("out")
        return said, json.loads(Path("s.json").read_text()) | {"seconds": 0}, files

    one, three = outcome(1), outcome(3)
    assert one[1]["warnings"] and sorted(one[2]) == ["0.root", "a.root", "c.root", "d.root"]
    np.testing.assert_equal(three, one)


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/thread-self/children").exists(), reason="needs Linux's /proc")
@pytest.mark.parametrize(
    ("whom", "number"),
    [("parent", "SIGTERM"), ("group", "SIGINT"), ("parent", "SIGKILL"), ("worker", "SIGKILL")],
)
def test_a_stop_leaves_no_worker_and_no_partial_file(events, whom, number):
    shutil.copy(REFERENCE, "a.root")
    shutil.copy(REFERENCE, "c.root")
    for name in ("0.root", "b.root"):
        write(name, {"events": toys.select(events, slice(1))})
    flags = "?.root", "-o", "out/", "--threads=2", "--samples=1000000", "--summary=s.json"
    command = [program("svfit-run"), *flags]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as run:
        while len([*Path().glob("out/.[ac].*.part")]) < 2:
            assert run.poll() is None
            time.sleep(0.01)
        workers = Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split()
        pid = {"parent": run.pid, "group": -run.pid, "worker": int(workers[0])}[whom]
        os.kill(pid, signal.Signals[number])
        said = run.communicate(timeout=60)[1]
    for _ in range(500):
        time.sleep(0.01 * any(map(alive, workers)))
    assert len(workers) == 2 and not any(map(alive, workers))
    assert (
        sorted(os.listdir("out")) == ["0.root", "b.root"]
        and run.returncode
        and "Traceback" not in said
    )
    if (whom, number) != ("parent", "SIGKILL"):
        summary = json.loads(Path("s.json").read_text())
        assert ("a.root was killed" if whom == "worker" else number) in summary["error"]
        assert [output["path"] for output in summary["outputs"]] == ["out/0.root", "out/b.root"]
