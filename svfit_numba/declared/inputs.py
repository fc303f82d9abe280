"""What the fit reads of an event.

A *role* is an input's name as in the CMS sync ntuples: `met`, or for a leg `pt_1` and `pt_2`. The
rows of the kernels' table, the conversion of units, the names that are recognised in files and in
Python, and the C structs all follow from the two lists here.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeVar

_T = TypeVar("_T")

ELECTRON, MUON, TAU = 11, 13, 15
LEG_TYPES = {"electron": ELECTRON, "muon": MUON, "tau": TAU}
MAX_DECAY_MODE = 24
# Beyond these a leg's or a jet's value is a placeholder or a mistake; docs/outputs.md lists them.
MIN_PT, MAX_ETA, MAX_PHI = 0.5, 8.0, 2 * math.pi + 1e-3
_LETTERS = {"e": ELECTRON, "m": MUON, "t": TAU}


class Input(NamedTuple):
    name: str
    aliases: tuple[str, ...]  # as a field of an object, in Python or in a file
    gev_power: int = 0  # 1 for a momentum, 2 for its variance
    absent: float = math.nan  # what the kernels see where the input is not given
    c_member: str = ""  # its declaration in the C structs, if it has one


LEG_INPUTS = (
    Input("pt", ("pt",), 1, c_member="float pt"),
    Input("eta", ("eta",), c_member="float eta"),
    Input("phi", ("phi",), c_member="float phi"),
    Input("m", ("mass", "m", "M"), 1, c_member="float mass"),
    Input("pdgId", ("pdgId", "pdg_id", "pdgid"), absent=0, c_member="int pdg_id"),
    Input(
        "decayMode",
        (
            *("decayMode", "decay_mode", "dm", "tau_decay_mode", "tau_decayMode", "tauDecayMode"),
            "NNDecayMode",
        ),
        absent=-1,
        c_member="int decay_mode",
    ),
)
MET_INPUTS = (
    Input("met", ("pt",), 1, absent=0, c_member="float pt"),
    Input("metphi", ("phi",), absent=0, c_member="float phi"),
    Input("metx", ("px", "x"), 1),
    Input("mety", ("py", "y"), 1),
    Input("metcov00", ("covXX",), 2, c_member="float cov_xx"),
    Input("metcov01", ("covXY",), 2, c_member="float cov_xy"),
    Input("metcov10", (), 2, absent=0),
    Input("metcov11", ("covYY",), 2, c_member="float cov_yy"),
)
# Either can take the place of the covariance, by the setting `met_resolution`.
RESOLUTION_INPUTS = (Input("met_resolution", (), 1, absent=0), Input("sumEt", (), 1, absent=0))
POLAR, CARTESIAN = ("pt", "eta", "phi"), ("px", "py", "pz")  # either gives a leg's momentum
ENERGY_ALIASES = ("e", "E", "energy")  # which give a leg's mass, if that is not stored
NO_PAIR = Input("no_pair", (), absent=0)  # set by a reader that found no pair in the event
OVERRIDDEN = Input("overridden", (), absent=0)  # the pair's own channel contradicts a leg's pdgId
MET_FORMS = (("met", "metphi"), ("metx", "mety"))

# What only `vertices` and `spin` read. Lengths are in cm.
_COVARIANCE = ("cov00", "cov10", "cov11", "cov20", "cov21", "cov22")
NOT_GIVEN = -math.inf  # for a covariance that the input does not have, unlike one that is damaged
TRUE_MODES = (0, 1, 2, 10, 11)
MODE_INPUTS = tuple(  # the tau's own probability of each
    Input(f"probDM{mode}", tuple(f"probDM{mode}{tagger}" for tagger in ("", "PNet", "UParT")))
    for mode in TRUE_MODES
)
PION_INPUTS = tuple(
    Input(f"pion{i}_{name}", (f"pion{i}_{name}",), int(name == "pt"))
    for i in (1, 2, 3)
    for name in POLAR
)
IMPACT_INPUTS = (
    *(Input(f"IP{axis}", (f"IP{axis}", f"ip_{axis}")) for axis in "xyz"),
    Input("ipLengthSig", ("ipLengthSig", "ip_LengthSig")),
)
DECAY_VERTEX_INPUTS = (
    *(Input(f"SV{x}", (f"refitSV{x}", f"SV{x}", f"sv_{x}")) for x in "xyz"),
    *(Input(f"SV{x}", (f"refitSV{x}", f"SV{x}", f"sv_{x}"), absent=NOT_GIVEN) for x in _COVARIANCE),
    Input("hasSV", ("hasRefitSV", "hasSV"), absent=1),
)
CHARGE = Input("charge", ("charge", "q"))
WHOLE_TAU_INPUTS = (CHARGE, *MODE_INPUTS, *PION_INPUTS, *IMPACT_INPUTS, *DECAY_VERTEX_INPUTS)
PRIMARY_VERTEX_INPUTS = tuple(Input(f"pv_{name}", (name,)) for name in (*"xyz", *_COVARIANCE))
PRIMARY_VERTEX_ROLES = tuple(item.name for item in PRIMARY_VERTEX_INPUTS)

INPUTS = {f"{item.name}_{n}": item for n in (1, 2) for item in (*LEG_INPUTS, *WHOLE_TAU_INPUTS)}
LEG_ROLES = tuple(INPUTS)
MET_ROLES = tuple(item.name for item in MET_INPUTS)
INPUTS |= {
    item.name: item
    for item in (*MET_INPUTS, *RESOLUTION_INPUTS, NO_PAIR, OVERRIDDEN, *PRIMARY_VERTEX_INPUTS)
}

# Giving the first of each makes the others redundant.
_REPLACES = {"met": ("metx", "mety"), "metx": ("met", "metphi"), "metcov01": ("metcov10",)}


def further_inputs(vertices: bool, spin: bool) -> tuple[Input, ...]:
    """What these two settings read of a leg. The pions say which track an impact parameter is
    of."""
    return (
        *(PION_INPUTS if vertices or spin else ()),
        *((*IMPACT_INPUTS, *DECAY_VERTEX_INPUTS) if vertices else ()),
        *((CHARGE, *MODE_INPUTS) if spin else ()),
    )


def superseded(old: Mapping[str, _T], new: Mapping[str, _T]) -> dict[str, _T]:
    """`old` updated with `new`, by role, without what then describes the same thing twice."""
    stale = {role for key in new for role in _REPLACES.get(key, ())}
    return {role: value for role, value in old.items() if role not in stale} | dict(new)


def channel_of(first: int, second: int) -> str:
    letters = {pdg_id: letter for letter, pdg_id in _LETTERS.items()}
    return letters[first] + letters[second]


def leg_ids(channel: str) -> tuple[int, int]:
    """The |pdgId| of the two legs of a channel such as "mt"."""
    return _LETTERS[channel[0]], _LETTERS[channel[1]]
