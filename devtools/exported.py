"""Build and run a C++ program that links an exported library."""

from __future__ import annotations

import re
import subprocess
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .events import ROOT
from .toys import Columns

_LEG = ("pt", "eta", "phi", "m", "pdgId", "decayMode")
ROLES = (
    *(f"{name}_{n}" for n in (1, 2) for name in _LEG),
    *("met", "metphi", "metcov00", "metcov01", "metcov11"),
)
_PAIR = np.dtype([(role, "i4" if role[:-2] in _LEG[-2:] else "f4") for role in ROLES])
_TYPES = {"float": "f4", "bool": "?", "int32_t": "i4"}


def as_structs(events: Columns) -> np.ndarray:
    return np.rec.fromarrays([events[role] for role in ROLES], dtype=_PAIR)


class Program:
    """tests/library/fit.cpp, built in `place`."""

    def __init__(self, library: Path, place: Path) -> None:
        self.library, self.place, self.path = library, place, place / "fit"
        flags = f"-I{library}/include", f"-L{library}/lib", "-lsvfit", "-pthread"
        source = ROOT / "tests" / "library" / "fit.cpp"
        subprocess.run(["g++", "-std=c++17", "-O1", source, *flags, "-o", self.path], check=True)
        struct = (library / "include" / "svfit.h").read_text().split("svfit_result")[1]
        members = [(name, _TYPES[kind]) for kind, name in re.findall(r"(\w+) (\w+);", struct)]
        self.result = np.dtype(members, align=True)

    def run(
        self, events: Columns, *arguments: object, through: Sequence[str] = ()
    ) -> tuple[np.ndarray, subprocess.CompletedProcess[str]]:
        """In an environment that holds only the library's path."""
        as_structs(events).tofile(self.place / "in")
        (self.place / "out").write_bytes(b"")
        done = subprocess.run(
            [*through, self.path, self.place / "in", self.place / "out", *map(str, arguments)],
            env={"LD_LIBRARY_PATH": str(self.library / "lib")},
            capture_output=True,
            text=True,
        )
        return np.fromfile(self.place / "out", self.result), done
