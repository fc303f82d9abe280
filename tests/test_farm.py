"""Accidents on a farm: `merge` accepts only what one local run would have given."""

import json
import os
import re
import shutil
import sys
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from support import assert_same, needs_posix, spawn
from test_condor import start, submit_descriptions
from test_pdf import write_set

from devtools.events import REFERENCE, ROOT, program, read, write
from svfit_numba.batch import credentials, site
from svfit_numba.engine.threads import cgroup_quotas

JOBS, PART = Path("jobs"), Path("jobs/parts/part_00001.root")


@pytest.fixture
def prepare(svfit_condor, events):
    write("in.root", {"events": events})

    def prepare(*more, source="in.root", work=(), run=svfit_condor):
        printed = run(
            "prepare",
            source,
            "-o",
            "out.root",
            "-d",
            JOBS,
            "--method",
            "collinear",
            "--events-per-job",
            40,
            *more,
        )
        for index in work:
            svfit_condor("work", JOBS, index)
        return printed

    return prepare


def queued(svfit_condor):
    svfit_condor("resubmit", JOBS, "--dry-run")
    return re.findall(r"JOB job_(\d+)", (JOBS / "jobs.dag").read_text())


@pytest.mark.parametrize("name", ["a.root", "a.parquet", "a.npz"])
def test_a_replaced_input_is_refused_and_a_copy_is_not(prepare, svfit_condor, events, name):
    def save(columns):
        if name.endswith("root"):
            write(name, {"events": columns})
        else:
            ak.to_parquet(ak.Array(columns), name) if "parquet" in name else np.savez(
                name, **columns
            )

    save(events)
    shutil.copy(name, "copy")
    prepare(source=name, work=[0])
    save(events | {"met": events["met"][::-1].copy()})
    for command in (("work", JOBS, 1), ("merge", JOBS), ("status", JOBS)):
        assert f"{name} was replaced" in svfit_condor.fails(*command)
    os.replace("copy", name)
    svfit_condor("work", JOBS, 1)
    svfit_condor("merge", JOBS)


