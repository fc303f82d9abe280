"""The `[[when]]` sections of a config, which give some inputs settings of their own."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from fsspec.utils import glob_translate

from .._errors import advise
from .._system import WINDOWS
from .config import CONDITIONS, Config, restore
from .formats.sources import Source
from .remote import is_url, shown

# The places in `when`, and the patterns, that an input has matched.
Used: TypeAlias = set[int | str]


def _names_of(path: str, base: str | None) -> Iterator[str]:
    """All that a pattern may be written for."""
    whole = shown(path) if is_url(path) else os.path.abspath(path).replace(os.sep, "/")
    yield from (whole, whole.rpartition("/")[2])
    if is_url(path):
        yield "/" + whole.partition("://")[2].partition("/")[2].lstrip("/")
        if base and whole.startswith(start := shown(base).rstrip("/") + "/"):
            yield whole.removeprefix(start)
    else:
        for start in (start for start in (os.curdir, base) if start and not is_url(start)):
            with contextlib.suppress(ValueError):  # it is on another drive
                yield os.path.relpath(path, start).replace(os.sep, "/")


def _matches(pattern: str, source: Source, config: Config) -> bool:
    pattern = os.path.expanduser(pattern).replace(os.sep, "/")
    pattern = re.sub(r"^(\./)+", "", pattern) + "**" * pattern.endswith("/")
    names = _names_of(source.location, config.files.base)
    flags = re.IGNORECASE if WINDOWS and not is_url(source.location) else 0
    return any(re.match(glob_translate(pattern), name, flags) for name in names)


def _has(branch: str, source: Source, config: Config) -> bool:
    trees = config.files.tree or (["Events"] if "Events" in source.trees else source.trees)
    known = (name for name in trees if name.strip("/").partition(";")[0] in source.trees)
    return any(source.table(name.strip("/")).find([branch]) for name in known)


def sections_for(source: Source, config: Config) -> list[int]:
    """The places in `when` of those whose conditions all hold."""

    def holds(section: Mapping[str, Any]) -> bool:
        patterns = section.get("files")
        return (
            (not patterns or any(_matches(pattern, source, config) for pattern in patterns))
            and all(_has(name, source, config) for name in section.get("has", ()))
            and not any(_has(name, source, config) for name in section.get("lacks", ()))
        )

    return [i for i, section in enumerate(config.files.when) if holds(section)]


def title_of(config: Config, index: int) -> str:
    section = config.files.when[index]
    conditions = (f"{key} {', '.join(section[key])}" for key in CONDITIONS if key in section)
    return f"[[when]] {index + 1} ({'; '.join(conditions)})"


def used_by(source: Source, config: Config, sections: Sequence[int]) -> Used:
    """`sections` are those that apply to it."""
    patterns = (x for section in config.files.when for x in section.get("files", ()))
    return {*sections, *(pattern for pattern in patterns if _matches(pattern, source, config))}


def warn_of_unused(config: Config, used: Used) -> None:
    for index, section in enumerate(config.files.when):
        idle = [pattern for pattern in section.get("files", ()) if pattern not in used]
        if index not in used or idle:
            part = f"{idle[0]} in " if index in used else ""
            advise(
                f"{part}{title_of(config, index)} applies to no input. Unless it is for inputs "
                "that you have left out, check its spelling; a pattern counts from the working "
                "directory or from --base"
            )


def _merged(old: Any, new: Any) -> Any:
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        return {**old, **{key: _merged(old.get(key), value) for key, value in new.items()}}
    return new


def variation_names(config: Config) -> list[str]:
    """Those of which every output has branches, whether they apply to its input or not."""
    of_sections = (x for section in config.files.when for x in section.get("variations", ()))
    own = (variation["name"] for variation in (*config.fit.variations, *of_sections))
    return list(dict.fromkeys([*config.files.written_variations, *own]))


def inputs_decide_branches(config: Config) -> bool:
    """Whether every output has the branches of the shifts that any input stores."""
    every = (vars(config.files), *config.files.when)
    return bool(config.files.when) and any(each.get("all_variations") for each in every)


def also_writing(config: Config, names: Iterable[str]) -> Config:
    written = sorted({*variation_names(config), *names})
    return config._replace(files=dataclasses.replace(config.files, written_variations=written))


def config_for(config: Config, sections: Sequence[int]) -> Config:
    """Of an input to which these apply. It has no sections left."""
    if not config.files.when:
        return config
    values = config.as_dict()
    for section in (config.files.when[index] for index in sections):
        for key, new in section.items():
            if key == "corrections":
                values[key] = values[key] + new
            elif key == "variations":
                values[key] = list({each["name"]: each for each in values[key] + new}.values())
            elif key not in CONDITIONS:
                values[key] = _merged(values[key], new) if key in ("nanoaod", "branches") else new
    own = restore(values)
    titles = [f"settings of {title_of(config, index)}" for index in sections]
    files = dataclasses.replace(
        own.files,
        when=[],
        written_variations=variation_names(config),
        sections_applied=titles or ["no [[when]] section applies"],
    )
    return own._replace(files=files)
