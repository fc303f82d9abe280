"""`-o DIR/`: the name of each input's own output."""

from __future__ import annotations

import itertools
import os
import posixpath
import re
from collections.abc import Iterable, Sequence

from .._errors import SVfitError
from ..io.remote import is_url, shown

_KEPT, _REPLACED = r"(?i)\.(root|parquet|parq|pq)$", r"(?i)\.([ct]sv(\.gz)?|npz)$"


def is_directory(output: str) -> bool:
    return output.endswith(("/", os.sep))


def _parts(path: str) -> list[str]:
    """A URL's host counts as its first directory."""
    if not is_url(path):
        return [part for part in os.path.abspath(path).split(os.sep) if part]
    host, _, rest = shown(path).partition("://")[2].partition("/")
    below = posixpath.normpath(f"/{rest}").split("/")
    return [re.sub(r"[^\w.-]|^\.*$", "_", host), *filter(None, below)]


def _file_id(path: str) -> tuple[int, int] | str:
    """The same for all names of one file."""
    try:
        found = os.stat(path)
    except (OSError, ValueError):
        return os.path.realpath(path)
    return found.st_dev, found.st_ino


def outputs_for(inputs: Sequence[str], directory: str, protected: Iterable[str]) -> dict[str, str]:
    """By input: its path after the inputs' common directory, under `directory`."""
    if is_url(directory) or (
        os.path.lexists(directory.rstrip("/")) and not os.path.isdir(directory)
    ):
        raise SVfitError(f"the output {directory} is not a local directory; choose another name")
    split = list(map(_parts, inputs))
    levels = zip(*(parts[:-1] for parts in split), strict=False)
    common = sum(1 for _ in itertools.takewhile(lambda names: len(set(names)) == 1, levels))
    taken = {_file_id(path): path for path in (*inputs, *protected) if not is_url(path)}
    outputs, owners = {}, dict[str, str]()
    for path, parts in zip(inputs, split, strict=True):
        name = os.path.join(directory, *parts[common:])
        output = name if re.search(_KEPT, name) else f"{re.sub(_REPLACED, '', name)}.root"
        if (real := os.path.realpath(output)) in owners:
            raise SVfitError(
                f"{shown(owners[real])} and {shown(path)} would both be written to {output}; give "
                "each input once, or run them with different output directories"
            )
        if other := taken.get(_file_id(output)):
            raise SVfitError(
                f"the output of {shown(path)} would replace the input {other}; choose a directory "
                "that holds no inputs, and that their pattern does not reach"
            )
        outputs[path], owners[real] = output, path
    return outputs
