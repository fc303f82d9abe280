"""Finding all that a job lacks at once, by trying each refusal's cure."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from .._errors import Curable, SVfitError
from ..io.config import Config, changed

_T = TypeVar("_T")
_MOST_ROUNDS = 8  # each mends one thing, unless the inputs need opposite cures


def _joined(causes: list[str]) -> str:
    return " Also, ".join(cause if cause[-1] in ".?" else f"{cause}." for cause in causes)


def with_every_cure(attempt: Callable[[Config], _T], config: Config) -> _T:
    """If `attempt` is refused, the error has every cause, and a cure only if that has worked."""
    causes, cure = list[str](), dict[str, Any]()
    for _ in range(_MOST_ROUNDS):
        try:
            result = attempt(config)
        except SVfitError as error:
            if str(error) in causes:
                break
            causes.append(str(error))
            if not (isinstance(error, Curable) and error.cure):
                break
            branches = cure.get("branches", {}) | error.cure.get("branches", {})
            cure |= error.cure | ({"branches": branches} if branches else {})
            config = changed(config, error.cure)
        else:
            if causes:
                raise Curable(_joined(causes), **cure)
            return result
    raise SVfitError(_joined(causes) if len(causes) > 1 else causes[0])
