"""`svfit-run`: files in, a friend tree out."""

from __future__ import annotations

import argparse
import time
from collections.abc import Sequence

from .._errors import advise
from . import options
from .program import console, guarded
from .report import print_dry_run, print_summary, progress_bar

_DRY_RUN_ENTRIES = 50_000  # enough for a thousand pairs of NanoAOD


def _run(arguments: argparse.Namespace) -> None:
    config, inputs = options.checked_job(arguments)

    from ..engine.outputs import output_types
    from ..io import calibrate, job

    started = time.perf_counter()
    output_types(config.fit)  # refuses clashing names before any file is read
    if arguments.dry_run:
        print_dry_run(calibrate.planned(inputs, config, _DRY_RUN_ENTRIES))
        return
    planner = calibrate.planned(inputs, config)
    plans, config = planner.finished(), planner.config
    for sentence in planner.differences.sentences():
        advise(sentence)
    with progress_bar(sum(tree.size for tree in plans)) as progress:
        report = job.execute(
            plans, config, arguments.output, force=arguments.force, progress=progress
        )
    print_summary(plans, report, arguments.output, time.perf_counter() - started)


def main(argv: Sequence[str] | None = None) -> int:
    parser = options.new_parser(
        "svfit-run", "Reconstruct tau pairs with SVfit, and write one entry for each input entry."
    )
    options.add_inputs(parser)
    options.add_output(
        parser, "OUT.root", "a ROOT friend tree, or Parquet if it ends in .parquet", required=False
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
    return guarded(parser.prog, lambda: _run(arguments), argv)


start = console(main)
