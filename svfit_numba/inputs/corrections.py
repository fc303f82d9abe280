"""Correcting the nominal legs' energy scales, with MET following."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..declared.four_body import role_of
from ..declared.inputs import MET_FORMS
from ..expressions.evaluation import Warn
from ..numerics.lanes import Array
from ..settings.fit import Settings
from .differences import with_differences
from .momenta import met_components, single
from .scales import factors_of, with_momenta_times


def successive_factors(
    corrections: Sequence[Mapping[str, Any]],
    fields: Sequence[Mapping[str, Array]],
    scaled: Sequence[Array],
    warn: Warn = id,
) -> list[Array]:
    """Each correction's, for one leg. It sees the momenta that the earlier ones have left."""
    factors = list[Array]()
    for correction, own, where in zip(corrections, fields, scaled, strict=True):
        own = with_momenta_times(own, np.prod(factors, axis=0)) if factors else own
        factors.append(
            factors_of(correction, own, where, warn) if where.any() else np.ones(len(where), "f4")
        )
    return factors


class Corrected(NamedTuple):
    """What the corrections do to the pairs."""

    factors: Sequence[
        Array
    ]  # for each leg, and then for each jet if there are any: the product of all
    gain: Array  # the pT that they gain together, as x + iy in the MET's units

    @np.errstate(all="ignore")
    def applied_to(self, columns: Mapping[str, Array]) -> dict[str, Array]:
        """The legs and the MET among these, corrected. A variation's own inputs were stored beside
        the uncorrected ones, so they need the same."""
        found = dict(columns)
        for n, factors in enumerate(self.factors, 1):
            found |= {
                x: columns[x] * factors for x in (role_of("pt", n), role_of("m", n)) if x in columns
            }
        for form in (form for form in MET_FORMS if columns.keys() >= set(form)):
            moved = with_differences(
                columns, {"metx": -np.real(self.gain), "mety": -np.imag(self.gain)}
            )
            x, y = (part.astype(float) for part in met_components(moved))
            moved |= {"met": single(np.hypot(x, y)), "metphi": single(np.arctan2(y, x))}
            kept = (self.gain == 0) | ~np.isfinite(x + y)  # a placeholder stays one
            found |= {role: np.where(kept, columns[role], moved[role]) for role in form}
        return found


@np.errstate(all="ignore")
def corrected_by(
    factors: Sequence[Array], nominal: Mapping[str, Array], settings: Settings
) -> Corrected:
    gain = np.zeros(len(nominal["pt_1"]), complex)
    for n, own in enumerate(factors, 1):
        pt, phi = nominal[role_of("pt", n)], nominal[role_of("phi", n)].astype(float)
        gain += np.where(own == 1, 0, (pt * own - pt) * np.exp(1j * phi))
    return Corrected(factors, gain * (settings.per_gev("met") / settings.per_gev("pt_1")))
