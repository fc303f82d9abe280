"""What `vertices` and `spin` need of an input, by the names of its columns."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from .._errors import SVfitError
from ..declared.inputs import (
    DECAY_VERTEX_INPUTS,
    MODE_INPUTS,
    NOT_GIVEN,
    PRIMARY_VERTEX_ROLES,
    TRUE_MODES,
)
from ..settings.fit import Settings

PURE_MODES = (
    "the polarimeter vectors and phi_cp_weight assume that every decay mode is rightly identified. "
    "In a detector they are then too large"
)


def has_purities(settings: Settings) -> bool:
    return any(str(mode) in settings.decay_mode_purity for mode in TRUE_MODES)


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


def warnings_about_whole_tau(roles: Collection[str], settings: Settings) -> Iterator[str]:
    """Those that the inputs' names alone raise."""
    fields = {role.rpartition("_")[0] for role in roles}
    absent = [item.name for item in MODE_INPUTS if item.name not in fields]
    hadrons = "decayMode" in fields and "t" in (settings.channel or "t")
    if settings.spin and hadrons and absent and not has_purities(settings):
        partly = f", or the taus' {absent[0]} too" * (len(absent) < len(MODE_INPUTS))
        yield f"{PURE_MODES}; give decay_mode_purity{partly}"
    if "sv_resolution" in settings.given() and "SVcov00" in fields:
        yield "sv_resolution has no effect, because the decay vertices have a covariance"
