"""Making a job directory."""

from __future__ import annotations

import dataclasses
import math
import os
import re
import secrets
import shutil
from collections.abc import Sequence
from pathlib import Path

from .._errors import SVfitError
from .._version import __version__
from ..engine.fitter import Fitter
from ..engine.pdf import locate
from ..io import job
from ..io.calibrate import planned
from ..io.config import Config
from ..io.formats import writers
from ..io.formats.delimited import SUFFIXES
from ..io.remote import is_url, shown
from . import manifest as manifests
from . import scripts, worker
from . import site as sites
from .manifest import Manifest
from .scripts import Site

_BASE_MEMORY_MB = 700  # a job that has to compile peaks at about 450 MB
_BYTES_PER_SAMPLE = 64


def _size_mb(path: Path) -> int:
    files = path.rglob("*") if path.is_dir() else [path]
    return 1 + sum(file.stat().st_size for file in files) // 2**20


def _stage_software(site: Site, directory: Path) -> tuple[list[str], str | None]:
    """Returns what travels with every job, and the container image."""
    for path in (*site.wheels, site.venv, site.setup):
        if path and not path.is_file():
            raise SVfitError(f"{path} does not exist; check the path")
    if site.wheels:
        if sum(wheel.name.startswith("svfit_numba-") for wheel in site.wheels) != 1:
            raise SVfitError(
                "--wheel needs exactly one wheel of svfit_numba; build it with: pip wheel . "
                "-w wheels"
            )
        (directory / "wheels").mkdir()
        for wheel in site.wheels:
            shutil.copyfile(wheel, directory / "wheels" / wheel.name)
    if site.venv:
        (directory / "environment.tar").symlink_to(site.venv)
    if site.setup and site.transfer:
        shutil.copyfile(site.setup, directory / "setup.sh")
    image = site.container
    if image and os.path.isfile(image):
        (directory / "image.sif").symlink_to(os.path.abspath(image))
        image = "image.sif"
    elif image and not re.fullmatch(r"(\w+://|/)[\w./:@+-]+", image, re.ASCII):
        raise SVfitError(
            f"--container '{image}' is no image file, docker:// name or plain absolute path; "
            "check it"
        )
    return [
        name for name in ("wheels", "environment.tar", "setup.sh") if (directory / name).exists()
    ], image


def _stage_inputs(local: Sequence[str], pdf: str | None, directory: Path) -> dict[str, str]:
    (directory / "inputs").mkdir()
    staged = {
        path: f"input_{i:05d}" + next((end for end in SUFFIXES if path.lower().endswith(end)), "")
        for i, path in enumerate(dict.fromkeys(local))
    }
    for path, name in staged.items():
        (directory / "inputs" / name).symlink_to(path)
    if pdf:  # a set's files are named after its directory, so the copy is renamed throughout
        source, member = locate(pdf)
        (directory / "inputs" / "pdf").mkdir()
        for ending in (".info", f"_{member:04d}.dat"):
            shutil.copyfile(
                source / f"{source.name}{ending}", directory / "inputs" / "pdf" / f"pdf{ending}"
            )
        staged[pdf] = "pdf"
    return staged


def _fill(directory: Path, manifest: Manifest, site: Site, row_bytes: int) -> None:
    for name in ("logs", "parts", "cache"):
        (directory / name).mkdir()
    travelling, image = _stage_software(site, directory)
    sites.require_wheels(site)
    sites.require_import(site, directory)
    worker.bring_kernels(manifest.config, directory)

    software_mb = sum(_size_mb(directory / name) for name in travelling)
    disk_mb = 100 + (1000 + 5 * software_mb if site.wheels or site.venv else 0)
    disk_mb += _size_mb(directory / image) if image == "image.sif" else 0
    largest = 0
    for index in range(len(manifest.jobs)):
        plan = manifest.plan_of(index)
        inputs = {segment.path for segment in plan.segments} & manifest.staged.keys()
        largest = max(
            largest, plan.size * row_bytes // 2**20 + sum(_size_mb(Path(path)) for path in inputs)
        )
    fit = manifest.config.fit
    memory_mb = _BASE_MEMORY_MB + site.cpus * len(fit.method) * (
        20 + (fit.samples or 0) * _BYTES_PER_SAMPLE // 2**20
    )
    longest = max((each.stop - each.start for each in manifest.jobs), default=0)
    seconds = sites.time_limit(longest * sites.seconds_per_event(fit, site.cpus))

    texts = {
        "job.sub": scripts.job_submit(
            site, travelling, image, memory_mb, disk_mb + largest, seconds
        ),
        "merge.sub": scripts.merge_submit(),
        "job.sh": scripts.job_wrapper(site, directory),
        "merge.sh": scripts.merge_wrapper(site, directory),
        scripts.DAG: scripts.dag(manifest, range(len(manifest.jobs))),
        manifests.NAME: manifest.to_json(),
    }
    for name, text in texts.items():
        if name == manifests.NAME and any(
            shown(s.path) != s.path for p in manifest.plans for s in p.segments
        ):
            (directory / name).touch(0o600)  # its URLs may hold tokens
        (directory / name).write_bytes(os.fsencode(text))
        if name.endswith(".sh"):
            (directory / name).chmod(0o755)


def prepare(
    inputs: Sequence[str],
    config: Config,
    output: str,
    directory: Path,
    site: Site,
    *,
    per_job: int | None,
    minutes: float,
    credential: str | None,
    retries: int,
    force: bool,
) -> Manifest:
    """The manifest is written last, so a directory without one was never finished."""
    directory = directory.absolute()
    if directory.exists() and (not directory.is_dir() or any(directory.iterdir())):
        raise SVfitError(f"{directory} exists and is not empty; choose a new job directory")
    pdf = config.fit.pdf and "{}/{}".format(*locate(config.fit.pdf))
    config = config._replace(fit=dataclasses.replace(config.fit, pdf=pdf))
    inputs = [path if is_url(path) else os.path.abspath(path) for path in inputs]
    planner = planned(inputs, config)
    config, fitter = planner.config, Fitter(planner.config.fit)
    plans, extras = planner.advised(), sorted(planner.extras | ({"pdf"} if pdf else set()))
    site = dataclasses.replace(
        site, extras=extras, credential=credential or sites.credential_for(inputs)
    )
    schema = job.schema_of(plans, config, fitter.types)
    writers.check_format(output, list(schema))
    per_job = per_job or math.ceil(60 * minutes / sites.seconds_per_event(config.fit, site.cpus))
    jobs = manifests.split(plans, per_job)

    try:
        directory.mkdir(parents=True, exist_ok=True)
        local = [path for path in inputs if not is_url(path)]
        manifest = Manifest(
            token=secrets.token_hex(8),
            version=__version__,
            output=os.path.abspath(output),
            force=force,
            retries=retries,
            transfer=site.transfer,
            config=config,
            plans=plans,
            jobs=jobs,
            staged=_stage_inputs(local, pdf, directory) if site.transfer else {},
            credential=site.credential,
            gluon=worker.gluon_digest(pdf),
        )
        row_bytes = max(sum(kind.itemsize for kind in types.values()) for types in schema.values())
        _fill(directory, manifest, site, row_bytes)
    except BaseException as error:
        shutil.rmtree(directory, ignore_errors=True)
        if isinstance(error, OSError):
            raise SVfitError(
                f"cannot write the job directory {directory}: {error.strerror or error}; free "
                f"some space, or choose another"
            ) from None
        raise
    sites.warn_of_eos(directory, manifest.staged)
    return manifest
