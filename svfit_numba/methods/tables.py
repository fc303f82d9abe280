"""What goes into a method and comes out of it: a row per quantity, a column per event."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.lanes import WIDTH, Array, aligned

# Rows of `Pairs.table`. The second leg's rows are the first's plus LEG_ROWS.
PT, ETA, PHI, MASS, KIND, RESPONSE = range(6)
LEG_ROWS = 6
MET_X, MET_Y, COV_XX, COV_XY, COV_YY, KAPPA = range(12, 18)
PAIR_ROWS = 18

# Values of KIND. Legs are ordered by it, so a prompt leg is always the first.
PROMPT, LEPTON, HADRON, UNWEIGHED_HADRON = 0.0, 1.0, 2.0, 3.0
NO_RESPONSE = -1.0  # otherwise RESPONSE is where the leg's shape starts in `Model.responses`

FIELDS: tuple[str, ...] = (
    *("mass", "mass_err", "mass_q16", "mass_median", "mass_q84"),
    *("pt", "pt_err", "eta", "eta_err", "phi", "phi_err", "mt", "mt_err"),
    *("tau1_pt", "tau1_eta", "tau1_phi", "tau2_pt", "tau2_eta", "tau2_phi"),
    *("mass_vis", "ess", "log_likelihood"),
)
# Rows of `Results.values`. An error follows its value; eta and phi follow a tau's pt.
OUT_MASS, OUT_PT, OUT_ETA, OUT_PHI, OUT_MT = map(FIELDS.index, ("mass", "pt", "eta", "phi", "mt"))
OUT_QUANTILES, OUT_TAU1, OUT_TAU2 = map(FIELDS.index, ("mass_q16", "tau1_pt", "tau2_pt"))
OUT_VISIBLE, OUT_ESS, OUT_LIKELIHOOD = map(FIELDS.index, ("mass_vis", "ess", "log_likelihood"))


class Pairs(NamedTuple):
    """Checked events with their legs in canonical order. `table` is padded to whole lanes."""

    table: Array
    keys: Array  # of each event's random numbers

    @property
    def size(self) -> int:
        return len(self.keys)

    def take(self, index: Array) -> Pairs:
        return padded(self.table[:, index], self.keys[index])


class Results(NamedTuple):
    values: Array
    status: Array


def padded(table: Array, keys: Array) -> Pairs:
    """Spare lanes repeat the last event."""
    size = len(keys)
    whole = aligned(PAIR_ROWS, size + -size % WIDTH)
    whole[:, :size] = table
    whole[:, size:] = table[:, -1:] if size else 0
    return Pairs(whole, keys)


def blank_results(pairs: Pairs) -> Results:
    columns = pairs.table.shape[1]
    return Results(np.full((len(FIELDS), columns), np.nan, np.float32), np.zeros(columns, np.int32))
