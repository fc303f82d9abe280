"""Checks of single settings. Each takes the key, for its message, and returns a plain value."""

from __future__ import annotations

import contextlib
import numbers
import re
import reprlib
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from .._errors import SVfitError, suggest
from ..expressions.parsing import parsed

Check = Callable[[str, Any], Any]


def refuse(key: str, expected: str, value: Any) -> SVfitError:
    return SVfitError(f"{key} must be {expected}, not {reprlib.repr(value)}")


def number(low: float, high: float) -> Check:
    def check(key: str, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise refuse(key, "a number", value)
        if not (low <= value and value <= high):  # type: ignore[operator]
            raise refuse(key, f"between {low:g} and {high:g}", value)
        return float(value)

    return check


def whole(low: int, high: int) -> Check:
    def check(key: str, value: Any) -> int:
        if isinstance(value, bool) or not isinstance(value, numbers.Integral):
            raise refuse(key, "a whole number", value)
        if not low <= int(value) <= high:
            raise refuse(key, f"between {low:,} and {high:,}", value)
        return int(value)

    return check


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise refuse(key, "true or false", value)
    return value


def text(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise refuse(key, "a name", value)
    return value.strip()


def identifier(key: str, value: Any) -> str:
    """Text that can be part of a branch name in a ROOT formula."""
    if not isinstance(value, str) or not re.fullmatch(r"[A-Za-z0-9_]{0,128}", value):
        raise refuse(key, "at most 128 letters, digits and underscores", value)
    return value


def expression(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise refuse(key, "an expression such as 'pt_2 > 40 && abs(eta_1) < 1.5'", value)
    return parsed(" ".join(value.split()), key).text


def choice(options: Collection[str]) -> Check:
    def check(key: str, value: Any) -> str:
        by_lower = {option.lower(): option for option in options}
        if not isinstance(value, str) or value.strip().lower() not in by_lower:
            raise refuse(key, f"one of {', '.join(options)}", value)
        return by_lower[value.strip().lower()]

    return check


def several(each: Check) -> Check:
    """One value, a list, or text with commas; without repeats."""

    def check(key: str, value: Any) -> list[Any]:
        if isinstance(value, str):
            value = value.split(",")
        items = [each(key, item) for item in (value if isinstance(value, Sequence) else [value])]
        if not items or len(set(items)) < len(items):
            raise refuse(key, "one or more different values", value)
        return items

    return check


def table(
    key: str, value: Any, checks: Mapping[str, Check], required: Sequence[str] = ()
) -> dict[str, Any]:
    """Check each entry by its name. None means not given."""
    if not isinstance(value, Mapping):
        raise refuse(key, "a table", value)
    prefix = f"{key}." if key else ""
    for name in value:
        if name not in checks:
            raise SVfitError(
                f"unknown setting '{prefix}{name}'. {suggest(name, checks, list_up_to=30)}"
            )
    for name in required:
        if value.get(name) is None:
            raise SVfitError(f"{prefix}{name} is missing; {key} needs {', '.join(required)}")
    return {
        name: checks[name](prefix + name, item) for name, item in value.items() if item is not None
    }


def mapping(each: Check) -> Check:
    """A table with names of the user's choice."""

    def check(key: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise refuse(key, "a table", value)
        return {str(name): each(f"{key}.{name}", item) for name, item in value.items()}

    return check


def typed_number(text: str) -> Any:
    """From the command line. Text that is no number is left for the setting's check to refuse."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def typed_numbers(text: str) -> list[Any]:
    return [typed_number(part) for part in text.split(",")]


def assignments(flag: str, items: Sequence[str]) -> dict[str, str]:
    """From the command line's KEY=VALUE."""
    found: dict[str, str] = {}
    for item in items:
        key, equals, value = item.partition("=")
        if not equals:
            raise SVfitError(f"{flag} expects KEY=VALUE, not '{item}'")
        if found.setdefault(key, value) != value:
            raise SVfitError(
                f"{flag} gives {key} twice, as '{found[key]}' and as '{value}'; keep one of them"
            )
    return found
