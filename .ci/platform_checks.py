"""What check-platforms runs on each platform, beside the unpacked wheel and in an empty directory.

The first run, on x86-64 Linux, leaves the results that the others must reproduce.
"""

from __future__ import annotations

import ctypes
import json
import shutil
from pathlib import Path
from typing import Any
from unittest import mock

import llvmlite.binding as llvm
import numpy as np
import uproot

import svfit_numba as svfit
from svfit_numba.cli.run import main as run
from svfit_numba.engine.precompile import catalogue
from svfit_numba.numerics import cache, instruction_sets, linkers
from svfit_numba.numerics.instruction_sets import ARM_LINUX, ARM_MAC, HOST, RELEASED, X86_LINUX

Columns = dict[str, np.ndarray]
EXPECTED = Path("../expected.npz")
SAMPLES, ENTRIES = ("z", "higgs"), 500
METHODS = ("classic", "fast")

# Of Apple's C library, what the kernels call and Linux lacks.
APPLE_ONLY = """
declare double @llvm.sin.f64(double)
declare double @llvm.cos.f64(double)
define {double, double} @___sincos_stret(double %x) {
  %sin = call double @llvm.sin.f64(double %x)
  %cos = call double @llvm.cos.f64(double %x)
  %half = insertvalue {double, double} undef, double %sin, 0
  %both = insertvalue {double, double} %half, double %cos, 1
  ret {double, double} %both
}
"""


def svfit_run(*arguments: str) -> None:
    common = "--method", ",".join(METHODS), "--entries", f"0:{ENTRIES}", "--quiet"
    assert run([*arguments, *common]) == 0


def columns_of(path: str, label: str) -> Columns:
    with uproot.open(path) as file:
        tree = file[file.keys(filter_classname="TTree")[0]]
        return {f"{label} {name}": x for name, x in tree.arrays(library="np").items()}


def single_pairs() -> Columns:
    """These take the narrow kernels."""
    muon = {"pt": 38.1, "eta": 0.4, "phi": 0.3}
    met = {"pt": 52.0, "phi": 1.1, "covXX": 210.0, "covXY": 15.0, "covYY": 260.0}
    taus = [
        {"pt": pt, "eta": -0.2, "phi": 2.1, "mass": 0.8, "decayMode": 1} for pt in range(25, 75)
    ]
    found = {}
    for method in METHODS:
        fit = svfit.prepare(channel="mt", method=method)
        fits = [fit(muon, tau, met) for tau in taus]
        assert all(one.valid for one in fits)
        found[f"single {method}"] = np.array([(one.mass, one.mass_err, one.pt) for one in fits])
    return found


def compare(found: Columns, label: str) -> None:
    with np.load(EXPECTED) as expected:
        assert sorted(found) == sorted(expected)
        differing = [name for name in found if found[name].tobytes() != expected[name].tobytes()]
        for name in differing:
            print(f"{name}: {np.sum(found[name] != expected[name])} values differ")
    assert not differing, f"{label} does not give the bits of x86-64 Linux"
    print(f"{label}: {sum(x.size for x in found.values())} values have the bits of x86-64 Linux")


def check_files(label: str) -> None:
    found = single_pairs()
    for name in SAMPLES:
        svfit_run(f"../{name}.root", "-o", f"{name}.root", "--force")
        found |= columns_of(f"{name}.root", name)
    if HOST == X86_LINUX:
        np.savez(EXPECTED, **found)
    else:
        compare(found, label)


def check_data_set() -> None:
    def states(*more: str) -> list[str]:
        svfit_run("data/*.root", "-o", "out/", "--summary", "summary.json", "--threads", "2", *more)
        assert sorted(path.name for path in Path("out").iterdir()) == names
        for name in names:
            np.testing.assert_equal(columns_of(f"out/{name}", "z"), columns_of("z.root", "z"))
        return [x["state"] for x in json.loads(Path("summary.json").read_text())["outputs"]]

    names = ["1.root", "2.root", "3.root"]  # enough for worker processes
    Path("data").mkdir()
    for name in names:
        shutil.copy("../z.root", f"data/{name}")
    assert states() == ["written"] * 3
    assert states("--force") == ["written"] * 3
    Path("out/2.root").unlink()
    assert states("--skip-existing") == ["skipped", "written", "skipped"]
    print(f"{HOST}: a data set is made, replaced and resumed")


def check_every_kernel_links(label: str) -> None:
    target = instruction_sets.runnable()[-1]
    for call in catalogue(True):
        image = cache.load(call.file_name(target))
        assert image, f"the wheel lacks {call.symbol}"
        linkers.loaded(image, call.symbol, target)
    print(f"{label}: all {len(catalogue(True))} kernels link")


def check_apple_s_kernels() -> None:
    """They run on ARM Linux too, if its C library is offered under Apple's names."""
    (apple,) = (target for target in RELEASED if target.triple == ARM_MAC)
    linux, libraries = instruction_sets.runnable()[0], []
    images = (cache.load(call.file_name(linux)) for call in catalogue(True))
    names = {name for image in images for name in linkers.imports(image)} | {"bzero", "sin", "cos"}
    linker, process = llvm.create_lljit_compiler(use_jit_link=True), ctypes.CDLL(None)

    def link(image: bytes, symbol: str) -> Any:
        builder = llvm.JITLibraryBuilder().add_object_img(image).add_ir(APPLE_ONLY)
        for name in names:
            builder.import_symbol(f"_{name}", ctypes.cast(process[name], ctypes.c_void_p).value)
        builder.add_current_process().export_symbol(f"_{symbol}")
        libraries.append(builder.link(linker, f"apple{len(libraries)}"))
        return libraries[-1][f"_{symbol}"]

    for call in catalogue(True):
        call.kernel.entries.clear()
    with (
        mock.patch.object(instruction_sets, "runnable", lambda: (apple,)),
        mock.patch.object(linkers, "_by_jitlink", link),
    ):
        check_files(f"{ARM_MAC}, on Linux")
        assert libraries
        check_every_kernel_links(f"{ARM_MAC}, on Linux")


if __name__ == "__main__":
    assert Path(svfit.__file__).parent.parent.samefile(Path(__file__).parent)
    check_files(HOST)
    check_data_set()
    check_every_kernel_links(HOST)
    if HOST == ARM_LINUX:
        check_apple_s_kernels()
    assert not any(Path("cache").rglob("*.kernel"))
