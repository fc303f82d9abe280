"""From the input arguments to a list of files."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from .._errors import SVfitError, require, suggest
from .text import read_text

_LIST_SUFFIXES = (".txt", ".list", ".lst")
_MAX_LIST_BYTES = 16 * 2**20


def is_url(path: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+]+://", path) is not None


def file_system(url: str) -> tuple[Any, str]:
    """The fsspec file system of a URL, and the path on it."""
    import fsspec

    if url.startswith("root"):
        for module in ("XRootD.client", "fsspec_xrootd"):
            require(module, "xrootd", "Reading root:// URLs")
    try:
        system, path = fsspec.core.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise SVfitError(f"cannot open {url}: {error}") from None
    return system, path


def _matches(pattern: str, base: Path) -> list[str]:
    pattern = pattern.removeprefix("file://")
    if is_url(pattern):
        if "*" not in pattern:
            return [pattern]
        system, path = file_system(pattern)
        head = pattern[: pattern.rindex(path)]
        found = [head + match for match in sorted(system.glob(path))]
    else:
        expanded = os.path.expanduser(pattern)
        for place in (Path(), base):
            if os.path.lexists(place / expanded):
                return [str(place / expanded)]
            found = sorted(
                glob.glob(os.path.join(glob.escape(str(place)), expanded), recursive=True)
            )
            if found:
                return [os.path.normpath(match) for match in found]
    if found:
        return found
    if any(character in pattern for character in "*?["):
        raise SVfitError(f"no file matches '{pattern}'; check the pattern")
    if ".root:" in pattern:
        raise SVfitError(f"the input {pattern} does not exist; name a tree with --tree")
    siblings = [path.name for path in (base / pattern).parent.glob("*.*")]
    near = suggest(Path(pattern).name, siblings)
    raise SVfitError(
        f"the input {pattern} does not exist. {near if near.endswith('?') else 'Check the path.'}"
    )


def list_file(argument: str) -> str | None:
    """The path of the file list that an argument names, if it does."""
    if argument.startswith("@") and not os.path.exists(argument):
        return argument[1:]
    return argument if argument.lower().endswith(_LIST_SUFFIXES) else None


def _listed(path: str) -> Iterator[str]:
    for line in read_text(path, "file list", _MAX_LIST_BYTES).split("\n"):
        entry = line.strip()
        if len(entry) > 1 and entry[0] == entry[-1] and entry[0] in "\"'":
            entry = entry[1:-1]
        if entry and not entry.startswith("#"):
            yield from _matches(entry, Path(path).parent)


def expand(arguments: Sequence[str]) -> list[str]:
    """Files, URLs, globs (sorted) and file lists, in the order given."""
    paths: list[str] = []
    for argument in arguments:
        listing = list_file(argument)
        paths += _listed(listing) if listing else _matches(argument, Path())
    if not paths:
        raise SVfitError(f"{', '.join(arguments)} names no input files; list one per line")
    return paths
