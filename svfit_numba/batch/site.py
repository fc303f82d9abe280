"""What a real site asks of a job: a time limit, software and permitted paths."""

from __future__ import annotations

import math
import os
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path

from .._errors import SVfitError, advise
from ..settings.fit import Settings
from .scripts import Site, node_script

# The time limit leaves room for a slower node than we assume, and for installing and compiling.
_TIME_MARGIN, _START_UP_SECONDS = 3.0, 600
_READ_MICROSECONDS = 10.0  # an entry of NanoAOD, from remote storage
SECONDS_PER_FILE = 2.0  # to open it on remote storage, and to write its part
_TRANSFER_FUNCTION_COST = 2.0
_USUAL_PRECISION = 3e-4  # the time grows in proportion as a finer one is asked for
_CORE_EFFICIENCY = 0.8  # of each core after the first
_PACKAGES = {
    "parquet": "pyarrow",
    "pdf": "neopdf",
    "xrootd": "fsspec_xrootd",
    "http": "aiohttp",
    "corrections": "correctionlib",
}


def seconds_per_event(fit: Settings, cpus: int) -> float:
    """On a slow node."""
    microseconds = 0.0
    for name in fit.method:
        method = fit.declared(name)
        more = (fit.samples or 0) / method.samples if method.samples else 1
        tested = len(fit.for_method(name).hypothesis)
        microseconds += method.microseconds * max(more, 1) * (1 + 0.5 * tested)
    microseconds *= _TRANSFER_FUNCTION_COST if fit.transfer_function else 1
    microseconds *= max(_USUAL_PRECISION / (fit.precision or 1), 1)
    microseconds *= (1 + len(fit.variations)) / (1 + _CORE_EFFICIENCY * (cpus - 1))
    return 1e-6 * (microseconds + _READ_MICROSECONDS)


def time_limit(estimated_seconds: float) -> int:
    return math.ceil(_TIME_MARGIN * estimated_seconds) + _START_UP_SECONDS


def warn_of_eos(directory: Path, transferred: Iterable[str]) -> None:
    """CERN's standard schedulers refuse to read or write any of a job's files on EOS."""
    paths = [
        path
        for path in (str(directory), *transferred)
        if os.path.realpath(path).startswith("/eos/")
    ]
    if paths:
        advise(
            f"{paths[0]} is on EOS, and CERN's standard schedulers reject /eos paths in a job. "
            f"Keep the job directory on AFS, and give inputs as root:// URLs or leave out "
            f"--transfer"
        )


def require_wheels(site: Site) -> None:
    """Several wheels are installed without an index, so they have to include the extras."""
    for extra in site.extras if len(site.wheels) > 1 else ():
        if not any(wheel.name.lower().startswith(_PACKAGES[extra]) for wheel in site.wheels):
            raise SVfitError(
                f"these jobs need {_PACKAGES[extra]}, which is not among the wheels; build them "
                f"with: pip wheel '.[{','.join(site.extras)}]' -w wheels"
            )


def require_import(site: Site, directory: Path) -> None:
    """HTCondor starts a job with an empty environment, in which an LCG view, for one, is gone."""
    inherited = any(key.lower() in ("getenv", "environment") for key in site.commands)
    if site.own_software or inherited or (site.python and not shutil.which(site.python)):
        return
    modules = ["svfit_numba.batch.worker", *(_PACKAGES[e] for e in site.extras if e != "pdf")]
    done = subprocess.run(
        ["/bin/bash", "-c", node_script(site, directory, f"-c 'import {', '.join(modules)}'")],
        cwd=directory,
        env={"PATH": os.defpath},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        reason = (done.stderr.strip().splitlines() or ["no reason given"])[-1]
        raise SVfitError(
            f"a job starts in an empty environment, and there it fails ({reason}). Put the lines "
            f"that set up your software, such as an LCG view, in a file, and give --setup FILE.sh"
        )
