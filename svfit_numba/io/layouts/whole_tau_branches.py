"""The branches that only `vertices` and `spin` read: the primary vertex, and decay products."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...declared.inputs import POLAR, PRIMARY_VERTEX_INPUTS, PRIMARY_VERTEX_ROLES
from ...inputs.pions import pions_of
from ...numerics.lanes import Array
from ..formats.table import Table
from .particles import Fields, Particle
from .references import Chunk, Reference

_PRIMARY_VERTICES = ("PVBS", "PV")  # NanoAOD's impact parameters are measured from the first
_PRODUCT_FIELDS = (*POLAR, "pdgId", "tauIdx")


def primary_vertex(table: Table, named: Mapping[str, Reference]) -> dict[str, Reference]:
    """Of a list, the first."""
    own = {role: source for role, source in named.items() if role in PRIMARY_VERTEX_ROLES}
    prefix = next((name for name in _PRIMARY_VERTICES if table.find([f"{name}_x"])), None)
    found = {}
    for item in PRIMARY_VERTEX_INPUTS if prefix and "pv_x" not in own else ():
        if branch := table.find([f"{prefix}_{item.aliases[0]}"]):
            found[item.name] = Reference(branch, 0 if table.holds_lists(branch) else None)
    return found | own


def products_of(table: Table, particle: Particle) -> Fields | None:
    """`TauProd` for `Tau`, unless the pions themselves are stored."""
    found = {field: table.find([f"{particle.name}Prod_{field}"]) for field in _PRODUCT_FIELDS}
    if "pion1_pt" in particle.fields or not all(found.values()):
        return None
    return {field: Reference(str(branch)) for field, branch in found.items()}


def read_pions(
    chunk: Chunk, products: Fields, rows: Array | slice, position: Array | None, modes: Array
) -> dict[str, Array]:
    """For the taus at `position` in the events `rows`."""
    lists = {field: chunk.lists(source.branch) for field, source in products.items()}
    place, wanted = np.full((2, chunk.size), -1)
    place[rows], wanted[rows] = np.arange(len(modes)), 0 if position is None else position
    counts, flat = lists["tauIdx"].counts, {field: each.content for field, each in lists.items()}
    owner = np.where(flat["tauIdx"] == np.repeat(wanted, counts), np.repeat(place, counts), -1)
    return pions_of(owner, flat, modes)
