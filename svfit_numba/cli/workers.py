"""Tasks in worker processes, whose messages arrive as if one process had done them in turn."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import gc
import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import wait
from typing import Any, Protocol

from .._errors import SVfitError
from .._system import WINDOWS
from ..io import atomic
from . import program

_GRACE = 2.0  # seconds for a worker to remove its files and end, before it is killed
_MOST_ON_WINDOWS = 60  # workers; it waits for at most 63 things at once
_LOG, _RAISED, _DONE = "log", "raised", "done"


class Tell(Protocol):
    def __call__(self, kind: str, /, *details: Any) -> None: ...


class Work(Protocol):
    """It and its tasks and messages can be pickled."""

    def __call__(self, task: Any, tell: Tell, threads: Callable[[], int]) -> None:
        """`threads` gives its share, which grows as other workers run out of tasks."""

    def clear_away(self, task: Any) -> None:
        """What a worker that was stopped at this task has left."""


class Listener(Protocol):
    urgent: tuple[str, ...]  # the kinds of message that need not wait for their turn
    lasting: tuple[str, ...]  # those that are still heard after a stop, as they tell of results

    def hear(self, kind: str, /, *details: Any) -> None: ...


class _Forwarder(logging.Handler):
    def __init__(self, tell: Tell) -> None:
        super().__init__()
        self._tell = tell

    def emit(self, record: logging.LogRecord) -> None:
        self._tell(_LOG, record.levelno, record.getMessage())


def _portable(error: Exception) -> Exception:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def _leave(number: int = 0, _: object = None) -> None:
    atomic.remove_unfinished()
    os._exit(128 + number)


def _watch(alarm: Any) -> None:
    """No worker outlives its parent, however that ends."""
    parent = multiprocessing.parent_process()
    wait([alarm, *([parent.sentinel] if parent else [])])
    _leave()


def _serve(work: Work, line: Any, alarm: Any, share: Any) -> None:
    """A worker's life."""
    for number in program.heeded_signals():
        signal.signal(number, _leave)
    threading.Thread(target=_watch, args=[alarm], daemon=True).start()
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, program.heeded_signals())
    program.tune_interpreter()
    gc.freeze()  # collecting would copy the memory that is shared with the parent
    lock = threading.Lock()

    def tell(kind: str, /, *details: Any) -> None:
        with lock:
            line.send((kind, *details))

    logger = logging.getLogger("svfit_numba")
    logger.handlers, logger.propagate = [], False
    with program.logging_to(_Forwarder(tell)), contextlib.suppress(EOFError, ConnectionError):
        while True:
            task = line.recv()
            try:
                work(task, tell, lambda: share.value)
            except Exception as error:
                tell(_RAISED, _portable(error), traceback.format_exc())
            tell(_DONE)
    _leave()


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    """Until a new worker has its own handlers."""
    with contextlib.ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            before = signal.pthread_sigmask(signal.SIG_BLOCK, program.heeded_signals())
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def start_method(native: bool) -> str:
    """A fork spares the imports, but inherits no threads. `native`: whether a library may have
    threads that Python does not know of, as clients of servers and readers of PDFs do."""
    safe = sys.platform == "linux" and threading.active_count() == 1 and not native
    return "fork" if safe else "spawn"


@dataclasses.dataclass(eq=False)
class _Worker:
    process: Any
    line: Any
    share: Any  # of the threads


class Workers:
    """`threads` are shared among at most as many processes. For one, the caller does the work."""

    def __init__(self, work: Work, listener: Listener, threads: int, method: str) -> None:
        self._work, self._listener, self._threads = work, listener, threads
        self._context: Any = multiprocessing.get_context(method)
        self._workers: list[_Worker] = []
        self._tasks: Sequence[Any] = ()
        self._busy: dict[_Worker, int] = {}  # with the number of its task
        self._unheard: dict[int, collections.deque[tuple[Any, ...]]] = {}  # likewise, in order

    def do(self, tasks: Sequence[Any]) -> None:
        count = min(self._threads, len(tasks), _MOST_ON_WINDOWS if WINDOWS else len(tasks))
        if not (shares := self._shares(count)):
            for task in tasks:
                self._work(task, self._listener.hear, lambda: self._threads)
            return
        self._tasks, (alarm, self._bell) = tasks, self._context.Pipe(duplex=False)
        with alarm, self._bell, program.finally_or_at_a_signal(self._stop):
            for share in shares:
                self._start(alarm, share)
            self._direct()

    def _shares(self, count: int) -> list[Any]:
        """One for each worker, or none if this process is to do the work with its threads."""
        if count < 2 or multiprocessing.current_process().daemon:  # which may have no children
            return []
        try:
            return [self._context.RawValue("i", 1) for _ in range(count)]
        except OSError:  # some containers allow no shared memory
            return []

    def _start(self, alarm: Any, share: Any) -> None:
        ours, theirs = self._context.Pipe()
        process = self._context.Process(target=_serve, args=(self._work, theirs, alarm, share))
        with theirs, _signals_held():
            process.start()
            self._workers.append(_Worker(process, ours, share))

    def _direct(self) -> None:
        numbers = iter(range(len(self._tasks)))
        while True:
            idle = [worker for worker in self._workers if worker not in self._busy]
            given = dict(zip(idle, numbers, strict=False))
            self._busy |= given
            for i, worker in enumerate(self._busy):
                worker.share.value = (self._threads + i) // len(self._busy)
            for worker, number in given.items():
                self._unheard[number] = collections.deque()
                with contextlib.suppress(OSError):  # then `_receive` finds it dead
                    worker.line.send(self._tasks[number])
            self._pass_on()
            if not self._busy:
                return
            ready = wait([worker.line for worker in self._busy])
            for worker in [worker for worker in self._busy if worker.line in ready]:
                self._receive(worker)

    def _receive(self, worker: _Worker) -> None:
        try:
            message = worker.line.recv()
        except (EOFError, OSError):
            raise SVfitError(
                f"the process that was fitting {self._tasks[self._busy[worker]]} was killed. If "
                "memory ran out, use fewer --threads; --skip-existing keeps the finished outputs"
            ) from None
        if message[0] in self._listener.urgent:
            self._listener.hear(*message)
            return
        self._unheard[self._busy[worker]].append(message)
        if message[0] == _DONE:
            del self._busy[worker]

    def _pass_on(self) -> None:
        """The messages of the earliest tasks, up to one that is not finished."""
        while self._unheard and (messages := self._unheard[first := next(iter(self._unheard))]):
            kind, *details = messages.popleft()
            if kind == _DONE:
                del self._unheard[first]
            elif kind == _LOG:
                logging.getLogger("svfit_numba").log(*details)
            elif kind == _RAISED:
                raise details[0] from RuntimeError(f"in a worker: {details[1]}")
            else:
                self._listener.hear(kind, *details)

    def _stop(self) -> None:
        self._bell.send_bytes(b"stop")  # none reads it, so all see it
        for worker in self._workers:
            worker.process.join(_GRACE)
            worker.process.kill()
            worker.process.join()
        for worker, number in self._busy.items():
            self._work.clear_away(self._tasks[number])
            with contextlib.suppress(Exception):  # its last message can be cut short
                while worker.line.poll():
                    self._unheard[number].append(worker.line.recv())
        while self._workers:
            self._workers.pop().line.close()
        self._busy.clear()
        for messages in self._unheard.values():
            while messages:
                if (message := messages.popleft())[0] in self._listener.lasting:
                    self._listener.hear(*message)
        self._unheard.clear()
