"""The progress bar and the closing summary of a job."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .._status import FAILED, REPAIRED, Status

if TYPE_CHECKING:
    from ..io.job import Report
    from ..io.plan import TreePlan


@contextlib.contextmanager
def progress_bar(total: int) -> Iterator[Callable[[int], Any]]:
    if not sys.stderr.isatty():
        yield int
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=" events", unit_scale=True, leave=False) as bar:
        yield bar.update


def _counted(statuses: Mapping[int, int], label: str, bits: int) -> str:
    def having(mask: int) -> int:
        return sum(
            count
            for status, count in statuses.items()
            if status & mask and (bits == FAILED or not status & FAILED)
        )

    reasons = [
        f"{str(flag.name).lower()} {having(flag):,}"
        for flag in Status
        if flag & bits and having(flag)
    ]
    return f"{having(bits):,} {label}" + (f" ({', '.join(reasons)})" if reasons else "")


def print_summary(plans: Sequence[TreePlan], report: Report, output: str, seconds: float) -> None:
    lines = []
    for plan in plans:
        lines += [f"tree {plan.name}: {plan.size:,} entries", *(f"  {note}" for note in plan.notes)]
    events = sum(plan.size for plan in plans)
    for method, statuses in report.statuses.items():
        valid = sum(count for status, count in statuses.items() if not status & FAILED)
        groups = (
            ("failed", FAILED),
            ("repaired", REPAIRED),
            ("with a remark", ~(FAILED | REPAIRED)),
        )
        lines.append(
            f"{method}: {valid:,} valid, "
            + ", ".join(_counted(statuses, *group) for group in groups)
        )
    threads = f"{report.threads} thread{'s' * (report.threads > 1)}"
    lines.append(
        f"wrote {output}: {events:,} events in {seconds:.2f} s, "
        f"{events / seconds:,.0f} events/s on {threads}"
    )
    print("\n".join(lines), flush=True)