@pytest.mark.slow
def test_no_flipped_bit_changes_the_merged_result(prepare, svfit_condor):
    prepare(work=[0, 1])
    svfit_condor("merge", JOBS)
    intact = PART.read_bytes()
    with uproot.open(PART) as file:
        mass = file["events/svfit_mass"]
        last = int(mass.member("fBasketSeek")[0] + mass.member("fBasketBytes")[0]) - 1
    for at in (*range(300, len(intact), len(intact) // 25), last - 20):
        PART.write_bytes(intact[:at] + bytes([intact[at] ^ 4]) + intact[at + 1 :])
        if PART.name not in svfit_condor("status", JOBS):
            svfit_condor("merge", JOBS, "-o", "again.root", "--force")
            assert_same(read("again.root"), read("out.root"))
    assert PART.name in svfit_condor.fails("merge", JOBS, "-o", "other.root")
    assert queued(svfit_condor) == ["1"]


def test_an_old_output_is_called_stale(prepare, svfit_condor, svfit_run):
    svfit_run("in.root", "-o", "out.root", "--method", "collinear")
    prepare("--force", work=[0, 1])
    printed = svfit_condor("status", JOBS)
    assert "stale" in printed and "next: svfit-condor merge" in printed
    svfit_condor("merge", JOBS)
    assert "output: " in svfit_condor("status", JOBS)


def test_the_output_of_another_directory_is_called_stale(prepare, svfit_condor):
    prepare(work=[0, 1])
    svfit_condor("merge", JOBS)
    JOBS.rename("earlier")
    prepare("--force", "--met-scale", 2, work=[0, 1])
    printed = svfit_condor("status", JOBS)
    assert "stale" in printed and "next: svfit-condor merge" in printed


@pytest.mark.slow
def test_a_part_from_a_cpu_without_fma(prepare, svfit_condor):
    prepare(work=[0])
    done = spawn(program("svfit-condor"), "work", JOBS, 1, env={"NUMBA_CPU_NAME": "generic"})
    assert done.returncode == 0, done.stderr
    assert f"{PART.name} is mismatched: made on a CPU without FMA" in svfit_condor.fails(
        "merge", JOBS
    )


def test_a_changed_pdf_set(prepare, svfit_condor):
    pytest.importorskip("neopdf")
    grid = write_set("s") / "Toy_0000.dat"
    prepare("--pdf", grid)
    shutil.copy(grid.with_name("Toy_0001.dat"), grid)
    assert "PDF set" in svfit_condor.fails("work", JOBS, 0)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_stored_job_directories_merge_and_resubmit(svfit_condor, version):
    """Never regenerate these: add newer formats beside them."""
    shutil.copytree(ROOT / "tests" / "data" / f"format{version}" / "jobs", JOBS)
    svfit_condor("merge", JOBS, "-o", "old.root")
    manifest = json.loads((JOBS / "manifest.json").read_text())
    assert manifest["format_version"] == version
    manifest["plans"][0]["segments"][0]["path"] = str(ROOT / "examples" / "z.root")
    (JOBS / "manifest.json").write_text(json.dumps(manifest))
    PART.unlink()
    for index in queued(svfit_condor):
        svfit_condor("work", JOBS, index)
    svfit_condor("merge", JOBS, "-o", "new.root")
    new, old = (read(name)["svfit_mass_median"] for name in ("new.root", "old.root"))
    np.testing.assert_allclose(new, old, rtol=0.01)


def test_jobs_are_sized_by_their_time(svfit_condor):
    def jobs(directory, *more):
        printed = svfit_condor("prepare", REFERENCE, "-o", "o.root", "-d", directory, *more)
        return int(printed.split()[1])

    assert (jobs("a"), jobs("b", "--samples", 4_000_000, "--minutes-per-job", 1) > 1) == (1, True)
    node = submit_descriptions(Path("b"))["job_0"]
    assert 660 < int(node["MY.MaxRuntime"]) <= 785


@pytest.mark.parametrize("host", ["naf-cms11.desy.de", "lxplus901.cern.ch", "submit"])
def test_only_desy_is_asked_for_its_runtime_resource(prepare, monkeypatch, host):
    monkeypatch.setattr("socket.gethostname", lambda: host)
    prepare()
    requests = [key for key in submit_descriptions(JOBS)["job_0"] if key.startswith("MY.Request")]
    assert requests == (["MY.RequestRuntime"] if "desy" in host else [])


def test_a_refused_login_names_the_bindings(prepare, svfit_condor, monkeypatch):
    def refuse():
        raise RuntimeError("AUTHENTICATE:1004:Failed to authenticate using FS")

    prepare()
    submit_descriptions(JOBS)  # imports the bindings, or skips
    monkeypatch.setattr("htcondor2.Schedd", refuse)
    (JOBS / "cluster_id").write_text("1")
    assert "condor_version" in svfit_condor("status", JOBS)


def test_xrootd_inputs_need_a_credential(prepare, svfit_condor, monkeypatch):
    monkeypatch.setenv("X509_USER_PROXY", "proxy")
    monkeypatch.setenv("BEARER_TOKEN_FILE", "token")
    urls = ["in.root", "root://127.0.0.1//a.root?authz=x", "root://127.0.0.1//a.root"]
    assert [credentials.credential_for([url]) for url in urls] == ["none", "none", "proxy"]
    prepare("--credential", "proxy")
    assert submit_descriptions(JOBS)["job_0"]["use_x509userproxy"] == "true"
    assert "voms-proxy-init" in svfit_condor.fails("submit", JOBS)
    Path("token").write_text("opaque")
    assert credentials.credential_for(urls) == "token"


@needs_posix
def test_eos_paths_are_named():
    with pytest.warns(UserWarning, match="/eos/a.root is on EOS"):
        site.warn_of_eos(JOBS, ["/eos/a.root"])


def test_a_wheel_is_installed_with_the_extras_that_the_job_needs(prepare, svfit_condor, events):
    ak.to_parquet(ak.Array(events), "in.parquet")
    wheels = [Path("svfit_numba-1-py3-none-any.whl"), Path("numpy-2-py3-none-any.whl")]
    for wheel in wheels:
        wheel.touch()
    assert "'.[parquet]'" in prepare("--wheel", ".", source="in.parquet", run=svfit_condor.fails)
    prepare("--wheel", wheels[0], source="in.parquet")
    assert '"${wheel}[parquet]"' in (JOBS / "job.sh").read_text()


def test_an_environment_that_rests_on_pythonpath(prepare, svfit_condor):
    bare = Path("python").absolute()
    bare.write_text(f'#!/bin/sh\nexec "{sys.executable}" -S "$@"\n')
    bare.chmod(0o755)
    assert "--setup" in prepare("--python", bare, run=svfit_condor.fails)
    Path("view.sh").write_text(f"export PYTHONPATH='{os.pathsep.join([str(ROOT), *sys.path])}'\n")
    prepare("--python", bare, "--setup", "view.sh")


def test_users_files_travel_beside_ours(prepare):
    prepare("--transfer", "--set", "transfer_input_files=extra.txt")
    files = submit_descriptions(JOBS)["job_0"]["transfer_input_files"].replace(" ", "").split(",")
    assert {os.path.abspath("extra.txt"), "manifest.json", "inputs/input_00000"} <= set(files)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("+JobFlavour=longlunch", "quote it"),
        ("request_memory=2gigs", "2G"),
        ("rank=a ==", "ClassAd"),
    ],
)
def test_values_that_htcondor_would_misread(prepare, svfit_condor, command, words):
    pytest.importorskip("classad2")
    assert words in prepare("--set", command, run=svfit_condor.fails)


