"""From the input arguments to a list of files."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from .._errors import SVfitError, suggest
from .remote import is_url, remote_matches
from .text import read_text

_LIST_SUFFIXES = (".txt", ".list", ".lst")
_MAX_LIST_BYTES = 16 * 2**20
_FEWEST_COLUMNS = 8  # that a pair and its MET take


def _matches(pattern: str, base: Path) -> list[str]:
    if not os.path.lexists(pattern):
        pattern = re.sub("^file:(//(localhost(?=/))?)?", "", pattern)
    if is_url(pattern):
        pattern = re.sub("^xroot", "root", pattern)  # two names of one protocol
        if "*" not in pattern.partition("?")[0]:
            return [pattern]
        found = remote_matches(pattern)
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


def _listed(path: str) -> Iterator[tuple[str, Path]]:
    for line in read_text(path, "file list", _MAX_LIST_BYTES).split("\n"):
        entry = line.strip()
        if not any(os.path.lexists(place / entry) for place in (Path(), Path(path).parent)):
            entry = re.sub(r"""^("[^"]*"|'[^']*'|.*?)\s+#.*""", r"\1", entry)
        if len(entry) > 1 and entry[0] == entry[-1] and entry[0] in "\"'":
            entry = entry[1:-1]
        if len(re.split("[\t,;]", entry)) >= _FEWEST_COLUMNS and not entry.startswith("#"):
            raise SVfitError(
                f"{path} is read as a list of files, but looks like a table; rename it to end in "
                ".csv or .tsv"
            )
        if entry and not entry.startswith("#"):
            yield entry, Path(path).parent


def expand(arguments: Sequence[str], *, keep_missing: bool = False) -> list[str]:
    """Files, URLs, globs (sorted) and file lists, in the order given."""
    paths: list[str] = []
    for argument in arguments:
        listing = list_file(argument)
        for entry, base in _listed(listing) if listing else [(argument, Path())]:
            try:
                paths += _matches(entry, base)
            except SVfitError:
                if not keep_missing or re.search(r"[*?[]|\.root:", entry):
                    raise
                paths.append(str(base / entry if (base / entry).parent.is_dir() else entry))
    if not paths:
        raise SVfitError(f"{', '.join(arguments)} names no input files; list one per line")
    return paths
