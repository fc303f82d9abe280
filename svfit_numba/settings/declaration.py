"""What there is to say about a setting. `fit.py` and `io/config.py` say it for each one."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..declared.methods import METHODS
from .values import Check


class Kind(enum.Enum):
    POSTERIOR = "changes the function that a method integrates or maximises"
    INTEGRATION = "changes how that function is integrated, and so only the noise"
    PLUMBING = "says what is read, run and written"


class Flag(NamedTuple):
    """A setting on the command line. A default that is a number or a name is added to `help`."""

    group: str  # of `--help`: "input", "fit" or "output"
    metavar: str  # empty for a switch
    help: str
    type: Callable[[str], Any] = str
    gather: Callable[[list[str]], Any] | None = None  # for a repeatable flag: from all its texts
    name: str = ""  # unless it is the key with dashes


class Needs(NamedTuple):
    """What a setting needs of the others to have an effect."""

    holds: Callable[[Any], object]  # of the `Settings` of a single method
    otherwise: str  # completes "KEY has no effect ..."
    example: Mapping[str, Any]  # settings under which it holds


@dataclasses.dataclass(frozen=True)
class Setting:
    check: Check
    default: Any = None  # as a user would give it
    _: dataclasses.KW_ONLY
    flag: Flag | None = None
    kind: Kind = Kind.PLUMBING
    methods: tuple[str, ...] = tuple(METHODS)  # that use it
    essential: bool = False  # ignoring it is an error: the result is not what was asked for
    needs: Needs | None = None
    excludes: tuple[str, ...] = ()  # settings that must keep their defaults beside it
    join: Callable[[Any, Any], Any] | None = None  # if a flag's value adds to a config's
    examples: tuple[Any, ...] = ()  # other values than the default, as a user would give them

    def initial(self) -> Any:
        return None if self.default is None else self.check("", self.default)


def setting(check: Check, default: Any = None, **more: Any) -> Any:
    """A dataclass field that carries its `Setting`."""
    declared = Setting(check, default, **more)
    return dataclasses.field(default_factory=declared.initial, metadata={"setting": declared})


def declarations_of(*classes: Any) -> dict[str, Setting]:
    fields = (field for cls in classes for field in dataclasses.fields(cls))
    return {field.name: field.metadata["setting"] for field in fields}


def checks_of(*classes: Any) -> dict[str, Check]:
    return {key: declared.check for key, declared in declarations_of(*classes).items()}
