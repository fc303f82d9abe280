"""TTrees, RNTuples and Parquet files behind one interface."""

from __future__ import annotations

import abc
import bisect
import contextlib
import functools
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import awkward as ak
import numpy as np
import uproot

from .._errors import SVfitError, require, suggest
from .paths import file_system, is_url

Arrays = dict[str, Any]  # by branch: a NumPy array of numbers, or else an awkward array
METADATA_KEY = "svfit_metadata"
PARQUET_TREE = "Events"
_MAX_SPAN = 2**20  # entries read at once, however large the file's baskets are


@contextlib.contextmanager
def _reading(path: str) -> Iterator[None]:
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


def _simplified(array: Any) -> Any:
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
        with _reading(self.path):
            arrays = {
                name: _simplified(array) for name, array in self._read(names, start, stop).items()
            }
            for name in names:
                if len(arrays[name]) != stop - start:
                    raise ValueError(f"the branch {name} has too few entries")
        return arrays

    def _spans(self, names: Sequence[str], start: int, stop: int, size: int) -> Iterator[Arrays]:
        boundaries = [*self._boundaries(names), stop]
        while start < stop:
            index = bisect.bisect_left(boundaries, min(start + size, stop), hi=len(boundaries) - 1)
            end = int(min(boundaries[index], stop, start + _MAX_SPAN))
            yield self.read(names, start, end)
            start = end

    def chunks(self, names: Sequence[str], start: int, stop: int, size: int) -> Iterator[Arrays]:
        """At most `size` entries at a time."""
        for span in self._spans(names, start, stop, size):
            length = len(span[names[0]])
            even = -(-length // -(-length // size))
            for first in range(0, length, even):
                yield {name: array[first : first + even] for name, array in span.items()}


class _Tree(Table):
    def __init__(self, path: str, name: str, tree: Any) -> None:
        self.path, self.name, self.entries = path, name, tree.num_entries
        self._branches: dict[str, Any] = {}
        for branch in tree.itervalues(recursive=True):
            self._branches.setdefault(branch.name, branch)
        self.branches = list(self._branches)

    def _read(self, names: Sequence[str], start: int, stop: int) -> Mapping[str, Any]:
        arrays = {}
        for name in names:  # one at a time: a whole basket is in memory only briefly
            branch = self._branches[name]
            library = "np" if isinstance(branch.interpretation, uproot.AsDtype) else "ak"
            arrays[name] = branch.array(entry_start=start, entry_stop=stop, library=library)
        return arrays

    def _boundaries(self, names: Sequence[str]) -> Sequence[int]:
        return list(min((self._branches[name].entry_offsets for name in names), key=len))


class _NTuple(Table):
    def __init__(self, path: str, name: str, ntuple: Any) -> None:
        self.path, self.name, self.entries, self._ntuple = path, name, ntuple.num_entries, ntuple
        keys = ntuple.keys()
        # A collection's field Muon.pt is also offered as Muon_pt.
        self._keys = {key.replace(".", "_"): key for key in keys if not key.startswith("_")}
        self._keys |= {key: key for key in keys if "." not in key}
        self.branches = list(self._keys)

    def _read(self, names: Sequence[str], start: int, stop: int) -> Mapping[str, Any]:
        keys = [self._keys[name] for name in names]
        arrays = self._ntuple.arrays(keys, entry_start=start, entry_stop=stop)
        return {name: arrays[tuple(key.split("."))] for name, key in zip(names, keys, strict=True)}

    def _boundaries(self, names: Sequence[str]) -> Sequence[int]:
        return [cluster.num_first_entry for cluster in self._ntuple.cluster_summaries]


class _Parquet(Table):
    def __init__(self, path: str, file: Any) -> None:
        self.path, self.name, self.entries, self._file = (
            path,
            PARQUET_TREE,
            file.metadata.num_rows,
            file,
        )
        self._fields: dict[str, tuple[str, ...]] = {}
        for field in file.schema_arrow:
            members = getattr(field.type, "value_type", field.type)
            if str(members).startswith("struct"):
                self._fields |= {
                    f"{field.name}_{member.name}": (field.name, member.name) for member in members
                }
            else:
                self._fields[field.name] = (field.name,)
        self.branches = list(self._fields)
        groups = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
        self._starts = [0, *np.cumsum(groups, dtype=np.int64).tolist()]

    def _columns(self, records: ak.Array, names: Sequence[str]) -> Arrays:
        return {name: _simplified(records[self._fields[name]]) for name in names}

    def _batches(self, names: Sequence[str], start: int, stop: int, size: int) -> Iterator[Any]:
        """Row groups can be any size, so they are streamed."""
        first = bisect.bisect_right(self._starts, start) - 1
        columns, at = list({self._fields[name][0] for name in names}), self._starts[first]
        groups = range(first, self._file.num_row_groups)
        for batch in self._file.iter_batches(size, groups, columns, use_threads=False):
            if at + len(batch) > start:  # awkward misreads the nulls of a batch that Arrow sliced
                yield ak.from_arrow(batch)[max(start - at, 0) : stop - at]
            at += len(batch)
            if at >= stop:
                return

    def _read(self, names: Sequence[str], start: int, stop: int) -> Mapping[str, Any]:
        if start < stop and names:
            return self._columns(
                ak.concatenate(list(self._batches(names, start, stop, 2**14))), names
            )
        return self._columns(ak.from_arrow(self._file.schema_arrow.empty_table()), names)

    def _boundaries(self, names: Sequence[str]) -> Sequence[int]:
        return self._starts

    def _spans(self, names: Sequence[str], start: int, stop: int, size: int) -> Iterator[Arrays]:
        with _reading(self.path):
            for records in self._batches(names, start, stop, size) if start < stop else ():
                yield self._columns(records, names)


class Source(contextlib.AbstractContextManager["Source"]):
    """An open input file. `trees` are the names of its tables, each in its latest cycle."""

    def __init__(self, path: str) -> None:
        self.path, self._root, self._parquet = path, None, None
        if os.path.isdir(path):
            raise SVfitError(
                f"{path} is a directory; name its files, such as '{os.path.join(path, '*.root')}'"
            )
        with _reading(path), contextlib.ExitStack() as self._stack:
            system, inner = file_system(path) if is_url(path) else (None, path)
            raw = self._stack.enter_context(
                system.open(inner, "rb") if system else open(path, "rb")
            )
            magic = raw.read(4)
            if magic == b"PAR1":
                parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
                self._parquet = parquet.ParquetFile(raw, buffer_size=2**20, pre_buffer=False)
                self.trees = [PARQUET_TREE]
            elif magic == b"root":
                self.trees = self._open_root(raw, system is not None)
            else:
                raise SVfitError(
                    f"{path} is {'neither a ROOT nor a Parquet file' if magic else 'empty'}; check the path"
                )
            self._stack = self._stack.pop_all()

    def _open_root(self, raw: Any, remote: bool) -> list[str]:
        size = raw.seek(0, os.SEEK_END)
        target = {self.path: None} if remote else raw
        root = self._stack.enter_context(uproot.open(target, array_cache=None, use_threads=remote))
        if root.file.fEND > size:
            raise SVfitError(
                f"{self.path} is truncated ({size:,} of {root.file.fEND:,} bytes); copy or produce it again"
            )
        self._root = root
        classes = root.classnames(recursive=True, cycle=False)
        return [
            name
            for name, kind in classes.items()
            if kind.startswith(("TTree", "TNtuple")) or "RNTuple" in kind
        ]

    def table(self, name: str) -> Table:
        if name.partition(";")[0] not in self.trees:
            raise SVfitError(f"{self.path} has no tree '{name}'. {suggest(name, self.trees)}")
        with _reading(self.path):
            if self._root is None:
                return _Parquet(self.path, self._parquet)
            tree = self._root[name]
            return (_Tree if isinstance(tree, uproot.TTree) else _NTuple)(self.path, name, tree)

    def metadata(self) -> str | None:
        """What `svfit-run` stored, if this is one of its outputs."""
        with _reading(self.path):
            if self._parquet is not None:
                stored = (self._parquet.schema_arrow.metadata or {}).get(METADATA_KEY.encode())
                return None if stored is None else str(stored.decode())
            return (
                str(self._root[METADATA_KEY])
                if self._root is not None and METADATA_KEY in self._root
                else None
            )

    def __exit__(self, *_: object) -> None:
        self._stack.close()
