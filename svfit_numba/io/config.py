"""The settings that concern files, and the TOML file that holds every setting."""

from __future__ import annotations

import dataclasses
import re
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

from .._errors import SVfitError
from ..declared.inputs import LEG_ROLES, MET_ROLES
from ..engine import values as v
from ..engine.settings import CHANNELS, DEFAULT_KAPPA, Settings, checks_of, setting
from .text import read_text

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

CONFIG_FORMAT = 1
_MAX_BYTES = 2**20

ROLES = (*LEG_ROLES, *MET_ROLES, "channel", "index_1", "index_2")

_CUTS = {
    "Electron": {"pt": 15.0, "abs_eta": 2.5},
    "Muon": {"pt": 10.0, "abs_eta": 2.4},
    "Tau": {"pt": 20.0, "abs_eta": 2.5},
}


def _entries(key: str, value: Any) -> list[int | None]:
    match = (
        re.fullmatch(r"\s*(\d{1,18})?\s*:\s*(\d{1,18})?\s*", value)
        if isinstance(value, str)
        else None
    )
    if not match or (match[2] and int(match[1] or 0) > int(match[2])):
        raise v.refuse(key, "START:STOP with START <= STOP, such as 0:1000 or 500:", value)
    return [int(match[1] or 0), int(match[2]) if match[2] else None]


def _pair_rule(key: str, value: Any) -> dict[str, Any]:
    checks = dict.fromkeys(_CUTS, v.mapping(v.number(-1e9, 1e9)))
    checks |= {"min_delta_r": v.number(0.01, 5), "channels": v.several(v.choice(DEFAULT_KAPPA))}
    given = v.table(key, value, checks)
    rule = {"min_delta_r": 0.5, "channels": ["mt", "et", "tt", "em", "mm", "ee"]} | given
    return rule | {name: cuts | given.get(name, {}) for name, cuts in _CUTS.items()}


@dataclasses.dataclass(frozen=True)
class FileSettings:
    """docs/inputs.md describes each field."""

    tree: list[str] | None = setting(v.several(v.text))
    met: str | None = setting(v.text)
    entries: list[int | None] = setting(_entries, ":")
    prefix: str = setting(v.identifier, "svfit_")
    identifiers: list[str] | None = setting(v.several(v.text))
    branches: dict[str, str] = setting(
        lambda key, value: v.table(key, value, dict.fromkeys(ROLES, v.text)), {}
    )
    channel_codes: dict[str, str] = setting(v.mapping(v.choice(CHANNELS)), {})
    nanoaod: dict[str, Any] = setting(_pair_rule, {})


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


def _read(path: str) -> dict[str, Any]:
    text = read_text(path, "config", _MAX_BYTES)
    try:
        given = tomllib.loads(text)
        version = given.pop("format_version", CONFIG_FORMAT)
        if v.whole(1, 2**31)("format_version", version) > CONFIG_FORMAT:
            raise SVfitError(
                f"format_version {version} is newer than this release reads; upgrade svfit-numba"
            )
        return v.table("", given, checks_of(Settings, FileSettings))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = (
            "; text needs straight quotes, and a Windows path 'single' ones"
            if re.search("[\\\\\u201c\u2018]", text)
            else ""
        )
        raise SVfitError(f"the config {path} is not valid TOML: {error}{hint}") from None
    except ValueError as error:
        raise SVfitError(f"in the config {path}: {error}") from None


def load(defaults: Mapping[str, Any], path: str | None, overrides: Mapping[str, Any]) -> Config:
    """Overrides replace the file's values, except that branches and variations add to them."""
    checks = checks_of(Settings, FileSettings)
    stored, extra = _read(path) if path else {}, v.table("", overrides, checks)
    return restore(
        v.table("", defaults, checks)
        | stored
        | extra
        | {
            "branches": stored.get("branches", {}) | extra.get("branches", {}),
            "variations": checks["variations"](
                "variations", stored.get("variations", []) + extra.get("variations", [])
            ),
        }
    )
