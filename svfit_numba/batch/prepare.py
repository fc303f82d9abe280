"""Making a job directory."""

from __future__ import annotations

import dataclasses
import math
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from .._errors import SVfitError
from .._version import __version__
from ..engine.pdf import locate
from ..io.config import Config
from ..io.formats import writers
from ..io.formats.delimited import SUFFIXES
from ..io.remote import is_url, shown
from ..jobs import job
from ..jobs.mirror import is_directory
from ..jobs.plan import TreePlan
from ..jobs.targets import Target
from ..settings.correction_files import content_of, tables_in
from . import credentials, scripts, worker
from . import manifest as manifests
from . import site as sites
from .manifest import Manifest, Output, Part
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


def _stage_corrections(manifest: Manifest, directory: Path) -> list[str]:
    """Returns what travels with every job. The jobs read these copies, on any kind of site."""
    every = [manifest.config.as_dict(), *(output.changes for output in manifest.outputs)]
    files = {table["digest"]: table["file"] for table in tables_in(every)}
    for digest, path in files.items():
        (directory / manifests.CORRECTIONS).mkdir(exist_ok=True)
        (directory / manifests.CORRECTIONS / f"{digest}.json").write_bytes(
            content_of(path, digest)[0]
        )
    return [manifests.CORRECTIONS] * bool(files)


def _fill(directory: Path, manifest: Manifest, site: Site, row_bytes: int, seconds: int) -> None:
    for name in ("logs", "parts", "cache"):
        (directory / name).mkdir()
    travelling, image = _stage_software(site, directory)
    travelling += _stage_corrections(manifest, directory)
    sites.require_wheels(site)
    sites.require_import(site, directory)
    worker.bring_kernels(manifest.config, directory)

    software_mb = sum(_size_mb(directory / name) for name in travelling)
    disk_mb = 100 + (1000 + 5 * software_mb if site.wheels or site.venv else 0)
    disk_mb += _size_mb(directory / image) if image == "image.sif" else 0
    largest = 0
    for index in range(len(manifest.jobs)):
        segments = manifest.segments_of(index)
        inputs = {segment.path for segment in segments} & manifest.staged.keys()
        written = sum(segment.stop - segment.start for segment in segments) * row_bytes // 2**20
        largest = max(largest, written + sum(_size_mb(Path(path)) for path in inputs))
    fit = manifest.config.fit
    memory_mb = _BASE_MEMORY_MB + site.cpus * len(fit.method) * (
        20 + (fit.samples or 0) * _BYTES_PER_SAMPLE // 2**20
    )

    texts = {
        "job.sub": scripts.job_submit(
            site, travelling, image, memory_mb, disk_mb + largest, seconds
        ),
        "merge.sub": scripts.merge_submit(),
        "job.sh": scripts.job_wrapper(site, directory),
        "merge.sh": scripts.merge_wrapper(site, directory),
        scripts.DAG: scripts.dag(manifest, range(len(manifest.jobs))),
    }
    for name, text in texts.items():
        (directory / name).write_bytes(os.fsencode(text))
        if name.endswith(".sh"):
            (directory / name).chmod(0o755)
    if (kind := site.credential) != "none":
        credentials.record(directory, kind, credentials.path_for(directory, kind))
    secret = any(shown(s.path) != s.path for plan in manifest.plans for s in plan.segments)
    (directory / manifests.NAME).touch(0o600 if secret else 0o666)  # its URLs may hold tokens
    (directory / manifests.NAME).write_text(manifest.to_json())


class Sizing(NamedTuple):
    events: int | None  # for each job
    minutes: float  # if that is None


class _Work(NamedTuple):
    config: Config  # the first output's; the others record how theirs differ
    plans: list[TreePlan]
    outputs: list[Output]
    costs: list[float]  # of an event of each plan, in seconds
    extras: set[str]
    row_bytes: int


