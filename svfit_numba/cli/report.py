"""The progress bar and the closing summary of a job."""

from __future__ import annotations

import contextlib
import dataclasses
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .._status import FAILED, REPAIRED, Status
from ..declared.inputs import MET_ROLES
from ..io.config import as_toml

if TYPE_CHECKING:
    from ..io.job import Report
    from ..io.plan import Planner, TreePlan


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
    if report.unidentified:
        lines.append(
            f"{report.unidentified:,} pairs have an unidentified leg; --identified leaves them out"
        )
    if report.lost:
        lost = ", ".join(f"{name} {count:,}" for name, count in report.lost.items() if count)
        lines.append(
            f"variations: {report.lost.total():,} failed where the nominal fit did not"
            + (f" ({lost})" if lost else "")
        )
    threads = f"{report.threads} thread{'s' * (report.threads > 1)}"
    from ..numerics.jit import Kernel

    waited, Kernel.waited = Kernel.waited, 0.0
    seconds = max(seconds - waited, 1e-3)
    lines.append(
        f"wrote {output}: {events:,} events in {seconds:.2f} s, "
        f"{events / seconds:,.0f} events/s on {threads}"
        + (f", after {waited:.0f} s for compiling" if waited else "")
    )
    print("\n".join(lines), flush=True)


def print_dry_run(planner: Planner) -> None:
    """What would be read, as comments, so that all that is printed is a config."""
    from ..io.layouts.review import typical_values

    config, lines, plans = planner.config, [], planner.finished()
    for plan in plans:
        lines.append(f"tree {plan.name}: {plan.size:,} entries")
        look = planner.first[plan.name]
        lines += [f"  {line}" for line in (*plan.notes, *typical_values(look.mapped, look.sample))]
    lines += [f"advice: {sentence}" for sentence in planner.advice()] or ["advice: none"]
    found: dict[str, Any] = {"tree": [plan.name for plan in plans]}
    mappings = [look.mapped for look in planner.first.values()]
    if not config.files.layout and len({mapped.layout for mapped in mappings}) == 1:
        found["layout"] = mappings[0].layout
    by_layout = mappings[0].framework.get("branches", {}).keys() & set(MET_ROLES)
    if len({plan.met for plan in plans}) == 1 and not by_layout:
        found["met"] = plans[0].met
    config = config._replace(files=dataclasses.replace(config.files, **found))
    lines += ["", "Nothing was written. This config repeats the choices above:"]
    print(
        "".join(f"# {line}".rstrip() + "\n" for line in "\n".join(lines).splitlines())
        + as_toml(config),
        end="",
    )
