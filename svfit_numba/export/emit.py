"""Machine code for the library, in two builds that differ in their number of lanes.

One pair would pay for all the lanes of the wide build, so the narrow build serves short arrays.
Numba's target and the number of lanes are fixed for a process, so each build has its own.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple

import llvmlite.binding as llvm
import numba

from .._errors import SVfitError
from ..numerics import cache, lanes
from ..numerics.jit import Kernel, in_source_order
from .calls import Calls, example

if TYPE_CHECKING:
    from .recipe import Recipe

# One pair takes longer with 8 lanes, and with 1.
WIDTHS = {"narrow": 4, "wide": lanes.WIDTH}
_BASE_CPU = "x86-64"
_START = "import sys; sys.path = {path!r}; from {module} import _build; _build({name!r})"


class Build(NamedTuple):
    objects: dict[str, bytes]  # by the kernel's symbol
    code: str
    memory: int  # bytes for each thread


def _machine_code(kernel: Kernel, signature: tuple[Any, ...], symbol: str) -> tuple[bytes, int]:
    """An object file that offers only `symbol`, and the number of that function's parameters."""
    text, name = kernel.llvm_code(signature)
    module = llvm.parse_assembly(text)
    for value in (*module.functions, *module.global_variables):
        if value.name != name and not (value.is_declaration or value.name.startswith("llvm.")):
            value.linkage = "internal"
    entry = module.get_function(name)
    entry.name = symbol
    machine = llvm.Target.from_triple(module.triple).create_target_machine(
        _BASE_CPU, numba.config.CPU_FEATURES, opt=3, reloc="pic", codemodel="small"
    )
    with in_source_order():
        return machine.emit_object(module), len(list(entry.arguments))


def _build(name: str) -> None:
    """The main function of a build's process: a recipe comes in, and a `Build` goes out."""
    lanes.WIDTH = WIDTHS[name]  # before any kernel's module has read it
    from .recipe import kernel_calls

    recipe, calls, objects = pickle.load(sys.stdin.buffer), Calls(name), {}
    for label, (kernel, arguments) in kernel_calls(recipe, name == "narrow").items():
        symbol, signature = f"{name}_{label}", tuple(map(numba.typeof, example(arguments)))
        stored, key = cache.Files(symbol), (signature, (lanes.WIDTH, numba.config.CPU_FEATURES))
        if (compiled := stored.load(key)) is None:
            compiled = _machine_code(kernel, signature, symbol)
            with contextlib.suppress(OSError):
                stored.save(key, compiled)
        objects[symbol], parameters = compiled
        calls.add(symbol, arguments, parameters)
    pickle.dump(Build(objects, calls.code(), calls.size), sys.stdout.buffer)


def builds(recipe: Recipe, extensions: list[str]) -> dict[str, Build]:
    target = {
        "NUMBA_CPU_NAME": _BASE_CPU,
        "NUMBA_CPU_FEATURES": ",".join(f"+{name}" for name in ("sse2", *extensions)),
    }

    def build(name: str) -> Build:
        done = subprocess.run(
            [sys.executable, "-c", _START.format(path=sys.path, module=__name__, name=name)],
            input=pickle.dumps(recipe),
            capture_output=True,
            env=os.environ | target,
        )
        if done.returncode:
            reason = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise SVfitError(
                f"compiling the kernels failed: {reason or 'the process was killed'}; check that "
                "2 GB of memory are free, and that svfit-run works here"
            )
        return pickle.loads(done.stdout)

    with ThreadPoolExecutor() as pool:
        return dict(zip(WIDTHS, pool.map(build, WIDTHS), strict=True))
