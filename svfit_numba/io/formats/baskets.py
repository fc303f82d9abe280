"""A TTree's baskets of numbers: each is decompressed once, in any thread, and only if needed."""

from __future__ import annotations

import bisect
import functools
import queue
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import uproot

from ...numerics.lanes import Array
from .table import FIRST_ENTRIES

_MOST_HELD = 2**17  # entries; a larger basket is left to uproot, and is in memory only briefly
_OPTIONS = {"ak_add_doc": False}


class Baskets:
    """Of one branch. Only the calling thread reads the file."""

    def __init__(self, branch: Any) -> None:
        self._branch, self._edges = branch, branch.entry_offsets
        self._lists = isinstance(branch.interpretation, uproot.AsJagged)
        self._library = uproot.interpretation.library._regularize_library(
            "ak" if self._lists else "np"
        )
        self._held: dict[int, Callable[[], dict[int, Any]]] = {}  # by the basket's number

    @staticmethod
    def suit(branch: Any) -> bool:
        """Whether it has a number or a list of numbers for each entry, in baskets of usual size."""
        kind = branch.interpretation
        kind = kind.content if type(kind) is uproot.AsJagged else kind
        return (
            type(kind) is uproot.AsDtype
            and kind.to_dtype.kind in "biuf"
            and 0 < np.diff(branch.entry_offsets).max(initial=0) <= _MOST_HELD
        )

    def _numbers(self, start: int, stop: int) -> range:
        """Of the baskets with these entries. Even for none there is one, which gives the type."""
        count = len(self._edges) - 1
        first = min(bisect.bisect_right(self._edges, start), count) - 1
        return range(first, max(min(bisect.bisect_left(self._edges, stop), count), first + 1))

    def _needed(self, start: int, stop: int, wanted: Array | None) -> list[int]:
        edges = self._edges
        return [
            i
            for i in self._numbers(start, stop)
            if wanted is None or wanted[max(edges[i] - start, 0) : edges[i + 1] - start].any()
        ]

    def _stored(self, numbers: Sequence[int]) -> dict[int, Any]:
        """The compressed bytes, asked for at once; or a basket that the tree itself holds."""
        branch, keyed = self._branch, self._branch.num_baskets - len(self._branch.embedded_baskets)
        starts, sizes = branch.member("fBasketSeek"), branch.member("fBasketBytes")
        ranges = {i: (int(starts[i]), int(starts[i] + sizes[i])) for i in numbers if i < keyed}
        chunks = branch.file.source.chunks([*ranges.values()], queue.Queue()) if ranges else ()
        found = dict(zip(ranges, chunks, strict=True))
        return {i: found[i] if i in found else branch.basket(i) for i in numbers}

    def _unpacked(self, stored: dict[int, Any]) -> dict[int, Any]:
        branch, file, arrays = self._branch, self._branch.file, {}
        while stored:
            i, basket = stored.popitem()
            if isinstance(basket, uproot.source.chunk.Chunk):
                basket = uproot.models.TBasket.Model_TBasket.read(
                    basket, uproot.Cursor(basket.start), {"basket_num": i}, file, file, branch
                )
            arrays[i] = branch.interpretation.basket_array(
                basket.data,
                basket.byte_offsets,
                basket,
                branch,
                branch.context,
                basket.member("fKeylen"),
                self._library,
                _OPTIONS,
            )
            if not len(arrays[i]) == basket.num_entries == self._edges[i + 1] - self._edges[i]:
                raise ValueError(f"basket {i} of {branch.name} has the wrong number of entries")
        return arrays

    def _blank(self, i: int) -> Any:
        size, kind = self._edges[i + 1] - self._edges[i], self._branch.interpretation
        if not self._lists:
            return np.zeros(size, kind.to_dtype)
        nothing = np.zeros(0, kind.content.to_dtype)
        return uproot.interpretation.jagged.JaggedArray(np.zeros(size + 1, np.int32), nothing)

    def prepare(self, start: int, stop: int, wanted: Array | None, pool: Executor | None) -> None:
        """Has the pool decompress the baskets with wanted entries. Without one, `array` does."""
        if new := [i for i in self._needed(start, stop, wanted) if i not in self._held]:
            unpack = functools.partial(self._unpacked, self._stored(new))
            result = pool.submit(unpack).result if pool else functools.cache(unpack)
            self._held |= dict.fromkeys(new, result)

    def array(self, start: int, stop: int, wanted: Array | None = None) -> Any:
        """Entries that are not `wanted` may come as zeros or empty lists."""
        held, edges = self._held, self._edges
        self.prepare(start, stop, wanted, None)
        try:
            parts = {
                i: held[i]()[i] if i in held else self._blank(i) for i in self._numbers(start, stop)
            }
        except BaseException:
            held.clear()
            raise
        for i in [i for i in held if edges[i + 1] <= stop > FIRST_ENTRIES]:
            del held[i]
        return self._branch.interpretation.final_array(
            parts, start, stop, edges, self._library, self._branch, _OPTIONS
        )
