"""`svfit-run`: files in, a friend tree out."""

from __future__ import annotations

import argparse
import dataclasses
import functools
import os
import time
from collections.abc import Callable, Sequence

from .._errors import SVfitError, advise
from ..settings.outputs import output_types
from . import options
from .program import console, explained, guarded
from .progress import progress_of
from .report import described, kind_of, pinned, print_dry_run
from .summary import Summary, summarised

_DRY_RUN_ENTRIES = 50_000  # enough for a thousand pairs of NanoAOD
_EXAMPLES = """\
Reconstruct tau pairs with SVfit, and write one entry for each input entry.

examples:
  svfit-run input.root --dry-run            show what would be read, and what looks odd
  svfit-run input.root -o out.root          write a friend tree
  svfit-run 'data/**/*.root' -o friends/ --method fast --identified --cut 'nTau > 0'
                                            write a friend for each file of a data set"""


def _dry_run(
    request: options.Request, summary: Summary, explain: Callable[[Exception], str]
) -> None:
    """Of a data set, it looks at every input, and describes the first of each kind."""
    from ..jobs import calibrate, targets
    from .session import Session

    config, inputs, _, mirrored, _ = request
    if not mirrored:
        planner = calibrate.planned(inputs, config, _DRY_RUN_ENTRIES)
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
    from ..jobs.job import Runner
    from ..jobs.targets import Failure
    from .session import Session

    summary.started = time.perf_counter()
    session, mirrored = Session(request.config, summary, explain), request.mirrored
    with progress_of(len(mirrored or ()), request.config.files.quiet) as progress:
        runner = Runner(progress)
        for output, planner, plans, opened, _ in session.targets(request, progress.next_input):
            session.show_mapping(plans, bool(mirrored))
            for sentence in planner.differences.sentences():
                advise(sentence)
            progress.expect(sum(plan.size for plan in plans))
            try:
                os.makedirs(os.path.dirname(output) or os.curdir, exist_ok=True)
                report = runner.execute(
                    plans, planner.config, output, force=request.force, already_open=opened
                )
                session.written(output, plans, report)
            except (SVfitError, OSError) as error:
                if opened is None:
                    raise
                session.failed(Failure(output, opened.source.location, error))
    session.finish_fits(request.output)


def _run(arguments: argparse.Namespace, explain: Callable[[Exception], str]) -> None:
    with summarised() as summary:
        request = options.checked_job(arguments, summary)
        output_types(request.config.fit)  # refuses clashing names before any file is read
        if arguments.dry_run:
            _dry_run(request, summary, explain)
        else:
            _fit(request, summary, explain)


def main(argv: Sequence[str] | None = None) -> int:
    parser = options.new_parser("svfit-run", _EXAMPLES)
    parser.usage = "%(prog)s INPUT [INPUT ...] (-o OUT.root | -o DIR/ | --dry-run) [SETTING ...]"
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
    options.add_settings(parser)
    arguments = parser.parse_intermixed_args(argv)
    if not (arguments.output or arguments.dry_run):
        parser.error("the following arguments are required: -o/--output")
    explain = functools.partial(explained, parser.prog, argv)
    return guarded(parser.prog, lambda: _run(arguments, explain), argv)


start = console(main)
