"""How `svfit-run` makes its outputs: one by itself, or those of a data set on all cores."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from .._errors import SVfitError, advise
from ..io import atomic, sections
from ..io.config import Config
from ..io.remote import is_url, shown
from ..jobs.job import Runner, threads_for
from ..jobs.plan import TreePlan
from ..jobs.targets import DataSet, Failure, Target, joined_target
from .options import Request
from .progress import Progress
from .session import Session
from .workers import Tell, Workers, start_method


class _Task(NamedTuple):
    input: str
    output: str
    wait: bool  # for another run that is at this output

    def __str__(self) -> str:
        return shown(self.input)


def _make(
    target: Target, runner: Runner, force: bool, tell: Tell, threads: Callable[[], int]
) -> None:
    output, planner, plans, opened, stored = target
    if stored:
        tell("kept", output, plans, "skipped", stored)
        return
    tell("starting", plans, bool(planner.config.files.met))
    for sentence in planner.differences.sentences():
        advise(sentence)
    os.makedirs(os.path.dirname(output) or os.curdir, exist_ok=True)
    report = runner.execute(
        plans, planner.config, output, force=force, already_open=opened, threads=threads
    )
    tell("written", output, plans, report)


class _Maker:
    """Makes outputs of a data set, in whichever process. No other run is at the same one."""

    def __init__(self, data_set: DataSet, directory: str) -> None:
        self._data_set, self._directory = data_set, directory
        self._runner, self._tell = Runner(self._progress), list[Tell]()

    def _progress(self, entries: int) -> None:
        self._tell[0]("progress", entries)

    def __call__(self, task: _Task, tell: Tell, threads: Callable[[], int]) -> None:
        self._tell = [tell]
        with atomic.turn_at(task.output, self._directory, task.wait) as ours:
            if not ours:
                tell("put_off", task)
                return
            with self._data_set.target(task.input, task.output) as target:
                if isinstance(target, Failure):
                    tell("failed", target)
                else:
                    try:
                        _make(target, self._runner, self._data_set.force, tell, threads)
                    except (SVfitError, OSError) as error:
                        tell("failed", Failure(task.output, task.input, error))
        tell("passed", self._data_set.sections_used)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Maker, (self._data_set, self._directory)

    def clear_away(self, task: _Task) -> None:
        atomic.remove_abandoned([task.output])
        with atomic.turn_at(task.output, self._directory, False):
            pass  # which removes the lock's file


class _Listener:
    """Hands what the makers tell to the session and the progress bar."""

    urgent: tuple[str, ...] = ("progress", "passed")
    lasting: tuple[str, ...] = ("written", "kept")

    def __init__(self, session: Session, progress: Progress, of_many: bool) -> None:
        self._session, self._progress, self._of_many = session, progress, of_many
        self.put_off, self.sections_used = list[_Task](), sections.Used()
        self._handlers: dict[str, Callable[..., None]] = {
            "starting": self._starting,
            "progress": progress,
            "written": session.written,
            "kept": session.kept,
            "failed": session.failed,
            "put_off": self.put_off.append,
            "passed": self._passed,
        }

    def hear(self, kind: str, /, *details: Any) -> None:
        self._handlers[kind](*details)

    def _starting(self, plans: Sequence[TreePlan], met_named: bool) -> None:
        self._session.show_mapping(plans, self._of_many, met_named)
        self._progress.expect(sum(plan.size for plan in plans))

    def _passed(self, sections_used: sections.Used) -> None:
        self.sections_used |= sections_used
        self._progress.next_input()


def _make_data_set(
    outputs: Mapping[str, str], config: Config, directory: str, force: bool, listener: _Listener
) -> None:
    """Those that another run is making come last, and are waited for."""
    data_set = DataSet(outputs, config, force, resume=config.files.skip_existing or not force)
    maker, threads = _Maker(data_set, directory), threads_for(config)
    native = bool(config.fit.pdf) or any(map(is_url, outputs))
    first, *others = (_Task(path, output, False) for path, output in outputs.items())
    maker(first, listener.hear, lambda: threads)  # so forked workers find the kernels loaded
    Workers(maker, listener, threads, start_method(native)).do(others)
    if listener.put_off:
        logging.getLogger("svfit_numba").info(f"waiting for another run in {directory}")
        waiting = [task._replace(wait=True) for task in listener.put_off]
        Workers(maker, listener, threads, start_method(native)).do(waiting)
    sections.warn_of_unused(config, listener.sections_used)


def make_outputs(request: Request, session: Session, progress: Progress) -> None:
    config, inputs, output, mirrored, force = request
    listener = _Listener(session, progress, bool(mirrored))
    if mirrored:
        _make_data_set(mirrored, config, output, force, listener)
        return
    with joined_target(inputs, config, output, force) as target:
        _make(target, Runner(progress), force, listener.hear, lambda: threads_for(config))
