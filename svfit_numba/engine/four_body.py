"""The four-body stage: checking the jets, running its kernels, and naming their results."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._status import FAILED, Status
from ..declared.four_body import (
    JET_FIELDS,
    JET_SIDES,
    KINFIT_ROWS,
    NOT_FITTED,
    POSTERIOR_ROWS,
    Z_MASS,
    Z_WIDTH,
    role_of,
)
from ..declared.methods import QUICK_METHOD
from ..inputs.jets import are_impossible
from ..inputs.settled import Columns, Inputs
from ..methods.four_body.kinfit import kinfit_call
from ..methods.four_body.posterior import posterior_call
from ..methods.four_body.rows import JETS, Masses
from ..methods.rows import IN, Pairs, columns_for
from ..numerics.jit import Call
from ..numerics.lanes import Array, aligned
from ..settings.fit import Settings
from ..settings.four_body import ANY, SHARPEST_JET, WIDEST_JET
from ..settings.outputs import varied_name, written_of_four_body
from .checks import Checked
from .columns import check, rescale_of, rules_of

_NEAR_THE_Z = 0.25  # GeV; so 91 and 91.2 are the Z boson, with its width


def masses_of(given: Sequence[Any]) -> Masses:
    taus, jets = (0.0 if mass == ANY else float(mass) for mass in given)
    widths = [Z_WIDTH * (abs(mass - Z_MASS) < _NEAR_THE_Z) for mass in (taus, jets)]
    return Masses(taus, widths[0], jets, widths[1])


def _checked_jets(columns: Columns, settings: Settings) -> tuple[Array, Array]:
    """Their table in GeV, and why an event's cannot be fitted."""
    size = len(columns["pt_1"])
    table = aligned(2 * len(JET_FIELDS), columns_for(size))
    for i, role in enumerate(role_of(field, n) for field in JET_FIELDS for n in JET_SIDES):
        table[i, :size] = columns[role] / np.float32(settings.per_gev(role))
    resolution = table[JETS.resolution :][:2, :size]
    outside = are_impossible(columns, settings)
    outside |= ((resolution < SHARPEST_JET) | (resolution > WIDEST_JET)).any(axis=0)
    status = Status.NOT_FINITE.value * ~np.isfinite(table[:, :size]).all(axis=0)
    np.maximum(table[JETS.m : JETS.m + 2], 0, out=table[JETS.m : JETS.m + 2])
    return table, np.asarray(status | Status.OUT_OF_RANGE.value * outside, np.int32)


