"""What the four-body stage reads of the jets, and what it writes."""

from __future__ import annotations

JET = 5  # the |pdgId| by which a scale names the jets
JET_FIELDS = ("pt", "eta", "phi", "m", "resolution")  # the last is relative
JET_SIDES = (3, 4)  # where scales and shifts count the jets after the two legs
JET_INDICES = ("jet_index_1", "jet_index_2")
Z_MASS, Z_WIDTH, HIGGS_MASS = 91.1876, 2.4952, 125.0  # GeV

# What the kernels fill. The fitted jets and taus keep their measured directions.
POSTERIOR_ROWS = (
    *("mass", "mass_q16", "mass_q84", "chi2", "pt", "eta", "phi"),
    *("jet1_pt", "jet2_pt", "tau1_pt", "tau2_pt"),
)
KINFIT_ROWS = ("mass", "chi2", "code")
NOT_FITTED = -3  # as `kinfit_code`, beside HHKinFit2's own codes


def role_of(field: str, n: int) -> str:
    """Of the legs 1 and 2, as `pt_1`; and of the jets 3 and 4, as `jet_pt_1`."""
    return f"jet_{field}_{n - 2}" if n in JET_SIDES else f"{field}_{n}"


def name_of(n: int) -> str:
    return f"jet {n - 2}" if n in JET_SIDES else f"leg {n}"


JET_ROLES = {role_of(field, n): field for n in JET_SIDES for field in JET_FIELDS}

# A jet's measured over its true energy is a Gaussian core, whose width is the jet's resolution, and
# a Gaussian tail. By name: the default, the least and the greatest value.
JET_RESPONSE: dict[str, tuple[float, float, float]] = {
    "scale": (1.0, 0.5, 1.5),  # the core's mean
    "tail_fraction": (0.3, 0.0, 0.9),
    "tail_width": (2.0, 1.0, 4.0),  # in units of the core's width
    "tail_shift": (1.5, 0.0, 3.0),  # how far the tail's mean lies below the core's, in those units
    "angle": (0.05, 0.0, 0.3),  # what errors of direction do to the jet pair's rapidity
}
