"""`svfit-condor`: the same job as `svfit-run`, split over an HTCondor pool."""

from __future__ import annotations

import argparse
import functools
from collections.abc import Sequence
from pathlib import Path

from .._errors import SVfitError
from .._system import WINDOWS
from . import options
from .program import explained, guarded
from .summary import summarised

_COMMANDS = {
    "prepare": "split the inputs into a job directory",
    "submit": "queue the jobs and the merge",
    "status": "check the parts and the queue",
    "resubmit": "queue the jobs whose parts are missing or bad",
    "merge": "join the parts into the output",
    "work": "run one job here, as the wrapper does in a slot",
}


def _add_prepare(parser: argparse.ArgumentParser) -> None:
    options.add_inputs(parser)
    options.add_output(parser, "OUT.root", "the merged output; or DIR/, for one for each input")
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
    sub = {
        name: commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in _COMMANDS.items()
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

    def run() -> None:
        if WINDOWS and arguments.command in ("prepare", "submit", "resubmit"):
            raise SVfitError(
                f"{arguments.command} does not work on Windows, as the jobs are shell scripts with "
                "this machine's paths; run it on the pool's submit host"
            )
        from . import farm  # which imports far more than `--help` needs

        command = getattr(farm, arguments.command.removeprefix("re"))
        with summarised() as summary:
            command(arguments, summary, functools.partial(explained, parser.prog, argv))

    return guarded(parser.prog, run, argv)


if __name__ == "__main__":
    raise SystemExit(main())
