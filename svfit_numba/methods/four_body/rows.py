"""What goes into the four-body kernels and comes out of them, beside the checked pairs."""

from __future__ import annotations

from typing import NamedTuple

from ...declared.four_body import JET_FIELDS, KINFIT_ROWS, POSTERIOR_ROWS
from ...numerics.lanes import numbered

# Of the table of jets, in GeV. As for the legs, a quantity has the rows `JETS.pt + side`.
JETS = numbered(*(name for field in JET_FIELDS for name in (field, None)))
POSTERIOR, KINFIT = numbered(*POSTERIOR_ROWS), numbered(*KINFIT_ROWS)


class Masses(NamedTuple):
    """Of the tau pair and the jet pair, in GeV. A width of zero makes a mass exact."""

    taus: float
    taus_width: float
    jets: float  # zero for any
    jets_width: float
