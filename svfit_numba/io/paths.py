"""From the input arguments to a list of files."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from .._errors import SVfitError, advise, suggest
from .._system import WINDOWS
from .remote import is_url, remote_matches
from .text import read_text

_LIST_SUFFIXES = (".txt", ".list", ".lst")
_MAX_LIST_BYTES = 16 * 2**20
_FEWEST_COLUMNS = 8  # that a pair and its MET take
_NAMED = 5  # of the inputs that are missing
_Skip = Callable[[str, str], bool]  # whether a pattern leaves out a match


def plain(name: str) -> str:
    """Without `file:`, and with one of the two names of XRootD's protocol."""
    if os.path.lexists(name):
        return name
    if WINDOWS:
        name = re.sub("^file:(//(localhost)?)?/(?=[A-Za-z]:)", "", name)
    return re.sub("^xroot(?=s?://)", "root", re.sub("^file:(//(localhost(?=/))?)?", "", name))


def _matches(pattern: str, base: Path, skip: _Skip) -> list[str]:
    """Empty for a plain name that does not exist."""
    pattern = plain(pattern)
    if is_url(pattern):
        if "*" not in pattern.partition("?")[0]:
            return [pattern]
        found = remote_matches(pattern)
    else:
        expanded = os.path.expanduser(pattern)
        for place in (Path(), base):
            if os.path.lexists(place / expanded):
                return [str(place / expanded)]
            whole = os.path.join(glob.escape(str(place)), expanded)
            found = sorted(x for x in glob.glob(whole, recursive=True) if not skip(whole, x))
            if found:
                return [os.path.normpath(match) for match in found]
    if found:
        return found
    if any(character in pattern for character in "*?["):
        raise SVfitError(f"no file matches '{pattern}'; check the pattern")
    if ".root:" in pattern:
        raise SVfitError(f"the input {pattern} does not exist; name a tree with --tree")
    return []


def _missing(pattern: str, base: Path) -> SVfitError:
    siblings = [path.name for path in (base / pattern).parent.glob("*.*")]
    near = suggest(Path(pattern).name, siblings)
    return SVfitError(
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


def expand(
    arguments: Sequence[str], *, keep_missing: bool = False, skip: _Skip = lambda *_: False
) -> list[str]:
    """Files, URLs, globs (sorted) and file lists, in the order given."""
    paths, missing = list[str](), list[str]()
    for argument in arguments:
        listing = list_file(argument)
        for entry, base in _listed(listing) if listing else [(argument, Path())]:
            if found := _matches(entry, base, skip):
                paths += found
            elif keep_missing:
                name = os.path.expanduser(plain(entry))
                paths.append(str(base / name if (base / name).parent.is_dir() else name))
                missing.append(paths[-1])
            else:
                raise _missing(plain(entry), base)
    if missing:  # at once, since their turn may come only after hours
        more = f" and {len(missing) - _NAMED:,} more" if missing[_NAMED:] else ""
        advise(
            f"{len(missing):,} of the inputs cannot be found: {', '.join(missing[:_NAMED])}{more}; "
            "check their paths"
        )
    if not paths:
        raise SVfitError(f"{', '.join(arguments)} names no input files; list one per line")
    return paths
