"""One command's way through its outputs: what it says, what it counts, and what goes wrong."""

from __future__ import annotations

import contextlib
import logging
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from .._errors import Curable, SVfitError, advise, counted
from ..diagnostics.collected import Findings
from ..diagnostics.counting import add
from ..diagnostics.effects import summary_of
from ..diagnostics.finding import Finding
from ..io.config import Config
from ..io.remote import redacted, shown
from ..jobs.job import threads_for, types_of
from ..jobs.plan import TreePlan
from ..jobs.report import Report
from ..jobs.targets import Failure, Target, joined_target, mirrored_targets
from .options import Request
from .report import count_lines, effect_lines, mapping_lines, rate_line
from .summary import Summary

_log = logging.getLogger("svfit_numba")
_FOR_SOME_INPUTS = (
    "A flag changes the fit of every input, so unless all are like this one, put the setting in a "
    "[[when]] section instead"
)
_NAMED = 5  # of the inputs that failed, in the last line


def paths_of(plans: Iterable[TreePlan]) -> list[str]:
    return [*dict.fromkeys(segment.path for plan in plans for segment in plan.segments)]


class Session:
    def __init__(
        self, config: Config, summary: Summary, explain: Callable[[Exception], str]
    ) -> None:
        self.config, self.summary, self._explain = config, summary, explain
        self._findings, self._failed, self._fitted = Findings(), list[str](), 0
        self._effects: dict[str, Any] = {}
        self._mappings: set[str] = set()
        self._mets: dict[str, str | None] = {}  # by tree, for files that have several
        self._first_written: tuple[str, set[str]] | None = None  # with its branches
        _log.setLevel(logging.WARNING if config.files.quiet else logging.INFO)

    def say(self, lines: Iterable[str]) -> None:
        if (text := "\n".join(lines)) and not self.config.files.quiet:
            print(text, flush=True)

    def show_mapping(self, plans: Sequence[TreePlan], of_many: bool, met_named: bool) -> None:
        """Among many inputs, only where it is a new one."""
        first, text = shown([*paths_of(plans), ""][0]), "\n".join(mapping_lines(plans, not of_many))
        if text not in self._mappings and (first or not of_many):
            self.say([f"{first}, and those like it:"] * of_many + [text])
            self._mappings.add(text)
        for plan in (plan for plan in plans if plan.size and not met_named):
            if (met := self._mets.setdefault(plan.name * (len(plans) > 1), plan.met)) != plan.met:
                text = (
                    f"its MET is {plan.met}, and that of an earlier input {met}. If both files "
                    "have one of these, choose it with --met; otherwise name each in a [[when]] "
                    "section"
                )
                self._findings.add(first, [Finding("another MET", text)])

    def failed(self, failure: Failure) -> None:
        """One of many, which does not stop the others."""
        if isinstance(error := failure.error, Curable) and error.cure:
            error = Curable(f"{str(error).rstrip('.')}. {_FOR_SOME_INPUTS}", **error.cure)
        name, message = shown(failure.input), self._explain(error)
        _log.error(f"error: {message if name in message else f'{name}: {message}'}")
        self._failed.append(name)
        self.summary.note(failure.output, "failed", [name], error=redacted(str(failure.error)))

    def _count(
        self, output: str, plans: Sequence[TreePlan], state: str, counts: Any, effects: Any
    ) -> None:
        add(self.summary.counts, counts)
        add(self._effects, effects)
        self.summary.note(
            output, state, paths_of(plans), counts=counts, variations=summary_of(effects)
        )

    def kept(
        self, output: str, plans: Sequence[TreePlan], state: str, stored: Mapping[str, Any]
    ) -> None:
        """An output that was fitted earlier or elsewhere, by its metadata."""
        self._count(output, plans, state, stored.get("counts", {}), stored.get("effects", {}))
        for sentence in stored.get("warnings", ()):
            self._findings.take(sentence)

    def planned(self, target: Target) -> None:
        """For jobs to make, so the advice is that of the first entries."""
        self.summary.note(target.output, "prepared", paths_of(target.plans))
        self._findings.merge(target.planner.differences)
        self._findings.merge(target.planner.findings)

    def written(self, output: str, plans: Sequence[TreePlan], report: Report) -> None:
        self._count(output, plans, "written", report.counts, report.effects)
        self._findings.merge(report.findings())
        self._fitted += report.counts["entries"]
        if self.config.files.when:
            self._compare_branches(output, {*types_of(report.config)})

    def _compare_branches(self, output: str, branches: set[str]) -> None:
        first, usual = self._first_written = self._first_written or (output, branches)
        if odd := sorted(branches ^ usual):
            text = (
                f"[[when]] gives it other branches than {first}, such as {odd[0]}, so the two "
                "cannot be chained; set what adds branches, such as jets, outside the sections"
            )
            self._findings.add(output, [Finding("other branches", text)])

    def targets(self, request: Request, passed: Callable[[], Any]) -> Iterator[Target]:
        """Those that are still to be made. `passed` is called after each input of a data set."""
        config, inputs, output, mirrored, force = request
        with contextlib.ExitStack() as stack:
            every = (
                mirrored_targets(mirrored, config, force)
                if mirrored
                else [stack.enter_context(joined_target(inputs, config, output, force))]
            )
            for target in every:
                if isinstance(target, Failure):
                    self.failed(target)
                elif target.stored:
                    self.kept(target.output, target.plans, "skipped", target.stored)
                else:
                    yield target
                passed()

    def finish(self, *last: str) -> None:
        """Raises if any output has failed."""
        for sentence in self._findings.sentences():
            advise(sentence)
        skipped = self.summary.count("skipped")
        left = [f"left {counted(skipped, 'complete output')} as found"] * bool(skipped)
        self.summary.variations = effects = summary_of(self._effects)
        self.say([*count_lines(self.summary.counts), *effect_lines(effects), *left, *last])
        if self._failed:
            more = f" and {len(self._failed) - _NAMED:,} more" if self._failed[_NAMED:] else ""
            raise SVfitError(
                f"{len(self._failed):,} of the inputs got no new output: "
                f"{', '.join(self._failed[:_NAMED])}{more}. The causes are above"
            )

    def finish_fits(self, output: str) -> None:
        written, seconds = self.summary.count("written"), time.perf_counter() - self.summary.started
        where = (
            f"{counted(written, 'file')} in {output}" if output.endswith(("/", os.sep)) else output
        )
        rate = rate_line(self._fitted, seconds, threads_for(self.config))
        self.finish(*[f"wrote {where}: {rate}"] * bool(written))
