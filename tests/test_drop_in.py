"""Code that was written for ClassicSVfit or FastMTT builds against our headers, and gets our
fits."""

import importlib.util
import platform
import re
import shutil
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from support import spawn

import svfit_numba as svfit
from devtools import drop_in, toys
from devtools.events import ROOT, program
from svfit_numba import Status
from svfit_numba.cli import export

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or platform.machine() != "x86_64" or not shutil.which("g++"),
    reason="needs g++ on Linux for x86-64",
)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    if not importlib.util.find_spec("ROOT"):
        pytest.skip("needs ROOT")
    place = tmp_path_factory.mktemp("drop_in") / "svfit"
    done = spawn(program("svfit-export"), place, "--drop-in")
    assert done.returncode == 0, done.stderr
    return place


@pytest.fixture(scope="module")
def classic(exported):
    return drop_in.build("drop_in_fit.cpp", exported.parent / "fit", *drop_in.our_flags(exported))


def in_the_authors_order(events):
    one, two = (np.array([0, 2, 1, 1, 0])[events[f"type_{n}"]] for n in (1, 2))
    return drop_in.swapped(events, np.where(one == two, events["pt_2"] > events["pt_1"], two < one))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(hadronic taus are heavier|MET does not suit)")
@pytest.mark.parametrize("threads", [1, 3])
def test_the_bits_of_classic_with_settings_for_each_event(classic, reference, threads):
    events = drop_in.as_given(toys.select(reference, slice(0, None, 2)))
    rng, size = np.random.default_rng(1), len(events["kappa"])
    choices = [(0, -1, None), (3.3, -1, None), (6, -1, None), (4, 125.06, None), (5, -1, 1)]
    chosen = rng.integers(len(choices), size=size)
    chosen[(chosen == 4) & (events["type_1"] == drop_in.HADRON)] = 0
    events["kappa"], events["constraint"] = np.array([x[:2] for x in choices])[chosen].T
    events["type_1"][chosen == 4] = drop_in.PROMPT
    events["m_2"][::7] *= 3  # which the authors clamp
    events["metcov00"][5::50] = 0
    events = drop_in.swapped(events, rng.random(size) < 0.5)
    found, _ = drop_in.run(classic, events, threads)
    assert 10 < np.count_nonzero(found["valid"] == 0) < 50
    for i, (kappa, mass, prompt) in enumerate(choices):
        some = toys.select(in_the_authors_order(events), chosen == i)
        *legs, met = toys.objects(some)
        expected = svfit.reconstruct(
            *legs,
            met | {"px": some["metx"], "py": some["mety"]},
            kappa=kappa,
            mass_constraint=(mass, 0) if mass > 0 else None,
            prompt_leg=prompt,
            tau_mass="clamped",
        )
        valid = expected["valid"] & (expected["status"] & Status.CONSTRAINT_MISSED.value == 0)
        for name, values in found.items():
            np.testing.assert_array_equal(values[chosen == i], np.where(valid, expected[name], 0))


@pytest.mark.slow
def test_fastmtt_has_the_numbers_of_the_cpp(exported, reference):
    path = drop_in.build(
        "drop_in_fit.cpp", Path.cwd() / "fit", "-DFAST", *drop_in.our_flags(exported)
    )
    found, _ = drop_in.run(path, drop_in.as_given(reference), threads=2)
    light = np.maximum(reference["m_1"], reference["m_2"]) < 1.5  # see docs/library.md
    for name in ("mass", "pt"):
        same = abs(found[name] / reference[f"fastmtt_{name}"] - 1) < 1e-4
        assert same.mean() > 0.95 and same[light].mean() > 0.99


@pytest.mark.slow
def test_every_call_that_analyses_make(exported):
    flags = "-Wall", "-Wextra", "-Wshadow", "-pedantic", "-Werror", *drop_in.our_flags(exported)
    done = spawn(drop_in.build("drop_in_calls.cpp", Path.cwd() / "calls", *flags))
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def lines_in_the_manual(language, exported):
    (block,) = re.findall(
        f"```{language}\n(.*?)```", (ROOT / "docs/migration.md").read_text(), re.S
    )
    return block.replace("/path/to/svfit", str(exported))


@pytest.mark.slow
@pytest.mark.parametrize("tool", ["make", "cmake"])
def test_the_lines_to_change(exported, tool):
    if not shutil.which(tool):
        pytest.skip(f"needs {tool}")
    Path("analysis.cpp").write_text(
        '#include "TauAnalysis/ClassicSVfit/interface/FastMTT.h"\n'
        "int main() { FastMTT().run({{}, {}}, 0, 0, TMatrixD(2, 2)); }\n"
    )
    lines, root = lines_in_the_manual(tool, exported), " ".join(drop_in.root_flags())
    if tool == "make":
        Path("Makefile").write_text(f"LDLIBS = {root}\n{lines}")
        steps = [["analysis"]]
    else:
        libraries = root[root.index("-L") :]
        Path("CMakeLists.txt").write_text(
            "cmake_minimum_required(VERSION 3.10)\nproject(analysis CXX)\n"
            "add_executable(analysis analysis.cpp)\n"
            f"target_link_libraries(analysis {libraries})\n{lines}"
        )
        steps = [[".", f"-DCMAKE_CXX_FLAGS={root.removesuffix(libraries)}"], ["--build", "."]]
    for step in steps:
        done = spawn(tool, *step)
        assert done.returncode == 0, done.stderr
    assert spawn("./analysis").returncode == 0


@pytest.mark.slow
def test_the_tool_for_cmssw_names_the_directory(exported):
    base = ElementTree.parse(exported / "svfit.xml").find("client/environment")
    assert base.attrib == {"name": "SVFIT_BASE", "default": str(exported)}


@pytest.mark.parametrize("flags", [["--kappa", "4"], ["--method", "fast"], ["--units", "MeV"]])
def test_settings_that_would_be_ignored_are_refused(program, flags):
    assert f"takes no {flags[0][2:]}" in program(export.main).fails("svfit", "--drop-in", *flags)
