"""Columns of numbers by role, and how they reach the kernel of the checks."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import SVfitError
from ..declared.four_body import JET_SIDES, role_of
from ..declared.inputs import (
    INPUTS,
    LEG_TYPES,
    MAX_DECAY_MODE,
    TAU,
    leg_ids,
)
from ..inputs.jets import are_usable
from ..inputs.scales import factor_role
from ..inputs.settled import Columns, Inputs
from ..methods.rows import NO_RESPONSE, ROLE_ROWS, USUAL_ROWS, columns_for
from ..numerics.lanes import Array, aligned
from ..numerics.random import mix
from ..settings.fit import Settings, takes
from ..settings.quantities import AUTO, DEFAULT_KAPPA, per_event_resolution
from ..settings.variations import depends_on_the_leg
from .checks import Checked, Rescale, Rules, check_kernel


def rules_of(settings: Settings) -> Rules:
    """For one method's settings, as `Settings.for_method` gives them."""
    (method,) = settings.method
    if settings.met_scale == AUTO:
        raise SVfitError(
            "met_scale = 'auto' would give each chunk of events a scale of its own; call "
            "find_met_scale once, and pass its result"
        )
    kappas, given = np.zeros(TAU * TAU + 1, np.float32), settings.kappa
    if settings.prior == "kappa" and takes(method, "kappa"):
        for channel, kappa in (DEFAULT_KAPPA if isinstance(given, str) else given).items():
            kappas[math.prod(leg_ids(channel))] = kappa
    starts = {mode: i for i, mode in enumerate(settings.transfer_function)}
    default = starts.get("default", NO_RESPONSE)
    high, low = np.array([[settings.seed >> 32], [settings.seed & 0xFFFFFFFF]], np.uint32)
    resolution = settings.met_resolution
    return Rules(
        channel=leg_ids(settings.channel) if settings.channel else (0, 0),
        kappas=kappas,
        falling_kappa=given == AUTO,
        responses=np.array([starts.get(str(m), default) for m in range(MAX_DECAY_MODE + 2)], float),
        prompt_side=(settings.prompt_leg or 0) - 1,
        weigh_taus=settings.tau_mass != "unknown",
        clamp_taus=settings.tau_mass == "clamped" or method == "fastmtt",  # as FastMTT itself does
        max_pt=settings.max_pt,
        per_gev=np.array(
            [settings.per_gev(role) for role in ROLE_ROWS]
            if "MeV" in (settings.units, settings.met_units)
            else [],
            float,
        ),
        resolution=per_event_resolution(resolution)[1]
        if isinstance(resolution, str)
        else resolution or 0.0,
        met_scale=float(settings.met_scale),
        rows=len(ROLE_ROWS) if settings.whole_tau else USUAL_ROWS,
        seed=int(mix(mix(high) + low)[0]),
    )


@np.errstate(all="ignore")
def _gained(varied: Columns, nominal: Columns, settings: Settings) -> Array:
    """The pT that the legs and the jets gain together, as x + iy."""

    def momentum(columns: Columns, n: int) -> Array:
        return columns[role_of("pt", n)] * np.exp(1j * columns[role_of("phi", n)].astype(float))

    after, before = (momentum(columns, 1) + momentum(columns, 2) for columns in (varied, nominal))
    gained = after - before
    if settings.jets:
        step = sum(momentum(varied, n) - momentum(nominal, n) for n in JET_SIDES)
        gained += np.where(are_usable(varied, settings) & are_usable(nominal, settings), step, 0)
    return gained


def rescale_of(variation: Mapping[str, Any], inputs: Inputs, settings: Settings) -> Rescale:
    rescale, varied = Rescale(), inputs.varied(variation["name"])
    if variation.get("leg") in LEG_TYPES:
        modes = sum(1 << mode for mode in variation.get("decay_modes", ())) or -1
        rescale = Rescale(LEG_TYPES[variation["leg"]], modes)
        if depends_on_the_leg(variation):
            factors = np.array([varied[factor_role(n)] for n in (1, 2)], np.float32)
            rescale = rescale._replace(factors=factors)
        else:
            rescale = rescale._replace(factor=variation["scale"])
    if variation.get("met_follows"):
        gained = _gained(varied, inputs.nominal, settings) / settings.per_gev("pt_1")
        rescale = rescale._replace(gained=np.array([np.real(gained), np.imag(gained)]))
    return rescale


def check(columns: Columns, rules: Rules, rescale: Rescale | None = None) -> Checked:
    size = len(columns["pt_1"])
    table = aligned(rules.rows, columns_for(size))
    for role, item in INPUTS.items():
        if ROLE_ROWS[role] < rules.rows:
            table[ROLE_ROWS[role], :size] = columns.get(role, item.absent)
    keys = np.empty(table.shape[1], np.uint32)
    checked = Checked(table, keys, np.empty(size, np.int32), np.empty(size, bool))
    given = np.array([role in columns for role in ROLE_ROWS])
    check_kernel(checked, given, rules, rescale or Rescale())
    return checked
