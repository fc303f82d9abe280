"""The text of the submit files, the wrapper and the DAG.

Users' file names never enter HTCondor's languages: files travel under names of our own, and a job
is known by its index. What enters the wrapper is quoted for the shell.
"""

from __future__ import annotations

import contextlib
import dataclasses
import os
import shlex
import socket
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from .._errors import SVfitError
from .commands import with_users
from .manifest import NAME, Manifest

DAG = "jobs.dag"
WARMUP = "warmup"  # the index of a node that compiled for the others, in DAGs up to release 1.1

_FROM_WHEELS = """\
"$python" -m venv "$PWD/venv"
python=$PWD/venv/bin/python
wheel=$(echo wheels/svfit_numba-*.whl)
"$python" -m pip install --quiet --no-cache-dir --only-binary :all: {index} "${{wheel}}{extras}"
"""
_FROM_ARCHIVE = """\
mkdir venv
tar -xf environment.tar -C venv
python=$(ls -d "$PWD"/venv/bin/python "$PWD"/venv/*/bin/python 2>/dev/null | head -n 1) || true
if [ ! -x "$python" ]; then
    echo "the packed environment has no bin/python that runs on this node" >&2
    exit 1
fi
"""


@dataclasses.dataclass(frozen=True)
class Site:
    """How jobs find their software and data."""

    transfer: bool = False
    wheels: Sequence[Path] = ()
    venv: Path | None = None
    container: str | None = None
    python: str | None = None
    setup: Path | None = None
    cpus: int = 1
    commands: Mapping[str, str] = dataclasses.field(default_factory=dict)
    credential: str = "none"
    extras: Sequence[str] = ()  # of this package, which the jobs need

    @property
    def own_software(self) -> bool:
        return bool(self.wheels or self.venv or self.container)


def submit_text(commands: Mapping[str, object]) -> str:
    return "".join(f"{key} = {value}\n" for key, value in commands.items()) + "queue\n"


def _time_limit_name() -> str:
    """DESY's name only at DESY, and elsewhere CERN's, which other pools ignore.

    HTCondor takes any `RequestX` for a resource X that the node must offer, so on another pool a
    job with DESY's name would wait for ever.
    """
    return "+RequestRuntime" if socket.gethostname().endswith(".desy.de") else "+MaxRuntime"


def job_submit(
    site: Site,
    travelling: Sequence[str],
    image: str | None,
    memory_mb: int,
    disk_mb: int,
    seconds: int,
) -> str:
    commands: dict[str, object] = {
        "universe": "container" if image else "vanilla",
        "executable": "job.sh",
        "arguments": "$(index)",
        "output": "logs/job_$(index).out",
        "error": "logs/job_$(index).err",
        "log": "logs/jobs.log",
        "request_cpus": site.cpus,
        "request_memory": f"{memory_mb}M",
        "request_disk": f"{disk_mb}M",
        _time_limit_name(): seconds,
        # A held job would stall the DAG; removed, it is retried.
        "periodic_remove": "JobStatus == 5 && time() - EnteredCurrentStatus > 600",
        "should_transfer_files": "YES" if site.transfer else "NO",
    }
    if image:
        commands["container_image"] = image
        if image.startswith("/"):
            commands["transfer_container"] = "false"
    if site.transfer:
        commands["when_to_transfer_output"] = "ON_EXIT"
        commands["transfer_input_files"] = ", ".join([NAME, "cache", *travelling]) + " $(inputs)"
        commands["transfer_output_files"] = "parts"
    return submit_text(with_users(commands, site.commands))


def merge_submit() -> str:
    logs = {"output": "logs/merge.out", "error": "logs/merge.err", "log": "logs/jobs.log"}
    return submit_text({"universe": "local", "executable": "merge.sh", **logs})


def _script(setup: Path | str | None, body: str) -> str:
    source = f". {shlex.quote(str(setup))}\n" if setup else ""
    return f"#!/bin/bash\n{source}set -eu\n{body}"


def node_script(site: Site, directory: Path, arguments: str) -> str:
    """Runs the nodes' Python with `arguments`, which are shell text."""
    python = site.python or ("python3" if site.own_software else sys.executable)
    body = f"python={shlex.quote(python)}\n"
    if not site.transfer:
        body += f"cd {shlex.quote(str(directory))}\n"
    body += 'mkdir -p parts\nexport SVFIT_CACHE_DIR="$PWD/cache"\n'
    if site.wheels:
        body += _FROM_WHEELS.format(
            index="--no-index --find-links wheels" if len(site.wheels) > 1 else "",
            extras=f"[{','.join(site.extras)}]" if site.extras else "",
        )
    if site.venv:
        body += _FROM_ARCHIVE
    body += f'exec "$python" {arguments}\n'
    return _script("./setup.sh" if site.setup and site.transfer else site.setup, body)


def job_wrapper(site: Site, directory: Path) -> str:
    return node_script(site, directory, '-m svfit_numba.cli.condor work . "$1"')


def merge_wrapper(site: Site, directory: Path) -> str:
    command = shlex.join([sys.executable, "-m", "svfit_numba.cli.condor", "merge", str(directory)])
    return _script(site.setup, f"exec {command}\n")


def require_same_place(directory: Path) -> None:
    """The wrappers name the directory, so those of a copy would work in the original."""
    words = []
    with contextlib.suppress(OSError, ValueError):
        words = shlex.split(os.fsdecode((directory / "merge.sh").read_bytes()))
    if words[-2:-1] == ["merge"] and not (
        os.path.exists(words[-1]) and directory.samefile(words[-1])
    ):
        raise SVfitError(
            f"{directory} was moved or copied from {words[-1]}, where its jobs would still work. "
            "Submit it from there, or prepare the jobs again; merge works anywhere"
        )


def dag(manifest: Manifest, indices: Sequence[int]) -> str:
    lines, nodes = [], [f"job_{index}" for index in indices]
    for index, node in zip(indices, nodes, strict=True):
        paths = [
            *(each.path for each in manifest.segments_of(index)),
            manifest.config.fit.pdf or "",
        ]
        inputs = "".join(
            f", inputs/{name}"
            for name in dict.fromkeys(manifest.staged[p] for p in paths if p in manifest.staged)
        )
        lines += [
            f"JOB {node} job.sub",
            f'VARS {node} index="{index}"' + (f' inputs="{inputs}"' if inputs else ""),
        ]
    lines.append("JOB merge merge.sub")
    if nodes:
        lines.append(f"PARENT {' '.join(nodes)} CHILD merge")
    return "\n".join([*lines, f"RETRY ALL_NODES {manifest.retries}", ""])
