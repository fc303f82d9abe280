"""Tabulating the gluon of an LHAPDF6 set."""

from __future__ import annotations

import functools
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import SVfitError, require
from ..numerics.lanes import Array
from ..physics import gluon

_CVMFS = "/cvmfs/sft.cern.ch/lcg/external/lhapdfsets/current"
_OPTIONAL_KEYS = ("SetIndex: 0", "SetDesc: none", "DataVersion: 1", "ErrorType: replicas")


def _lhapdf() -> Any:
    try:
        import lhapdf
    except ImportError:
        return None
    return lhapdf if hasattr(lhapdf, "mkPDF") else None  # a directory of that name imports too


def _search_path() -> list[Path]:
    places = [os.curdir]
    for variable in ("LHAPDF_DATA_PATH", "LHAPATH", "NEOPDF_DATA_PATH"):
        places += os.environ.get(variable, "").split(os.pathsep)
    places += _lhapdf().paths() if _lhapdf() else []
    places += [f"{sys.prefix}/share/LHAPDF", os.path.expanduser("~/.local/share/neopdf"), _CVMFS]
    return [Path(place) for place in dict.fromkeys(places) if place]


def locate(name: str) -> tuple[Path, int]:
    """The directory and member of "NAME", "NAME/3", or a path to a set or one of its files."""
    path, member = Path(os.path.expanduser(name)), 0
    if path.is_file():
        number = re.search(r"_(\d{4})\.dat$", path.name)
        path, member = path.parent, int(number[1]) if number else 0
    elif path.name.isdecimal() and not path.is_dir() and path.parent.name:
        path, member = path.parent, int(path.name)
    tried = list(dict.fromkeys((place / path).absolute() for place in _search_path()))
    for directory in tried:
        if directory.is_dir():
            return Path(os.path.normpath(directory)), member
    raise SVfitError(
        f"PDF set '{name}' was not found. Looked for: {', '.join(map(str, tried))}. Give the path "
        "of the unpacked set, or put its parent directory in LHAPDF_DATA_PATH."
    )


def _through_lhapdf(directory: Path, member: int, x: Array, q2: Array) -> list[float]:
    lhapdf = _lhapdf()
    paths, verbosity = lhapdf.paths(), lhapdf.verbosity()
    lhapdf.setVerbosity(0)
    lhapdf.pathsPrepend(str(directory.parent))
    try:
        pdf = lhapdf.mkPDF(directory.name, member)
    finally:
        lhapdf.setPaths(paths)
        lhapdf.setVerbosity(verbosity)
    inside = zip(np.clip(x, pdf.xMin, pdf.xMax), np.clip(q2, pdf.q2Min, pdf.q2Max), strict=True)
    return [pdf.xfxQ2(21, *point) for point in inside]


def _completed(grid: Path, copy: Path) -> Path:
    """A copy of one member, with the keys that LHAPDF leaves optional and neopdf insists on."""
    name = grid.parent.name
    info = (grid.parent / f"{name}.info").read_text("utf-8", errors="replace")
    lacking = [line for line in _OPTIONAL_KEYS if not re.search(f"(?m)^{line.split()[0]}", info)]
    (copy / name).mkdir()
    (copy / name / f"{name}.info").write_text("\n".join([info.rstrip(), *lacking, ""]), "utf-8")
    shutil.copyfile(grid, copy / name / grid.name)  # on Windows a link needs a privilege
    return copy / name / grid.name


def _through_neopdf(grid: Path, x: Array, q2: Array) -> list[float]:
    require("neopdf", "pdf", "Reading a PDF set without LHAPDF")
    with tempfile.TemporaryDirectory() as copy:
        done = subprocess.run(
            [sys.executable, "-m", f"{__package__}.neopdf_reader"],
            input=json.dumps([str(_completed(grid, Path(copy))), x.tolist(), q2.tolist()]),
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "RUST_BACKTRACE": "0"},
            capture_output=True,
            text=True,
            check=False,
        )
    if done.returncode:
        lines = [line for line in done.stderr.splitlines() if line and not line.startswith("note:")]
        raise ValueError(
            f"neopdf cannot read {grid.name}: {lines[-1] if lines else 'no reason given'}"
        )
    return json.loads(done.stdout.splitlines()[-1])


@functools.lru_cache(maxsize=8)
def _tabulate(directory: Path, member: int) -> Array:
    grid = directory / f"{directory.name}_{member:04d}.dat"
    for needed in (directory / f"{directory.name}.info", grid):
        if not needed.is_file():
            raise SVfitError(
                f"the PDF set in {directory} lacks {needed.name}; unpack the whole set there"
            )
    x, q = gluon.knots()
    try:
        values = (
            _through_lhapdf(directory, member, x, q * q)
            if _lhapdf()
            else _through_neopdf(grid, x, q * q)
        )
        if not (np.isfinite(values).all() and max(values) > 0):
            raise ValueError("its gluon is absent or not finite")
    except SVfitError:
        raise
    except (RuntimeError, ValueError, OSError) as error:
        reason = " ".join(str(error).split())[:300]
        raise SVfitError(
            f"the PDF set in {directory} is malformed ({reason}); download it again"
        ) from None
    return gluon.table_of(np.array(values))


def gluon_table(name: str | None) -> Array:
    """Without a name, the MSTW 2008 LO table that scripts/make_gluon_table.py made."""
    if name is None:
        return np.asarray(np.load(Path(__file__).parent.parent / "data" / "mstw2008lo_gluon.npy"))
    return _tabulate(*locate(name))
