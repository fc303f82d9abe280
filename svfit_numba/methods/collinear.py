"""The collinear approximation: MET is exact, and each tau's neutrinos follow its visible part."""

from __future__ import annotations

import numpy as np

from .._status import Status
from ..numerics.lanes import Array
from ..physics.kinematics import Momentum, direction, pair_mass2, polar, transverse_mass2
from . import tables as t


def _visible(leg: Array) -> Momentum:
    axis, pt = direction(leg[t.ETA], leg[t.PHI]), leg[t.PT]
    p = pt / axis.sin_theta
    return Momentum(
        pt * axis.cos_phi, pt * axis.sin_phi, p * axis.cos_theta, np.hypot(p, leg[t.MASS])
    )


class Collinear:
    fields = ("mass", "pt", "eta", "phi", "mt", *t.FIELDS[t.OUT_TAU1 : t.OUT_ESS])

    @np.errstate(all="ignore")
    def fit(self, pairs: t.Pairs, mass_only: bool = False) -> t.Results:
        table = pairs.table.astype(float)
        one, two = _visible(table), _visible(table[t.LEG_ROWS :])
        masses2 = table[t.MASS] ** 2, table[t.LEG_ROWS + t.MASS] ** 2
        x, y = table[t.MET_X], table[t.MET_Y]
        area = one.px * two.py - one.py * two.px
        prompt = table[t.KIND] == t.PROMPT  # then MET is projected on the only tau
        y1 = 1 + np.where(prompt, 0, (x * two.py - y * two.px) / area)
        projected = (x * two.px + y * two.py) / (two.px**2 + two.py**2)
        y2 = 1 + np.where(prompt, projected, (one.px * y - one.py * x) / area)

        values, status = t.blank_results(pairs)
        values[t.OUT_VISIBLE] = np.sqrt(pair_mass2(one, masses2[0], two, masses2[1]))
        values[t.OUT_MASS] = values[t.OUT_VISIBLE] * np.sqrt(y1 * y2)
        values[t.OUT_MT] = np.sqrt(transverse_mass2(one, masses2[0], two, masses2[1]) * y1 * y2)
        tau1, tau2 = y1 * np.array(one[:3]), y2 * np.array(two[:3])
        values[[t.OUT_PT, t.OUT_ETA, t.OUT_PHI]] = polar(*(tau1 + tau2))
        values[t.OUT_TAU1 : t.OUT_VISIBLE] = polar(*tau1) + polar(*tau2)
        status[~((y1 >= 1) & (y2 >= 1) & np.isfinite(values[t.OUT_MASS]))] = Status.UNPHYSICAL
        return t.Results(values, status)
