"""TTrees and RNTuples."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import uproot

from .table import Table


class TreeTable(Table):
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


class NTupleTable(Table):
    def __init__(self, path: str, name: str, ntuple: Any) -> None:
        self.path, self.name, self.entries, self._ntuple = path, name, ntuple.num_entries, ntuple
        # uproot's keys() takes seconds for NanoAOD. A record's field Muon.pt is offered as Muon_pt.
        records = ntuple.field_records
        tops = {i: r.field_name for i, r in enumerate(records) if r.parent_field_id == i}
        self._keys: dict[str, tuple[str, ...]] = {n: (n,) for n in tops.values() if n[0] != "_"}
        for i, record in enumerate(records):
            parent = record.parent_field_id
            if records[parent].field_name == "_0":  # the element of a list
                parent = records[parent].parent_field_id
            if parent != i and "_" not in (tops.get(parent, "_")[0], record.field_name[0]):
                key = tops[parent], record.field_name
                self._keys.setdefault("_".join(key), key)
        self.branches = list(self._keys)

    def _read(self, names: Sequence[str], start: int, stop: int) -> Mapping[str, Any]:
        span = {"entry_start": start, "entry_stop": stop}
        tops = {top: self._ntuple[top].array(**span) for top in {self._keys[n][0] for n in names}}
        return {name: tops[self._keys[name][0]][self._keys[name][1:]] for name in names}

    def _boundaries(self, names: Sequence[str]) -> Sequence[int]:
        return [cluster.num_first_entry for cluster in self._ntuple.cluster_summaries]
