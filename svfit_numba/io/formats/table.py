"""Reading ranges of entries, whatever the file format."""

from __future__ import annotations

import abc
import bisect
import contextlib
import copy
import functools
import tempfile
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

import awkward as ak
import numpy as np

from ..._dependencies import FOR_FILES, outdated
from ..._errors import SVfitError, suggest
from ...declared.names import index_of, plain_name
from ...engine.threads import Pool
from ...numerics.lanes import Array
from ..remote import is_url

Arrays = dict[str, Any]  # by branch: a NumPy array of numbers, or else an awkward array
ONLY_TREE = "Events"  # what the one table of a Parquet, CSV or npz file is called
_SMALL = 10_000  # entries; the columns of such a table are read once, and kept
_MAX_SPAN, _MAX_SPOOL = 2**19, 2**24  # entries held in memory, and unpacked at once
_SCHEMAS = 8  # sets of names that are remembered; a data set has one for each tree, or a few
_P = ParamSpec("_P")
_T = TypeVar("_T")

# These are judged before a tree is read in earnest. In NanoAOD they hold some hundred pairs.
FIRST_ENTRIES = 10_000


class Sieve(NamedTuple):
    """Which entries are wanted, as some columns show. Of the rest, only those columns count."""

    names: Sequence[str]
    wanted: Callable[[Arrays], Array]


def _older_reader() -> str:
    """Then the file may well be sound."""
    return ". ".join(outdated(*FOR_FILES, "pyarrow"))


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
    except NotImplementedError as error:
        cure = (
            _older_reader()
            or "store the columns that the fit needs as plain numbers, with a usual compression"
        )
        raise SVfitError(
            f"{path} uses a feature that is not read ({' '.join(str(error).split())[:200]}); {cure}"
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
            else _older_reader() or "it may be truncated or corrupt, so copy or produce it again"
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


@functools.lru_cache(maxsize=_SCHEMAS)
def _memory_for(names: Hashable) -> dict[Hashable, Any]:
    return {}


def by_names(
    function: Callable[Concatenate[Table, _P], _T],
) -> Callable[Concatenate[Table, _P], _T]:
    """For a function that looks only at a table's names, never at its values or its path. The files
    of a data set then share its result, of which each caller gets a shallow copy."""

    def remembered(table: Table, /, *args: _P.args, **keywords: _P.kwargs) -> _T:
        key = function, args, *keywords.items()
        if key not in table.shared:
            table.shared[key] = function(table, *args, **keywords)
        found: _T = table.shared[key]
        return copy.copy(found)

    return functools.update_wrapper(remembered, function)


class Table(abc.ABC):
    """One tree of one file. `branches` are the names of its columns."""

    note = ""  # that a user should read about the format
    skips = False  # whether it gains from knowing which entries are wanted

    def __init__(self, path: str, name: str, entries: int) -> None:
        self.path, self.name, self.entries = path, name, entries
        self.branches: dict[str, None] = {}
        self._aliases: dict[str, list[str]] = {}
        self._whole: Arrays = {}
        self._lists: dict[str, bool] = {}
        self.warnings: list[str] = []  # about the file itself, such as lines that were skipped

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
    def shared(self) -> dict[Hashable, Any]:
        """With all tables that have the same names; see `by_names`."""
        aliases = frozenset((alias, *meant) for alias, meant in self._aliases.items())
        return _memory_for((tuple(self.branches), aliases))

    @functools.cached_property
    def _by_plain_name(self) -> dict[str, str]:
        return self._index()

    @by_names
    def _index(self) -> dict[str, str]:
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

    def as_text(self, branch: str) -> str:
        """The name to read a column by as text, for formats that store no types."""
        return branch

    def allow_text(self, branch: str) -> None:  # noqa: B027
        """For formats that store no types: words anywhere in this column make all of it text."""

    def holds_lists(self, branch: str) -> bool:
        if branch not in self._lists:
            self._lists[branch] = self.read([branch], 0, 0)[branch].ndim > 1
        return self._lists[branch]

    @abc.abstractmethod
    def _read(self, names: Sequence[str], start: int, stop: int) -> Mapping[str, Any]: ...

    @abc.abstractmethod
    def _boundaries(self, names: Sequence[str]) -> Sequence[int]:
        """Entries where reading is cheapest to start."""

    def _prepare(
        self, names: Sequence[str], start: int, stop: int, wanted: Array | None, pool: Pool | None
    ) -> Callable[[], Arrays]:
        """The result reads these entries. A format can have the pool start on them now, and give
        any values for those that are not `wanted`."""
        return functools.partial(self.read, names, start, stop)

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
        return self._checked(functools.partial(self._read, names, start, stop), names, stop - start)

    def _checked(
        self, read: Callable[[], Mapping[str, Any]], names: Sequence[str], entries: int
    ) -> Arrays:
        with reading(self.path):
            arrays = {name: simplified(array) for name, array in read().items()}
            for name in names:
                if len(arrays[name]) != entries:
                    raise ValueError(f"the branch {name} has too few entries")
        return arrays

    def _ranges(
        self, names: Sequence[str], start: int, stop: int, size: int
    ) -> Iterator[tuple[int, int]]:
        boundaries = [*self._boundaries(names), stop]
        while start < stop:
            index = bisect.bisect_left(boundaries, min(start + size, stop), hi=len(boundaries) - 1)
            end = int(min(boundaries[index], stop, start + _MAX_SPOOL))
            yield start, end
            start = end

    def _span(
        self, names: Sequence[str], start: int, stop: int, sieve: Sieve | None, pool: Pool | None
    ) -> Callable[[], Iterable[Arrays]]:
        """Starts on these entries. The result gives them."""
        if stop - start > _MAX_SPAN:
            return functools.partial(self._spooled, names, start, stop)
        if not (sieve and self.skips and self.entries > _SMALL):
            every = self._prepare(names, start, stop, None, pool)
            return lambda: [every()]
        first = self._prepare(sieve.names, start, stop, None, pool)()
        others = [name for name in names if name not in first]
        rest = self._prepare(others, start, stop, sieve.wanted(first), pool)
        return lambda: [first | rest()]

    def _spans(
        self,
        names: Sequence[str],
        start: int,
        stop: int,
        size: int,
        sieve: Sieve | None,
        pool: Pool | None,
    ) -> Iterator[Arrays]:
        """A pool of several threads is kept one span ahead."""
        started: list[Callable[[], Iterable[Arrays]]] = []
        for first, last in self._ranges(names, start, stop, size):
            helpers = pool if pool and pool.size() > 1 else None
            started.append(self._span(names, first, last, sieve, helpers))
            while len(started) > bool(helpers):
                yield from started.pop(0)()
        while started:
            yield from started.pop(0)()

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

    def chunks(
        self,
        names: Sequence[str],
        start: int,
        stop: int,
        size: int,
        sieve: Sieve | None = None,
        pool: Pool | None = None,
    ) -> Iterator[Arrays]:
        """At most `size` entries at a time. The sieve's columns are among `names`."""
        for span in self._spans(names, start, stop, size, sieve, pool):
            length = len(span[names[0]])
            even = -(-length // -(-length // size))
            for first in range(0, length, even):
                yield {name: array[first : first + even] for name, array in span.items()}
            del span  # or it would stay in memory while the next is read
