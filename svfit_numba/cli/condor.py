"""`svfit-condor`: the same job as `svfit-run`, split over an HTCondor pool."""

from __future__ import annotations

import argparse
import shlex
import time
from collections.abc import Sequence
from pathlib import Path

from .._errors import SVfitError
from ..engine import values as _values
from . import options
from .program import guarded
from .report import print_summary


def _prepare(arguments: argparse.Namespace) -> None:
    config, inputs = options.checked_job(arguments)
    from ..batch import prepare, scripts

    wheels = [wheel for path in arguments.wheel for wheel in (sorted(path.glob("*.whl")) or [path])]
    site = scripts.Site(
        transfer=bool(arguments.transfer or wheels or arguments.venv or arguments.container),
        wheels=wheels,
        venv=arguments.venv and arguments.venv.absolute(),
        container=arguments.container,
        python=arguments.python,
        setup=arguments.setup and arguments.setup.absolute(),
        cpus=_values.whole(1, 1024)(
            "--cpus", config.fit.threads or 1 if arguments.cpus is None else arguments.cpus
        ),
        commands=_values.assignments("--set", arguments.set),
    )
    per_job = arguments.events_per_job
    manifest = prepare.prepare(
        inputs,
        config,
        arguments.output,
        arguments.directory,
        site,
        per_job=per_job
        if per_job is None
        else _values.whole(1, 10**12)("--events-per-job", per_job),
        minutes=_values.number(0.001, 1e5)("--minutes-per-job", arguments.minutes_per_job),
        credential=arguments.credential,
        retries=_values.whole(0, 100)("--retries", arguments.retries),
        force=arguments.force,
    )
    events = sum(plan.size for plan in manifest.plans)
    print(
        f"prepared {len(manifest.jobs):,} jobs for {events:,} events. Next: "
        f"svfit-condor submit {shlex.quote(str(arguments.directory))}"
    )


def _submit(arguments: argparse.Namespace) -> None:
    from ..batch import manifest as manifests
    from ..batch import parts, scheduler, scripts, site

    directory, manifest = arguments.directory, manifests.load(arguments.directory)
    if scheduler.queued(directory, manifest) is not None:
        raise SVfitError(
            f"the jobs of {directory} are still in the queue; wait for them, "
            "or remove them with condor_rm"
        )
    if arguments.command == "submit" and scheduler.was_submitted(directory):
        raise SVfitError(f"{directory} was submitted before; use svfit-condor resubmit")
    parts.require_unchanged_inputs(manifest)
    wanted = list(parts.Parts(directory, manifest).problems)
    if not wanted and parts.is_merged(directory, manifest):
        print(f"nothing to submit: every part is complete, and {manifest.output} exists")
        return
    if wanted:
        site.require_credential(manifest.credential)
        site.warn_of_eos(directory, manifest.staged)
    scheduler.write_dag(directory, manifest, wanted)
    if arguments.dry_run:
        print(f"wrote {directory / scripts.DAG} with {len(wanted):,} jobs and the merge")
    else:
        print(
            f"submitted {len(wanted):,} jobs and the merge as cluster "
            f"{scheduler.submit(directory, manifest)}"
        )


def _status(arguments: argparse.Namespace) -> None:
    from ..batch import manifest as manifests
    from ..batch import parts, scheduler, scripts

    directory, manifest = arguments.directory, manifests.load(arguments.directory)
    parts.require_unchanged_inputs(manifest)
    found = parts.Parts(directory, manifest).problems
    merged = parts.is_merged(directory, manifest)
    print(f"{len(manifest.jobs) - len(found):,} of {len(manifest.jobs):,} parts are complete")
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
    stale = Path(manifest.output).exists() and not merged
    if stale:
        print(f"{manifest.output} is stale: it is not the result of these jobs")
    if states is None and found:
        again = scheduler.was_submitted(directory)
        logs = f"the logs are in logs/, and DAGMan's in {scripts.DAG}.dagman.out"
        print("next: svfit-condor", f"resubmit; {logs}" if again else "submit")
    elif states is None:
        force = " --force" * (stale and not manifest.force)
        print(f"output: {manifest.output}" if merged else f"next: svfit-condor merge{force}")


