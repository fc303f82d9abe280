"""What every program does about errors, signals and messages."""

from __future__ import annotations

import contextlib
import gc
import io
import logging
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from types import FrameType

from .._dependencies import outdated
from .._errors import Advice, Curable, SVfitError
from .._system import WINDOWS, command_line
from ..io import atomic
from ..io.remote import redacted
from .options import BLANK, cured
from .summary import WARNING, write_unfinished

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
        "SIGBREAK",
    )
    if hasattr(signal, name)
]
_at_a_signal: list[Callable[[], None]] = []
# Seconds. A thread needs the interpreter after each basket, which takes it about a millisecond, and
# by default would wait five for it.
_SWITCH_INTERVAL = 2e-4


def heeded_signals() -> list[signal.Signals]:
    """Under nohup, SIGHUP stays ignored. A shell ignores SIGINT and SIGQUIT for any background
    job."""
    return [n for n in _SIGNALS if n.name != "SIGHUP" or signal.getsignal(n) is not signal.SIG_IGN]


@contextlib.contextmanager
def finally_or_at_a_signal(tidy: Callable[[], None]) -> Iterator[None]:
    """A signal ends the program without unwinding."""
    _at_a_signal.append(tidy)
    try:
        yield
    finally:
        tidy()
        _at_a_signal.remove(tidy)


@contextlib.contextmanager
def _stopping_cleanly(name: str) -> Iterator[None]:
    """Exit at once: unwinding would wait for kernels and compilers that cannot be interrupted."""

    def stop(number: int, frame: FrameType | None) -> None:
        for each in heeded:  # a second signal must not cut this short
            signal.signal(each, signal.SIG_IGN)
        for tidy in _at_a_signal:
            with contextlib.suppress(Exception):  # the signal may have found it at any step
                tidy()
        atomic.remove_unfinished()
        write_unfinished(cause := f"stopped by {signal.Signals(number).name}")
        message = f"\n{name}: {cause}; no partial file is left\n"
        with contextlib.suppress(OSError):
            os.write(2, message.encode())
        os._exit(128 + number)

    heeded = heeded_signals()
    before = {number: signal.signal(number, stop) for number in heeded}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def logging_to(handler: logging.Handler) -> Iterator[None]:
    """Warnings go there too."""
    logger = logging.getLogger("svfit_numba")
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


def tune_interpreter() -> None:
    """For a process that is ours alone."""
    gc.set_threshold(200_000)  # imports and Numba make many objects and little garbage
    sys.setswitchinterval(_SWITCH_INTERVAL)


def console(main: Callable[[], int]) -> Callable[[], int]:
    """`main` as a process of its own, where garbage collection can wait."""

    def start() -> int:
        tune_interpreter()
        code = main()
        gc.freeze()  # spares the collection at exit
        return code

    return start


def _command_to_copy(name: str, argv: Sequence[str] | None, error: Exception) -> str:
    typed = list(sys.argv[1:] if argv is None else argv)
    if not (isinstance(error, Curable) and error.cure) or typed[:1] == ["work"]:
        return ""
    line = command_line([name, *cured(typed, error.cure)])
    verb = f"Fill in each {BLANK}, and run" if BLANK in line else "Run"
    return "." * (str(error)[-1] not in ".?") + f" {verb}: {line}"


def explained(name: str, argv: Sequence[str] | None, error: Exception) -> str:
    if isinstance(error, SVfitError | OSError):
        return redacted(str(error) + _command_to_copy(name, argv, error))
    if isinstance(error, MemoryError):
        return "out of memory; use fewer --threads or --samples"
    what = f"unexpected {type(error).__name__}: {error}"
    return redacted(". ".join([what, *outdated(), "SVFIT_DEBUG=1 shows details"]))


def _refuse_a_swallowed_quote(words: Sequence[str]) -> None:
    """Windows takes a closing quote after a backslash for a letter, and joins the next words on."""
    for word in (word for word in words if WINDOWS and word.count('"') % 2):
        name = word.partition('"')[0]
        raise SVfitError(
            f'the backslash in "{name}\\" hides the closing quote; write "{name}/" instead'
        )


def guarded(name: str, work: Callable[[], None], argv: Sequence[str] | None = None) -> int:
    """Run `work`, and return the exit code. `argv` is by default the process's."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads only cost time and memory
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may have letters that it lacks
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter(f"{name}: %(message)s"))
    try:
        with _stopping_cleanly(name), logging_to(handler):
            _refuse_a_swallowed_quote(sys.argv[1:] if argv is None else argv)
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
