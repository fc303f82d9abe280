"""Talking to the HTCondor scheduler, through the `htcondor2` bindings."""

from __future__ import annotations

import collections
import contextlib
import os
import shutil
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from .._errors import SVfitError, require
from . import scripts
from .manifest import Manifest

_RECORD = "cluster_id"
_STATES = {
    1: "idle",
    2: "running",
    3: "being removed",
    4: "finishing",
    5: "held",
    6: "running",
    7: "suspended",
}


@contextlib.contextmanager
def _scheduler() -> Iterator[tuple[Any, Any]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the bindings warn at import where HTCondor is not set up
        htcondor = require("htcondor2", "condor", "Talking to HTCondor")
    try:
        yield htcondor, htcondor.Schedd()
    except SVfitError:
        raise
    except (htcondor.HTCondorException, OSError, RuntimeError, ValueError) as error:
        raise SVfitError(_refusal(str(error))) from None


def _refusal(reason: str) -> str:
    cure = "run this on a submit host, where condor_q works"
    if "AUTHENTICATE" in reason:  # newer bindings insist on checks that an older scheduler lacks
        cure += (
            ". If it works here, install the bindings of the release that condor_version prints "
            "(pip install htcondor==RELEASE), or submit with --dry-run and condor_submit_dag"
        )
    return f"HTCondor's scheduler is out of reach or refused ({' '.join(reason.split())}); {cure}"


def queued(directory: Path, manifest: Manifest) -> collections.Counter[str] | None:
    """The states of this directory's jobs; None if its DAG is not in the queue."""
    if not was_submitted(directory):
        return None
    with _scheduler() as (_, schedd):
        cluster = int((directory / _RECORD).read_text())
        manager = schedd.query(
            f'ClusterId == {cluster} && SVfitToken == "{manifest.token}"', ["JobStatus"]
        )
        ads = schedd.query(f"DAGManJobId == {cluster}", ["JobStatus"])
    if not any(ad["JobStatus"] != 4 for ad in manager):
        return None
    return collections.Counter(_STATES[ad["JobStatus"]] for ad in ads)


def was_submitted(directory: Path) -> bool:
    return (directory / _RECORD).exists()


def write_dag(directory: Path, manifest: Manifest, indices: Sequence[int]) -> None:
    """A rescue file of an earlier DAG would mark the wrong nodes as done, so it is set aside."""
    for rescue in directory.glob(f"{scripts.DAG}.rescue[0-9][0-9][0-9]"):
        rescue.replace(directory / "logs" / rescue.name)
    (directory / scripts.DAG).write_text(scripts.dag(manifest, indices))


def submit(directory: Path, manifest: Manifest) -> int:
    """Queue the DAG, and return its cluster."""
    if "$" in str(directory.resolve()):
        raise SVfitError(
            f"DAGMan would expand the '$' in {directory.resolve()}; "
            "prepare the jobs in a directory without one"
        )
    before = os.getcwd()
    with _scheduler() as (htcondor, schedd):
        if shutil.which("condor_dagman") is None:
            raise SVfitError("condor_dagman is not on the PATH; run this on a submit host")
        os.chdir(directory)  # the DAG names its files relative to here
        try:
            description = htcondor.Submit.from_dag(scripts.DAG, {"force": True})
            description["MY.SVfitToken"] = f'"{manifest.token}"'
            if htcondor.param.get("SEC_CREDENTIAL_PRODUCER"):  # such as Kerberos tickets for AFS
                description.issue_credentials()
            cluster = int(schedd.submit(description).cluster())
            Path(_RECORD).write_text(f"{cluster}\n")
        finally:
            os.chdir(before)
    return cluster
