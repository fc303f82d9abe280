"""Make the kernels read their tuned numbers from memory, so that one compile serves every value."""

from __future__ import annotations

import importlib
import pkgutil
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core.base import BaseContext

from svfit_numba import methods, numerics
from svfit_numba.numerics import cache


class Knob(float):
    """A float to Python, and to compiled code whatever `cell` holds."""

    def __init__(self, value: float) -> None:
        self.cell = np.array([value])


def install() -> dict[str, Knob]:
    """Call this before any kernel is used. Returns the private floats, as `module._NAME`."""
    constant = BaseContext.get_constant_generic

    def load(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if not isinstance(value, Knob):
            return constant(context, builder, kind, value)
        address = ir.IntType(64)(value.cell.ctypes.data)
        return builder.load(builder.inttoptr(address, ir.DoubleType().as_pointer()))

    BaseContext.get_constant_generic = load
    cache.load = cache.save = lambda *_: None  # the addresses hold for this process
    cache.directory = lambda: None
    knobs = {}
    for package in (methods, numerics):
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            module = importlib.import_module(found.name)
            for name, value in list(vars(module).items()):
                if type(value) is float and name.startswith("_") and name.isupper():
                    place = found.name.removeprefix(f"{package.__name__}.").removeprefix(
                        "proposal."
                    )
                    knob = knobs[f"{place}.{name}"] = Knob(value)
                    setattr(module, name, knob)
    return knobs
