"""What a column of momenta must look like, asked once for all roles.

It varies from pair to pair, is not whole numbers, and is no copy of another. An angle or a
Cartesian component also takes both signs. Placeholders are left out before the counting.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np

from ..declared.four_body import JET_SIDES, name_of, role_of
from ..declared.inputs import MET_FORMS, POLAR
from ..numerics.lanes import Array
from .counting import ENOUGH, MANY, MOST, SOME, Count, Key, Tally, share
from .finding import Finding

_SIDES = (1, 2, *JET_SIDES)
_PTS, _ETAS, _PHIS = (tuple(role_of(name, n) for n in _SIDES) for name in POLAR)
_ROLES = (*(role_of(name, n) for n in _SIDES for name in POLAR), *sum(MET_FORMS, ()))
_AZIMUTHS = (*_PHIS, "metphi")
_SIGNED = (*_AZIMUTHS, *_ETAS, "metx", "mety")
# A jet that repeats another object is counted in `jets.py`, since its placeholders may repeat too.
_SAME_KIND = (("pt_1", "pt_2", "met"), (*_PHIS[:2], "metphi", *_ETAS[:2]), ("metx", "mety"))
ANGLE_LIMIT = 6.3  # radians; an azimuth can run from -pi to pi, or from 0 to 2 pi
_TRACKER = 2.7  # the largest |eta| of a tau or lepton at ATLAS and CMS
_NEARLY_ALL = 0.9
_ALIGNED = 2.5  # standard deviations from isotropy


def conditions_of_columns(pairs: Mapping[str, Array]) -> Iterator[tuple[Key, Array]]:
    """`pairs` are in GeV."""
    for role, values in ((role, pairs[role]) for role in _ROLES if role in pairs):
        known = values[np.isfinite(values)] if np.isnan(values).any() else values
        yield (Count.KNOWN, role), known == known
        yield (Count.VARIES, role), known[1:] != known[:-1]
        yield (Count.WHOLE, role), known == np.rint(known)
        if role in _SIGNED:
            above_pi = known > math.pi if role in _AZIMUTHS else False
            yield (Count.NEGATIVE, role), (known < 0) | above_pi
            yield (Count.BEYOND_THE_TRACKER, role), abs(known) > _TRACKER
        if role in _AZIMUTHS:
            yield (Count.DEGREES, role), (abs(known) > ANGLE_LIMIT) & (abs(known) <= 360)
            yield (Count.ALONG_X, role), np.cos(2 * known) > 0
    for kind in _SAME_KIND:
        for one, other in itertools.combinations((role for role in kind if role in pairs), 2):
            yield (Count.COPY, one, other), pairs[one] == pairs[other]


def varies(tally: Tally, role: str) -> bool:
    """Enough for a pattern in it to mean something."""
    return min(tally[Count.KNOWN, role], 2 * tally[Count.VARIES, role]) >= ENOUGH


def _is_rotated(tally: Tally, roles: list[str]) -> bool:
    """Whether the events were turned so that one object is along an axis. The others' azimuths are
    then not flat, as they are beside a column that was never filled."""
    fixed = [
        role for role in roles if role in (*_AZIMUTHS, "mety") and not tally[Count.VARIES, role]
    ]
    counts = (
        (tally[Count.ALONG_X, x], tally[Count.KNOWN, x]) for x in _AZIMUTHS if varies(tally, x)
    )
    return len(fixed) == 1 and any(
        abs(2 * n - total) > _ALIGNED * math.sqrt(total) for n, total in counts
    )


def _one_sign(role: str) -> str:
    cure = (
        "as |eta| and the polar angle have; store the pseudorapidity, with its sign"
        if role in _ETAS
        else "as if it were an absolute value; check that it is the right quantity"
    )
    return f"{role} has one sign in every pair, {cure}"


def _of_one(tally: Tally, role: str, rotated: bool) -> Iterator[Finding]:
    known, excused = tally[Count.KNOWN, role], rotated and role not in (*_ETAS, *_PTS)
    key = "MET constant" if role in ("met", "metx") else f"column {role}"
    if known >= ENOUGH and not tally[Count.VARIES, role] and not (excused and role != "met"):
        yield Finding(key, f"{role} is the same in every pair; check that it was filled")
    elif varies(tally, role) and tally[Count.WHOLE, role] > _NEARLY_ALL * known:
        text = f"{role} holds whole numbers, as a counter or a code does"
        yield Finding(key, f"{text}; check that it is the right quantity")
    elif (odd := share(tally, (Count.DEGREES, role))) > MANY:
        if not (role == "metphi" and share(tally, Count.MET_NEGATIVE) > MANY):  # then it is y
            text = f"in {odd:.0%} of the pairs, {role} is above 2 pi; store it in radians"
            yield Finding(f"degrees {role}", text)
    elif (
        role in _SIGNED
        and varies(tally, role)
        and tally[Count.NEGATIVE, role] in (0, known)
        and not excused
    ):
        yield Finding("MET form" if role == "metx" else f"one sign {role}", _one_sign(role))


def findings_of_columns(tally: Tally) -> Iterator[Finding]:
    """A scan, in which the user keeps most of the inputs fixed, can only be in degrees."""
    roles = [role for role in _ROLES if tally[Count.KNOWN, role]]
    if sum(bool(tally[Count.VARIES, role]) for role in roles) <= MOST * len(roles):
        yield from (x for role in roles for x in _of_one(tally, role, False) if "degrees" in x.key)
        return
    rotated = _is_rotated(tally, roles)
    for role in roles:
        yield from _of_one(tally, role, rotated)
    for one, other in (pair for kind in _SAME_KIND for pair in itertools.combinations(kind, 2)):
        odd, of_one_leg = share(tally, (Count.COPY, one, other)), other == one.replace("phi", "eta")
        text = f"in {odd:.0%} of the pairs, {one} is {other}"
        if of_one_leg and odd > SOME:
            cure = "like a wrong copy or a placeholder; mark an absent leg by a negative pT"
            yield Finding(f"copy {one} {other}", f"{text}, {cure}")
        elif odd > MANY:
            yield Finding(f"copy {one} {other}", f"{text}; check how they were filled")
    for n, eta, phi in () if rotated else zip(_SIDES, _ETAS, _PHIS, strict=True):
        beyond = share(tally, (Count.BEYOND_THE_TRACKER, eta)) if varies(tally, eta) else 0
        if (
            beyond > SOME
            and not tally[Count.BEYOND_THE_TRACKER, phi]
            and tally[Count.NEGATIVE, eta]
        ):
            text = f"{name_of(n)} has an eta that looks like phi, and a phi that looks like eta"
            yield Finding(f"swapped {n}", f"{text}; check that they are not swapped")
