"""A scale that comes from a file of correctionlib, the format in which CMS publishes them.

The setting is a table of the `file`, the correction's `name`, and its `inputs`. Checking it adds
the file's `digest`, so the settings say exactly which numbers were used.
"""

from __future__ import annotations

import functools
import gzip
import hashlib
import json
import os
import re
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from .._errors import SVfitError, require, suggest
from . import values as v
from .quantities import path_or_name


def constant_of(given: Any) -> Any:
    """The number or the text that an input stands for; None if it is an expression on fields."""
    if not isinstance(given, str):
        return given
    if quoted := re.fullmatch("'([^']*)'|\"([^\"]*)\"", given.strip()):
        return quoted[quoted.lastindex or 0]
    return None if isinstance(number := v.typed_number(given), str) else number


def _input(key: str, value: Any) -> Any:
    if isinstance(value, str):
        return v.expression(key, value) if constant_of(value) is None else value.strip()
    v.number(-1e18, 1e18)(key, value)
    return value


def content_of(path: str, digest: str | None = None) -> tuple[bytes, str]:
    """The JSON, unpacked, and its digest."""
    try:
        content = Path(path).read_bytes()
        content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError, zlib.error, ValueError) as error:
        raise SVfitError(
            f"cannot read the correction file {path} "
            f"({getattr(error, 'strerror', None) or error}); check its path, which counts from the "
            "working directory, or copy it again"
        ) from None
    found = hashlib.sha256(content).hexdigest()[:32]
    if digest not in (None, found):
        raise SVfitError(
            f"the correction file {path} is not the one whose digest the settings have; put the "
            "original back, or start again without the digest"
        )
    return content, found


@functools.lru_cache(maxsize=16)
def _loaded(path: str, digest: str) -> tuple[Any, dict[str, Any]]:
    """As correctionlib evaluates it, and as plain JSON."""
    library = require("correctionlib", "corrections", "A scale from a correction file")
    content = content_of(path, digest)[0]
    try:
        return library.CorrectionSet.from_string(content.decode("utf-8-sig")), json.loads(content)
    except (RuntimeError, ValueError, IndexError, TypeError) as error:
        raise SVfitError(
            f"{path} is damaged, or no file of correctionlib ({error}); copy it again"
        ) from None


def correction_of(table: Mapping[str, Any]) -> Any:
    corrections, name = _loaded(table["file"], table["digest"])[0], table["name"]
    for kind in (corrections, corrections.compound):
        if name in list(kind):
            return kind[name]
    known = suggest(name, [*corrections, *corrections.compound])
    raise SVfitError(f"{table['file']} has no correction '{name}'. {known}")


def _categories(node: Any, name: str) -> Iterator[Mapping[str, Any]]:
    """The nodes of a correction that choose by the input `name`."""
    if isinstance(node, dict) and (node.get("nodetype"), node.get("input")) == ("category", name):
        yield node
    for part in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from _categories(part, name)


def _require_inputs(key: str, table: Mapping[str, Any]) -> None:
    kinds, given = {x.name: x.type for x in correction_of(table).inputs}, table["inputs"]
    what, listed = f"the correction '{table['name']}'", ", ".join(kinds)
    for name in given.keys() - kinds.keys():
        raise SVfitError(
            f"{key}.inputs has '{name}', which {what} does not know; it takes {listed}"
        )
    every = _loaded(table["file"], table["digest"])[1]["corrections"]
    own = [each for each in every if each["name"] == table["name"]]
    for name, kind in kinds.items():
        if name not in given:
            raise SVfitError(f"{key}.inputs lacks '{name}'; {what} takes {listed}")
        constant = constant_of(given[name])
        if (kind == "string") != isinstance(constant, str):
            wanted = (
                f"text in inner quotes, as {name} = \"'nom'\""
                if kind == "string"
                else "a number or an expression"
            )
            raise v.refuse(f"{key}.inputs.{name}", wanted, given[name])
        nodes = list(_categories(own, name)) if constant is not None else []
        known = dict.fromkeys(item["key"] for node in nodes for item in node["content"])
        if nodes and constant not in known and all(node.get("default") is None for node in nodes):
            raise SVfitError(
                f"{what} has no values for {name} = {constant!r}. "
                f"{suggest(constant, map(str, known))}"
            )


def scale_table(key: str, value: Any) -> dict[str, Any]:
    checks = {"file": path_or_name, "name": v.text, "inputs": v.mapping(_input), "digest": v.text}
    found = v.table(key, value, checks, required=["file", "name", "inputs"])
    found["digest"] = content_of(found["file"], found.get("digest"))[1]
    found["file"] = os.path.abspath(found["file"])
    _require_inputs(key, found)
    return found


def tables_in(settings: Any) -> Iterator[dict[str, Any]]:
    """Every such table among plain settings, at any depth."""
    if isinstance(settings, dict) and settings.keys() >= {"file", "digest", "inputs"}:
        yield settings
    elif isinstance(settings, dict | list):
        for part in settings.values() if isinstance(settings, dict) else settings:
            yield from tables_in(part)
