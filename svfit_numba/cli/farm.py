"""What each command of `svfit-condor` does. `condor.py` has their arguments."""

from __future__ import annotations

import argparse
import dataclasses
import shlex
from collections.abc import Callable, Iterator
from pathlib import Path

from .._errors import SVfitError, advise, counted
from .._system import quoted
from ..batch import credentials, merging, parts, scheduler, scripts, worker
from ..batch import manifest as manifests
from ..batch import prepare as preparing
from ..batch.site import warn_of_eos
from ..io import atomic
from ..jobs import friends
from ..jobs.job import Runner
from ..jobs.mirror import is_directory
from ..jobs.targets import Failure, Target
from ..settings import values as _values
from . import options
from .progress import progress_of
from .session import Session, paths_of
from .summary import Summary

_Explain = Callable[[Exception], str]


def _site(arguments: argparse.Namespace, request: options.Request) -> scripts.Site:
    wheels = [wheel for path in arguments.wheel for wheel in (sorted(path.glob("*.whl")) or [path])]
    return scripts.Site(
        transfer=bool(arguments.transfer or wheels or arguments.venv or arguments.container),
        wheels=wheels,
        venv=arguments.venv and arguments.venv.absolute(),
        container=arguments.container,
        python=arguments.python,
        setup=arguments.setup and arguments.setup.absolute(),
        cpus=_values.whole(1, 1024)(
            "--cpus", request.config.fit.threads or 1 if arguments.cpus is None else arguments.cpus
        ),
        commands=_values.assignments("--set", arguments.set),
    )


def prepare(arguments: argparse.Namespace, summary: Summary, explain: _Explain) -> None:
    request = options.checked_job(arguments, summary)
    request = request._replace(config=preparing.portable(request.config))
    session, events = Session(request.config, summary, explain), arguments.events_per_job
    sizing = preparing.Sizing(
        events if events is None else _values.whole(1, 10**12)("--events-per-job", events),
        _values.number(0.001, 1e5)("--minutes-per-job", arguments.minutes_per_job),
    )

    def targets() -> Iterator[Target]:
        with progress_of(len(request.mirrored or ()), request.config.files.quiet) as progress:
            for target in session.targets(request, progress.next_input):
                session.planned(target)
                yield target

    manifest = preparing.prepare(
        targets(),
        request.config,
        request.output,
        arguments.directory,
        _site(arguments, request),
        sizing=sizing,
        credential=arguments.credential,
        retries=_values.whole(0, 100)("--retries", arguments.retries),
        force=request.force,
        left_out=lambda: {x["inputs"][0]: x["error"] for x in summary.outputs if "error" in x},
    )
    if manifest is None:
        session.finish("there is nothing to do, so no job directory was made")
        return
    session.finish(
        f"prepared {counted(len(manifest.jobs), 'job')} for "
        f"{sum(plan.size for plan in manifest.plans):,} events. "
        f"Next: svfit-condor submit {shlex.quote(str(arguments.directory))}"
    )


def submit(arguments: argparse.Namespace, *_: object) -> None:
    directory, manifest = arguments.directory, manifests.load(arguments.directory)
    scripts.require_same_place(directory)
    if scheduler.queued(directory, manifest) is not None:
        raise SVfitError(
            f"the jobs of {directory} are still in the queue; wait for them, or remove them with "
            "condor_rm"
        )
    if arguments.command == "submit" and scheduler.was_submitted(directory):
        raise SVfitError(f"{directory} was submitted before; use svfit-condor resubmit")
    merging.require_unchanged_inputs(manifest.plans)
    wanted = manifest.jobs_with(parts.Parts(directory, manifest).problems)
    if not wanted and not merging.unmerged(directory, manifest):
        print(f"nothing to submit: every part is complete, and {manifest.output} exists")
        return
    if wanted:
        if (kind := manifest.credential) != "none":
            credentials.require_valid(kind, path := credentials.path_for(directory, kind))
            credentials.record(directory, kind, path)
        warn_of_eos(directory, manifest.staged)
    scheduler.write_dag(directory, manifest, wanted)
    what = f"{counted(len(wanted), 'job')} and the merge"
    if arguments.dry_run:
        print(f"wrote {directory / scripts.DAG} with {what}")
    else:
        print(f"submitted {what} as cluster {scheduler.submit(directory, manifest)}")


def _warn_of_left_out(manifest: manifests.Manifest) -> None:
    if names := list(manifest.left_out):
        more = f" and {len(names) - 1:,} more" * bool(names[1:])
        advise(f"prepare has left out {names[0]}{more}, so the data set is not complete")