class FourBody:
    """It does not depend on the method of the two-leg fit, and may be shared between threads."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._rules = rules_of(
            dataclasses.replace(settings.for_method(QUICK_METHOD), vertices=False, spin=False)
        )
        self._masses = {name: masses_of(given) for name, given in settings.four_body.items()}
        self._written = {varied: written_of_four_body(settings, varied) for varied in (False, True)}

    def calls(self) -> Iterator[Call]:
        """With blank arguments, for compiling the kernels ahead of their use."""
        table, jets = (
            aligned(rows, columns_for(1)) for rows in (self._rules.rows, 2 * len(JET_FIELDS))
        )
        masses = next(iter(self._masses.values()))
        yield posterior_call(
            table,
            jets,
            masses,
            self.settings.jet_response,
            aligned(len(POSTERIOR_ROWS), columns_for(1)),
        )
        if self.settings.kinfit:
            yield kinfit_call(table, jets, masses, aligned(len(KINFIT_ROWS), columns_for(1)))

    def _posterior(
        self, table: Array, jets: Array, swapped: Array, masses: Masses
    ) -> dict[str, Array]:
        size, out = len(swapped), aligned(len(POSTERIOR_ROWS), table.shape[1], fill=np.nan)
        posterior_call(table, jets, masses, self.settings.jet_response, out)()
        found = dict(zip(POSTERIOR_ROWS, out[:, :size], strict=True))
        taus = {x: table[getattr(IN, x) :][:2, :size] for x in ("eta", "phi")}
        taus["pt"] = np.array([found["tau1_pt"], found["tau2_pt"]])
        for side, n in enumerate((1, 2)):
            pt, eta, phi, mass = jets[side::2, :size][:4]
            found |= {
                f"jet{n}_eta": eta,
                f"jet{n}_phi": phi,
                f"jet{n}_mass": mass * found[f"jet{n}_pt"] / pt,
            }
            found |= {
                f"tau{n}_{x}": np.where(swapped, both[1 - side], both[side])
                for x, both in taus.items()
            }
        solved = np.isfinite(out[:, :size]).all(axis=0)
        found = (
            found
            if solved.all()
            else {x: np.where(solved, values, np.nan) for x, values in found.items()}
        )
        found["status"] = Status.NO_SOLUTION.value * ~solved
        return {f"four_body_{field}": values for field, values in found.items()}

    def _kinfit(self, table: Array, jets: Array, size: int, masses: Masses) -> dict[str, Array]:
        out = aligned(len(KINFIT_ROWS), table.shape[1], fill=np.nan)
        kinfit_call(table, jets, masses, out)()
        return {f"kinfit_{row}": x for row, x in zip(KINFIT_ROWS, out[:, :size], strict=True)}

    def _fit(
        self,
        checked: Checked,
        jets: Array,
        status: Array,
        wanted: Array | bool,
        outputs: Mapping[str, Array],
    ) -> None:
        """Set the `wanted` events of these outputs."""
        chosen = np.flatnonzero(wanted & (status == 0))
        where: Any = slice(None) if len(chosen) == len(status) else chosen
        tables = [checked.table, jets]
        if where is chosen:
            tables = [Pairs(table, checked.keys).take(chosen).table for table in tables]
            for name, column in outputs.items():
                blank = (
                    np.nan
                    if column.dtype.kind == "f"
                    else status
                    if name.startswith("four_body_status")
                    else NOT_FITTED
                )
                np.copyto(column, blank, where=wanted)
        for name, masses in self._masses.items() if len(chosen) else ():
            found = self._posterior(tables[0], tables[1], checked.swapped[where], masses)
            if self.settings.kinfit and masses.jets:
                found |= self._kinfit(tables[0], tables[1], len(chosen), masses)
            for field, values in found.items():
                if varied_name(field, name) in outputs:
                    outputs[varied_name(field, name)][where] = values

    def _checked(self, columns: Columns, *rescale: Any) -> tuple[Checked, Array, Array]:
        checked = check(columns, self._rules, *rescale)
        jets, status = _checked_jets(columns, self.settings)
        of_pair = checked.status & FAILED
        return checked, jets, np.where(of_pair, of_pair, status)

    @np.errstate(all="ignore")
    def fill(self, block: Inputs, outputs: Mapping[str, Array]) -> dict[str, Array]:
        """Returns the relative changes of the masses that each variation touches, by the field."""
        nominal, size, changes = self._checked(block.nominal), block.size, {}
        self._fit(*nominal, True, {name: outputs[name] for name in self._written[False]})
        for variation in self.settings.variations if self._written[True] else ():
            label, rescale = variation["name"], rescale_of(variation, block, self.settings)
            varied = self._checked(block.varied(label), rescale)
            changed = varied[2] != nominal[2]
            for new, old in ((varied[0].table, nominal[0].table), (varied[1], nominal[1])):
                changed |= (new.view(np.int32) != old.view(np.int32)).any(axis=0)[:size]
            own = {name: outputs[varied_name(name, label)] for name in self._written[True]}
            for name, column in own.items():
                column[:] = outputs[name]
            self._fit(*varied, changed, own)
            for name in (varied_name("four_body_mass", masses) for masses in self._masses):
                if name in own:
                    touched = changed & np.isfinite(outputs[name])
                    changes[varied_name(name, label)] = (own[name] / outputs[name] - 1)[touched]
        return changes
