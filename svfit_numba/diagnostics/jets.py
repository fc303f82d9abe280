"""Counting and judging the jets of the four-body fit."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ..declared.four_body import JET_SIDES, role_of
from ..inputs.jets import is_also_another, is_no_jet_s_mass
from ..numerics.lanes import Array
from ..settings.four_body import SHARPEST_JET, WIDEST_JET
from .counting import ENOUGH, FEW, MANY, MOST, SOME, Count, Key, Tally, share
from .finding import Finding

_UNIT_GAP = 100.0  # no sample's typical jet is this many times harder or softer than its legs


def _faults(pairs: Mapping[str, Array], n: int) -> dict[Count, Array]:
    pt, mass, resolution = (pairs[role_of(field, n)] for field in ("pt", "m", "resolution"))
    ratio = pt / pairs["pt_1"]
    return {
        Count.JET_IS_ANOTHER: is_also_another(pairs, n),
        Count.JET_UNITS: (ratio > _UNIT_GAP) | (ratio < 1 / _UNIT_GAP),
        Count.NO_JET_S_MASS: is_no_jet_s_mass(pt, mass),
        Count.NO_RESOLUTION: ~((resolution >= SHARPEST_JET) & (resolution <= WIDEST_JET)),
    }


def conditions_of_jets(pairs: Mapping[str, Array]) -> Iterator[tuple[Key, Array]]:
    """A fault of either jet counts for the event."""
    first, second = (_faults(pairs, n) for n in JET_SIDES)
    both = (pairs[role_of("pt", JET_SIDES[0])] > 0) & (pairs[role_of("pt", JET_SIDES[1])] > 0)
    yield Count.TWO_JETS, both
    yield from ((count, both & (first[count] | second[count])) for count in first)


def findings_of_jets(tally: Tally) -> Iterator[Finding]:
    """What holds in most of the events with two jets is certainly wrong."""
    problems = {
        Count.JET_IS_ANOTHER: "is also a leg, or the other jet; name two other objects as jets",
        Count.JET_UNITS: "is in other units than the legs; store all in the same",
        Count.NO_JET_S_MASS: (
            "has a mass above its pT, or an energy below its momentum. Check that the mass is not "
            "an energy or the reverse, and that it has the units of the pT"
        ),
        Count.NO_RESOLUTION: (
            f"has no resolution from {SHARPEST_JET:g} to {WIDEST_JET:g}. It must be relative, so "
            "divide one in GeV by the energy, as --jet-resolution 'JER / e'"
        ),
    }
    for count, problem in problems.items():
        if (odd := share(tally, count, Count.TWO_JETS, FEW)) > SOME:
            text = f"in {odd:.0%} of the events, a jet {problem}"
            yield Finding(count.name, text, {} if odd > MOST else None)
    if tally[Count.PAIRS] >= ENOUGH and (both := tally[Count.TWO_JETS]) < MANY * tally[Count.PAIRS]:
        text = (
            f"only {both:,} of {tally[Count.PAIRS]:,} pairs have two jets; check what --jets names"
        )
        yield Finding("no jets", text)
