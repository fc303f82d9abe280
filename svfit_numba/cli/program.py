"""What every program does about errors, signals and messages."""

from __future__ import annotations

import contextlib
import gc
import logging
import os
import shlex
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from types import FrameType

from .._errors import Advice, Curable, SVfitError
from ..io import atomic
from ..io.remote import redacted
from .options import cured
from .summary import WARNING

_SIGNALS = [
    getattr(signal, name)
    for name in (
        "SIGINT",
        "SIGTERM",
        "SIGHUP",
        "SIGQUIT",
        "SIGXCPU",
        "SIGUSR1",
        "SIGUSR2",
        "SIGALRM",
    )
    if hasattr(signal, name)
]


@contextlib.contextmanager
def _stopping_cleanly(name: str) -> Iterator[None]:
    """Exit at once: unwinding would wait for kernels and compilers that cannot be interrupted."""

    def stop(number: int, frame: FrameType | None) -> None:
        atomic.remove_unfinished()
        message = f"\n{name}: stopped by {signal.Signals(number).name}; no partial file is left\n"
        with contextlib.suppress(OSError):
            os.write(2, message.encode())
        os._exit(128 + number)

    # Under nohup, SIGHUP stays ignored. A shell ignores SIGINT and SIGQUIT for any background job.
    heeded = [
        n for n in _SIGNALS if n.name != "SIGHUP" or signal.getsignal(n) is not signal.SIG_IGN
    ]
    before = {number: signal.signal(number, stop) for number in heeded}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def _logging_to_stderr(name: str) -> Iterator[None]:
    logger, handler = logging.getLogger("svfit_numba"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter(f"{name}: %(message)s"))
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", Advice)
            warnings.showwarning = lambda message, *_: logger.warning(
                WARNING + redacted(str(message))
            )
            yield
    finally:
        logger.removeHandler(handler)


def console(main: Callable[[], int]) -> Callable[[], int]:
    """`main` as a process of its own, where garbage collection can wait."""

    def start() -> int:
        gc.set_threshold(200_000)  # imports and Numba make many objects and little garbage
        code = main()
        gc.freeze()  # spares the collection at exit
        return code

    return start


def _command_to_copy(name: str, argv: Sequence[str] | None, error: Exception) -> str:
    typed = list(sys.argv[1:] if argv is None else argv)
    if not (isinstance(error, Curable) and error.cure) or typed[:1] == ["work"]:
        return ""
    return (
        "." * (str(error)[-1] not in ".?")
        + f" Run: {shlex.join([name, *cured(typed, error.cure)])}"
    )


def explained(name: str, argv: Sequence[str] | None, error: Exception) -> str:
    if isinstance(error, SVfitError | OSError):
        return redacted(str(error) + _command_to_copy(name, argv, error))
    if isinstance(error, MemoryError):
        return "out of memory; use fewer --threads or --samples"
    return redacted(f"unexpected {type(error).__name__}: {error}. SVFIT_DEBUG=1 shows details")


def guarded(name: str, work: Callable[[], None], argv: Sequence[str] | None = None) -> int:
    """Run `work`, and return the exit code. `argv` is by default the process's."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads only cost time and memory
    try:
        with _stopping_cleanly(name), _logging_to_stderr(name):
            work()
        return 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if os.environ.get("SVFIT_DEBUG"):
            raise
        print(f"{name}: error: {explained(name, argv, error)}", file=sys.stderr)
        return 1
