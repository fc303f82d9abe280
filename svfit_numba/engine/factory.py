"""From one method's settings, as `Settings.for_method` gives them, to the objects in `methods`."""

from __future__ import annotations

import dataclasses
import functools
import importlib
from collections.abc import Callable

import numpy as np

from ..declared.inputs import MAX_DECAY_MODE, TRUE_MODES
from ..declared.methods import DEFAULT_METHOD
from ..methods import cross_section, mem
from ..methods.hypotheses import Hypotheses
from ..methods.model import NO_WINDOW, Model
from ..methods.policy import Policy
from ..methods.protocol import Estimator
from ..methods.whole.evidence import Detector
from ..numerics import lattice, vegas
from ..numerics.lanes import Array
from ..physics import transfer
from ..physics.process import normalised_process
from ..settings.fit import Settings, takes
from .pdf import gluon_table

# By default a lattice aims at this precision in the median mass, but with no more points than this.
_PRECISION, _PATIENCE = 1e-3, 4096
_CAPACITY, _CAPACITY_IF_ASKED = 2**16, 2**18
_HYPOTHESIS_SAMPLES = 2048  # which give a log-likelihood to 0.05
_EFFECTIVE = 300.0  # points; with fewer, the lattice's quarters say little of its error
# From this precision on, the lattice starts with half the points and needs fewer effective ones,
# and `fast` takes its smaller quadrature.
_COARSE, _COARSE_EFFECTIVE = 0.003, 100.0


@functools.lru_cache(maxsize=8)
def _production(sqrt_s: float, gluons: bytes) -> tuple[Array, Array]:
    return cross_section.log_tables(sqrt_s, np.frombuffer(gluons, np.float32))


def _is_coarse(settings: Settings) -> bool:
    return (settings.precision or _PRECISION) >= _COARSE


def samples_of(name: str, settings: Settings) -> int:
    """Rounded up to what the integrator takes: a lattice is whole only at powers of two."""
    samples = settings.declared(name).samples
    if not (takes(name, "precision") and settings.sampler == "lattice"):
        # Where MET does not inherit a leg's error, a very low response makes a second hump.
        samples = settings.samples or samples * (4 if settings.met_correlation < 1 else 1)
        return samples + -samples % (2 * vegas.BLOCK)
    if settings.transfer_function or (settings.mass_constraint and not settings.whole_tau):
        samples = max(samples, 2048)  # then a precise mass does not make the other fields so
    if settings.transfer_function and settings.mass_constraint and not settings.whole_tau:
        samples = max(
            samples, 8192
        )  # with fewer, 1 to 2 % of the momenta's errors are a quarter off
    samples = settings.samples or samples // (2 if _is_coarse(settings) else 1)
    return max(1 << (samples - 1).bit_length(), lattice.BLOCK)


def policy_of(name: str, settings: Settings) -> Policy:
    least, precision = samples_of(name, settings), settings.precision or _PRECISION
    finer, coarse = precision < _PRECISION, _is_coarse(settings)
    capacity = max(least, _CAPACITY_IF_ASKED if finer else _CAPACITY)
    patience = capacity if finer else _PATIENCE * (2 if settings.transfer_function else 1)
    effective = _COARSE_EFFECTIVE if coarse else _EFFECTIVE
    return Policy(
        least, patience, capacity, precision, effective, coarse, bool(settings.prompt_leg)
    )


def model_of(name: str, settings: Settings) -> Model:
    gluons = gluon_table(settings.pdf)
    penalty = np.zeros(0, np.float32)
    if settings.prior == "cross_section":
        penalty = _production(settings.sqrt_s, gluons.tobytes())[0]
    shapes = [transfer.normalised(**shape) for shape in settings.transfer_function.values()]
    constraint = settings.mass_constraint or {"mean": 0.0, "width": 0.0}
    window = settings.mass_window or NO_WINDOW
    return Model(
        correlation=settings.met_correlation,
        responses=np.array(shapes, np.float32).reshape(-1),
        response_weights=np.array(list(map(transfer.weight_table, shapes)), np.float32).ravel(),
        constraint_mean=constraint["mean"],
        constraint_width=constraint["width"],
        mass_window=(window[0], window[1]),
        penalty=penalty,
        mass_only=False,
    )


def _purity_table(settings: Settings) -> Array:
    """A mode that is not listed is pure."""
    rows = []
    for mode in map(str, range(MAX_DECAY_MODE + 1)):
        shares = settings.decay_mode_purity.get(mode, {mode: 1.0})
        rows.append([shares.get(str(true), 0.0) / sum(shares.values()) for true in TRUE_MODES])
    return np.array(rows)


def hypotheses_factory(name: str, settings: Settings) -> Callable[[], Hypotheses]:
    """Like `factory`. The methods that draw points sample these integrals too."""
    processes = [normalised_process(**parameters) for parameters in settings.hypothesis.values()]
    plain = dataclasses.replace(
        settings,
        sampler="lattice",
        samples=settings.samples or _HYPOTHESIS_SAMPLES,
        mass_constraint=None,
        vertices=False,
        spin=False,
    )
    shared = model_of(DEFAULT_METHOD, plain), policy_of(DEFAULT_METHOD, plain)
    return functools.partial(Hypotheses, *shared, processes, settings.declared(name).draws_points)


def factory(name: str, settings: Settings) -> Callable[[], Estimator]:
    """Does the shared set-up now. Each call of the result makes an instance for one thread."""
    declared, model = settings.declared(name), model_of(name, settings)
    policy = policy_of(name, settings)
    module, _, class_name = declared.implementation.rpartition(".")
    make = getattr(importlib.import_module(f"..methods.{module}", __package__), class_name)
    if declared.production:
        gluons = gluon_table(settings.pdf)
        normalisation = _production(settings.sqrt_s, gluons.tobytes())[1]
        collider = mem.Collider(settings.sqrt_s, gluons, normalisation, mem.line_shape())
        return functools.partial(make, model, policy, collider)
    if settings.whole_tau:
        detector = Detector(
            settings.vertices,
            settings.spin,
            np.array(settings.ip_resolution),
            np.array(settings.sv_resolution),
            np.array(settings.pi0_resolution),
            _purity_table(settings),
        )
        return functools.partial(make, model, policy, detector)
    return functools.partial(make, model, policy)
