"""What a directory of outputs holds already: whose friend each file is."""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from .._errors import SVfitError
from ..io.formats.sources import Source
from ..io.formats.table import reading
from ..io.formats.writers import read_metadata
from ..io.remote import Patience, is_url, shown

if TYPE_CHECKING:
    from .plan import TreePlan

_MOST_DIRECTORIES = 200  # that `samples` enters, since `-o ./` can be a whole home directory
_TRIES = 3  # files in each, of which some may be damaged or foreign
_SUFFIXES = (".root", ".parquet", ".parq", ".pq")


def place_of(path: str) -> str:
    """The same for an input's spellings."""
    return shown(path) if is_url(path) else os.path.realpath(path)


def inputs_in(metadata: Mapping[str, Any]) -> dict[str, str]:
    """The identities of the files that an output has entries of, by their paths."""
    paths = (each["path"] for tree in metadata.get("trees", ()) for each in tree["segments"])
    return {path: metadata.get("identities", {}).get(path, "") for path in paths}


def _metadata(path: str) -> dict[str, Any] | None:
    with Source(path) as source, reading(path):
        return read_metadata(source)


def is_output(path: str, if_damaged: bool) -> bool:
    try:
        return _metadata(path) is not None
    except SVfitError:
        return if_damaged


def _usable_metadata(output: str) -> dict[str, Any]:
    """Empty for a file that is missing, damaged or not ours."""
    try:
        return _metadata(output) or {} if os.path.isfile(output) else {}
    except SVfitError:
        return {}


def inputs_of(output: str) -> dict[str, str]:
    with contextlib.suppress(SVfitError), reading(output):
        return inputs_in(_usable_metadata(output))
    return {}


def written_variations(output: str) -> list[str]:
    """Those for which an existing output has branches because of [[when]] sections."""
    return _usable_metadata(output).get("settings", {}).get("written_variations", [])


def identity_of(path: str, patience: Patience) -> str | None:
    try:
        with Source(path, patience) as source:
            return source.identity
    except SVfitError:
        return None


def samples(directory: str, besides: Container[str] = ()) -> Iterator[tuple[str, str]]:
    """One output and its input from each subdirectory."""
    for place, below, names in itertools.islice(os.walk(directory), _MOST_DIRECTORIES):
        below.sort()
        paths = (os.path.join(place, x) for x in sorted(names) if x.lower().endswith(_SUFFIXES))
        for output in itertools.islice((path for path in paths if path not in besides), _TRIES):
            if len(inputs := inputs_of(output)) == 1:
                yield output, next(iter(inputs))
                break


def stranger(had: Mapping[str, str], wanted: Mapping[str, str]) -> str | None:
    """An input of an output that is none of those wanted, by its path or as a copy."""
    places, identities = set(map(place_of, wanted)), set(filter(None, wanted.values()))
    others = (p for p, x in had.items() if place_of(p) not in places and x not in identities)
    return next(others, None)


def taken(output: str, other: str, base: str = "DIR") -> SVfitError:
    return SVfitError(
        f"{output} is the friend of another input, {other}, and is left as it is. Choose another "
        f"output, or with -o DIR/ give --base {base}, a directory above both inputs. If it is of "
        "no more use, remove it"
    )


def require_own(output: str, plans: Iterable[TreePlan]) -> None:
    """Refuses an output that exists, and was made from a file that these plans do not read."""
    wanted = {each.path: each.identity for plan in plans for each in plan.segments}
    if wanted and (other := stranger(inputs_of(output), wanted)):
        raise taken(output, other)
