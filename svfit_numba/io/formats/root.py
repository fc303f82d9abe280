"""TTrees and RNTuples."""

from __future__ import annotations

import functools
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import uproot

from ...engine.threads import Pool
from ...numerics.lanes import Array
from .baskets import Baskets
from .lazy_branches import Unparsed, parsed
from .table import FIRST_ENTRIES, Arrays, Table, reading


def _prefer_deflate() -> None:
    """It is nearly twice as fast as Python's zlib, which takes a tenth of the time of `fast`."""
    reader = uproot.compression._decompress_ZLIB
    usual, reader.library = reader.library, "deflate"
    try:
        reader.decompress(zlib.compress(b"trial"), len(b"trial"))
    except (TypeError, ImportError):  # older releases of uproot call it with a wrong keyword
        reader.library = usual


_prefer_deflate()


def open_remote(file: Any) -> Any:
    """Lets uproot ask a `RemoteFile` for all baskets of a branch at once."""
    source = uproot.source

    class Batched(uproot.source.object.ObjectSource):
        def __init__(self, name: str, **options: Any) -> None:
            super().__init__(file, **options)

        def chunks(self, ranges: Sequence[tuple[int, int]], notifications: Any) -> list[Any]:
            chunks = [
                source.chunk.Chunk(self, start, stop, source.futures.TrivialFuture(part))
                for (start, stop), part in zip(ranges, file.ranges(ranges), strict=True)
            ]
            for chunk in chunks:
                notifications.put(chunk)
            return chunks

    return uproot.open("remote.root", array_cache=None, use_threads=False, handler=Batched)


def _members(branch: Any) -> list[tuple[str, ...]]:
    """The numbers inside a vector object that was not split, or inside a list of leaves."""
    if "Vector" not in branch.typename and not branch.typename.startswith("struct"):
        return []

    def below(form: Any) -> Iterator[tuple[str, ...]]:
        while not form.is_record and hasattr(form, "content") and not callable(form.content):
            form = form.content
        for name in form.fields if form.is_record else ():
            yield from [(name, *rest) for rest in below(form.content(name))] or [(name,)]

    try:
        return list(below(branch.interpretation.awkward_form(branch.file)))
    except Exception:  # uproot cannot interpret every class, and few branches are needed
        return []


class TreeTable(Table):
    """A member of a split object is named after its parents, as `tau.fCoordinates.fPt`."""

    skips = True

    def __init__(self, path: str, name: str, tree: Any) -> None:
        super().__init__(path, name, tree.num_entries)
        self._branches: dict[str, tuple[Any, tuple[str, ...]]] = {}
        for branch in tree.branches:
            if not isinstance(branch, Unparsed):
                self._add(branch, branch.name, branch.name)
            elif branch.name not in self._branches:
                self._branches[branch.name] = branch, ()
                self.branches[branch.name] = None

    def _add(self, branch: Any, name: str, full_path: str) -> None:
        for child in branch.branches:
            below = child.name
            if not below.startswith(name.rstrip(".") + "."):
                below = f"{name.rstrip('.')}.{below.removeprefix(branch.name + '.')}"
            self._add(child, below, f"{full_path}/{child.name}")
        if branch.branches or name in self._branches:
            return
        plain = branch.classname == "TBranch" and len(branch.member("fLeaves")) == 1
        members = [] if plain else _members(branch)
        for member in members or [()]:
            column = ".".join((name, *member))
            self._branches[column] = branch, member
            self.offer(column, *(".".join((other, *member)) for other in (full_path, branch.name)))

    def _branch(self, name: str) -> Any:
        with reading(self.path):
            return parsed(self._branches[name][0])

    def title(self, branch: str) -> str:
        return str(self._branch(branch).title)

    @functools.cached_property
    def _baskets(self) -> dict[str, Baskets | None]:
        return {}

    def _baskets_of(self, name: str) -> Baskets | None:
        if name not in self._baskets:
            branch, member = self._branch(name), self._branches[name][1]
            self._baskets[name] = Baskets(branch) if not member and Baskets.suit(branch) else None
        return self._baskets[name]

    def _prepare(
        self, names: Sequence[str], start: int, stop: int, wanted: Array | None, pool: Pool | None
    ) -> Callable[[], Arrays]:
        if self.entries <= FIRST_ENTRIES:
            return super()._prepare(names, start, stop, wanted, pool)
        with reading(self.path):
            for baskets in filter(None, map(self._baskets_of, names)) if pool else ():
                baskets.prepare(start, stop, wanted, pool)
        read = functools.partial(self._read, names, start, stop, wanted)
        return functools.partial(self._checked, read, names, stop - start)

    def _read(
        self, names: Sequence[str], start: int, stop: int, wanted: Array | None = None
    ) -> Mapping[str, Any]:
        arrays = {}
        for name in names:  # one at a time: a whole basket is in memory only briefly
            if self.entries > FIRST_ENTRIES and (baskets := self._baskets_of(name)):
                arrays[name] = baskets.array(start, stop, wanted)
                continue
            branch, member = self._branch(name), self._branches[name][1]
            plain = isinstance(branch.interpretation, uproot.AsDtype) and not member
            array = branch.array(
                entry_start=start, entry_stop=stop, library="np" if plain else "ak"
            )
            arrays[name] = array[member] if member else array
        return arrays

    def _boundaries(self, names: Sequence[str]) -> Sequence[int]:
        return list(min((self._branch(name).entry_offsets for name in names), key=len))


class NTupleTable(Table):
    """A record's field Muon.pt is offered as Muon_pt."""

    note = (
        "this is an RNTuple, to which ROOT cannot attach a friend; the output has the same entries "
        "in the same order, and the manual's page on outputs shows how to join them"
    )

    def __init__(self, path: str, name: str, ntuple: Any) -> None:
        super().__init__(path, name, ntuple.num_entries)
        self._ntuple, self._keys = ntuple, dict[str, tuple[str, ...]]()
        paths: list[tuple[str, ...]] = []
        for i, record in enumerate(ntuple.field_records):  # uproot's keys() takes seconds
            above = () if record.parent_field_id == i else paths[record.parent_field_id]
            paths.append(above if record.field_name == "_0" else (*above, record.field_name))
        parents = {key[:-1] for key in paths}
        for key in sorted(dict.fromkeys(paths), key=len):
            column = "_".join(key)
            if (
                key not in parents
                and not any(part[0] in "_:" for part in key)
                and column not in self._keys
            ):
                self._keys[column] = key
                self.offer(column, ".".join(key), "/".join(key))

    def _read(self, names: Sequence[str], start: int, stop: int) -> Mapping[str, Any]:
        span = {"entry_start": start, "entry_stop": max(stop, min(start + 1, self.entries))}
        tops = {top: self._ntuple[top].array(**span) for top in {self._keys[n][0] for n in names}}
        return {
            name: tops[self._keys[name][0]][self._keys[name][1:]][: stop - start] for name in names
        }

    def _boundaries(self, names: Sequence[str]) -> Sequence[int]:
        return [cluster.num_first_entry for cluster in self._ntuple.cluster_summaries]
