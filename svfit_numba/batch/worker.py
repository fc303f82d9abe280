"""What runs in a slot."""

from __future__ import annotations

import dataclasses
import hashlib
from pathlib import Path

from .._errors import SVfitError
from ..engine.pdf import locate
from ..engine.precompile import calls_of, portable_target, write_kernels
from ..io.config import Config, restore
from ..io.formats.sources import Source
from ..jobs import job
from ..jobs.plan import Segment
from ..jobs.report import Report
from ..numerics.fused import fuses
from ..settings.correction_files import tables_in
from .manifest import CORRECTIONS, Manifest, part_name


def bring_kernels(config: Config, directory: Path) -> None:
    """Put every kernel that the jobs need into their cache, so that no node has to compile."""
    settings = dataclasses.replace(config.fit, pdf=None)
    write_kernels(calls_of(settings), [portable_target()], directory / "cache")


def gluon_digest(pdf: str | None) -> str:
    """Of a set's files, not of its values, which depend on the reader that a node has."""
    if pdf is None:
        return ""
    directory, member = locate(pdf)
    return hashlib.sha256(
        (directory / f"{directory.name}_{member:04d}.dat").read_bytes()
    ).hexdigest()[:32]


def work(directory: Path, manifest: Manifest, index: int, runner: job.Runner) -> Report:
    """Make one part."""

    def here(path: str) -> str:
        """Transferred files arrive at the top of the scratch directory."""
        arrived = directory / manifest.staged.get(path, "")
        return str(arrived.absolute()) if path in manifest.staged and arrived.exists() else path

    def as_found(segment: Segment) -> Segment:
        with Source(here(segment.path), manifest.config.files.patience) as source:
            segment.table(source, plan.name)  # refuses a file that has changed
            return dataclasses.replace(segment, path=source.location, identity=source.identity)

    plan, config = manifest.plan_of(index), manifest.config_of(manifest.output_of(index))
    values = config.as_dict()
    for table in tables_in(values):
        table["file"] = str((directory / CORRECTIONS / f"{table['digest']}.json").absolute())
    fit = (config := restore(values)).fit
    segments = [as_found(segment) for segment in plan.segments]
    if fit.pdf and here(fit.pdf) != fit.pdf:
        fit = dataclasses.replace(fit, pdf=f"{here(fit.pdf)}/{Path(fit.pdf).name}")
    if manifest.gluon and manifest.gluon != gluon_digest(fit.pdf):
        raise SVfitError(
            f"the PDF set {manifest.config.fit.pdf} is not as it was at prepare; put the original "
            f"back, or prepare the jobs again"
        )
    origin = {"token": manifest.token, "index": index, "fma": fuses()}
    return runner.execute(
        [dataclasses.replace(plan, segments=segments)],
        config._replace(fit=dataclasses.replace(fit, threads=None)),
        directory / part_name(index),
        force=True,
        metadata={"job": origin | {"inputs": [segment.identity for segment in segments]}},
    )
