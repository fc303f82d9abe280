"""From settings to the objects in `methods`."""

from __future__ import annotations

import dataclasses
import functools
import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ..declared.methods import DEFAULT_METHOD
from ..methods import cross_section, mem
from ..methods.hypotheses import Hypotheses
from ..methods.model import Model
from ..methods.whole.evidence import Detector
from ..numerics.lanes import Array
from ..numerics.lattice import BLOCK
from ..physics import transfer
from ..physics.process import normalised_process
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
    if settings.transfer_function or (settings.mass_constraint and not settings.whole_tau):
        samples = max(samples, _PATIENCE)  # then a precise mass does not make the other fields so
    samples = settings.samples or samples
    return int(samples + -samples % BLOCK)


def model_of(name: str, settings: Settings) -> Model:
    gluons = gluon_table(settings.pdf)
    declared = settings.declared(name)
    penalty = np.zeros(0, np.float32)
    if settings.prior == "cross_section" and "prior" in declared.uses:
        penalty = _production(settings.sqrt_s, gluons.tobytes())[0]
    shapes = [transfer.normalised(**shape) for shape in settings.transfer_function.values()]
    constraint = settings.mass_constraint or {"mean": 0.0, "width": 0.0}
    window = settings.mass_window or [0.0, 1e15]
    return Model(
        samples=samples_of(name, settings),
        precision=settings.precision or _PRECISION,
        patience=_PATIENCE_IF_ASKED if settings.precision else _PATIENCE * (1 + bool(shapes)),
        correlation=settings.met_correlation,
        responses=np.array(shapes, np.float32).reshape(-1),
        constraint_mean=constraint["mean"],
        constraint_width=constraint["width"],
        mass_window=(window[0], window[1]),
        penalty=penalty,
        mass_only=False,
    )


def hypotheses_factory(name: str, settings: Settings) -> Callable[[], Hypotheses]:
    """Like `factory`. The methods that draw points sample these integrals too."""
    processes = [normalised_process(**parameters) for parameters in settings.hypothesis.values()]
    model = model_of(
        DEFAULT_METHOD,
        dataclasses.replace(
            settings, sampler="lattice", mass_constraint=None, vertices=False, spin=False
        ),
    )
    return functools.partial(Hypotheses, model, processes, settings.declared(name).draws_points)


def factory(name: str, settings: Settings) -> Callable[[], Any]:
    """Does the shared set-up now. Each call of the result makes an instance for one thread."""
    declared, model = settings.declared(name), model_of(name, settings)
    module, _, class_name = declared.implementation.rpartition(".")
    make = getattr(importlib.import_module(f"..methods.{module}", __package__), class_name)
    if declared.production:
        gluons = gluon_table(settings.pdf)
        normalisation = _production(settings.sqrt_s, gluons.tobytes())[1]
        collider = mem.Collider(settings.sqrt_s, gluons, normalisation, mem.line_shape())
        return functools.partial(make, model, collider)
    if settings.whole_tau and "spin" in declared.uses:
        detector = Detector(
            settings.vertices,
            settings.spin,
            np.array(settings.ip_resolution),
            np.array(settings.pi0_resolution),
        )
        return functools.partial(make, model, detector)
    return functools.partial(make, model)
