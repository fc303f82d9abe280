"""`svfit-run`: files in, a friend tree out."""

from __future__ import annotations

import argparse
import dataclasses
import functools
import time
from collections.abc import Callable, Sequence

from .._errors import advise
from ..settings.outputs import output_types
from . import options
from .program import console, explained, guarded
from .progress import progress_of
from .report import described, kind_of, pinned, print_dry_run
from .summary import Summary, summarised

_EXAMPLES = """\
Reconstruct tau pairs with SVfit, and write one entry for each input entry.

examples:
  svfit-run input.root --dry-run            show what would be read, and what looks odd
  svfit-run input.root --explain 17         show all about the fit of one entry
  svfit-run input.root -o out.root          write a friend tree
  svfit-run 'data/**/*.root' -o friends/ --method fast --identified --cut 'nTau > 0'
                                            write a friend for each file of a data set"""


def _dry_run(
    request: options.Request, summary: Summary, explain: Callable[[Exception], str]
) -> None:
    """Of a data set, it looks at every input, and describes the first of each kind."""
    from ..io import sections
    from ..jobs import calibrate, plan, targets
    from .session import Session

    config, inputs, _, mirrored, _ = request
    if not mirrored:
        planner = calibrate.planned(inputs, config, plan.LARGE_SAMPLE)
        sections.warn_of_unused(config, planner.sections_used)
        print_dry_run(described(planner), pinned(planner))
        return
    session, lines, kinds = Session(config, summary, explain), list[str](), set()
    plain = config._replace(files=dataclasses.replace(config.files, skip_existing=False))
    for target in targets.mirrored_targets(mirrored, plain, False):
        if isinstance(target, targets.Failure):
            session.failed(target)
            continue
        session.planned(target)
        if (kind := kind_of(target.planner)) not in kinds:
            kinds.add(kind)
            lines += [f"for {target.output}, and those like it:", *described(target.planner)]
    print_dry_run([f"{len(mirrored):,} inputs", *lines], config)
    session.finish()


def _fit(request: options.Request, summary: Summary, explain: Callable[[Exception], str]) -> None:
    from .making import make_outputs
    from .session import Session

    summary.started = time.perf_counter()
    session, mirrored = Session(request.config, summary, explain), request.mirrored
    with progress_of(len(mirrored or ()), request.config.files.quiet) as progress:
        make_outputs(request, session, progress)
    session.finish_fits(request.output)


def _run(arguments: argparse.Namespace, explain: Callable[[Exception], str]) -> None:
    with summarised() as summary:
        request = options.checked_job(arguments, summary)
        output_types(request.config.fit)  # refuses clashing names before any file is read
        if entry := request.config.files.explain:
            from .explain import explanation

            if request.output:
                advise(f"explain writes nothing; leave it out to write {request.output}")
            print(explanation(request, entry))
        elif arguments.dry_run:
            _dry_run(request, summary, explain)
        else:
            _fit(request, summary, explain)


def main(argv: Sequence[str] | None = None) -> int:
    parser = options.new_parser("svfit-run", _EXAMPLES)
    parser.usage = (
        "%(prog)s INPUT ... (-o OUT.root | -o DIR/ | --dry-run | --explain ENTRY) [SETTING ...]"
    )
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    options.add_inputs(parser)
    options.add_output(
        parser,
        "OUT.root",
        "a ROOT friend tree, or Parquet if it ends in .parquet; or DIR/, for one for each input",
        required=False,
    )
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="show what would be read and what looks odd; write nothing",
    )
    parser.add_argument(
        "--explain",
        metavar="ENTRY",
        help="show all about one entry, given by its number or as run:lumi:event; write nothing",
    )
    options.add_settings(parser)
    arguments = parser.parse_intermixed_args(argv)
    if (
        not (arguments.output or arguments.dry_run or arguments.config)
        and arguments.explain is None
    ):
        parser.error("the following arguments are required: -o/--output")
    explain = functools.partial(explained, parser.prog, argv)
    return guarded(parser.prog, lambda: _run(arguments, explain), argv)


start = console(main)