@pytest.mark.slow
@needs_posix
def test_prepare_on_a_full_disk(events):
    command = ["prepare", REFERENCE, "-o", "o.root", "-d", JOBS, "--method", "collinear"]
    spawn(program("svfit-condor"), *command)  # fills the cache
    shutil.rmtree(JOBS)
    done = spawn("bash", "-c", 'ulimit -f 4; exec "$@"', "-", program("svfit-condor"), *command)
    assert done.returncode == 1 and "cannot write the job directory" in done.stderr
    assert not JOBS.exists()


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/a/b", {"a/cpu.max": "250000 100000", "a/b/cpu.max": "max 100000"}),
        (
            "4:cpu,cpuacct:/a",
            {"cpu/a/cpu.cfs_quota_us": "300000", "cpu/a/cpu.cfs_period_us": "100000"},
        ),
    ],
)
def test_cgroup_quotas(line, files):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": line}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    assert list(cgroup_quotas(Path())) == [3]


@pytest.mark.slow
@pytest.mark.parametrize("mode", [(), ("--transfer",)])
@pytest.mark.parametrize("earlier_release", [False, True])
def test_the_job_can_read_its_token(
    prepare, svfit_condor, tmp_path, monkeypatch, mode, earlier_release
):
    Path("setup.sh").write_text('cat "${BEARER_TOKEN_FILE:-/dev/null}"\n')
    monkeypatch.setenv("BEARER_TOKEN_FILE", "not yet")
    prepare("--credential", "none" if earlier_release else "token", "--setup", "setup.sh", *mode)
    if earlier_release:
        for name, old, new in (
            ("job.sub", "queue", "use_scitokens = true\nqueue"),
            ("manifest.json", '"credential": "none"', '"credential": "token"'),
        ):
            (JOBS / name).write_text((JOBS / name).read_text().replace(old, new))
    assert "htgettoken" in svfit_condor.fails("submit", JOBS, "--dry-run")
    monkeypatch.setenv("BEARER_TOKEN_FILE", "a $(b), c")
    Path("a $(b), c").write_text("SECRET")
    for _ in range(2):
        svfit_condor("submit", JOBS, "--dry-run")
    node = submit_descriptions(JOBS)["job_0"]
    assert "use_scitokens" not in node and node["transfer_input_files"].count("token") == 1
    assert "SECRET" in start(JOBS, node, tmp_path / "scratch").stdout
    assert (JOBS / "parts" / "part_00000.root").exists()


def test_the_proxy_s_path_travels_in_the_files(prepare, svfit_condor, monkeypatch):
    def recorded():
        return submit_descriptions(JOBS)["job_0"]["x509userproxy"]

    monkeypatch.setenv("X509_USER_PROXY", "first")
    prepare("--credential", "proxy")
    assert recorded() == os.path.abspath("first")
    Path("first").touch(), Path("second").touch()
    monkeypatch.delenv("X509_USER_PROXY")
    svfit_condor("submit", JOBS, "--dry-run")
    assert recorded() == os.path.abspath("first")
    monkeypatch.setenv("X509_USER_PROXY", "second")
    svfit_condor("submit", JOBS, "--dry-run")
    assert recorded() == os.path.abspath("second")


@pytest.mark.parametrize("change", [shutil.copytree, shutil.move])
def test_a_moved_or_copied_directory_is_noticed(prepare, svfit_condor, change):
    prepare(work=[0, 1])
    Path("link").symlink_to(JOBS)
    svfit_condor("submit", "link", "--dry-run")
    change(JOBS, "elsewhere")
    assert "moved or copied" in svfit_condor.fails("resubmit", "elsewhere", "--dry-run")
    svfit_condor("merge", "elsewhere")


def test_tls_urls_are_refused_at_once(prepare, svfit_condor):
    assert "root://" in prepare(source="xroots://127.0.0.1//a.root", run=svfit_condor.fails)
