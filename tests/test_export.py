"""The C library gives the bits of svfit-run, and is safe to link into a framework."""

import importlib.util
import os
import platform
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from support import slow_but, spawn

import svfit_numba as svfit
from devtools import toys
from devtools.events import ROOT, fit, program, read, results, write
from devtools.exported import ROLES, Program
from svfit_numba import Status
from svfit_numba.cli import export

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or platform.machine() != "x86_64" or not shutil.which("g++"),
    reason="needs g++ on Linux for x86-64",
)
SETTINGS = {
    "fast": ["--method", "fast"],
    "classic": [],
    "everything": [
        *("--method", "fast", "--hypothesis", "H", "--hypothesis", "X=300", "--met-scale", "0.8"),
        *("--transfer-function", "study", "--mass-constraint", "125,10", "--seed", "7"),
    ],
    "other": [
        *("--hypothesis", "Z", "--prior", "cross_section", "--channel", "mt"),
        *("--met-resolution", "15", "--tau-mass", "unknown", "--prompt-leg", "1"),
    ],
    "chains": ["--sampler", "metropolis", "--samples", "2048", "--kappa", "0"],
}


def needs(tool):
    return pytest.mark.skipif(not shutil.which(tool), reason=f"needs {tool}")


@pytest.fixture(scope="module")
def linked(tmp_path_factory):
    """Exports once for each set of settings. The directory moves before it is used."""
    made = {}

    def link(name):
        if name not in made:
            place = tmp_path_factory.mktemp(name)
            done = spawn(program("svfit-export"), "a $b 'c", *SETTINGS[name], cwd=place)
            assert done.returncode == 0, done.stderr
            made[name] = Program((place / "a $b 'c").rename(place / "svfit"), place)
        return made[name]

    return link


@pytest.fixture
def mixed(reference):
    """More than one of the library's blocks, with sharp MET and every kind of bad value."""
    events, rng = {role: reference[role].copy() for role in ROLES}, np.random.default_rng(1)
    for role in ("metcov00", "metcov01", "metcov11"):
        events[role][::9] /= 100
    for role in ROLES:
        floats = events[role].dtype.kind == "f"
        odd = [np.nan, np.inf, -999, 0, -0.0, 1e30, 1e-40, 2.5] if floats else [0, -1, 99, -15, 5]
        events[role][rng.choice(len(events[role]), len(odd), replace=False)] = odd
    return events


def assert_same_bits(found, expected):
    assert set(found.dtype.names) == set(expected)
    for name, values in expected.items():
        assert found[name].tobytes() == values.tobytes(), name


@pytest.mark.parametrize("name", slow_but(["fast"], SETTINGS))
def test_the_same_bits_as_svfit_run(linked, mixed, svfit_run, name):
    svfit_run(write("in.root", {"events": mixed}), "-o", "out.root", *SETTINGS[name])
    expected = results("out.root")
    assert 30 < np.count_nonzero(~expected["valid"]) < 200
    assert (expected["status"] & Status.FULL_INTEGRAL.value).any() == ("fast" in SETTINGS[name])
    for arguments in ((1, 8), (5000, 1), (7, 3), (33, 2, "trap"), (1, 1, "trap")):
        found, done = linked(name).run(mixed, *arguments)
        assert (done.returncode, done.stderr) == (0, "")
        assert_same_bits(found, expected)


def test_it_needs_only_the_c_library(linked):
    library = linked("fast").library / "lib" / "libsvfit.so"
    needed = {Path(line.split()[0]).name for line in spawn("ldd", library).stdout.splitlines()}
    assert {name.split(".")[0] for name in needed} - {"libpthread"} == {
        *("linux-vdso", "libm", "libc", "ld-linux-x86-64")
    }
    offered = spawn("nm", "-D", "--defined-only", library).stdout.splitlines()
    assert offered and all(line.split()[-1].lower().startswith("svfit_") for line in offered)


def assert_plain_program(path):
    done = spawn(path, env=dict.fromkeys(os.environ))
    assert done.returncode == 0 and "null pointer" in done.stderr
    mass, version, cpu, *settings = done.stdout.splitlines()
    values = 33.75, 0.5, 1, 0.105, 13, -1, 40, -0.5, 3, 0.75, 15, 1, 25, 1.5, 400, 10, 300
    event = {role: np.array([value]) for role, value in zip(ROLES, values, strict=True)}
    assert float.fromhex(mass) == fit(event, method="fast")["mass"][0]
    assert version == svfit.__version__ and cpu.endswith("avx2, fma")
    assert '"fast"' in "".join(settings)


@needs("pkg-config")
def test_c99_with_pkg_config(linked):
    place = {"PKG_CONFIG_PATH": str(linked("fast").library / "lib" / "pkgconfig")}
    flags = spawn("pkg-config", "--cflags", "--libs", "svfit", env=place).stdout.split()
    strict = "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"
    done = spawn("gcc", *strict, ROOT / "tests/library/plain.c", *flags, "-o", "plain")
    assert done.returncode == 0, done.stderr
    assert_plain_program("./plain")


@pytest.mark.slow
@needs("cmake")
def test_cmake(linked):
    shutil.copy(ROOT / "tests/library/plain.c", ".")
    Path("CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.10)\nproject(plain C)\nfind_package(svfit 1.0 REQUIRED)\n"
        "add_executable(plain plain.c)\ntarget_link_libraries(plain svfit::svfit)\n"
    )
    for step in (["-B", "b", f"-DCMAKE_PREFIX_PATH={linked('fast').library}"], ["--build", "b"]):
        done = spawn("cmake", *step)
        assert done.returncode == 0, done.stderr
    assert_plain_program("b/plain")


