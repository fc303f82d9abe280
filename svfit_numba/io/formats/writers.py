"""Writing result columns as a ROOT TTree or as Parquet."""

from __future__ import annotations

import collections
import contextlib
import json
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import uproot

from ..._errors import SVfitError, advise, require
from ..._status import Status
from ..._version import __version__
from ...numerics.lanes import Array
from .. import atomic
from .sources import METADATA_KEY, Source
from .table import Table

OUTPUT_FORMAT = 1
_COMPRESSION = uproot.ZSTD(1)
_MOSTLY_NUMBERS = 0.2  # with a smaller share of NaN
Schema = Mapping[str, Mapping[str, Any]]  # by tree, then by branch: the type
Append = Callable[[str, Mapping[str, Array]], None]


def _is_noise(values: Array) -> bool:
    """Fitted numbers shrink by only a tenth, which is not worth a tenth of the time of `fast`."""
    return values.dtype.kind == "f" and np.isnan(values[::16]).mean() < _MOSTLY_NUMBERS


def add_checksums(checksums: dict[str, int], columns: Mapping[str, Array]) -> None:
    """Continue each branch's CRC-32. Zstandard, as ROOT uses it, does not notice a flipped bit."""
    for name, values in columns.items():
        plain = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
        checksums[name] = zlib.crc32(plain.data, checksums.get(name, 0))


def checksums_of(table: Table, chunk: int) -> dict[str, int]:
    """It is read whole, `chunk` entries at a time."""
    checksums: dict[str, int] = {}
    for arrays in table.chunks(list(table.branches), 0, table.entries, chunk):
        add_checksums(checksums, arrays)
    return checksums


@contextlib.contextmanager
def _root(file: BinaryIO, schema: Schema, metadata: Mapping[str, Any]) -> Iterator[Append]:
    with uproot.recreate(file, compression=_COMPRESSION) as root:
        trees = {
            name: root.mktree(name, dict(types), title="SVfit results")
            for name, types in schema.items()
        }

        def append(name: str, columns: Mapping[str, Array]) -> None:
            for branch, values in columns.items():
                trees[name][branch].compression = None if _is_noise(values) else _COMPRESSION
            trees[name].extend(dict(columns))

        yield append
        root[METADATA_KEY] = json.dumps(dict(metadata))


@contextlib.contextmanager
def _parquet(file: BinaryIO, schema: Schema, metadata: Mapping[str, Any]) -> Iterator[Append]:
    arrow, parquet = (
        require(name, "parquet", "Writing Parquet") for name in ("pyarrow", "pyarrow.parquet")
    )
    (types,) = schema.values()
    fields = [
        arrow.field(name, arrow.from_numpy_dtype(dtype), nullable=False)
        for name, dtype in types.items()
    ]
    # Without a stored copy of the schema, readers take the file's own metadata for the schema's.
    layout, options = arrow.schema(fields), {"use_dictionary": False, "store_schema": False}
    with parquet.ParquetWriter(file, layout, compression="zstd", **options) as writer:
        yield lambda _, columns: writer.write_table(arrow.table(dict(columns), schema=layout))
        writer.add_key_value_metadata({METADATA_KEY: json.dumps(dict(metadata))})


def is_parquet(path: str | Path) -> bool:
    return Path(path).suffix.lower() in (".parquet", ".parq", ".pq")


def check_format(path: str | Path, trees: list[str]) -> None:
    if Path(path).suffix.lower() in (".csv", ".tsv", ".npz"):
        advise(f"{path} will be a ROOT file, whatever its name; outputs are .root or .parquet")
    if is_parquet(path) and len(trees) > 1:
        raise SVfitError(
            f"a Parquet file holds one tree, not {', '.join(trees)}; choose with --tree, "
            "or write ROOT"
        )


@contextlib.contextmanager
def open_output(
    path: str | Path, schema: Schema, metadata: dict[str, Any], force: bool
) -> Iterator[Append]:
    """The format follows the suffix. The file appears when the block ends without an error, with
    what `metadata` holds by then."""
    check_format(path, list(schema))
    stamp = {
        "format_version": OUTPUT_FORMAT,
        "version": __version__,
        "status": {flag.name: flag.value for flag in Status},
    }
    checksums: dict[str, dict[str, int]] = {name: {} for name in schema}
    opener = _parquet if is_parquet(path) else _root
    with (
        atomic.create(path, force) as file,
        opener(
            file, schema, collections.ChainMap({"checksums": checksums}, metadata, stamp)
        ) as append,
    ):

        def typed(tree: str, columns: Mapping[str, Array]) -> None:
            arrays = {name: np.asarray(columns[name], kind) for name, kind in schema[tree].items()}
            add_checksums(checksums[tree], arrays)
            append(tree, arrays)

        yield typed


def read_metadata(source: Source) -> dict[str, Any] | None:
    """None for a file that `svfit-run` did not write."""
    text = source.metadata()
    metadata: dict[str, Any] | None = None if text is None else json.loads(text)
    if metadata and metadata["format_version"] > OUTPUT_FORMAT:
        raise SVfitError(
            f"{source.path} was written by the newer release {metadata['version']}; "
            "upgrade svfit-numba"
        )
    return metadata
