"""Reading ranges of entries, whatever the file format."""

from __future__ import annotations

import abc
import bisect
import contextlib
import functools
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import awkward as ak
import numpy as np

from ..._errors import SVfitError, suggest
from ..paths import is_url

Arrays = dict[str, Any]  # by branch: a NumPy array of numbers, or else an awkward array
_MAX_SPAN, _MAX_SPOOL = 2**19, 2**24  # entries held in memory, and unpacked at once


@contextlib.contextmanager
def reading(path: str) -> Iterator[None]:
    """A damaged file can raise almost anything from the libraries below."""
    try:
        yield
    except (SVfitError, MemoryError):
        raise
    except Exception as error:
        reason = (
            getattr(error, "strerror", None)
            or " ".join(str(error).split())[:200]
            or type(error).__name__
        )
        cure = (
            "check the path and your access to it"
            if is_url(path) or getattr(error, "errno", None)
            else ("it may be truncated or corrupt, so copy or produce it again")
        )
        raise SVfitError(f"cannot read {path} ({reason}); {cure}") from None


def simplified(array: Any) -> Any:
    """Plain numbers become NumPy arrays that own their memory; nulls become NaN."""
    if isinstance(array, np.ndarray):
        return array if array.ndim == 1 else ak.Array(array)
    if array.ndim > 1 or "string" in str(array.type) or array.fields:
        return array
    values = ak.to_numpy(array)
    if np.ma.is_masked(values):
        return values.filled(np.nan if values.dtype.kind == "f" else 0)
    return np.asarray(values)


class Table(abc.ABC):
    """One tree of one file."""

    path: str
    name: str
    entries: int
    branches: Sequence[str]

    def __str__(self) -> str:
        return f"{self.path}:{self.name}"

    @functools.cached_property
    def by_lower(self) -> dict[str, str]:
        return {branch.lower(): branch for branch in reversed(self.branches)}

    def need(self, branch: str, purpose: str) -> str:
        if branch not in self.branches:
            raise SVfitError(
                f"{self} has no branch '{branch}' ({purpose}). {suggest(branch, self.branches)}"
            )
        return branch

    @abc.abstractmethod
    def _read(self, names: Sequence[str], start: int, stop: int) -> Mapping[str, Any]: ...

    @abc.abstractmethod
    def _boundaries(self, names: Sequence[str]) -> Sequence[int]:
        """Entries where reading is cheapest to start."""

    def read(self, names: Sequence[str], start: int, stop: int) -> Arrays:
        stop = min(stop, self.entries)
        with reading(self.path):
            arrays = {
                name: simplified(array) for name, array in self._read(names, start, stop).items()
            }
            for name in names:
                if len(arrays[name]) != stop - start:
                    raise ValueError(f"the branch {name} has too few entries")
        return arrays

    def _spans(self, names: Sequence[str], start: int, stop: int, size: int) -> Iterator[Arrays]:
        boundaries = [*self._boundaries(names), stop]
        while start < stop:
            index = bisect.bisect_left(boundaries, min(start + size, stop), hi=len(boundaries) - 1)
            end = int(min(boundaries[index], stop, start + _MAX_SPOOL))
            if end - start > _MAX_SPAN:
                yield from self._spooled(names, start, end)
            else:
                yield self.read(names, start, end)
            start = end

    def _spooled(self, names: Sequence[str], start: int, stop: int) -> Iterator[Arrays]:
        """Huge baskets are unpacked once into a temporary file, neither kept nor unpacked again."""
        with contextlib.ExitStack() as stack:
            spooled = {}
            for name in names:
                values = self.read([name], start, stop)[name]
                if isinstance(values, np.ndarray):
                    with contextlib.suppress(OSError):  # without room, the branch is read again
                        file = stack.enter_context(tempfile.TemporaryFile(buffering=0))
                        values.tofile(file)
                        file.seek(0)
                        spooled[name] = file, values.dtype
                del values
            for first in range(start, stop, _MAX_SPAN):
                last = min(first + _MAX_SPAN, stop)
                rest = [name for name in names if name not in spooled]
                arrays = {
                    name: np.fromfile(*where, last - first) for name, where in spooled.items()
                }
                yield arrays | self.read(rest, first, last)

    def chunks(self, names: Sequence[str], start: int, stop: int, size: int) -> Iterator[Arrays]:
        """At most `size` entries at a time."""
        for span in self._spans(names, start, stop, size):
            length = len(span[names[0]])
            even = -(-length // -(-length // size))
            for first in range(0, length, even):
                yield {name: array[first : first + even] for name, array in span.items()}
