"""Opening an input file and finding its trees."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
from pathlib import Path
from typing import Any, BinaryIO, cast

import uproot

from ..._dependencies import FOR_FILES
from ..._errors import SVfitError, advise, advise_of_outdated, require, suggest
from ..remote import Patience, RemoteFile, extra_for, is_url, shown
from . import delimited
from .foreign import unreadable
from .lazy_branches import LazyTree, open_tree
from .npz import npz_table
from .parquet import ParquetTable
from .root import NTupleTable, TreeTable, open_remote
from .table import ONLY_TREE, Table, reading

METADATA_KEY = "svfit_metadata"
_BLOCK, _BLOCKS = 2**16, 16  # of a file's bytes, from which its identity is computed


class Source(contextlib.AbstractContextManager["Source"]):
    """An open input file. `trees` are the names of its tables, each in its latest cycle."""

    def __init__(self, location: str, patience: Patience = Patience()) -> None:  # noqa: B008
        advise_of_outdated(*FOR_FILES)
        self.location, self._root, self._parquet = location, None, None
        self.path = path = shown(location)
        self.extras = set(filter(None, [extra_for(location)])) if is_url(path) else set[str]()
        self._arrays: Table | None = None
        if os.path.isdir(path):
            parts = (
                ("**", "*.parquet") if str(path).rstrip("/").endswith(".parquet") else ("*.root",)
            )
            raise SVfitError(
                f"{path} is a directory; name its files, such as '{os.path.join(path, *parts)}'"
            )
        with reading(path), contextlib.ExitStack() as self._stack:
            self._raw = raw = self._stack.enter_context(
                cast(BinaryIO, RemoteFile(location, patience))
                if is_url(path)
                else Path(path).open("rb")  # noqa: SIM115
            )
            self._stamp, self._tables = self._modification(), dict[str, Table]()
            magic = raw.read(4)
            if magic == b"PAR1":
                parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
                self._parquet = parquet.ParquetFile(raw, buffer_size=2**20, pre_buffer=False)
                self.extras.add("parquet")
                self.trees = [ONLY_TREE]
            elif magic == b"root":
                self.trees = self._open_root(raw)
            elif magic and path.lower().endswith(delimited.SUFFIXES):
                self._arrays = delimited.DelimitedTable(path, raw, self.identity)
                self.trees = [ONLY_TREE]
            elif magic.startswith(b"PK") and not path.lower().endswith((".xlsx", ".ods")):
                raw.seek(0)
                self._arrays, self.trees = npz_table(path, raw), [ONLY_TREE]
            else:
                raise unreadable(path, magic)
            self._stack = self._stack.pop_all()

    def _open_root(self, raw: Any) -> list[str]:
        size = raw.seek(0, os.SEEK_END)
        root = self._stack.enter_context(
            open_remote(raw)
            if is_url(self.path)
            else uproot.open(raw, array_cache=None, use_threads=False)
        )
        if root.file.fEND > size:
            raise SVfitError(
                f"{self.path} is truncated ({size:,} of {root.file.fEND:,} bytes); "
                "copy or produce it again"
            )
        self._root = root
        classes = root.classnames(recursive=True, cycle=False)
        if size > root.file.fEND or not root.fSeekKeys:
            problem = f"{self.path} was not closed by its writer, or is still being written"
            if not classes:
                raise SVfitError(f"{problem}; wait for it, or produce it again")
            advise(f"{problem}, so its last entries may be missing")
        return [
            name
            for name, kind in classes.items()
            if kind.startswith(("TTree", "TNtuple")) or "RNTuple" in kind
        ]

    def _modification(self) -> object:
        if is_url(self.path):
            return None
        found = os.fstat(self._raw.fileno())
        return found.st_size, found.st_mtime_ns

    def require_unchanged(self) -> None:
        """After reading, since `identity` was first asked for. Columns could be of two versions."""
        same = (
            self._digest() == self.identity
            if is_url(self.path)
            else self._modification() == self._stamp
        )
        if not same:
            raise SVfitError(
                f"{self.path} changed while it was read; run again once it is finished"
            )

    @functools.cached_property
    def identity(self) -> str:
        """The same for a copy, and another for a file that was written again."""
        return self._digest()

    def _digest(self) -> str:
        """Of the size and of blocks from the first byte to the last. Those hold a ROOT file's UUID
        and its list of keys, a Parquet file's statistics, and an archive's checksums."""
        with reading(self.path):
            size = self._raw.seek(0, os.SEEK_END)
            blocks = 2 if self.is_root else _BLOCKS
            starts = [max(size - _BLOCK, 0) * i // (blocks - 1) for i in range(blocks)]
            if self.path.lower().endswith(delimited.SUFFIXES):  # plain text has no such summary
                starts = list(range(0, size, _BLOCK))
            digest = hashlib.sha256(str(size).encode())
            for start in dict.fromkeys(starts):
                self._raw.seek(start)
                digest.update(self._raw.read(_BLOCK))
        return digest.hexdigest()[:32]

    def table(self, name: str) -> Table:
        if name not in self._tables:
            self._tables[name] = self._new_table(name)
        return self._tables[name]

    def _new_table(self, name: str) -> Table:
        if name.partition(";")[0] not in self.trees:
            raise SVfitError(f"{self.path} has no tree '{name}'. {suggest(name, self.trees)}")
        with reading(self.path):
            if self._arrays is not None:
                return self._arrays
            if self._root is None:
                return ParquetTable(self.path, self._parquet)
            tree = open_tree(self._root, name)
            return (TreeTable if isinstance(tree, LazyTree | uproot.TTree) else NTupleTable)(
                self.path, name, tree
            )

    @property
    def is_root(self) -> bool:
        return self._root is not None

    def metadata(self) -> str | None:
        """What `svfit-run` stored, if this is one of its outputs."""
        with reading(self.path):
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
