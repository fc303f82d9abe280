"""From settings to the objects in `methods`."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ..methods import cross_section, mem
from ..methods.model import Model
from ..numerics.lanes import Array
from ..numerics.lattice import BLOCK
from ..physics import transfer
from .pdf import gluon_table
from .settings import Settings

# By default a lattice aims at this precision in the median mass, but with no more points than this.
_PRECISION, _PATIENCE = 3e-4, 4096
_PATIENCE_IF_ASKED = 2**18


@functools.lru_cache(maxsize=8)
def _production(sqrt_s: float, gluons: bytes) -> tuple[Array, Array]:
    return cross_section.log_tables(sqrt_s, np.frombuffer(gluons, np.float32))


def samples_of(name: str, settings: Settings) -> int:
    """Rounded up to what the integrators take."""
    samples = settings.declared(name).samples
    if settings.transfer_function or settings.mass_constraint:
        samples = max(samples, _PATIENCE)  # then a precise mass does not make the other fields so
    samples = settings.samples or samples
    return int(samples + -samples % BLOCK)


def factory(name: str, settings: Settings) -> Callable[[], Any]:
    """Does the shared set-up now. Each call of the result makes an instance for one thread."""
    gluons = gluon_table(settings.pdf)
    declared = settings.declared(name)
    module, _, class_name = declared.implementation.partition(".")
    make = getattr(importlib.import_module(f"..methods.{module}", __package__), class_name)
    penalty = np.zeros(0, np.float32)
    if settings.prior == "cross_section" and "prior" in declared.uses:
        penalty = _production(settings.sqrt_s, gluons.tobytes())[0]
    shapes = [transfer.normalised(**shape) for shape in settings.transfer_function.values()]
    constraint = settings.mass_constraint or {"mean": 0.0, "width": 0.0}
    model = Model(
        samples=samples_of(name, settings),
        precision=settings.precision or _PRECISION,
        patience=_PATIENCE_IF_ASKED if settings.precision else _PATIENCE * (1 + bool(shapes)),
        correlation=settings.met_correlation,
        responses=np.array(shapes, np.float32).reshape(-1),
        constraint_mean=constraint["mean"],
        constraint_width=constraint["width"],
        penalty=penalty,
        mass_only=False,
    )
    if declared.production:
        normalisation = _production(settings.sqrt_s, gluons.tobytes())[1]
        collider = mem.Collider(settings.sqrt_s, gluons, normalisation, mem.line_shape())
        return functools.partial(make, model, collider)
    return functools.partial(make, model)