def status(arguments: argparse.Namespace, *_: object) -> None:
    directory, manifest = arguments.directory, manifests.load(arguments.directory)
    merging.require_unchanged_inputs(manifest.plans)
    found = parts.Parts(directory, manifest).problems
    unmerged = merging.unmerged(directory, manifest)
    _warn_of_left_out(manifest)
    print(f"{len(manifest.parts) - len(found):,} of {len(manifest.parts):,} parts are complete")
    try:
        states = scheduler.queued(directory, manifest)
    except SVfitError as error:
        print(f"queue: unknown, because {error}")
        states = None
    if states is not None:
        print(
            "queue:",
            ", ".join(f"{count:,} {state}" for state, count in states.items())
            or "starting or finishing",
        )
        found = {index: problem for index, problem in found.items() if problem != parts.MISSING}
    for line in parts.listing(found):
        print(f"  {line}")
    stale = [path for path in unmerged if Path(path).exists()]
    for output in manifest.outputs if manifest.mirrored else ():
        if (path := manifest.output + output.path) in stale:
            friends.require_own(path, [manifest.plans[tree] for tree in output.trees])
    for path in stale[: parts.MOST_LISTED]:
        print(f"{path} is stale: it is not the result of these jobs")
    named = quoted(str(directory))
    if states is None and found:
        again = scheduler.was_submitted(directory)
        logs = f"the logs are in logs/, and DAGMan's in {scripts.DAG}.dagman.out"
        print("next: svfit-condor", f"resubmit {named}; {logs}" if again else f"submit {named}")
    elif states is None:
        force = " --force" * (bool(stale) and not manifest.force)
        print(
            f"next: svfit-condor merge {named}{force}" if unmerged else f"output: {manifest.output}"
        )


def merge(arguments: argparse.Namespace, summary: Summary, explain: _Explain) -> None:
    """Of a data set, every output that is ready and not there yet."""
    directory, manifest = arguments.directory, manifests.load(arguments.directory)
    session, place = Session(manifest.config, summary, explain), arguments.output or manifest.output
    if is_directory(place) != manifest.mirrored:
        wanted = (
            "an output for each input; give -o DIR/" if manifest.mirrored else "one output file"
        )
        raise SVfitError(f"these jobs were prepared for {wanted}")
    force = arguments.force or (manifest.force and not arguments.output)
    summary.claim(manifest.config.files.summary)
    state = parts.Parts(directory, manifest)
    atomic.remove_abandoned(place + output.path for output in manifest.outputs)
    for output in manifest.outputs:
        path, plans = place + output.path, [manifest.plans[tree] for tree in output.trees]
        done = manifest.mirrored and not arguments.force
        if done and (stored := merging.merged_metadata(directory, manifest, path)):
            session.kept(path, plans, "skipped", stored)
            continue
        try:
            stored = merging.merge(directory, manifest, state, output, path, force)
            session.kept(path, plans, "written", stored)
        except (SVfitError, OSError) as error:
            if not manifest.mirrored:
                raise
            session.failed(Failure(path, [*paths_of(plans), path][0], error))
    if not state.fma:
        advise(
            "all parts were made on CPUs without FMA, so masses differ from other machines' by up "
            "to 0.13 %"
        )
    files = f"{counted(summary.count('written'), 'file')} in " * manifest.mirrored
    events = sum(plan.size for plan in manifest.plans)
    whole = f": {events:,} events from {counted(len(manifest.parts), 'part')}"
    whole *= not (summary.count("failed") or summary.count("skipped"))
    for name, why in manifest.left_out.items():
        summary.note("", "failed", [name], error=why)
    _warn_of_left_out(manifest)
    session.finish(f"wrote {files}{place}{whole}")


def work(arguments: argparse.Namespace, summary: Summary, explain: _Explain) -> None:
    directory, manifest = arguments.directory, manifests.load(arguments.directory)
    if arguments.index == scripts.WARMUP:
        worker.bring_kernels(manifest.config, directory)
        return
    if not arguments.index.isdecimal():
        raise _values.refuse("the job's index", "a whole number", arguments.index)
    if (job := int(arguments.index)) >= len(manifest.jobs):
        raise SVfitError(
            f"there is no job {job}; the indices run from 0 to {len(manifest.jobs) - 1}"
        )
    config, own = manifest.config, manifest.jobs[job]
    on_a_node = config._replace(fit=dataclasses.replace(config.fit, threads=None))
    session, several = Session(on_a_node, summary, explain), len(own) > 1
    with progress_of(len(own) * several, config.files.quiet) as progress:
        runner = Runner(progress)
        for index in own:
            plans, name = [manifest.plan_of(index)], manifests.part_name(index)
            session.show_mapping(plans, several, met_named=True)
            progress.expect(plans[0].size)
            try:
                session.written(name, plans, worker.work(directory, manifest, index, runner))
            except SVfitError as error:
                if not several:
                    raise
                session.failed(Failure(name, paths_of(plans)[0], error))
            progress.next_input()
    session.finish_fits("parts/" if several else manifests.part_name(own[0]))
