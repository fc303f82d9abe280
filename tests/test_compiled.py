"""The object files that the wheel ships: which are needed, which are run, and their bits."""

import itertools
import math

import numpy as np
import pytest
from matrix import ESTIMATORS, cases
from support import assert_same, only_cache, spawn

from devtools.events import REFERENCE, fit, program
from svfit_numba.engine.precompile import calls_of, catalogue, targets_of
from svfit_numba.engine.verdict import verdict_kernel
from svfit_numba.methods.fastmtt_ports import ports_call
from svfit_numba.numerics import cache, instruction_sets, linkers, machine_code
from svfit_numba.numerics.instruction_sets import AVX2, AVX512, HOST, RELEASED
from svfit_numba.numerics.jit import Call, Kernel
from svfit_numba.settings.fit import parse_settings


def names(calls):
    return {call.file_name(AVX2) for call in calls}


@pytest.mark.slow
def test_a_release_has_the_kernels_of_every_setting():
    needed = set()
    for settings in itertools.chain.from_iterable(map(cases, ESTIMATORS)):
        if "pdf" not in settings and settings.get("sqrt_s", 13) == 13:  # their tables take a while
            for narrow in (False, True):
                needed |= names(calls_of(parse_settings(settings), narrow))
    for kinfit in (False, True):
        needed |= names(calls_of(parse_settings({"jets": "Jet", "kinfit": kinfit})))
    assert needed | names([ports_call()]) == names(catalogue(True))


@pytest.mark.parametrize("method", ["classic", "fast"])
def test_every_build_has_the_usual_kernels(method):
    given = {"method": method, "transfer_function": "study", "precision": 0.003, "fields": "mass"}
    for narrow in (False, True):
        assert names(calls_of(parse_settings(given), narrow)) <= names(catalogue(False))


def twice(values):
    values[0] *= 2


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "SHIPPED", tmp_path / "shipped")
    monkeypatch.setattr(cache, "_candidates", lambda: iter([tmp_path / "cache"]))
    monkeypatch.setattr(cache, "directory", cache.directory.__wrapped__)


@pytest.mark.parametrize("fault", ["none", "damaged", "stale", "another CPU's", "renamed"])
def test_only_a_sound_object_is_run(empty_cache, monkeypatch, caplog, fault):
    """The shipped object here triples its argument, so the result shows which one ran."""

    def thrice(values):
        values[0] *= 3

    values, ours = np.ones(1), instruction_sets.runnable()[-1]
    monkeypatch.setattr(instruction_sets, "runnable", lambda: (ours,))
    call = Call(Kernel(twice), values)
    code = machine_code.llvm_code(thrice, (values,), call.symbol)
    name = call.file_name(AVX512 if fault in ("another CPU's", "renamed") else ours)
    with monkeypatch.context() as release:
        if fault == "stale":
            release.setattr(cache, "source_key", lambda: "another release")
        cache.write(cache.SHIPPED, name, machine_code.object_file(code, ours))
    (path,) = cache.SHIPPED.glob("*/*.kernel")
    if fault == "damaged":
        path.write_bytes(path.read_bytes()[:-1] + b"?")
    elif fault == "stale":
        path.parent.rename(cache.SHIPPED / f"kernels-{cache.source_key()}")
    elif fault == "renamed":
        path.rename(path.with_name(call.file_name(ours)))
    call()
    assert (values[0], "compiling" in caplog.text) == ((3, False) if fault == "none" else (2, True))


def logarithm(values):
    values[0] = math.log(values[0])


def test_the_fallback_for_an_object_that_cannot_be_loaded_is_cached(
    empty_cache, monkeypatch, caplog
):
    """The shipped object here is sound, but calls a function that no C library has."""
    ours = instruction_sets.runnable()[-1]
    call = Call(Kernel(logarithm), np.ones(1))
    code = machine_code.llvm_code(logarithm, call.arguments, call.symbol)
    image = machine_code.object_file(code.replace("llvm.log.f64", "no_such_log"), ours)
    cache.write(cache.SHIPPED, call.file_name(ours), image)
    for first in (True, False):
        caplog.clear()
        kernel = Kernel(logarithm)
        kernel(values := np.full(1, 2.0))
        assert values[0] == math.log(2) and None not in kernel.entries.values()
        assert ("cannot be loaded" in caplog.text, "compiling" in caplog.text) == (first, first)


def test_a_release_has_an_object_for_each_platform():
    call = Call(Kernel(logarithm), np.ones(1))
    code = machine_code.llvm_code(logarithm, call.arguments, call.symbol)
    images = {name: machine_code.object_file(code, target) for target, name in RELEASED.items()}
    assert len({call.file_name(target) for target in RELEASED}) == len(images)
    assert images.pop("arm-mac")[:8] == bytes.fromhex("cffaedfe 0c000001")  # Mach-O for arm64
    for name, image in images.items():
        assert image[:4] == b"\x7fELF" and image[18] == (183 if name == "arm-linux" else 62)
        assert list(linkers.imports(image)) == ["log"]


def test_only_a_release_builds_for_other_platforms():
    for choice in ("usual", "native"):
        assert {target.triple for target in targets_of(choice)} == {HOST}
    assert (targets_of("all") == list(RELEASED)) == (HOST == instruction_sets.X86_LINUX)


@pytest.mark.parametrize(
    ("system", "reported", "name"),
    [
        ("linux", "aarch64-conda-linux-gnu", "arm-linux"),
        ("darwin", "arm64-apple-darwin23.4.0", "arm-mac"),
        ("darwin", "aarch64-apple-darwin25.0.0", "arm-mac"),
        ("win32", "x86_64-pc-windows-msvc", "avx2-windows"),
        ("darwin", "x86_64-apple-darwin23.4.0", None),
        ("win32", "aarch64-pc-windows-msvc", None),
    ],
)
def test_a_platform_takes_only_its_own_kernels(system, reported, name):
    triple = instruction_sets.triple_of(system, reported)
    assert [x.name for x in RELEASED if x.triple == triple] == ([name] if name else [])


def test_a_kernel_s_name_does_not_depend_on_c_s_name_for_a_type():
    """A 64-bit integer is a long on Linux, and a long long on Windows."""
    calls = (Call(Kernel(twice), np.ones(1, kind)) for kind in (np.int64, np.longlong))
    assert len(names(calls)) == 1


@pytest.mark.slow
def test_numba_s_dispatcher_stands_in_with_the_same_bits(events, monkeypatch):
    def refuse(image, symbol, target):
        raise RuntimeError("no linker")

    loaded = fit(events, method="fastmtt")
    monkeypatch.setattr(linkers, "loaded", refuse)
    for call in calls_of(parse_settings({"method": "fastmtt"})):
        monkeypatch.setattr(call.kernel, "entries", {})
    assert_same(fit(events, method="fastmtt"), loaded)
    assert list(verdict_kernel.entries.values()) == [None]


@pytest.mark.slow
def test_the_summary_s_rate_leaves_compiling_out(tmp_path):
    command = program("svfit-run"), REFERENCE, "-o", "out.root", "--method", "collinear"
    done = spawn(*command, env=only_cache(tmp_path / "cache"))
    assert "compiling the check kernel" in done.stderr
    assert "s for compiling" in done.stdout