def _merge(arguments: argparse.Namespace) -> None:
    from ..batch import manifest as manifests
    from ..batch import parts

    manifest = manifests.load(arguments.directory)
    output = arguments.output or manifest.output
    parts.merge(
        arguments.directory,
        manifest,
        output,
        arguments.force or (manifest.force and not arguments.output),
    )
    print(
        f"wrote {output}: {sum(plan.size for plan in manifest.plans):,} events from "
        f"{len(manifest.jobs):,} parts"
    )


def _work(arguments: argparse.Namespace) -> None:
    from ..batch import manifest as manifests
    from ..batch import scripts, worker

    manifest, started = manifests.load(arguments.directory), time.perf_counter()
    if arguments.index == scripts.WARMUP:
        worker.bring_kernels(manifest.config, arguments.directory)
        return
    if not arguments.index.isdecimal():
        raise _values.refuse("the job's index", "a whole number", arguments.index)
    index = int(arguments.index)
    report = worker.work(arguments.directory, manifest, index)
    print_summary(
        [manifest.plan_of(index)], report, manifests.part_name(index), time.perf_counter() - started
    )


def _add_prepare(parser: argparse.ArgumentParser) -> None:
    options.add_inputs(parser)
    options.add_output(parser, "OUT.root", "the merged output")
    add = parser.add_argument_group("jobs").add_argument
    add("-d", "--directory", type=Path, required=True, metavar="DIR", help="the new job directory")
    add("--events-per-job", type=int, metavar="N", help="default: by --minutes-per-job")
    add(
        "--minutes-per-job",
        type=float,
        default=10,
        metavar="N",
        help="as estimated for a slow node; default: 10",
    )
    add(
        "--credential",
        choices=("proxy", "token", "none"),
        help="default: for root:// inputs a grid proxy, or a token if you have only that",
    )
    add("--cpus", type=int, metavar="N", help="cores per job; default: 1")
    add("--retries", type=int, default=2, metavar="N", help="default: 2")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a further submit command; repeatable",
    )
    software = parser.add_argument_group("software and data; default: a shared file system")
    software.add_argument("--transfer", action="store_true", help="let HTCondor move the files")
    add = software.add_mutually_exclusive_group().add_argument
    add(
        "--wheel",
        type=Path,
        action="append",
        default=[],
        metavar="PATH",
        help="our wheel, or a directory with it and its dependencies",
    )
    add("--venv", type=Path, metavar="FILE.tar.gz", help="a packed environment")
    add("--container", metavar="IMAGE", help="an image file, docker:// name, or path on the nodes")
    software.add_argument("--python", metavar="PATH", help="the interpreter on the nodes")
    software.add_argument("--setup", type=Path, metavar="FILE.sh", help="sourced before each job")
    options.add_settings(parser)


def main(argv: Sequence[str] | None = None) -> int:
    parser = options.new_parser("svfit-condor", "Run SVfit as HTCondor jobs.")
    commands = parser.add_subparsers(dest="command", required=True)
    actions = {
        "prepare": (_prepare, "split the inputs into a job directory"),
        "submit": (_submit, "queue the jobs and the merge"),
        "status": (_status, "check the parts and the queue"),
        "resubmit": (_submit, "queue the jobs whose parts are missing or bad"),
        "merge": (_merge, "join the parts into the output"),
        "work": (_work, "run one job here, as the wrapper does in a slot"),
    }
    sub = {
        name: commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, (_, text) in actions.items()
    }
    _add_prepare(sub.pop("prepare"))
    for each in sub.values():
        each.add_argument("directory", type=Path, metavar="DIR", help="the job directory")
    for name in ("submit", "resubmit"):
        sub[name].add_argument("--dry-run", action="store_true", help="only write the DAG")
    sub["merge"].add_argument(
        "-o", "--output", metavar="OUT.root", help="default: the one given to prepare"
    )
    sub["merge"].add_argument("--force", action="store_true", help="replace an existing output")
    sub["work"].add_argument("index", metavar="INDEX", help="the job's number")
    arguments = parser.parse_args(argv)
    return guarded(parser.prog, lambda: actions[arguments.command][0](arguments), argv)


if __name__ == "__main__":
    raise SystemExit(main())
