"""Reading ranges of entries, whatever the file format."""

from __future__ import annotations

import abc
import bisect
import contextlib
import functools
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import awkward as ak
import numpy as np

from ..._errors import SVfitError, suggest
from ...declared.names import index_of, plain_name
from ..remote import is_url

Arrays = dict[str, Any]  # by branch: a NumPy array of numbers, or else an awkward array
ONLY_TREE = "Events"  # what the one table of a Parquet, CSV or npz file is called
_SMALL = 10_000  # entries; the columns of such a table are read once, and kept
_MAX_SPAN, _MAX_SPOOL = 2**19, 2**24  # entries held in memory, and unpacked at once


@contextlib.contextmanager
def reading(path: str) -> Iterator[None]:
    """A damaged file can raise almost anything from the libraries below."""
    try:
        yield
    except (SVfitError, MemoryError):
        raise
    except ImportError as error:
        raise SVfitError(
            f"reading {path} needs a package that is missing ({error}); install it"
        ) from None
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


def holds_numbers(array: Any) -> bool:
    if isinstance(array, np.ndarray):
        return array.dtype.kind in "biuf"
    return not (array.fields or "string" in str(array.type))


def simplified(array: Any) -> Any:
    """Plain numbers become NumPy arrays, which are masked if they have nulls."""
    if isinstance(array, np.ndarray):
        return array if array.ndim == 1 else ak.Array(array.astype(array.dtype.newbyteorder("=")))
    if array.ndim > 1 or not holds_numbers(array):
        return array
    values = ak.to_numpy(array)
    return values if np.ma.is_masked(values) else np.asarray(values)


class Table(abc.ABC):
    """One tree of one file. `branches` are the names of its columns."""

    remark = ""  # that a user should read about the format

    def __init__(self, path: str, name: str, entries: int) -> None:
        self.path, self.name, self.entries = path, name, entries
        self.branches: dict[str, None] = {}
        self._aliases: dict[str, list[str]] = {}
        self._whole: Arrays = {}
        self._lists: dict[str, bool] = {}
        self.doubts: list[str] = []  # about the file itself, such as lines that were skipped

    def __str__(self) -> str:
        return f"{self.path}:{self.name}"

    def offer(self, branch: str, *aliases: str) -> None:
        self.branches[branch] = None
        for alias in set(aliases) - {branch}:
            self._aliases.setdefault(alias, []).append(branch)

    def resolve(self, name: str) -> str | None:
        """The column that a name, a full path or an unambiguous leaf name stands for."""
        found = [name] if name in self.branches else self._aliases.get(name, [])
        return found[0] if len(found) == 1 else None

    @functools.cached_property
    def _by_plain_name(self) -> dict[str, str]:
        names = [*self.branches, *filter(self.resolve, self._aliases)]
        return index_of({name: self.resolve(name) or name for name in names})

    def find(self, candidates: Iterable[str]) -> str | None:
        """The first that is a column; the spelling matters only if several exist."""
        found = (self.resolve(c) or self._by_plain_name.get(plain_name(c)) for c in candidates)
        return next(filter(None, found), None)

    def need(self, name: str, purpose: str) -> str:
        if branch := self.resolve(name):
            return branch
        if name in self._aliases:
            raise SVfitError(
                f"{self} has several branches called '{name}' ({purpose}); give one in full: "
                f"{', '.join(self._aliases[name][:6])}"
            )
        raise SVfitError(
            f"{self} has no branch '{name}' ({purpose}). {suggest(name, self.branches)}"
        )

    def title(self, branch: str) -> str:
        """What the file says about a column, if its format can."""
        return ""

    def holds_lists(self, branch: str) -> bool:
        if branch not in self._lists:
            self._lists[branch] = self.read([branch], 0, 0)[branch].ndim > 1
        return self._lists[branch]

    @abc.abstractmethod
    def _read(self, names: Sequence[str], start: int, stop: int) -> Mapping[str, Any]: ...

    @abc.abstractmethod
    def _boundaries(self, names: Sequence[str]) -> Sequence[int]:
        """Entries where reading is cheapest to start."""

    def read(self, names: Sequence[str], start: int, stop: int) -> Arrays:
        if self.entries > _SMALL:
            return self._read_checked(names, start, min(stop, self.entries))
        if new := [name for name in names if name not in self._whole]:
            self._whole |= self._read_checked(new, 0, self.entries)
        whole = start == 0 and stop >= self.entries
        return {
            name: self._whole[name] if whole else self._whole[name][start:stop] for name in names
        }

    def _read_checked(self, names: Sequence[str], start: int, stop: int) -> Arrays:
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
                if type(values) is np.ndarray:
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
