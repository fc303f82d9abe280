"""Job directories without a pool: the real bindings parse them, and we play the starter."""

import json
import re
import shutil
import sys
import tarfile
import warnings
from pathlib import Path

import pytest
from support import assert_same, slow_but, spawn
from test_pdf import write_set

from devtools import toys
from devtools.events import read, write

ODD_NAME = "a 'b' $(touch x) `touch x`; \"d\",e.root"


@pytest.fixture
def inputs(events):
    trees = [
        {"mt": toys.select(events, part), "tt": toys.select(events, slice(5))}
        for part in (slice(33), slice(33, 80))
    ]
    return [
        write(Path(name), content)
        for name, content in zip((ODD_NAME, "b.root"), trees, strict=True)
    ]


def submit_descriptions(jobs):
    """By DAG node, with the node's variables expanded by HTCondor itself."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        htcondor = pytest.importorskip("htcondor2")
    dag, nodes = (jobs / "jobs.dag").read_text(), {}
    for node, file in re.findall(r"^JOB (\S+) (\S+)$", dag, re.MULTILINE):
        submit = htcondor.Submit((jobs / file).read_text())
        for line in re.findall(rf"^VARS {node} (.*)$", dag, re.MULTILINE):
            submit.update(dict(re.findall(r'(\w+)="([^"]*)"', line)))
        nodes[node] = {key: submit.expand(key) for key in submit}
    return nodes


def start(jobs, node, scratch):
    """Run a node in an empty directory, with no home and a bare environment."""
    scratch.mkdir()
    for name in filter(None, map(str.strip, node.get("transfer_input_files", "").split(","))):
        (shutil.copytree if (jobs / name).is_dir() else shutil.copy)(
            jobs / name, scratch / Path(name).name
        )
    shutil.copy(jobs / node["executable"], scratch / "condor_exec.exe")
    environment = ["env", "-i", "PATH=/usr/bin:/bin", "OMP_NUM_THREADS=1"]
    done = spawn(*environment, "./condor_exec.exe", *node.get("arguments", "").split(), cwd=scratch)
    assert done.returncode == 0, done.stderr
    if "transfer_output_files" in node:
        shutil.copytree(
            scratch / node["transfer_output_files"],
            jobs / node["transfer_output_files"],
            dirs_exist_ok=True,
        )
    return done


def packed_venv(path):
    python = Path("packed/env/bin/python")
    python.parent.mkdir(parents=True)
    python.write_text(f'#!/bin/sh\necho from the archive\nexec "{sys.executable}" "$@"\n')
    python.chmod(0o755)
    with tarfile.open(path, "w:gz") as archive:
        archive.add("packed/env", "env")
    return path


@pytest.mark.parametrize("transfer", slow_but([False], [False, True]))
def test_jobs_and_merge_equal_one_local_run(svfit_run, svfit_condor, inputs, tmp_path, transfer):
    pytest.importorskip("neopdf")
    settings = [
        "--method",
        "classic,mem",
        "--pdf",
        write_set("s"),
        "--variation",
        "up: leg=tau scale=1.1",
        "--entries",
        "2:",
    ]
    jobs, software = (
        tmp_path / "jobs 'x'; $(y)",
        ["--venv", packed_venv("env $(z).tar.gz")] if transfer else [],
    )
    svfit_run(*inputs, "-o", "local.root", *settings)
    svfit_condor(
        "prepare",
        *inputs,
        "-o",
        "out $(o).root",
        "-d",
        jobs,
        "--events-per-job",
        40,
        *settings,
        *software,
    )
    nodes = submit_descriptions(jobs)
    assert list(nodes) == ["job_0", "job_1", "job_2", "merge"]
    assert not any("touch" in path.read_text() for path in jobs.glob("*.[sd][uha]*"))
    if transfer:  # only the transferred copies are within reach
        staged = {link: link.resolve() for link in jobs.glob("inputs/input_*")}
        for link, original in staged.items():
            link.unlink()
            original.rename(link)
        shutil.rmtree("s")
    for name, node in nodes.items():
        done = start(jobs, node, tmp_path / name)
        assert "compiling" not in done.stderr
        if name.startswith("job"):
            assert "on 1 thread" in done.stdout and ("from the archive" in done.stdout) == transfer
    for tree in ("mt", "tt"):
        assert_same(read("out $(o).root", tree), read("local.root", tree))
    assert not list(tmp_path.rglob("x"))


def test_merge_names_every_bad_part(svfit_condor, inputs):
    for name in ("jobs", "other"):
        svfit_condor(
            "prepare",
            *inputs,
            "-o",
            "out.root",
            "-d",
            name,
            "--events-per-job",
            16,
            "--method",
            "collinear",
        )
    for index in (0, 1, 2, 5):
        svfit_condor("work", "jobs", index)
    svfit_condor("work", "other", 3)
    parts = [Path(f"jobs/parts/part_0000{index}.root") for index in range(6)]
    shutil.copy("other/parts/part_00003.root", parts[3])
    shutil.copy(parts[0], parts[1])
    parts[2].write_bytes(parts[2].read_bytes()[:-300])
    message = svfit_condor.fails("merge", "jobs")
    for index, word in {1: "mismatched", 2: "truncated", 3: "mismatched", 4: "missing"}.items():
        assert f"{parts[index].name} is {word}" in message
    assert "2 of 6 parts" in svfit_condor("status", "jobs")
    svfit_condor("resubmit", "jobs", "--dry-run")
    assert list(submit_descriptions(Path("jobs"))) == ["job_1", "job_2", "job_3", "job_4", "merge"]
    for index in range(1, 5):
        svfit_condor("work", "jobs", index)
    assert "also an input" in svfit_condor.fails("merge", "jobs", "-o", inputs[1], "--force")
    svfit_condor("merge", "jobs")
    assert "exists" in svfit_condor.fails("merge", "jobs")


def test_containers_and_site_commands(svfit_condor, inputs):
    extra = [
        "--container",
        "docker://example/svfit:1.0",
        "--cpus",
        4,
        "--set",
        '+JobFlavour="longlunch"',
        "--set",
        "Request_Disk=3G",
    ]
    svfit_condor(
        "prepare", *inputs, "-o", "out.root", "-d", "jobs", "--method", "collinear", *extra
    )
    node = submit_descriptions(Path("jobs"))["job_0"]
    assert (node["universe"], node["container_image"]) == (
        "container",
        "docker://example/svfit:1.0",
    )
    assert (node["request_cpus"], node["request_disk"], node["MY.JobFlavour"]) == (
        "4",
        "3G",
        '"longlunch"',
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "a=b\nqueue 9"], "line break"),
        (["--set", "a=$(b)"], "'$'"),
        (["--set", "executable=x"], "cannot set"),
        (["--container", "docker://x $(y)"], "--container"),
        (["--wheel", "absent.whl"], "does not exist"),
        (["--events-per-job", 0], "--events-per-job"),
        (["--variation", "up: met=absent"], "no branch 'absent'"),
        (["-d", "."], "not empty"),
    ],
)
def test_prepare_refuses_and_leaves_nothing(svfit_condor, inputs, arguments, words):
    directory = [] if "-d" in arguments else ["-d", "jobs"]
    assert words in svfit_condor.fails(
        "prepare", *inputs, "-o", "out.root", *directory, "--method", "collinear", *arguments
    )


def test_changed_inputs_and_damaged_directories(svfit_condor, inputs, events, monkeypatch):
    assert "prepare" in svfit_condor.fails("status", "jobs")
    svfit_condor("prepare", *inputs, "-o", "out.root", "-d", "jobs", "--method", "collinear")
    monkeypatch.setitem(sys.modules, "htcondor2", None)
    assert "svfit-numba[condor]" in svfit_condor.fails("submit", "jobs")
    write(inputs[1], {"mt": events})
    assert "now has 80" in svfit_condor.fails("work", "jobs", 0)
    manifest = Path("jobs/manifest.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    assert "upgrade" in svfit_condor.fails("merge", "jobs")
    manifest.write_text("{")
    assert "damaged" in svfit_condor.fails("merge", "jobs")
