"""One event as a method sees it after the checks, and what its fit says of the neutrinos."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..declared.inputs import LEG_INPUTS
from ..inputs.settled import Columns
from ..methods.rows import ROLE_ROWS, UNWEIGHED_HADRON
from ..numerics.lanes import Array
from ..settings.fit import Settings
from .columns import check, rules_of


class AsFitted(NamedTuple):
    """In GeV. A transverse momentum is x + iy."""

    legs: list[dict[str, float]]  # in the input's order; a mass that is integrated over is NaN
    met: complex
    covariance: Array
    kappa: float

    @property
    def visible(self) -> list[complex]:
        return [leg["pt"] * np.exp(1j * leg["phi"]) for leg in self.legs]

    def neutrinos(self, result: Mapping[str, Array]) -> list[complex]:
        """Each fitted tau less its leg."""
        taus = (result[f"tau{n}_pt"][0] * np.exp(1j * result[f"tau{n}_phi"][0]) for n in (1, 2))
        return [complex(tau - leg) for tau, leg in zip(taus, self.visible, strict=True)]

    def pull(self, result: Mapping[str, Array]) -> tuple[complex, float]:
        """The MET less the neutrinos, and its length in standard deviations."""
        rest = self.met - sum(self.neutrinos(result))
        xy = np.array([rest.real, rest.imag])
        return rest, float(np.sqrt(xy @ np.linalg.solve(self.covariance, xy)))


def as_fitted(columns: Columns, settings: Settings, method: str) -> AsFitted:
    """Of the first event."""
    checked = check(columns, rules_of(settings.for_method(method)))
    x = dict(zip(ROLE_ROWS, checked.table[:, 0].tolist(), strict=False))
    legs = [
        {item.name: x[f"{item.name}_{n}"] for item in LEG_INPUTS}
        | ({"m": np.nan} if x[f"kind_{n}"] == UNWEIGHED_HADRON else {})
        for n in ((2, 1) if checked.swapped[0] else (1, 2))
    ]
    covariance = np.array([[x["metcov00"], x["metcov01"]], [x["metcov01"], x["metcov11"]]])
    return AsFitted(legs, complex(x["metx"], x["mety"]), covariance, x["kappa"])
