"""NumPy's .npz archives, with an array for each column."""

from __future__ import annotations

import functools
import statistics
from collections.abc import Callable, Mapping, Sequence
from typing import Any, BinaryIO

import awkward as ak
import numpy as np

from ..._errors import SVfitError
from .table import ONLY_TREE, Table


class ArrayTable(Table):
    """Columns that are in memory, or that an archive loads when they are first asked for."""

    def __init__(self, path: str, entries: int, columns: Mapping[str, Callable[[], Any]]) -> None:
        super().__init__(path, ONLY_TREE, entries)
        self._columns = {name: functools.cache(load) for name, load in columns.items()}
        for name in columns:
            self.offer(name)

    def _read(self, names: Sequence[str], start: int, stop: int) -> Mapping[str, Any]:
        return {name: self._columns[name]()[start:stop] for name in names}

    def _boundaries(self, names: Sequence[str]) -> Sequence[int]:
        return range(0, self.entries, 2**16)


def npz_table(path: str, file: BinaryIO) -> ArrayTable:
    """The fields of a structured array are columns too. Pickled objects are never loaded."""
    archive, columns, lengths = np.load(file, allow_pickle=False), {}, {}

    def load(key: str, field: str | None) -> Any:
        values = archive[key] if field is None else archive[key][field]
        if len(values) != entries:
            raise SVfitError(
                f"'{key}' of {path} has {len(values):,} entries, and most arrays {entries:,}"
            )
        if values.dtype.kind == "S":
            values = np.char.decode(values, errors="replace")
        return ak.Array(values.tolist()) if values.dtype.kind == "U" else values

    keys = [key for key in archive.files if f"{key}.npy" in archive.zip.namelist()]
    if archive.files and not keys:
        raise SVfitError(f"{path} is a zip archive without NumPy arrays; unpack it")
    for key in keys:
        with archive.zip.open(f"{key}.npy") as member:
            old = np.lib.format.read_magic(member) == (1, 0)
            read = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )
            shape, _, dtype = read(member)
        for field in (dtype.names or [None]) if shape and not dtype.hasobject else ():
            name = key if field is None else field if len(keys) == 1 else f"{key}_{field}"
            columns[name], lengths[name] = functools.partial(load, key, field), shape[0]
    entries = statistics.mode(lengths.values()) if lengths else 0
    return ArrayTable(path, entries, columns)
