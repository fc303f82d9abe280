"""Build and run C++ that calls the interfaces of ClassicSVfit and FastMTT, ours or the authors'."""

from __future__ import annotations

import importlib.util
import subprocess
from pathlib import Path

import numpy as np

from .events import ROOT
from .toys import Columns

HADRON, ELECTRON, MUON, PROMPT = 1, 2, 3, 4  # the authors' codes
CLASSIC_FIELDS = (
    *("valid", "mass", "mass_err", "pt", "pt_err", "eta", "eta_err", "phi", "phi_err"),
    *("mt", "mt_err", "tau1_pt", "tau2_pt"),
)
FASTMTT_FIELDS = ("mass", "pt", "tau1_pt", "tau2_pt")
_LIBRARIES = ("Core", "RIO", "Hist", "Tree", "Matrix", "MathCore", "GenVector", "Physics")


def root_flags() -> list[str]:
    """For the ROOT that pip has installed."""
    spec = importlib.util.find_spec("ROOT")
    assert spec and spec.origin, "needs ROOT"
    root = Path(spec.origin).parent
    return [
        *("-std=c++17", "-pthread", "-isystem", f"{root}/include", f"-L{root}/lib"),
        f"-Wl,--disable-new-dtags,-rpath,{root}/lib,-rpath,{root.parent}/root.libs",
        *(f"-l{name}" for name in _LIBRARIES),
    ]


def our_flags(export: Path) -> list[str]:
    return [f"-I{export}/include", f"-L{export}/lib", "-lsvfit", f"-Wl,-rpath,{export}/lib"]


def build(source: str, path: Path, *flags: str) -> Path:
    """`source` is in tests/library."""
    command = ["g++", str(ROOT / "tests" / "library" / source), *flags, *root_flags()]
    subprocess.run([*command, "-o", path], check=True)
    return path


def as_given(events: Columns) -> Columns:
    """With MET in x and y, the legs' types by the authors' codes, and no constraint."""
    met = events["met"] * np.exp(1j * events["metphi"].astype(float))
    made = {key: x.copy() for key, x in events.items() if key not in ("met", "metphi", "metcov10")}
    for n in (1, 2):
        size = abs(events[f"pdgId_{n}"])
        made[f"type_{n}"] = np.select([size == 11, size == 13], [ELECTRON, MUON], HADRON)
    made |= {"metx": met.real.astype(np.float32), "mety": met.imag.astype(np.float32)}
    return made | {"constraint": np.full(len(met), -1.0)}


def swapped(events: Columns, where: np.ndarray) -> Columns:
    """With the legs exchanged in those events."""
    other = {"_1": "_2", "_2": "_1"}
    return {
        key: np.where(where, events[key[:-2] + other[key[-2:]]], x) if key[-2:] in other else x
        for key, x in events.items()
    }


def run(path: Path, events: Columns, threads: int = 1) -> tuple[Columns, float]:
    """A build of drop_in_fit.cpp. Returns its results, and the CPU seconds for each event."""
    legs = [f"{q}_{n}" for n in (1, 2) for q in ("type", "pt", "eta", "phi", "m", "decayMode")]
    rest = "metx", "mety", "metcov00", "metcov01", "metcov11", "kappa", "constraint"
    source, target = path.with_suffix(".in"), path.with_suffix(".out")
    np.savetxt(source, np.array([events[key] for key in (*legs, *rest)], float).T, "%.17g")
    done = subprocess.run([path, source, target, str(threads)], check=True, capture_output=True)
    columns = np.loadtxt(target, ndmin=2).T
    names = FASTMTT_FIELDS if len(columns) == len(FASTMTT_FIELDS) else CLASSIC_FIELDS
    return dict(zip(names, columns, strict=True)), float(done.stdout)
