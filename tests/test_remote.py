"""URLs, from servers on loopback that fail, stall and demand tokens."""

import http.server
import os
import re
import socket
import tempfile
import threading
from pathlib import Path

import awkward as ak
import pytest
import uproot
from support import assert_same, spawn

from devtools.events import fit, program, results, write
from svfit_numba.cli import condor, run
from svfit_numba.io import paths
from svfit_numba.jobs import pieces


def fast(events):
    return fit(events, method="fast")


class Storage(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server, data = self.server, Path(self.path.partition("?")[0][1:])
        server.requests += 1
        if server.requests in server.failing or not data.exists():
            return self.send_error(503 if data.exists() else 404)
        data, wanted = data.read_bytes(), re.findall(r"\d+", self.headers["Range"] or "")
        partly = wanted and server.ranges
        data = data[int(wanted[0]) : int(wanted[1]) + 1] if partly else data
        self.send_response(206 if partly else 200)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data * (self.command == "GET"))

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def server(events, monkeypatch):
    pytest.importorskip("aiohttp")
    monkeypatch.setattr("svfit_numba.io.remote._FIRST_PAUSE", 0.01)
    write("in.root", {"Events": events})
    ak.to_parquet(ak.Array(events), "in.parquet")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Storage) as server:
        server.requests, server.failing, server.ranges = 0, (), True
        server.url = f"http://127.0.0.1:{server.server_port}/{{}}?authz=SECRET"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("ranges", [True, False])
@pytest.mark.parametrize("name", ["in.root", "in.parquet"])
def test_a_flaky_server_costs_only_retries(server, events, capfd, name, ranges):
    server.failing, server.ranges = (1, 2, 4, 9, 30), ranges
    assert run.main([server.url.format(name), "-o", "out.root", "--method", "fast"]) == 0
    printed = "".join(capfd.readouterr())
    assert "HTTP 503" in printed and "retry 1 of 4" in printed
    assert_same(results("out.root", "Events"), fast(events))
    metadata = str(uproot.open("out.root")["svfit_metadata"])
    assert name in metadata and "SECRET" not in printed + metadata


def test_retries_are_bounded_and_a_missing_file_gets_none(server, svfit_run):
    message = svfit_run.fails(server.url.format("absent.root"), "-o", "out.root")
    assert "HTTP 404" in message and "SECRET" not in message
    server.failing = range(100)
    message = svfit_run.fails(server.url.format("in.root"), "-o", "out.root", "--read-retries", 0)
    assert "HTTP 503" in message and "--read-retries" in message


def test_only_a_private_manifest_holds_the_token(server, svfit_condor):
    svfit_condor(
        "prepare",
        server.url.format("in.root"),
        "-o",
        "out.root",
        "-d",
        "jobs",
        "--method",
        "collinear",
    )
    printed = svfit_condor("work", "jobs", 0) + svfit_condor("merge", "jobs")
    stored = [
        str(uproot.open(n)["svfit_metadata"]) for n in ("out.root", "jobs/parts/part_00000.root")
    ]
    assert "SECRET" not in "".join([printed, *stored])
    (holder,) = [p for p in Path("jobs").rglob("*") if p.is_file() and b"SECRET" in p.read_bytes()]
    assert holder.name == "manifest.json" and holder.stat().st_mode & 0o077 == 0


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "module"), [("http", "aiohttp"), ("xroot", "fsspec_xrootd")])
def test_a_stalled_server_ends_the_job(scheme, module):
    pytest.importorskip(module)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"{scheme}://127.0.0.1:{silent.getsockname()[1]}//a.root?authz=SECRET"
        flags = ["--read-timeout", 1, "--read-retries", 1]
        done = spawn(program("svfit-run"), url, "-o", "out.root", *flags, timeout=120)
    assert done.returncode == 1 and "retry 1 of 1" in done.stderr and "cannot read" in done.stderr
    assert "SECRET" not in done.stderr and "Traceback" not in done.stderr


