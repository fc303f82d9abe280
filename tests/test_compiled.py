"""The object files that the wheel ships: which are needed, which are run, and their bits."""

import itertools

import numpy as np
import pytest
from matrix import ESTIMATORS, cases
from support import assert_same, only_cache, spawn

from devtools.events import REFERENCE, fit, program
from svfit_numba.engine.precompile import calls_of, catalogue
from svfit_numba.engine.verdict import verdict_kernel
from svfit_numba.numerics import cache, instruction_sets, machine_code
from svfit_numba.numerics.instruction_sets import AVX2, AVX512
from svfit_numba.numerics.jit import Call, Kernel
from svfit_numba.settings.fit import parse_settings


def names(calls):
    return {call.file_name(AVX2) for call in calls}


def test_a_release_has_the_kernels_of_every_setting():
    needed = set()
    for settings in itertools.chain.from_iterable(map(cases, ESTIMATORS)):
        if "pdf" not in settings and settings.get("sqrt_s", 13) == 13:  # their tables take a while
            needed |= names(calls_of(parse_settings(settings)))
    assert needed == names(catalogue(True))


@pytest.mark.parametrize("method", ["classic", "fast"])
def test_every_build_has_the_usual_kernels(method):
    given = {"method": method, "transfer_function": "study", "precision": 0.003, "fields": "mass"}
    assert names(calls_of(parse_settings(given))) <= names(catalogue(False))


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


def test_numba_s_dispatcher_stands_in_with_the_same_bits(events, monkeypatch):
    def refuse(image, symbol):
        raise RuntimeError("no linker")

    loaded = fit(events, method="fastmtt")
    monkeypatch.setattr(machine_code, "loaded", refuse)
    for call in calls_of(parse_settings({"method": "fastmtt"})):
        monkeypatch.setattr(call.kernel, "entries", {})
    assert_same(fit(events, method="fastmtt"), loaded)
    assert list(verdict_kernel.entries.values()) == [None]


def test_the_summary_s_rate_leaves_compiling_out(tmp_path):
    command = program("svfit-run"), REFERENCE, "-o", "out.root", "--method", "collinear"
    done = spawn(*command, env=only_cache(tmp_path / "cache"))
    assert "compiling the check kernel" in done.stderr
    assert "s for compiling" in done.stdout
