"""Opening a TTree without parsing the branches that nobody reads.

uproot makes Python objects of every branch when it opens a tree. NanoAOD has thousands, of which a
fit reads a few dozen. Here uproot still parses the tree and each branch that is used. Of a branch
of plain numbers only the name is read at first, and its byte count leads to the next one.
"""

from __future__ import annotations

import bisect
import contextlib
import functools
import re
import struct
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import uproot

# ROOT's TBufferFile: an object starts with its byte count, and then names or refers to its class.
_COUNTED, _NEW_CLASS, _KNOWN_CLASS = 0x4000_0000, 0xFFFF_FFFF, 0x8000_0000
_TAG_OFFSET = 2  # a reference is the position of what it refers to, plus this
_HEADER = 4 + 2  # bytes: a count and a version
_OBJECT = 2 + 4 + 4  # a TObject: its version, identifier and bits
_IS_REFERENCED = 1 << 4  # a bit of a TObject that is two bytes longer
_LONG_TEXT = 255  # in place of a length that follows in four bytes
# A TBranch of version 12 or 13 has these many bytes of numbers before and after its fIOFeatures.
_BEFORE_FEATURES, _AFTER_FEATURES = 4 * 4 + 8, 3 * 4 + 4 * 8
_OF_NUMBERS = re.compile(
    r"((ROOT::VecOps::RVec|vector)<)+(unsigned )?(bool|char|short|int|long|float|double)( ?>)+"
)
_word, _half = struct.Struct(">I").unpack_from, struct.Struct(">H").unpack_from


class _Record:
    """The uncompressed bytes of a tree. Each method takes the position of what it reads."""

    def __init__(self, data: bytes, origin: int) -> None:
        self._data, self._origin = data, origin
        self._classes: dict[int, str] = {}

    def position(self, reference: int) -> int:
        return reference - _TAG_OFFSET + self._origin

    def end(self, at: int) -> int:
        count: int = _word(self._data, at)[0] - _COUNTED
        if not 0 <= count < _COUNTED:
            raise ValueError("an object has no byte count")
        return at + 4 + count

    def new_class(self, at: int) -> str | None:
        if at not in self._classes:
            if _word(self._data, at)[0] != _NEW_CLASS:
                return None
            self._classes[at] = self._data[at + 4 : self._data.index(0, at + 4)].decode()
        return self._classes[at]

    def _text(self, at: int) -> str:
        size, at = self._data[at], at + 1
        if size == _LONG_TEXT:
            size, at = _word(self._data, at)[0], at + 4
        return self._data[at : at + size].decode(errors="surrogateescape")

    def _after_object(self, at: int) -> int:
        """Of a class that derives from TObject, where its own members start."""
        at += _HEADER + _OBJECT
        return at + 2 if self._data[at - 1] & _IS_REFERENCED else at

    def array(self, at: int) -> tuple[int, int]:
        """The size of a TObjArray, and where its first item starts."""
        at = self._after_object(at)
        if self._data[at]:
            raise ValueError("an array has a name")
        return _word(self._data, at + 1)[0], at + 1 + 4 + 4

    def plain_branch(self, at: int) -> str | None:
        """The name of a branch that has one leaf, holds numbers and has no branches of its own."""
        tag = _word(self._data, at + 4)[0]
        if tag == _NEW_CLASS:
            kind = self.new_class(at + 4)
            at += 8 + len(kind or "") + 1
        else:
            kind, at = self.new_class(self.position(tag ^ _KNOWN_CLASS)), at + 8
        if kind == "TBranchElement":
            at += _HEADER
            if not _OF_NUMBERS.fullmatch(self._text(self.end(at))):
                return None
        elif kind != "TBranch":
            return None
        version, named = _half(self._data, at + 4)[0], at + _HEADER
        if version not in (12, 13):
            return None
        at = self.end(self.end(named)) + _BEFORE_FEATURES  # past TNamed and TAttFill
        branches = (self.end(at) if version == 13 else at) + _AFTER_FEATURES
        if self.array(branches)[0] or self.array(self.end(branches))[0] != 1:
            return None
        return self._text(self._after_object(named))


class Unparsed(NamedTuple):
    """A branch at the top of its tree that is one column."""

    name: str
    number: int
    tree: LazyTree


