"""Errors that a user can mend."""

from __future__ import annotations

import difflib
import importlib
import inspect
import sys
import warnings
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import Any, NamedTuple, SupportsIndex

from ._dependencies import outdated

_named_as_outdated: set[str] = set()


class SVfitError(ValueError):
    """Bad input or settings. The message names the cause and the cure."""


class Guess(NamedTuple):
    """In a cure: a value that is not known. Unless a trial picks one, the user gets a blank."""

    candidates: Sequence[str] = ()
    stand_in: str | float | None = None  # never offered; it lets further faults be found


class Curable(SVfitError):
    """A refusal that these settings lift. The programs add them to the user's command line."""

    def __init__(self, message: str, **cure: Any) -> None:
        super().__init__(message)
        self.cure = cure


class Advice(UserWarning):
    """Something that may not be what the user meant. The message names the cure."""


def advise(message: str) -> None:
    """The warning points at the line of the user's code that led here."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in (
        __package__,
        "awkward",
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, Advice, stacklevel=level)


def advise_of_outdated(*modules: str) -> None:
    """Once for each, and not again in worker processes."""
    for sentence in outdated(*modules):
        processes = sys.modules.get("multiprocessing")
        if sentence not in _named_as_outdated and not (processes and processes.parent_process()):
            _named_as_outdated.add(sentence)
            advise(sentence)


def counted(count: SupportsIndex, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def suggest(name: object, known: Iterable[str], *, list_up_to: int = 12) -> str:
    """A sentence that offers the near misses of `name`, or failing those, what is known."""
    by_lower = {other.lower(): other for other in known}
    near = difflib.get_close_matches(str(name).lower()[:100], by_lower, n=4, cutoff=0.6)
    if near:
        return f"Did you mean {' or '.join(repr(by_lower[match]) for match in near)}?"
    shown = list(by_lower.values())
    more = f" and {len(shown) - list_up_to} more" if len(shown) > list_up_to else ""
    return f"Known: {', '.join(shown[:list_up_to]) or 'none'}{more}."


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency."""
    try:
        imported = importlib.import_module(module)
    except ImportError as error:
        raise SVfitError(
            f"{purpose} needs the package {module.partition('.')[0]} ({error}). "
            f"Install it with: pip install 'svfit-numba[{extra}]'"
        ) from None
    advise_of_outdated(module.partition(".")[0])
    return imported
