"""`-o DIR/`: the name of each input's own output."""

from __future__ import annotations

import functools
import itertools
import os
import posixpath
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from .._errors import SVfitError, advise
from .._system import quoted
from ..io.remote import Patience, is_url, shown

_KEPT, _REPLACED = r"(?i)\.(root|parquet|parq|pq)$", r"(?i)\.([ct]sv(\.gz)?|npz)$"
_Parts = tuple[str, ...]


def is_directory(output: str) -> bool:
    return output.endswith(("/", os.sep))


def _parts(path: str) -> _Parts:
    """A URL's host counts as its first directory, and so does a drive, without its colon."""
    if not is_url(path):
        drive, rest = os.path.splitdrive(os.path.abspath(path))
        return (*re.findall(r"[^\\:?]+", drive.upper()), *filter(None, rest.split(os.sep)))
    host, _, rest = shown(path).partition("://")[2].partition("/")
    below = posixpath.normpath(f"/{rest}").split("/")
    return (re.sub(r"[^\w.-]|^\.*$", "_", host), *filter(None, below))


def _file_id(path: str) -> tuple[int, int] | str:
    """The same for all names of one file."""
    try:
        found = os.stat(path)
    except (OSError, ValueError):
        return os.path.realpath(path)
    return found.st_dev, found.st_ino


def _common(directories: Iterable[_Parts]) -> _Parts:
    levels = zip(*directories, strict=False)
    return tuple(names[0] for names in itertools.takewhile(lambda x: len(set(x)) == 1, levels))


def _spelled(base: _Parts, path: str) -> str:
    """A directory above `path`, as `--base` takes it."""
    if not is_url(path):
        above = Path(os.path.abspath(path)).parents
        return quoted(str(above[min(len(_parts(path)) - len(base), len(above)) - 1]))
    scheme, _, rest = shown(path).partition("://")
    slashes = "//" if scheme == "root" else "/"
    return quoted(f"{scheme}://{rest.partition('/')[0]}{slashes}{'/'.join(base[1:])}")


def _output(directory: str, below: _Parts) -> str:
    name = os.path.join(directory, *below)
    return name if re.search(_KEPT, name) else f"{re.sub(_REPLACED, '', name)}.root"


def _below(base: str, path: str) -> _Parts:
    """Either may be spelled through a link."""
    spellings = [(base, path)]
    if not (is_url(base) or is_url(path)):
        real, (parent, name) = os.path.realpath(base), os.path.split(os.path.abspath(path))
        spellings += [(real, path), (real, os.path.join(os.path.realpath(parent), name))]
    for above, parts in (map(_parts, pair) for pair in spellings):
        if parts[:-1][: len(above)] == above and is_url(base) == is_url(path):
            return parts[len(above) :]
    raise SVfitError(
        f"the input {shown(path)} is not below --base {base}; name a directory above all inputs"
    )


class _Earlier:
    """The names that a directory has given so far. Its outputs' metadata are the only record."""

    def __init__(self, directory: str, inputs: Sequence[str], patience: Patience) -> None:
        from . import friends  # which imports far more than `--help` needs

        self._directory, self._friends = directory, friends
        self._inputs_of = functools.cache(friends.inputs_of)
        self._identity_of = functools.cache(lambda path: friends.identity_of(path, patience))
        self._places = set(map(friends.place_of, inputs))

    def _stranger(self, output: str, path: str) -> str | None:
        """A copy of an input inherits its friend, unless the original is an input too."""
        had, friends = self._inputs_of(output), self._friends
        other = friends.stranger(had, {path: ""})
        if not other or friends.place_of(other) in self._places:
            return other
        return friends.stranger(had, {path: self._identity_of(path) or ""})

    def friend_of(self, path: str, expected: str) -> str | None:
        """Whatever the base was, the name is an end of the input's path."""
        parts = _parts(path)
        names = [expected, *(_output(self._directory, parts[i:]) for i in range(len(parts)))]
        own = (x for x in names if self._inputs_of(x) and not self._stranger(x, path))
        return next(own, None)

    def bases(self, known: Iterable[tuple[str, str]]) -> set[_Parts]:
        """Those of these outputs with their inputs, and of a sample of the others."""
        found = set()
        for output, path in (*known, *self._friends.samples(self._directory)):
            parts, depth = _parts(path), output.removeprefix(self._directory).count(os.sep) + 1
            if _output(self._directory, parts[-depth:]) == output:
                found.add(parts[:-depth])
        return found

    def require_free(self, output: str, path: str) -> None:
        if other := self._stranger(output, path):
            base = _common(_parts(each)[:-1] for each in (path, other))
            raise self._friends.taken(output, other, _spelled(base, path))


