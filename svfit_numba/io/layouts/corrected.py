"""The branches as the cut and the pair rule must see them, once the corrections are applied.

Every object of a collection is corrected here, since the pair is not chosen yet. The fit's own
inputs are corrected by `inputs/settled.py`, from the stored values and with the same factors.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import awkward as ak
import numpy as np

from ..._errors import SVfitError
from ...declared.inputs import CARTESIAN, MET_FORMS, POLAR
from ...inputs.corrections import successive_factors
from ...inputs.scales import factor_role, fields_read_by, legs_scaled_by
from ...numerics.lanes import Array
from ...settings.variations import named
from ..formats.table import Arrays
from ..pairing.choosers import Pick
from .mapping import BranchMap
from .reader import picked_leg, read, values_of
from .references import AS_STORED, Chunk, Reference

_SCALED = ("pt", "m", "e", *CARTESIAN)


def _nominal_only(mapped: BranchMap) -> BranchMap:
    fit = dataclasses.replace(mapped.config.fit, variations=[])
    varied = {each["name"]: mapped.varied[each["name"]] for each in named(fit.corrections)}
    return dataclasses.replace(mapped, config=mapped.config._replace(fit=fit), varied=varied)


def _of_fixed_legs(mapped: BranchMap, chunk: Chunk) -> Iterator[tuple[int, Pick, Array]]:
    found = read(_nominal_only(mapped), chunk)
    for side, (pick,) in enumerate(found.choice.picks):
        factors = [own[factor_role(side + 1)] for own in found.inputs.replaced.values()]
        yield side, pick, np.prod(factors, axis=0)


def _of_collections(mapped: BranchMap, chunk: Chunk) -> Iterator[tuple[int, Pick, Array]]:
    corrections = named(mapped.config.fit.corrections)
    sides = {p.name: (side, p) for side in (1, 0) for p in mapped.chooser.suppliers(side)}
    for side, particle in sides.values():
        _, starts, counts = chunk.lists(particle.momentum.branch)
        rows = np.repeat(np.arange(chunk.size), counts)
        pick = Pick(particle, rows, np.arange(len(rows)) - starts[rows])
        leg = picked_leg(mapped, chunk, pick, side)
        types = np.full(len(rows), particle.pdg_id) if particle.pdg_id else abs(leg["pdgId"])
        scaled = [legs_scaled_by(each, types, leg.get("decayMode")) for each in corrections]
        sources = (
            mapped.scales[x["name"]].sources[side].get(particle.name, {}) for x in corrections
        )
        fields = [
            {x: leg[x] for x in POLAR} | values_of(mapped, chunk, pick, each) for each in sources
        ]
        for each, own, where in zip(corrections, fields, scaled, strict=True):
            if where.any() and not own.keys() >= set(fields_read_by(each)):
                raise SVfitError(mapped.scales[each["name"]].lacking[side])
        yield side, pick, np.prod(successive_factors(corrections, fields, scaled), axis=0)


def _with(chunk: Chunk, source: Reference, pick: Pick | None, values: Array) -> Arrays:
    """A branch with these values in place of the picked ones, and under `AS_STORED` as it was."""
    (content, starts, counts), name = chunk.lists(source.branch), source.branch
    rows, at = (pick.rows, pick.position) if pick else (slice(None), None)
    at = at if source.element is None else chunk.positions(source.element, rows)
    stored = chunk.arrays[name]
    flat = isinstance(stored, np.ndarray)
    present = np.isfinite(values) & (flat or chunk.present(Reference(name), rows, at))
    content = content.astype(np.result_type(content, np.float32))
    places: Array = starts[rows] if at is None or flat else starts[rows] + at
    content[places[present]] = values[present]
    kept = chunk.arrays.get(AS_STORED + name, stored)
    return {name: content if flat else ak.unflatten(content, counts), AS_STORED + name: kept}


@np.errstate(all="ignore")
def with_corrections(mapped: BranchMap, arrays: Arrays) -> Arrays:
    """An object for which a correction has no value stays as it is, and fails if it is fitted."""
    if not mapped.config.fit.corrections:
        return arrays
    stored = Chunk(arrays)
    for side, pick, factors in (_of_fixed_legs if mapped.fixed else _of_collections)(
        mapped, stored
    ):
        every = {*mapped.fields(side, pick.particle).items(), *pick.particle.fields.items()}
        for source in (x for field, x in every if field in _SCALED and (factors != 1).any()):
            values = stored.values(source, pick.rows, pick.position) * factors
            arrays = arrays | _with(Chunk(arrays), source, pick, values)
    cut = [name for each in (mapped.selection, mapped.pair_cut) if each for name in each.branches]
    met = {role: mapped.met[role] for form in MET_FORMS for role in form if role in mapped.met}
    if any(source.branch in cut for source in met.values()):  # it follows the pair's two legs
        nominal = read(_nominal_only(mapped), Chunk(arrays)).inputs.nominal
        for role, source in met.items():
            arrays = arrays | _with(Chunk(arrays), source, None, nominal[role])
    return arrays
