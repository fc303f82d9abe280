"""Opening an input file and finding its trees."""

from __future__ import annotations

import contextlib
import os
from typing import Any

import uproot

from ..._errors import SVfitError, require, suggest
from ..paths import file_system, is_url
from . import delimited
from .npz import npz_table
from .parquet import ParquetTable
from .root import NTupleTable, TreeTable
from .table import ONLY_TREE, Table, reading

METADATA_KEY = "svfit_metadata"


class Source(contextlib.AbstractContextManager["Source"]):
    """An open input file. `trees` are the names of its tables, each in its latest cycle."""

    def __init__(self, path: str) -> None:
        self.path, self._root, self._parquet = path, None, None
        self._arrays: Table | None = None
        if os.path.isdir(path):
            raise SVfitError(
                f"{path} is a directory; name its files, such as '{os.path.join(path, '*.root')}'"
            )
        with reading(path), contextlib.ExitStack() as self._stack:
            system, inner = file_system(path) if is_url(path) else (None, path)
            raw = self._stack.enter_context((system.open if system else open)(inner, "rb"))
            magic = raw.read(4)
            if magic == b"PAR1":
                parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
                self._parquet = parquet.ParquetFile(raw, buffer_size=2**20, pre_buffer=False)
                self.trees = [ONLY_TREE]
            elif magic == b"root":
                self.trees = self._open_root(raw, system is not None)
            elif magic and path.partition("?" if system else "\0")[0].lower().endswith(
                delimited.SUFFIXES
            ):
                data = magic + raw.read(delimited.MAX_BYTES)
                self._arrays, self.trees = delimited.delimited_table(path, data), [ONLY_TREE]
            elif magic.startswith(b"PK") and not path.lower().endswith((".xlsx", ".ods")):
                raw.seek(0)
                self._arrays, self.trees = npz_table(path, raw), [ONLY_TREE]
            else:
                problem = "neither a ROOT, Parquet or npz file, nor named .csv or .tsv"
                raise SVfitError(f"{path} is {problem if magic else 'empty'}; check the path")
            self._stack = self._stack.pop_all()

    def _open_root(self, raw: Any, remote: bool) -> list[str]:
        size = raw.seek(0, os.SEEK_END)
        target = {self.path: None} if remote else raw
        root = self._stack.enter_context(uproot.open(target, array_cache=None, use_threads=remote))
        if root.file.fEND > size:
            raise SVfitError(
                f"{self.path} is truncated ({size:,} of {root.file.fEND:,} bytes); "
                "copy or produce it again"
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
        with reading(self.path):
            if self._arrays is not None:
                return self._arrays
            if self._root is None:
                return ParquetTable(self.path, self._parquet)
            tree = self._root[name]
            return (TreeTable if isinstance(tree, uproot.TTree) else NTupleTable)(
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