def _continued(
    plain: dict[str, str], directory: str, has_base: bool, patience: Patience
) -> dict[str, str]:
    """`plain` are the names in an empty directory. A friend keeps the name that it has, and
    without `--base` a new input is named as its neighbours were."""
    earlier = _Earlier(directory, list(plain), patience)
    kept = {path: name for path in plain if (name := earlier.friend_of(path, plain[path]))}
    outputs, outside = plain | kept, []
    new = [path for path in plain if path not in kept]
    bases = earlier.bases((x, path) for path, x in kept.items()) if new and not has_base else set()
    for path in new:
        parts = _parts(path)
        if depths := [i for i in range(len(parts)) if parts[:i] in bases]:
            outputs[path] = _output(directory, parts[max(depths) :])
        elif bases and (is_url(path) or os.path.exists(path)):
            outside.append(path)
        earlier.require_free(outputs[path], path)
    if outside:
        advise(
            f"{shown(outside[0])} is outside the directory that the friends in {directory} are "
            f"named from. They keep their names, and its friend is {outputs[outside[0]]}; give "
            "--base to name all inputs alike"
        )
    if has_base and (moved := [path for path in kept if kept[path] != plain[path]]):
        advise(
            f"{len(moved):,} of the friends keep names from another base, such as "
            f"{kept[moved[0]]}; to follow --base, move it to {plain[moved[0]]}"
        )
    return outputs


def outputs_for(
    inputs: Sequence[str],
    directory: str,
    protected: Iterable[str],
    base: str | None = None,
    patience: Patience = Patience(),  # noqa: B008
) -> dict[str, str]:
    """By input: its path below `base`, or the inputs' common directory, under `directory`."""
    if is_url(directory) or (
        os.path.lexists(directory.rstrip("/" + os.sep)) and not os.path.isdir(directory)
    ):
        raise SVfitError(f"the output {directory} is not a local directory; choose another name")
    common = len(_common(_parts(path)[:-1] for path in inputs))
    outputs = {
        path: _output(directory, _below(base, path) if base else _parts(path)[common:])
        for path in inputs
    }
    if os.path.isdir(directory):
        outputs = _continued(outputs, directory, bool(base), patience)
    taken = {_file_id(path): path for path in (*inputs, *protected) if not is_url(path)}
    owners = dict[str, str]()
    for path in inputs:
        if (real := os.path.normcase(os.path.realpath(output := outputs[path]))) in owners:
            raise SVfitError(
                f"{shown(owners[real])} and {shown(path)} would both be written to {output}; give "
                "each input once, or tell them apart by --base or by different output directories"
            )
        if other := taken.get(_file_id(output)):
            raise SVfitError(
                f"the output of {shown(path)} would replace the input {other}; choose a directory "
                "that holds no inputs, and that their pattern does not reach"
            )
        owners[real] = path
    return outputs


def is_own_output(output: str, pattern: str, match: str) -> bool:
    """Whether a pattern has only found what an earlier run wrote to `output`. A damaged file
    counts as that if the pattern has come into the directory from outside."""
    place, start = os.path.realpath(output), re.split(r"[*?[]", pattern)[0]
    if not output or not Path(os.path.realpath(match)).is_relative_to(place):
        return False
    from . import friends

    from_outside = not Path(os.path.realpath(os.path.dirname(start))).is_relative_to(place)
    return friends.is_output(match, if_damaged=is_directory(output) and from_outside)
