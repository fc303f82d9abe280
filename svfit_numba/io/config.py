"""The settings that concern files, and the TOML file that holds every setting."""

from __future__ import annotations

import dataclasses
import operator
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from .._errors import advise
from ..expressions.parsing import expression
from ..settings import values as v
from ..settings.declaration import Flag, checks_of, declarations_of, setting
from ..settings.fit import Settings
from ..settings.unused import warn_of_unused
from .layouts import frameworks
from .remote import Patience
from .text import CONFIG_FORMAT, read_toml

_LAYOUTS = [path.stem for path in sorted(frameworks.KNOWN.glob("*.toml"))]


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
    """docs/settings.md describes each field."""

    tree: list[str] | None = setting(
        v.several(v.text),
        flag=Flag("input", "NAME", "default: the only tree, Events, or every tree with pairs"),
        examples=("mt,et",),
    )
    layout: str | dict[str, Any] | None = setting(
        frameworks.layout,
        flag=Flag("input", "NAME", f"{', '.join(_LAYOUTS)}, or FILE.toml; default: detected"),
        examples=("klub",),
    )
    legs: list[Any] | None = setting(
        frameworks.two_legs,
        flag=Flag(
            "input",
            "A,B",
            "such as dau1,dau2 or '*_3,*_4' or 'Tau[0],Tau[idx]'; collections use the pair rule",
        ),
        examples=("dau1,dau2",),
    )
    identified: bool = setting(
        v.flag,
        False,
        flag=Flag("input", "", "the pair rule takes only objects that pass a loose identification"),
        examples=(True,),
    )
    pair_ranking: str = setting(
        v.choice(("identification", "kinematics")),
        "identification",
        flag=Flag(
            "input", "NAME", "what the pair rule ranks by first: identification or kinematics"
        ),
        examples=("kinematics",),
    )
    set_aside_z: bool = setting(
        v.flag,
        False,
        flag=Flag("input", "", "keep two leptons of a Z boson out of the pair rule"),
        examples=(True,),
    )
    met: str | None = setting(
        v.text,
        flag=Flag(
            "input", "NAME", "met, mvamet, PuppiMET, ...; default: one with a usable covariance"
        ),
        examples=("PuppiMET",),
    )
    branches: dict[str, str] = setting(
        frameworks.branches,
        {},
        flag=Flag(
            "input",
            "ROLE=NAME",
            "such as pt_1=lep_pt, metx=METx[0] or index_1=muIdx",
            gather=lambda texts: v.assignments("--branch", texts),
            name="--branch",
        ),
        join=operator.or_,
        examples=({"pt_1": "lep_pt"},),
    )
    cut: str | None = setting(
        expression,
        flag=Flag("input", "EXPR", "fit only where it holds, as 'pt_2 > 40 && abs(eta_1) < 1.5'"),
        examples=("pt_2 > 40 && abs(eta_1) < 1.5",),
    )
    read_timeout: float = setting(
        v.number(0.1, 86400),
        Patience().timeout,
        flag=Flag("input", "SECONDS", "for each request to a URL", float),
        examples=(5,),
    )
    read_retries: int = setting(
        v.whole(0, 100),
        Patience().retries,
        flag=Flag("input", "N", "after a request has failed", int),
        examples=(0,),
    )
    entries: list[int | None] = setting(
        _entries,
        ":",
        flag=Flag("input", "START:STOP", "a range, counted through all inputs"),
        examples=("0:1000", "500:"),
    )
    prefix: str = setting(
        v.identifier,
        "svfit_",
        flag=Flag("output", "TEXT", "of the output branches"),
        examples=("sv_",),
    )
    all_variations: bool = setting(
        v.flag,
        False,
        flag=Flag("output", "", "fit every shift of the legs or the MET that the input stores"),
        examples=(True,),
    )
    skip_existing: bool = setting(
        v.flag,
        False,
        flag=Flag("output", "", "leave outputs that were made from the same input and settings"),
        examples=(True,),
    )
    summary: str | None = setting(
        v.text,
        flag=Flag("output", "FILE.json", "write the counts, warnings and errors there"),
        examples=("summary.json",),
    )
    quiet: bool = setting(
        v.flag, False, flag=Flag("output", "", "print only warnings and errors"), examples=(True,)
    )
    identifiers: list[str] | None = setting(v.several(v.text), examples=("run,event",))
    channel_codes: dict[str, str] = setting(frameworks.channel_codes, {}, examples=({"0": "mt"},))
    leg_codes: dict[str, str] = setting(frameworks.leg_codes, {}, examples=({"3": "tau"},))
    decay_mode_codes: dict[str, int] = setting(
        frameworks.decay_mode_codes, {}, examples=({"3": 10},)
    )
    nanoaod: dict[str, Any] = setting(frameworks.pair_rule, {}, examples=({"min_delta_r": 0.05},))
    met_scale_found: dict[str, float] | None = setting(
        v.mapping(v.number(0, 1e9)), examples=({"scale": 1.2},)
    )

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


def changed(config: Config, changes: Mapping[str, Any]) -> Config:
    """As if `changes` had been given as flags."""
    return restore(_overridden(config.as_dict(), changes))


def _overridden(checked: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Overrides replace the values, except that those with a `join` add to them."""
    extra = v.table("", overrides, checks_of(Settings, FileSettings))
    for key, declared in declarations_of(Settings, FileSettings).items():
        if declared.join and checked.get(key) and key in extra:
            extra[key] = declared.join(checked[key], extra[key])
    return {**checked, **extra}


def load(defaults: Mapping[str, Any], path: str | None, overrides: Mapping[str, Any]) -> Config:
    checks = checks_of(Settings, FileSettings)
    stored = read_toml(path, "config", lambda given: v.table("", given, checks)) if path else {}
    if path and not stored:
        advise(f"the config {path} holds no settings; check that it is the right file, and saved")
    config = restore(v.table("", defaults, checks) | _overridden(stored, overrides))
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
