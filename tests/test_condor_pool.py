"""Jobs on a personal HTCondor pool that the test starts on loopback."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import assert_same, spawn

from devtools import toys
from devtools.events import program, read, write

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        sys.platform != "linux" or shutil.which("condor_master") is None or os.geteuid() == 0,
        reason="needs HTCondor's daemons on the PATH, and a user other than root",
    ),
]

CONFIG = """
RELEASE_DIR = {release}
SBIN = {sbin}
BIN = {bin}
LOCAL_DIR = {local}
LOCAL_CONFIG_FILE =
LOG = $(LOCAL_DIR)/log
LOCK = $(LOCAL_DIR)/log
RUN = $(LOCAL_DIR)/log
SPOOL = $(LOCAL_DIR)/spool
EXECUTE = $(LOCAL_DIR)/execute
DAEMON_LIST = MASTER COLLECTOR NEGOTIATOR SCHEDD STARTD
NETWORK_INTERFACE = 127.0.0.1
BIND_ALL_INTERFACES = false
ENABLE_IPV6 = false
USE_SHARED_PORT = false
CONDOR_HOST = 127.0.0.1
COLLECTOR_HOST = 127.0.0.1:0
COLLECTOR_ADDRESS_FILE = $(LOG)/.collector_address
SCHEDD_ADDRESS_FILE = $(LOG)/.schedd_address
CONDOR_DEVELOPERS_COLLECTOR = NONE
SEC_DEFAULT_AUTHENTICATION_METHODS = FS
SEC_DEFAULT_ENCRYPTION = OPTIONAL
SEC_DEFAULT_INTEGRITY = OPTIONAL
ALLOW_READ = *
ALLOW_WRITE = *
ALLOW_DAEMON = *
ALLOW_NEGOTIATOR = *
ALLOW_ADMINISTRATOR = *
NUM_CPUS = 2
RUNBENCHMARKS = false
STARTD_DETECT_GPUS =
DOCKER =
SINGULARITY =
NEGOTIATOR_INTERVAL = 2
NEGOTIATOR_CYCLE_DELAY = 1
NEGOTIATOR_MIN_INTERVAL = 1
UPDATE_INTERVAL = 2
SCHEDD_INTERVAL = 2
DAGMAN_USER_LOG_SCAN_INTERVAL = 1
"""


def wait_for(condition, patience=400):
    deadline = time.monotonic() + patience
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(1)
    return found


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    local = tmp_path_factory.mktemp("pool")
    for name in ("log", "spool", "execute"):
        (local / name).mkdir()
    sbin, tools = (Path(shutil.which(name)).parent for name in ("condor_master", "condor_submit"))
    (local / "config").write_text(
        CONFIG.format(release=sbin.parent, sbin=sbin, bin=tools, local=local)
    )
    environment = {"CONDOR_CONFIG": str(local / "config")}
    master = subprocess.Popen(["condor_master", "-f"], env=os.environ | environment)
    try:
        wait_for(lambda: spawn("condor_q", env=environment).returncode == 0, 60)
        yield environment
    finally:
        master.terminate()
        master.wait(60)


@pytest.mark.parametrize("mode", [[], ["--transfer"]])
def test_a_dag_runs_and_only_lost_parts_are_redone(pool, events, svfit_run, mode):
    def condor(*arguments):
        done = spawn(program("svfit-condor"), *arguments, env=pool)
        assert done.returncode == 0, done.stderr
        return done.stdout

    source, jobs = (
        write(Path("a 'b' $(c); \"d\",e.root"), {"events": events}),
        Path("jobs; 'y' z"),
    )
    condor("prepare", source, "-o", "out; $(o).root", "-d", jobs, "--events-per-job", 30, *mode)
    assert "3 jobs" in condor("submit", jobs)
    wait_for(lambda: "queue:" not in condor("status", jobs))
    svfit_run(source, "-o", "local.root")
    assert_same(read("out; $(o).root"), read("local.root"))
    assert not any("compiling" in log.read_text() for log in jobs.glob("logs/job_[0-9]*.err"))

    Path("out; $(o).root").unlink()
    (jobs / "parts" / "part_00001.root").write_bytes(b"root")
    assert "submitted 1 job and" in condor("resubmit", jobs)
    wait_for(lambda: "queue:" not in condor("status", jobs))
    assert_same(read("out; $(o).root"), read("local.root"))


@pytest.mark.parametrize("mode", [[], ["--transfer"]])
def test_a_data_set_whose_jobs_read_a_token(pool, events, svfit_run, mode):
    """The DAG is submitted by hand, in an environment that no longer names the token."""
    for name, size in (("a/1", 10), ("a/2", 15), ("b/1", 80)):
        Path("data", name).parent.mkdir(parents=True, exist_ok=True)
        write(f"data/{name}.root", {"events": toys.select(events, slice(size))})
    Path("my token").write_text("the-token-arrived")
    Path("setup.sh").write_text('cat "${BEARER_TOKEN_FILE:-/dev/null}"\n')
    settings, named = ["--cut", "pt_2 > 35"], pool | {"BEARER_TOKEN_FILE": "my token"}
    site = (
        "-d",
        "jobs",
        "--events-per-job",
        40,
        "--credential",
        "token",
        "--setup",
        "setup.sh",
        *mode,
    )
    for command in (
        ["prepare", "data/*/*.root", "-o", "out/", *settings, *site],
        ["submit", "jobs", "--dry-run"],
    ):
        assert (done := spawn(program("svfit-condor"), *command, env=named)).returncode == 0, done
    assert spawn("condor_submit_dag", "jobs.dag", env=pool, cwd="jobs").returncode == 0
    wait_for(lambda: "EXITING WITH" in spawn("cat", "jobs/jobs.dag.dagman.out").stdout)
    logs = [path.read_text() for path in Path("jobs/logs").glob("job_*.out")]
    assert len(logs) == 3 and all("the-token-arrived" in log for log in logs)
    svfit_run("data/*/*.root", "-o", "local/", *settings)
    for name in ("a/1", "a/2", "b/1"):
        assert_same(read(f"out/{name}.root"), read(f"local/{name}.root"))
