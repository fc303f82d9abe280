"""What the fit writes for an event.

A field belongs to a group, and a method that declares the group fills all of its fields. The rows
of the kernels' results, the output branches and the C struct follow from the list here.
"""

from __future__ import annotations

import enum
from typing import NamedTuple


class Group(enum.Enum):
    ESTIMATE = "every method"
    POSTERIOR = "methods with a posterior"
    LIKELIHOOD = "methods with a normalised likelihood"
    SPIN = "the setting spin"
    HYPOTHESIS = "one field for each hypothesis"
    CHAIN = "the Metropolis sampler"


class Field(NamedTuple):
    name: str
    group: Group
    needs_momenta: bool = True  # if no such field is wanted, a variation summarises only the mass
    may_be_nan: bool = False  # in a valid result


def _of_each_tau(group: Group, *names: str) -> list[Field]:
    return [Field(f"tau{n}_{name}", group) for n in (1, 2) for name in names]


FIELDS = (
    Field("mass", Group.ESTIMATE, needs_momenta=False),
    Field("mass_err", Group.POSTERIOR, needs_momenta=False),
    Field("mass_q16", Group.POSTERIOR, needs_momenta=False),
    Field("mass_median", Group.POSTERIOR, needs_momenta=False),
    Field("mass_q84", Group.POSTERIOR, needs_momenta=False),
    Field("pt", Group.ESTIMATE),
    Field("pt_err", Group.POSTERIOR),
    Field("eta", Group.ESTIMATE),
    Field("eta_err", Group.POSTERIOR),
    Field("phi", Group.ESTIMATE),
    Field("phi_err", Group.POSTERIOR),
    Field("mt", Group.ESTIMATE),
    Field("mt_err", Group.POSTERIOR),
    *_of_each_tau(Group.ESTIMATE, "pt", "eta", "phi"),
    Field("mass_vis", Group.ESTIMATE, needs_momenta=False),
    Field("ess", Group.POSTERIOR, needs_momenta=False, may_be_nan=True),
    Field("log_likelihood", Group.LIKELIHOOD, needs_momenta=False),
    Field("r_hat", Group.CHAIN, needs_momenta=False),
    Field("acceptance", Group.CHAIN, needs_momenta=False),
    Field("phi_cp", Group.SPIN),
    Field("phi_cp_weight", Group.SPIN),
    *_of_each_tau(Group.SPIN, "h_n", "h_r", "h_k"),
)


def hypothesis_field(name: str) -> Field:
    """Its row follows those of `FIELDS`."""
    return Field(f"logl_{name}", Group.HYPOTHESIS, needs_momenta=False)


VERDICT_TYPES = {"valid": "bool", "status": "int32"}  # beside the fields, which are float32