def test_spellings_in_a_file_list():
    for name in ("a.root", "b #2.root"):
        Path(name).touch()
    Path("l.txt").write_text(
        'file:a.root  # first\nb #2.root\n"b #2.root" # x\nxroot://127.0.0.1//c.root #\n'
    )
    assert paths.expand(["l.txt"]) == [
        "a.root",
        "b #2.root",
        "b #2.root",
        "root://127.0.0.1//c.root",
    ]


_SERVE_AND_READ = """
ip link set lo up
xrootd -R nobody -p 1094 -c xrootd.cfg 2>/dev/null &
trap 'kill -9 $!' EXIT
until (exec 3<>/dev/tcp/127.0.0.1/1094) 2>/dev/null; do kill -0 $! || exit 1; sleep 0.1; done
for name in in 'i*' absent; do
    "$0" "root://127.0.0.1/$PWD/$name.root" -o "out_$name.root" --method fast
done
"""


@pytest.mark.slow
def test_xrootd_on_loopback(events):
    """The server cannot bind to one address, so it gets a network namespace with only loopback."""
    pytest.importorskip("fsspec_xrootd")
    if spawn("sh", "-c", "command -v xrootd && unshare -n ip link set lo up").returncode:
        pytest.skip("needs an xrootd server, and the right to make a network namespace")
    with tempfile.TemporaryDirectory() as served:
        os.chmod(served, 0o777)
        write(f"{served}/in.root", {"events": events})
        lines = [
            f"all.export {served} r/o",
            f"all.adminpath {served}",
            f"all.pidpath {served}",
            "xrd.network nodnr",
        ]
        Path(served, "xrootd.cfg").write_text("\n".join(lines) + "\n")
        done = spawn(
            "unshare",
            "-n",
            "bash",
            "-c",
            _SERVE_AND_READ,
            program("svfit-run"),
            cwd=served,
            timeout=200,
        )
        assert "cannot read root://" in done.stderr and "Traceback" not in done.stderr
        for name in ("in", "i*"):
            assert_same(results(f"{served}/out_{name}.root"), fast(events))


@pytest.mark.parametrize(
    "login", ["SECRET", "me:SECRET", "me:x@SECRET", "me:SECRET/x", "me:x?SECRET"]
)
def test_no_login_reaches_a_message_or_an_output(server, capfd, login):
    url = server.url.replace("//", f"//{login}@").partition("?")[0]
    flags = "--method", "collinear", "--read-retries", "0", "--summary", "s.json"
    for name in ("absent.root", "in.root"):
        run.main([url.format(name), "-o", "out/", *flags])
        stored = [Path("s.json").read_text(), *map(str, Path().rglob("*"))]
        stored += [str(uproot.open(path)["svfit_metadata"]) for path in Path().glob("out/*.root")]
        assert "secret" not in "".join([*capfd.readouterr(), *stored]).lower()
    with pytest.raises(SystemExit):
        condor.main(["status", "jobs", url])
    assert "SECRET" not in capfd.readouterr().err


def test_a_file_that_changes_late_in_the_read(server, svfit_run, events, monkeypatch):
    def replace_it(*given):
        os.replace("other.root", "in.root")
        return read(*given)

    write("other.root", {"Events": events})
    read = pieces.after_cuts
    monkeypatch.setattr(pieces, "after_cuts", replace_it)
    assert run.main([server.url.format("in.root"), "-o", "out.root", "--method", "collinear"]) == 1
    assert "changed while it was read" in svfit_run.capfd.readouterr().err
    assert not Path("out.root").exists()


def test_urls_are_mirrored(server, svfit_run, events):
    svfit_run(*map(server.url.format, ("in.root", "in.parquet")), "-o", "out/", "--method", "fast")
    assert_same(results("out/in.root", "Events"), fast(events))
    assert ak.from_parquet("out/in.parquet").svfit_mass.tolist() == fast(events)["mass"].tolist()