@pytest.mark.slow
def test_a_program_refuses_a_library_with_other_fields(linked):
    other = {"LD_LIBRARY_PATH": str(linked("everything").library / "lib")}
    done = spawn(linked("fast").path, env=other)
    assert done.returncode == 1 and "version `SVFIT_" in done.stderr


@pytest.mark.slow
@needs("valgrind")
@pytest.mark.parametrize("name", ["everything", "classic"])
def test_valgrind_finds_nothing(linked, mixed, name):
    valgrind = [shutil.which("valgrind"), "--leak-check=full", "--error-exitcode=9"]
    allocations = set()
    for step in (1, 19):
        found, done = linked(name).run(toys.select(mixed, slice(60)), step, 3, through=valgrind)
        assert done.returncode == 0 and "no leaks are possible" in done.stderr, done.stderr
        assert found["valid"].sum() > 30
        allocations.add(done.stderr.split("total heap usage:")[1].split()[0])
    assert len(allocations) == 1  # however many calls there are


@pytest.mark.slow
def test_a_lesser_cpu_gets_an_error(linked, events):
    """No CPU has both FMA4 and AVX-512. The check does not look at the kernels."""
    from svfit_numba.export import library, toolchain

    found = toolchain.find_toolchain("avx2")
    with pytest.MonkeyPatch.context() as patch:
        build = library.emit.builds
        patch.setattr(library.emit, "builds", lambda recipe, _: build(recipe, found.extensions))
        patch.setattr(
            library,
            "find_toolchain",
            lambda _: found._replace(extensions=["fma", "fma4", "avx512f"]),
        )
        assert export.main(["svfit", "--method", "fast"]) == 0
    fits, done = Program(Path("svfit").absolute(), Path.cwd()).run(events, 1, 2)
    assert done.returncode == 3 and done.stderr.count("this CPU lacks") == 1
    assert (fits["status"] == Status.LIBRARY_ERROR).all()
    assert not fits["valid"].any() and np.isnan(fits["mass"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("release_1_1", "-std=c++20 -DSVFIT_PLAIN_STRUCTS -Wno-missing-braces"),
        ("release_1_2", "-std=c++11"),
        ("release_1_2", "-std=c++20"),
        ("factories", "-std=c++11"),
        ("factories", "-std=c++11 -DSVFIT_PLAIN_STRUCTS"),
    ],
)
def test_every_way_to_write_a_pair(linked, name, options):
    library, source = linked("fast").library, ROOT / "tests" / "library" / f"{name}.cpp"
    flags = *options.split(), "-Wall", "-Wextra", "-Wshadow", "-pedantic", "-Werror"
    places = f"-I{library}/include", f"-L{library}/lib", f"-Wl,-rpath,{library}/lib"
    built = spawn("g++", *flags, source, *places, "-lsvfit", "-o", "spellings")
    assert built.returncode == 0, built.stderr
    assert spawn("./spellings").returncode == 0


@pytest.mark.slow
@pytest.mark.skipif(not importlib.util.find_spec("ROOT"), reason="needs ROOT")
def test_rdataframe(linked, svfit_run):
    library, source = linked("fast").library, ROOT / "examples" / "z.root"
    load = f'gSystem->Load("{library}/lib/libsvfit.so"); '
    load += f'gInterpreter->AddIncludePath("{library}/include")'
    macro = f'{ROOT}/examples/rdataframe.cpp("{source}", "frame.root")'
    done = spawn(program("root"), "-b", "-q", "-e", load, macro)
    assert done.returncode == 0, done.stderr
    variation = "--variation", "tesUp: leg=tau scale=1.03"
    svfit_run(source, "-o", "out.root", "--method", "fast", *variation)
    found, expected = read("frame.root"), read("out.root")
    found, expected = (toys.select(x, np.argsort(x["event"])) for x in (found, expected))
    for name in ("svfit_mass", "svfit_status"):
        np.testing.assert_array_equal(found[name], expected[name])
    np.testing.assert_allclose(found["svfit_mass_tesUp"], expected["svfit_mass_tesUp"], rtol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--method", "mem"], "method 'mem' cannot be exported"),
        (["--method", "fast,classic"], "several methods"),
        (["--spin"], "spin cannot"),
        (["--vertices"], "vertices cannot"),
        (["--met-scale", "auto"], "'auto' cannot"),
        (["--met-resolution", "0.7*sqrt(sumEt)"], "met_resolution"),
        (["--config", "varied.toml"], "variations cannot"),
        (["--cpu", "z80; touch x"], "no CPU 'z80; touch x'"),
        (["--kappa", "-1"], "kappa"),
    ],
)
def test_refusals(program, arguments, words):
    Path("varied.toml").write_text('[[variations]]\nname = "up"\nleg = "tau"\nscale = 1.03\n')
    assert words in program(export.main).fails("svfit", *arguments)


@pytest.mark.slow
def test_nothing_is_half_written(program, monkeypatch, linked):
    fails = program(export.main).fails
    Path("there").mkdir()
    assert "there exists" in fails("there")
    assert "does not exist" in fails("no/where")
    linked("fast")
    Path("cc").write_text('#!/bin/sh\ncase "$*" in *-shared*) exit 1;; esac\nexec gcc "$@"\n')
    Path("cc").chmod(0o755)
    monkeypatch.setenv("CC", "./cc")
    assert "could not link" in fails("svfit", "--method", "fast")
    monkeypatch.setenv("CC", "false")
    assert "CC = 'false'" in fails("svfit")
    monkeypatch.delenv("CC")
    monkeypatch.setenv("PATH", "/nonexistent")
    assert "C compiler" in fails("svfit")
