"""The collinear approximation: MET is exact, and each tau's neutrinos follow its visible part.

R. K. Ellis, I. Hinchliffe, M. Soldate and J. J. van der Bij, Nucl. Phys. B 297 (1988) 221.
"""

from __future__ import annotations

import functools

import numpy as np

from .._status import Status
from ..numerics.lanes import Array
from ..physics.kinematics import Momentum, direction, pair_mass2, polar, transverse_mass2
from .model import Model
from .policy import Policy
from .protocol import Estimator, Step
from .rows import IN, ONE, OUT, PROMPT, TWO, Pairs, Results


def visible_momentum(table: Array, side: int) -> Momentum:
    axis, pt = direction(table[IN.eta + side], table[IN.phi + side]), table[IN.pt + side]
    p = pt / axis.sin_theta
    energy = np.hypot(p, table[IN.m + side])
    return Momentum(pt * axis.cos_phi, pt * axis.sin_phi, p * axis.cos_theta, energy)


def fill_collinear(
    values: Array, pairs: Pairs, legs: tuple[Momentum, Momentum], y1: Array, y2: Array
) -> None:
    """Fill every field but the mass, taking each tau's momentum as y times that of its leg."""
    one, two = legs
    masses2 = pairs.table[IN.m + ONE].astype(float) ** 2, pairs.table[IN.m + TWO].astype(float) ** 2
    values[OUT.mass_vis] = np.sqrt(pair_mass2(one, masses2[0], two, masses2[1]))
    values[OUT.mt] = np.sqrt(transverse_mass2(one, masses2[0], two, masses2[1]) * y1 * y2)
    tau1, tau2 = (y * np.array([leg.px, leg.py, leg.pz]) for y, leg in ((y1, one), (y2, two)))
    values[[OUT.pt, OUT.eta, OUT.phi]] = polar(*(tau1 + tau2))
    values[[OUT.tau1_pt, OUT.tau1_eta, OUT.tau1_phi]] = polar(*tau1)
    values[[OUT.tau2_pt, OUT.tau2_eta, OUT.tau2_phi]] = polar(*tau2)


class Collinear(Estimator):
    """Solve the two MET equations for y1 and y2.

    This is done in float64, because the determinant is a small difference of large terms for legs
    that are nearly back to back.
    """

    def __init__(self, model: Model, policy: Policy) -> None:
        self.model = model

    def steps(self, pairs: Pairs, results: Results, mass_only: bool) -> list[Step]:
        return [functools.partial(self._fill, pairs, results)]

    @np.errstate(all="ignore")
    def _fill(self, pairs: Pairs, results: Results) -> None:
        table = pairs.table.astype(float)
        one, two = visible_momentum(table, ONE), visible_momentum(table, TWO)
        x, y = table[IN.metx], table[IN.mety]
        area = one.px * two.py - one.py * two.px
        # With a prompt leg there is only one tau, and MET is projected on its direction.
        prompt = table[IN.kind + ONE] == PROMPT
        y1 = 1 + np.where(prompt, 0, (x * two.py - y * two.px) / area)
        projected = (x * two.px + y * two.py) / (two.px**2 + two.py**2)
        y2 = 1 + np.where(prompt, projected, (one.px * y - one.py * x) / area)

        values, status = results
        fill_collinear(values, pairs, (one, two), y1, y2)
        values[OUT.mass] = values[OUT.mass_vis] * np.sqrt(y1 * y2)
        status[~((y1 >= 1) & (y2 >= 1) & np.isfinite(values[OUT.mass]))] = Status.UNPHYSICAL
