"""Columns of numbers by role, and how they reach the kernel of the checks."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._errors import SVfitError
from ..declared.inputs import (
    DECAY_VERTEX_INPUTS,
    INPUTS,
    LEG_TYPES,
    MAX_DECAY_MODE,
    MODE_INPUTS,
    NOT_GIVEN,
    PRIMARY_VERTEX_ROLES,
    TAU,
    leg_ids,
    superseded,
)
from ..methods.rows import NO_RESPONSE, ROLE_ROWS, USUAL_ROWS, columns_for
from ..numerics.lanes import Array, aligned
from ..numerics.random import mix
from .checks import Checked, Rescale, Rules, check_kernel
from .quantities import AUTO, DEFAULT_KAPPA, per_event_resolution
from .settings import LHC_ENERGY, Settings, takes

Columns: TypeAlias = Mapping[str, Array]


class Inputs(NamedTuple):
    nominal: Columns
    replaced: Mapping[str, Columns]  # by variation: the columns that differ

    @property
    def size(self) -> int:
        return len(self.nominal["pt_1"])

    def varied(self, name: str) -> Columns:
        return superseded(self.nominal, self.replaced.get(name, {}))

    def cut(self, part: slice) -> Inputs:
        def of(columns: Columns) -> Columns:
            return {role: values[part] for role, values in columns.items()}

        return Inputs(of(self.nominal), {name: of(c) for name, c in self.replaced.items()})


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
        max_pt=0.5 * max(settings.sqrt_s, LHC_ENERGY),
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


def require_whole_tau(roles: Collection[str], settings: Settings, source: str) -> None:
    """A single event may lack these inputs, but not the `source` of all events."""

    def has(*names: str) -> bool:
        return any(all(f"{name}_{n}" in roles for name in names) for n in (1, 2))

    decay_vertex = has("SVx", "SVy", "SVz")
    fields = {role.rpartition("_")[0] for role in roles}
    covariance = {item.name for item in DECAY_VERTEX_INPUTS if item.absent == NOT_GIVEN}
    hadrons = has("decayMode") and "t" in (settings.channel or "t")
    if settings.vertices and not (has("IPx", "IPy", "IPz") or decay_vertex):
        need = "vertices needs impact parameters (IPx, IPy, IPz) or decay vertices (refitSVx, ...)"
    elif settings.vertices and decay_vertex and not set(PRIMARY_VERTEX_ROLES[:3]) <= set(roles):
        need = "vertices needs the primary vertex (PVBS_x or pv_x, ...; in Python, primary_vertex)"
    elif settings.vertices and 0 < len(partly := covariance & fields) < len(covariance):
        need = f"a decay vertex's covariance needs {', '.join(sorted(covariance - partly))} too"
    elif settings.spin and not has("charge"):
        need = "spin needs the legs' charge"
    elif settings.spin and hadrons and not has("pion1_pt", "pion1_eta", "pion1_phi"):
        need = "spin needs the decay products (TauProd, or pion1_pt, ...; in Python, with_products)"
    else:
        return
    raise SVfitError(f"{need}, which {source} lacks; name them, or leave the setting out")


def doubts_about_spin(roles: Collection[str], settings: Settings) -> list[str]:
    own = any(all(f"{item.name}_{n}" in roles for item in MODE_INPUTS) for n in (1, 2))
    hadrons = {"decayMode_1", "decayMode_2"} & set(roles) and "t" in (settings.channel or "t")
    if own or settings.decay_mode_purity or not (settings.spin and hadrons):
        return []
    return [
        "the polarimeter vectors and phi_cp_weight assume that every decay mode is rightly "
        "identified. In a detector they are then too large; give decay_mode_purity"
    ]


def _rescale_of(variation: Mapping[str, Any] | None) -> Rescale:
    if not variation or "scale" not in variation:
        return Rescale()
    modes = sum(1 << mode for mode in variation.get("decay_modes", ())) or -1
    return Rescale(LEG_TYPES[variation["leg"]], modes, variation["scale"])


def check(columns: Columns, rules: Rules, variation: Mapping[str, Any] | None = None) -> Checked:
    size = len(columns["pt_1"])
    table = aligned(rules.rows, columns_for(size))
    for role, item in INPUTS.items():
        if ROLE_ROWS[role] < rules.rows:
            table[ROLE_ROWS[role], :size] = columns.get(role, item.absent)
    keys = np.empty(table.shape[1], np.uint32)
    checked = Checked(table, keys, np.empty(size, np.int32), np.empty(size, bool))
    given = np.array([role in columns for role in ROLE_ROWS])
    check_kernel(checked, given, rules, _rescale_of(variation))
    return checked
