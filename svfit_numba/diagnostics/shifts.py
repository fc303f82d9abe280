"""Judging a variation's inputs against the nominal ones.

A systematic shift is small for most events, and follows the nominal value event by event. So each
quantity that a variation moves has an *allowance*, the largest move that is still small. A move
beyond it is *large*. A large move is also *unrelated* if it leaves less than half of the nominal
value or more than twice that; of a vector, the part along the nominal one counts. Zeros, factors,
differences and other units are all unrelated. A small MET that is turned round has moved little.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..declared.four_body import JET_SIDES, name_of, role_of
from ..declared.inputs import (
    MET_FORMS,
    TAU,
    superseded,
)
from ..declared.names import words
from ..inputs.momenta import met_components, wrapped
from ..inputs.scales import (
    factor_role,
    field_role,
    fields_read_by,
    is_momentum,
    legs_scaled_by,
    where_holds,
)
from ..inputs.settled import Columns
from ..numerics.lanes import Array
from ..settings.fit import Settings
from ..settings.variations import DIFFERENCES, is_correction, label_of
from .counting import ENOUGH, FEW, MOST, SOME, Count, Tally, counted_where
from .finding import Finding
from .histogram import histogram_of, quantiles

# The allowances. The largest energy scales, those of leptons that fake a tau, are near 10 %.
OF_A_MOMENTUM, _OF_A_RESOLUTION, _OF_AN_ANGLE = 0.25, 0.6, 0.25
_OF_A_MASS = 0.3  # GeV, for a light tau
# That of the MET is the largest of these four. In NanoAOD, sound shifts move it by a median of up
# to 6 GeV, or a quarter of its resolution. Two METs of one event differ by 25 to 35 GeV.
_OF_THE_MET = 10.0  # GeV
_SHARE_OF_THE_RESOLUTION, _SHARE_OF_THE_MET, _SHARE_OF_ALL_PT = 0.5, 0.15, 0.05
_RELATED, SAME_MAGNITUDE = 2.0, 10.0  # factors from the nominal value
_SAME_MOVE = 0.1  # two moves are one if they differ by less than this share
_OF_THE_RESOLUTION = ("metcov00", "metcov11", "met_resolution", "sumEt")
_FOR_A_DIFFERENCE = (
    "what is added or subtracted must be a difference, in the same units. "
    "A shifted value replaces the nominal one instead"
)
_FOR_A_RARE_CONDITION = 1000  # pairs; a `where` may select, say, the 1 % of taus that are muons
_FOR_SOME = "leave out the objects for which it has none, with where"
_FOR_A_FILE = (
    "check the order and the units of its inputs, and leave out the legs that the correction "
    "file does not cover, with decay_modes or where"
)
_COUNTS = (Count.MOVED, Count.UNUSABLE, Count.LARGE, Count.UNRELATED, Count.OTHER_MAGNITUDE)


class Nominal:
    """The pairs, in GeV, with what all variations need of them."""

    def __init__(self, pairs: Columns, types: list[Array], variance: Callable[[], Array]) -> None:
        self.pairs, self.types, self._variance = pairs, types, variance

    @functools.cached_property
    def met(self) -> tuple[Array, Array]:
        return met_components(self.pairs)

    @functools.cached_property
    def met_allowance(self) -> Array:
        size = np.hypot(*self.met)
        jets = sum(np.fmax(self.pairs.get(role_of("pt", n), 0), 0) for n in JET_SIDES)
        of_all = _SHARE_OF_ALL_PT * (size + self.pairs["pt_1"] + self.pairs["pt_2"] + jets)
        resolution = _SHARE_OF_THE_RESOLUTION * np.sqrt(self._variance())
        return np.fmax(np.fmax(_SHARE_OF_THE_MET * size, of_all), np.fmax(resolution, _OF_THE_MET))


class _Move(NamedTuple):
    """A quantity before and after, as the components of a vector. NaN cannot be fitted."""

    quantity: str
    unit: str  # of the move's size; "%" is relative to the nominal value
    before: tuple[Any, ...]
    after: tuple[Array, ...]
    allowance: Array | float


def _positive(values: Array) -> Array:
    return np.where(values > 0, values, np.float32(np.nan))


def _moves_of_leg(nominal: Nominal, own: Columns, n: int) -> Iterator[_Move]:
    def both(field: str) -> tuple[Array, Array] | None:
        before, after = (columns.get(role_of(field, n)) for columns in (nominal.pairs, own))
        return None if before is None or after is None else (before, after)

    if not (pt := both("pt")):
        return
    yield _Move(
        f"the pT of {name_of(n)}",
        "%",
        (_positive(pt[0]),),
        (_positive(pt[1]),),
        OF_A_MOMENTUM * pt[0],
    )
    if mass := both("m"):  # a lepton's is not used, and nor is that of a leg which has gone
        after = np.where((nominal.types[n - 1] == TAU) & (pt[1] > 0), mass[1], mass[0])
        allowance = np.fmax(OF_A_MOMENTUM * mass[0], _OF_A_MASS)
        yield _Move(f"the mass of {name_of(n)}", "GeV", mass[:1], (after,), allowance)
    for angle in ("eta", "phi"):
        if (angles := both(angle)) and (step := (angles[1] - angles[0]) * (pt[1] > 0)).any():
            step = abs(step) if angle == "eta" else abs(wrapped(step))
            there = np.where(pt[0] > 0, np.float32(1), np.float32(np.nan))  # a jet may be absent
            yield _Move(f"the {angle} of {name_of(n)}", "", (there,), (there - step,), _OF_AN_ANGLE)


def _moves_of_met(nominal: Nominal, own: Columns) -> Iterator[_Move]:
    if any(role in own for form in MET_FORMS for role in form):
        after = met_components(superseded(nominal.pairs, own))
        yield _Move("the MET", "GeV", nominal.met, after, nominal.met_allowance)
    for role in (role for role in _OF_THE_RESOLUTION if role in own and role in nominal.pairs):
        before, ratio = _positive(nominal.pairs[role]), _positive(own[role]) / nominal.pairs[role]
        ratio = ratio if role == "met_resolution" else np.sqrt(ratio)
        yield _Move(
            f"the MET's resolution in {role}", "%", (before / before,), (ratio,), _OF_A_RESOLUTION
        )


def _moves_of_scale(
    variation: Mapping[str, Any], nominal: Nominal, own: Columns
) -> Iterator[_Move]:
    scale = variation["scale"]
    if isinstance(scale, float) and abs(scale - 1) <= OF_A_MOMENTUM:
        return
    factors = []
    for n, types in enumerate(nominal.types, 1):
        scaled = legs_scaled_by(variation, types, nominal.pairs.get(f"decayMode_{n}"))
        factors.append(np.where(scaled, own.get(factor_role(n), scale), 1))
    for n, known in enumerate(np.nan_to_num(factors, nan=1), 1):
        yield _Move(f"the scale of {name_of(n)}", "%", (1.0,), (known,), OF_A_MOMENTUM)
    # A pair counts once, whichever of its objects has no value.
    yield _Move("its scale", "", (0.0,), (abs(np.array(factors) - 1).sum(axis=0),), np.inf)


def _tally_of_move(name: str, move: _Move) -> Tally:
    quantity, unit, before, after, allowance = move
    step2: Any = sum((a - b) ** 2 for a, b in zip(after, before, strict=True))
    large, key = np.flatnonzero(step2 > allowance**2), (name, quantity, unit)
    conditions = {Count.MOVED: step2 > 0}
    if (unusable := np.isnan(step2)).any():
        conditions[Count.UNUSABLE] = unusable & ~np.isnan(before[0])
    sizes = {}
    if len(large):
        old, new = ([x[large] if np.ndim(x) else x for x in parts] for parts in (before, after))
        old2, new2 = (sum(x * x for x in parts) for parts in (old, new))
        along = sum(a * b for a, b in zip(new, old, strict=True)) / old2
        conditions |= {
            Count.LARGE: large >= 0,
            Count.UNRELATED: ~((along > 1 / _RELATED) & (along < _RELATED)),
            Count.OTHER_MAGNITUDE: abs(np.log(new2 / old2)) > 2 * math.log(SAME_MAGNITUDE),
        }
        sizes = histogram_of(np.sqrt(step2[large] * (100**2 / old2 if unit == "%" else 1)))
    tally = counted_where(((count, *key), holds) for count, holds in conditions.items())
    tally.update({(Count.SIZE, *key, at): n for at, n in sizes.items()})
    return tally


def _written_for_gev(variation: Mapping[str, Any], own: Columns, n: int) -> int:
    """Of a leg in MeV: in how many pairs the numbers in `where` fall among its momenta in GeV.

    The condition then changes its answer from TeV to GeV, and again from GeV to MeV.
    """
    names = fields_read_by({"where": variation["where"]})
    if any(field_role(x, n) not in own for x in names) or not any(map(is_momentum, names)):
        return 0
    mev, gev, tev = (
        where_holds(
            variation, {x: own[field_role(x, n)] / (unit if is_momentum(x) else 1) for x in names}
        )
        for unit in (1, 1e3, 1e6)
    )
    return int(min(np.count_nonzero(gev != mev), np.count_nonzero(gev != tev)))


def _applied_twice(variation: Mapping[str, Any], nominal: Nominal, own: Columns) -> Tally:
    """Of a scale beside replaced inputs: in how many pairs those have moved as it will move
    them."""
    gain, again = 0j, False
    for n, types in enumerate(nominal.types[:2], 1):
        pt, phi, modes = (
            nominal.pairs.get(f"{x}_{n}", np.array(-1)) for x in ("pt", "phi", "decayMode")
        )
        scaled = legs_scaled_by(variation, types, modes)
        step = scaled * (own.get(factor_role(n), variation["scale"]) - 1) * pt
        again |= abs(own.get(f"pt_{n}", pt) - pt - step) < _SAME_MOVE * abs(step)
        gain += step * np.exp(1j * phi)
    (x, y), (old_x, old_y) = met_components(superseded(nominal.pairs, own)), nominal.met
    again |= abs(x - old_x + 1j * (y - old_y) + gain) < _SAME_MOVE * abs(gain)
    conditions: Any = {Count.SCALED: gain != 0, Count.SCALED_TWICE: again}
    return counted_where(((count, variation["name"]), holds) for count, holds in conditions.items())


def tally_of_shift(
    variation: Mapping[str, Any], nominal: Nominal, own: Columns, settings: Settings
) -> Tally:
    """`own` are the columns that it replaces, for the same pairs and in GeV."""
    name, tally, sides = variation["name"], Tally(), range(1, len(nominal.types) + 1)
    moves = [move for n in sides for move in _moves_of_leg(nominal, own, n)]
    moves += _moves_of_met(nominal, own)
    moves += _moves_of_scale(variation, nominal, own) if "scale" in variation else ()
    if is_correction(name):
        tally[Count.CORRECTED, name] = sum(
            int(np.count_nonzero(own[factor_role(n)] != 1)) for n in sides
        )
    for move in moves:
        tally.update(_tally_of_move(name, move))
    if "scale" in variation and not own.keys().isdisjoint(("pt_1", "pt_2", "met", "metx")):
        tally.update(_applied_twice(variation, nominal, own))
    if "where" in variation and settings.units == "MeV":
        tally[Count.WRITTEN_FOR_GEV, name] = sum(_written_for_gev(variation, own, n) for n in sides)
    return tally


def _clearly_most(count: int, total: int) -> bool:
    """More than half, by two standard deviations; or of a handful, all."""
    return count > MOST * total + math.sqrt(total) or count == total >= FEW


class Unsound(NamedTuple):
    """A variation that breaks the rule."""

    name: str
    cause: str  # continues "the variation NAME ..."
    cure: str
    is_no_shift: bool  # whether it cannot be one at all


def _size(tally: Tally, key: tuple[str, ...]) -> str:
    sizes = (k for k in tally if isinstance(k, tuple) and k[:4] == (Count.SIZE, *key))
    median = float(f"{quantiles({k[4]: tally[k] for k in sizes}, [0.5])[0]:.2g}")
    return f"{median:,g} {key[2]}".strip()


def _judged(tally: Tally, key: tuple[str, ...]) -> Unsound | None:
    """A few pairs may always differ much, where a shift makes a framework choose other legs."""
    (name, quantity, _), pairs = key, tally[Count.PAIRS]
    moved, unusable, large, unrelated, other_magnitude = (tally[(x, *key)] for x in _COUNTS)
    least, of_scale = max(SOME * pairs, FEW), "scale" in quantity
    cure = (
        "a scale must be a factor such as 1.03, and for a relative shift give scale = '1 + NAME'"
        if of_scale
        else "check that it holds the shifted value of what the nominal fit reads, in the same "
        "units, and no factor, difference or placeholder"
    )
    if unusable and (of_scale or (unusable >= FEW and unusable > MOST * pairs)):
        problem = "has no value or is far from one" if of_scale else "is missing or a placeholder"
        cause = f"fails for {unusable:,} of {pairs:,} pairs, where {quantity} {problem}"
        mostly = _clearly_most(unusable, moved + unusable)
        return Unsound(name, cause, _FOR_SOME if of_scale and not mostly else cure, mostly)
    is_no_shift = unrelated >= least and _clearly_most(unrelated, moved)
    if is_no_shift or other_magnitude >= least:
        problem = "does not follow the nominal values"
    elif large >= least and _clearly_most(large, moved):
        problem = "is too large"
    else:
        return None
    size = f"in {large / pairs:.0%} of the pairs it moves {quantity} by about {_size(tally, key)}"
    return Unsound(name, f"{problem}: {size}", cure, is_no_shift)


def unsound(tally: Tally) -> list[Unsound]:
    """By the gravest fault of each."""
    moves = {key[1:] for key in tally if isinstance(key, tuple) and key[0] in _COUNTS[:2]}
    found = filter(None, (_judged(tally, key) for key in sorted(moves)))
    by_name = {each.name: each for each in sorted(found, key=lambda each: each.is_no_shift)}
    return [by_name[name] for name in sorted(by_name)]


def enough_to_touch(scaling: Mapping[str, Any]) -> int:
    """Among so many pairs, a scale that changes none is likely to be a mistake."""
    return _FOR_A_RARE_CONDITION if "where" in scaling else ENOUGH


def _of_a_scaling(
    scaling: Mapping[str, Any], earlier: Sequence[Mapping[str, Any]], tally: Tally
) -> Iterator[Finding]:
    """`earlier` are the corrections that come before it."""
    name, label = scaling["name"], label_of(scaling["name"])
    if is_correction(name) and {k: x for k, x in scaling.items() if k != "name"} in earlier:
        text = f"{name} repeats an earlier one, and both are applied"
        yield Finding("repeated", f"{text}; give it once, and check that no two sections overlap")
    read = fields_read_by({"scale": scaling["scale"]}) if isinstance(scaling["scale"], str) else []
    others = [field for field in read if "pt" in words(field)[:1] and not is_momentum(field)]
    if others and "pt" in read and any(each["leg"] == scaling["leg"] for each in earlier):
        yield Finding(
            f"mixed {name}",
            f"the scale of {label} reads pt as corrected, and {others[0]} as stored, so their "
            "ratio would undo the correction. To fit a stored pT, let it replace the nominal one",
        )
    for n in (1, 2) if "decay_modes" in scaling else ():
        taus = tally[Count.TAU, n]
        if (lacking := taus - tally[Count.HAS_A_MODE, n]) >= max(MOST * taus, FEW):
            yield Finding(
                f"modes of {name}",
                f"{label} selects decay modes, but in {lacking:,} of {taus:,} pairs the tau of leg "
                f"{n} has none, and is not scaled; give that leg's as decayMode_{n}",
            )


def findings_of_shifts(tally: Tally, settings: Settings) -> Iterator[Finding]:
    tabulated = {each["name"] for each in settings.scalings if isinstance(each["scale"], dict)}
    moving = {each["name"] for each in settings.variations if each.keys() & DIFFERENCES.keys()}
    for name, cause, cure, is_no_shift in unsound(tally):
        cure = _FOR_A_DIFFERENCE if name in moving else _FOR_A_FILE if name in tabulated else cure
        certain = is_no_shift and is_correction(name) and tally[Count.PAIRS] >= ENOUGH
        yield Finding(
            f"variation {name}", f"{label_of(name)} {cause}; {cure}", {} if certain else None
        )
    for i, scaling in enumerate(settings.scalings):
        name, earlier = scaling["name"], settings.corrections[:i]
        yield from _of_a_scaling(scaling, earlier, tally)
        if (
            is_correction(name)
            and tally[Count.PAIRS] >= enough_to_touch(scaling)
            and not tally[Count.CORRECTED, name]
        ):
            yield Finding(f"idle {name}", f"{name} changes no pair; check which legs it names")
        if _clearly_most(tally[Count.SCALED_TWICE, name], tally[Count.SCALED, name]):
            yield Finding(
                f"twice {name}",
                f"the variation '{name}' applies its shift twice: the inputs that it replaces have "
                "moved already, and its scale moves the leg and the MET again. Leave out the "
                "scale, or those inputs",
            )
        if tally[Count.WRITTEN_FOR_GEV, name] >= FEW:
            yield Finding(
                f"units of {name}",
                f"the numbers in the condition of {label_of(name)} look like GeV, but the "
                "legs' fields are read as they are stored, in MeV; multiply the numbers by 1000",
            )
