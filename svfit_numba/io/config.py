"""The settings that concern files, and the TOML file that holds every setting."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from .._errors import advise
from ..engine import values as v
from ..engine.hypothesis import joined_hypotheses
from ..engine.settings import Settings, checks_of, setting, warn_of_unused
from .layouts import frameworks
from .remote import Patience
from .text import CONFIG_FORMAT, read_toml


def _entries(key: str, value: Any) -> list[int | None]:
    match = (
        re.fullmatch(r"\s*(\d{1,18})?\s*:\s*(\d{1,18})?\s*", value)
        if isinstance(value, str)
        else None
    )
    if not match or (match[2] and int(match[1] or 0) > int(match[2])):
        raise v.refuse(key, "START:STOP with START <= STOP, such as 0:1000 or 500:", value)
    return [int(match[1] or 0), int(match[2]) if match[2] else None]


@dataclasses.dataclass(frozen=True)
class FileSettings:
    """docs/inputs.md describes each field."""

    tree: list[str] | None = setting(v.several(v.text))
    met: str | None = setting(v.text)
    entries: list[int | None] = setting(_entries, ":")
    prefix: str = setting(v.identifier, "svfit_")
    identifiers: list[str] | None = setting(v.several(v.text))
    layout: str | dict[str, Any] | None = setting(frameworks.layout)
    legs: list[Any] | None = setting(frameworks.two_legs)
    branches: dict[str, str] = setting(frameworks.branches, {})
    channel_codes: dict[str, str] = setting(frameworks.channel_codes, {})
    leg_codes: dict[str, str] = setting(frameworks.leg_codes, {})
    nanoaod: dict[str, Any] = setting(frameworks.pair_rule, {})
    set_aside_z: bool = setting(v.flag, False)
    met_scale_found: dict[str, float] | None = setting(v.mapping(v.number(0, 1e9)))
    read_timeout: float = setting(v.number(0.1, 86400), Patience().timeout)
    read_retries: int = setting(v.whole(0, 100), Patience().retries)

    @property
    def patience(self) -> Patience:
        return Patience(self.read_timeout, self.read_retries)


class Config(NamedTuple):
    fit: Settings
    files: FileSettings

    def as_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self.fit) | dataclasses.asdict(self.files)


def restore(checked: Mapping[str, Any]) -> Config:
    """The inverse of `Config.as_dict`."""
    fit, files = (
        {k: checked[k] for k in checks_of(cls) if k in checked} for cls in (Settings, FileSettings)
    )
    return Config(Settings(**fit), FileSettings(**files))


def load(defaults: Mapping[str, Any], path: str | None, overrides: Mapping[str, Any]) -> Config:
    """Overrides replace the file's values, except that branches, hypotheses and variations add to
    them."""
    checks = checks_of(Settings, FileSettings)
    stored = read_toml(path, "config", lambda given: v.table("", given, checks)) if path else {}
    if path and not stored:
        advise(f"the config {path} holds no settings; check that it is the right file, and saved")
    extra = v.table("", overrides, checks)
    config = restore(
        v.table("", defaults, checks)
        | stored
        | extra
        | {
            "branches": stored.get("branches", {}) | extra.get("branches", {}),
            "hypothesis": joined_hypotheses(
                stored.get("hypothesis", {}), extra.get("hypothesis", {})
            ),
            "variations": checks["variations"](
                "variations", stored.get("variations", []) + extra.get("variations", [])
            ),
        }
    )
    warn_of_unused(config.fit)
    return config


def as_toml(config: Config) -> str:
    """The settings that differ from the defaults, as `load` reads them."""
    import tomli_w

    default = Config(Settings(), FileSettings()).as_dict()
    changed = {key: value for key, value in config.as_dict().items() if value != default[key]}
    if "entries" in changed:
        changed["entries"] = ":".join("" if end is None else str(end) for end in changed["entries"])
    return tomli_w.dumps({"format_version": CONFIG_FORMAT, **changed})
