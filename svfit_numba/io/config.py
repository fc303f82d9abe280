"""The settings that concern files, and the TOML file that holds every setting."""

from __future__ import annotations

import dataclasses
import operator
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from .._errors import SVfitError, advise
from ..settings import values as v
from ..settings.declaration import Flag, checks_of, declarations_of, setting
from ..settings.fit import Settings
from ..settings.four_body import USUAL_RESOLUTION
from ..settings.quantities import AUTO
from ..settings.unused import warn_of_unused
from ..settings.values import expression
from .layouts import frameworks
from .remote import Patience, shown
from .text import CONFIG_FORMAT, read_toml

CONDITIONS = ("files", "has", "lacks")  # of a [[when]] section
_OF_THE_COMMAND = ("when", "explain", "base", "threads", "summary", "quiet", "skip_existing", "pdf")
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


def one_entry(key: str, value: Any) -> str:
    """Its number, or run:lumi:event, of which the first two may be empty."""
    text = str(value).replace(" ", "") if isinstance(value, int | str) else ""
    if not re.fullmatch(r"([0-9]{0,20}:[0-9]{0,20}:)?[0-9]{1,20}", text):
        raise v.refuse(key, "an entry's number from 0, or run:lumi:event such as 1:23:4567", value)
    return text


def _texts(key: str, value: Any) -> list[str]:
    """Unlike in `several`, a comma may be part of one, and there may be none."""
    return [v.text(key, item) for item in (value if isinstance(value, list) else [value])]


def _section(key: str, value: Any) -> dict[str, Any]:
    checks = checks_of(Settings, FileSettings) | dict.fromkeys(CONDITIONS, _texts)
    found = v.table(key, value, checks)
    if not any(found.get(condition) for condition in CONDITIONS):
        raise SVfitError(f"{key} must say to which inputs it applies, with files, has or lacks")
    for pattern in (x for x in found.get("files", ()) if not x.isprintable()):
        raise SVfitError(
            f"{key} has the pattern {pattern!r}, in which TOML took a backslash for an escape; "
            "write / or put the pattern in 'single' quotes"
        )
    auto = {"met_scale"} if found.get("met_scale") == AUTO else set()
    for name in found.keys() & {*_OF_THE_COMMAND, *auto}:
        raise SVfitError(
            f"{key}.{name} cannot differ between the inputs of a command; put it above the first "
            "[[when]], since all that follows one belongs to it"
        )
    return found


def _sections(key: str, value: Any) -> list[dict[str, Any]]:
    if not isinstance(value, list):
        raise v.refuse(key, "a list of sections, each headed [[when]]", value)
    return [_section(f"{key}[{n}]", section) for n, section in enumerate(value, 1)]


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
            "the visible tau decay products, such as dau1,dau2 or '*_3,*_4' or 'Tau[0],Tau[idx]'; "
            "from a whole collection, the pair rule chooses them",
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
            "input",
            "NAME",
            "which MET to fit, such as met or PuppiMET; default: one with a usable covariance",
        ),
        examples=("PuppiMET",),
    )
    branches: dict[str, str] = setting(
        frameworks.branches,
        {},
        flag=Flag(
            "input",
            "ROLE=NAME",
            "the branch to read for an input, such as pt_1=lep_pt, metx=METx[0] or index_1=muIdx",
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
    pair_cut: str | None = setting(
        expression,
        flag=Flag(
            "input", "EXPR", "a cut on the chosen pair, whose legs are _1 and _2, as 'pt_2 > 40'"
        ),
        examples=("pt_2 > 40",),
    )
    min_delta_r: float | None = setting(
        frameworks.min_delta_r,
        flag=Flag(
            "input", "X", "the least Delta R between the legs of a chosen pair; default: 0.5", float
        ),
        examples=(0.3,),
    )
    read_timeout: float = setting(
        v.number(0.1, 86400),
        Patience().timeout,
        flag=Flag("input", "SECONDS", "the time limit for each request to a URL", float),
        examples=(5,),
    )
    read_retries: int = setting(
        v.whole(0, 100),
        Patience().retries,
        flag=Flag("input", "N", "how often to repeat a failed request", int),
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
        flag=Flag("output", "TEXT", "what the names of the output branches start with"),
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
    base: str | None = setting(
        lambda key, value: shown(v.text(key, value)),
        flag=Flag("output", "DIR", "with -o DIR/, name the outputs by the inputs' paths below it"),
        examples=("data",),
    )
    summary: str | None = setting(
        v.text,
        flag=Flag("output", "FILE.json", "write the counts, warnings and errors there"),
        examples=("summary.json",),
    )
    quiet: bool = setting(
        v.flag, False, flag=Flag("output", "", "print only warnings and errors"), examples=(True,)
    )
    explain: str | None = setting(one_entry, examples=(3, "1:23:4567"))
    identifiers: list[str] | None = setting(v.several(v.text), examples=("run,event",))
    channel_codes: dict[str, str] = setting(frameworks.channel_codes, {}, examples=({"0": "mt"},))
    leg_codes: dict[str, str] = setting(frameworks.leg_codes, {}, examples=({"3": "tau"},))
    decay_mode_codes: dict[str, int] = setting(
        frameworks.decay_mode_codes, {}, examples=({"3": 10},)
    )
    nanoaod: dict[str, Any] = setting(frameworks.pair_rule, {}, examples=({"min_delta_r": 0.05},))
    when: list[dict[str, Any]] = setting(_sections, [], examples=([{"has": "nTau", "seed": 1}],))
    written_variations: list[str] = setting(_texts, [], examples=(["jesUp"],))
    sections_applied: list[str] = setting(_texts, [], examples=(["none"],))
    met_scale_found: dict[str, float] | None = setting(
        v.mapping(v.number(0, 1e9)), examples=({"scale": 1.2},)
    )
    shifts_left_out: dict[str, str] = setting(
        v.mapping(v.text), {}, examples=({"SFUp": "is a scale factor"},)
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
    if len(fit.get("jets") or ()) == 1 and fit.get("jet_resolution") is None:
        fit["jet_resolution"] = USUAL_RESOLUTION  # for a collection, whose kind its b tag shows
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
    replaced = {key for key in extra if not declarations_of(Settings, FileSettings)[key].join}
    if replaced and checked.get("when"):  # a flag overrides the sections too
        extra["when"] = [
            {k: x for k, x in each.items() if k not in replaced} for each in checked["when"]
        ]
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
    for table in (x for x in (changed, *changed.get("when", ())) if "entries" in x):
        table["entries"] = ":".join("" if end is None else str(end) for end in table["entries"])
    return tomli_w.dumps({"format_version": CONFIG_FORMAT, **changed})