def parsed(branch: Any) -> Any:
    """uproot's own branch. Any thread may ask."""
    return branch.tree.branch(branch.number) if isinstance(branch, Unparsed) else branch


class _References(dict[int, Any]):
    """uproot's record of the classes and objects that it has met, and of those that it skipped."""

    def __init__(self, tree: LazyTree) -> None:
        self._tree = tree

    def __contains__(self, reference: Any) -> bool:
        if not super().__contains__(reference):
            self._tree.look_up(reference)
        return super().__contains__(reference)


class _FileForTree:
    """The file as a TTree sees it while it is parsed: its arrays are read by a `LazyTree`."""

    def __init__(self, file: Any, tree: LazyTree) -> None:
        self._file, self._tree = file, tree

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def class_named(self, name: str, version: Any = None) -> Any:
        return self._tree if name == "TObjArray" else self._file.class_named(name, version)


class LazyTree:
    """`branches` are in the file's order, each uproot's own or `Unparsed`."""

    def __init__(self, key: Any) -> None:
        self._key, self._lock = key, threading.RLock()
        chunk, cursor = key.get_uncompressed_chunk_cursor()
        data = bytes(chunk.raw_data)
        self._origin = cursor.origin - cursor.index  # so that positions count from its first byte
        self._chunk = uproot.source.chunk.Chunk.wrap(key.file.source, np.frombuffer(data, np.uint8))
        self._record, self._references = _Record(data, self._origin), _References(self)
        self._starts: list[int] = []  # of each branch, and then the end of the last
        self._begun: set[int] = set()
        self._done: dict[int, Any] = {}
        self._known: list[Any] = []  # uproot's tree has these, and numbers them as they come
        file = key.file
        self._tree = file.class_named("TTree").read(
            self._chunk, self._cursor(0), {}, _FileForTree(file, self), file, key
        )
        if not self._starts:
            raise ValueError("the tree was not read through its file's classes")
        self.num_entries = self._tree.num_entries
        names = map(self._record.plain_branch, self._starts[:-1])
        self.branches = [
            self._parse(i) if name is None else Unparsed(name, i, self)
            for i, name in enumerate(names)
        ]

    def _cursor(self, at: int) -> Any:
        return uproot.source.cursor.Cursor(at, origin=self._origin, refs=self._references)

    def read(self, chunk: Any, cursor: Any, *_: Any) -> Sequence[Any]:
        """In place of a TObjArray: first the tree's branches, then references to their leaves."""
        start, end = cursor.index, self._record.end(cursor.index)
        cursor.move_to(end)
        if self._starts:
            return []
        size, at = self._record.array(start)
        self._starts.append(at)
        for _branch in range(size):
            self._starts.append(at := self._record.end(at))
        if at != end:
            raise ValueError("the branches do not fill their array")
        return self._known

    def look_up(self, reference: int) -> None:
        """A class is named where it first occurs, and a counter's leaf lies in its own branch."""
        at = self._record.position(reference)
        if not self._starts or not self._starts[0] <= at < self._starts[-1]:
            return
        with self._lock:
            if name := self._record.new_class(at):
                self._references[reference] = self._key.file.class_named(name)
            elif (number := bisect.bisect(self._starts, at) - 1) not in self._begun:
                self._parse(number)

    def _parse(self, number: int) -> Any:
        if number not in self._begun:
            self._begun.add(number)
            file, cursor = self._key.file, self._cursor(self._starts[number])
            branch = uproot.deserialization.read_object_any(
                self._chunk, cursor, {"TKey": self._key}, file, file, self._tree
            )
            if cursor.index != self._starts[number + 1]:
                raise ValueError("a branch does not end where it says")
            self._known.append(branch)
            self._done[number] = branch
        return self._done[number]

    @functools.cached_property
    def _whole(self) -> Any:
        return self._key.get()

    def branch(self, number: int) -> Any:
        with self._lock:
            if "_whole" not in vars(self):  # after one failure, no other branch is trusted
                with contextlib.suppress(Exception):
                    if (branch := self._parse(number)).name == self.branches[number].name:
                        return branch
            return self._whole.branches[number]


def open_tree(directory: Any, name: str) -> Any:
    """A `LazyTree`; or on anything unexpected, what uproot makes of it, be that an error."""
    with contextlib.suppress(Exception):
        if (key := directory.key(name)).fClassName == "TTree":
            return LazyTree(key)
    return directory[name]