def _gathered(targets: Iterable[Target], config: Config, output: str, cpus: int) -> _Work:
    plans, outputs, costs, extras, row_bytes = list[TreePlan](), list[Output](), [], set[str](), 0
    for target in targets:
        config = config if outputs else target.config
        asked = config.as_dict()
        own, schema = (
            target.config,
            job.schema_of(target.plans, target.config, job.types_of(target.config)),
        )
        writers.check_format(target.output, list(schema))
        changes = {key: value for key, value in own.as_dict().items() if value != asked[key]}
        trees = list(range(len(plans), len(plans) + len(target.plans)))
        outputs.append(Output(target.output.removeprefix(output), trees, changes))
        plans += target.plans
        costs += [sites.seconds_per_event(own.fit, cpus)] * len(trees)
        extras |= target.planner.extras | {"corrections" for _ in tables_in(own.as_dict())}
        row_bytes = max(row_bytes, *(sum(t.itemsize for t in x.values()) for x in schema.values()))
    return _Work(config, plans, outputs, costs, extras, row_bytes)


def _divided(work: _Work, sizing: Sizing, shared: bool) -> tuple[list[Part], list[list[int]], int]:
    """The parts, each job's, and the time limit. `shared`: whether small parts share a job."""
    per_job = [sizing.events or math.ceil(60 * sizing.minutes / cost) for cost in work.costs]
    parts = manifests.split(work.plans, per_job)
    seconds = [(p.stop - p.start) * work.costs[p.tree] + sites.SECONDS_PER_FILE for p in parts]
    shares = [
        (part.stop - part.start) / sizing.events if sizing.events else took / (60 * sizing.minutes)
        for part, took in zip(parts, seconds, strict=True)
    ]
    jobs = manifests.packed(shares if shared else [1] * len(parts))
    longest = max((sum(seconds[index] for index in own) for own in jobs), default=0)
    return parts, jobs, sites.time_limit(longest)


def portable(config: Config) -> Config:
    """With paths that hold in any working directory."""
    pdf = config.fit.pdf and "{}/{}".format(*locate(config.fit.pdf))
    summary = config.files.summary and os.path.abspath(config.files.summary)
    return Config(
        dataclasses.replace(config.fit, pdf=pdf), dataclasses.replace(config.files, summary=summary)
    )


def prepare(
    targets: Iterable[Target],
    config: Config,
    output: str,
    directory: Path,
    site: Site,
    *,
    sizing: Sizing,
    credential: str | None,
    retries: int,
    force: bool,
    left_out: Callable[[], dict[str, str]],
) -> Manifest | None:
    """None if there is nothing to do. The manifest is written last, so a directory without one was
    never finished. `left_out` gives the inputs that could not be read, once all targets are in."""
    directory, pdf = directory.absolute(), config.fit.pdf
    if directory.exists() and (not directory.is_dir() or any(directory.iterdir())):
        raise SVfitError(f"{directory} exists and is not empty; choose a new job directory")
    work, mirrored = _gathered(targets, config, output, site.cpus), is_directory(output)
    if not work.outputs:
        return None
    inputs = [segment.path for plan in work.plans for segment in plan.segments]
    site = dataclasses.replace(
        site,
        extras=sorted(work.extras | ({"pdf"} if pdf else set())),
        credential=credential or credentials.credential_for(inputs),
    )
    parts, jobs, seconds = _divided(work, sizing, mirrored)

    try:
        directory.mkdir(parents=True, exist_ok=True)
        local = [path for path in inputs if not is_url(path)]
        manifest = Manifest(
            token=secrets.token_hex(8),
            version=__version__,
            output=os.path.abspath(output) + os.sep * mirrored,
            force=force,
            retries=retries,
            transfer=site.transfer,
            config=work.config,
            plans=work.plans,
            outputs=work.outputs,
            parts=parts,
            jobs=jobs,
            staged=_stage_inputs(local, pdf, directory) if site.transfer else {},
            credential=site.credential,
            left_out=left_out(),
            gluon=worker.gluon_digest(pdf),
        )
        _fill(directory, manifest, site, work.row_bytes, seconds)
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
