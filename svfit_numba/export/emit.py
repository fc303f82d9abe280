"""Machine code for the library, in two builds that differ in their number of lanes.

One pair would pay for all the lanes of the wide build, so the narrow build serves short arrays.
The number of lanes is fixed for a process, so each build has its own. The wide build's object files
are those that Python runs.
"""

from __future__ import annotations

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, NamedTuple

from .._errors import SVfitError
from ..numerics import lanes
from ..numerics.instruction_sets import x86_with
from ..numerics.jit import Call
from .calls import Calls, example

if TYPE_CHECKING:
    from .recipe import Recipe

WIDTHS = {"narrow": lanes.NARROW, "wide": lanes.WIDTH}
_START = "import sys; sys.path = {path!r}; from {module} import _build; _build({name!r})"


class Build(NamedTuple):
    objects: dict[str, bytes]  # by the kernel's symbol
    code: str
    memory: int  # bytes for each thread


def _build(name: str) -> None:
    """The main function of a build's process: a recipe comes in, and a `Build` goes out."""
    lanes.WIDTH = WIDTHS[name]  # before any kernel's module has read it
    from . import drop_in
    from .recipe import kernel_calls

    (recipe, target), calls, objects = pickle.load(sys.stdin.buffer), Calls(name), {}
    wanted = kernel_calls(recipe, name == "narrow")
    if recipe.drop_in:
        wanted |= drop_in.kernel_calls(wanted)
        for label, array in drop_in.points(wanted).items():
            calls.expose(label, array)
    for label, (kernel, arguments) in wanted.items():
        call = Call(kernel, *example(arguments))
        objects[call.symbol] = call.object_file(target)
        calls.add(label, call.symbol, arguments)
    pickle.dump(Build(objects, calls.code(), calls.size), sys.stdout.buffer)


def builds(recipe: Recipe, extensions: list[str]) -> dict[str, Build]:
    def build(name: str) -> Build:
        done = subprocess.run(
            [sys.executable, "-c", _START.format(path=sys.path, module=__name__, name=name)],
            input=pickle.dumps((recipe, x86_with(extensions))),
            capture_output=True,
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
