"""Judging what is read from a tree. `values.py` has what also holds for arrays."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._errors import Curable, Guess
from ..declared.inputs import CARTESIAN, MET_FORMS, POLAR
from ..io.config import Config
from ..io.layouts import frameworks
from ..io.layouts.detection import survey_of
from ..io.layouts.leg_types import corrected_channel, shown_channel
from ..io.layouts.mapping import BranchMap
from ..io.layouts.met_names import met_names
from ..io.layouts.particles import Particle
from ..io.layouts.reader import Read
from ..io.layouts.references import Chunk, Reference
from ..io.pairing.choosers import Fixed
from . import tally as tallies
from .counting import ENOUGH, HARDLY_ANY, MANY, MOST, SOME, Count, Tally, share, uncut
from .finding import Finding, distinct
from .named import findings_of_named, tally_of_named
from .shifts import unsound
from .values import channel_by_mass, judge, met_form, of_expressions

# Wrong units or roles cause other findings too, so they are cured first.
_FIRST_CURES = {"units": 0, "MET form": 1, "MET_TINY": 2, "MET_HUGE": 2, "MET wide": 2}
# These rest on how values are distributed, which a cut on any branch can change.
_OF_PATTERNS = ("one sign", "swapped", "MET form", "no pairs", "contested", "no tau")
_MEASURED = (*POLAR, *CARTESIAN, "m", "e", *sum(MET_FORMS, ()))


def _unpicked_lists(mapped: BranchMap) -> list[Particle]:
    legs = mapped.chooser.particles if mapped.fixed else ()
    return [x for x in legs if x.element is None and mapped.table.holds_lists(x.momentum.branch)]


def tally_of(mapped: BranchMap, chunk: Chunk, read: Read) -> Tally:
    tally = tallies.tally_of(read.inputs, mapped.config.fit, units=mapped.fixed)
    tally.update({Count.ENTRIES: chunk.size, Count.CONTESTED: read.choice.contested})
    if read.choice.unidentified is not None:
        tally[Count.UNIDENTIFIED] = int(np.count_nonzero(read.choice.unidentified))
        tally[Count.TOO_CLOSE] = read.choice.too_close
    for particle in () if mapped.fixed else mapped.chooser.particles:
        # In the wrong units nothing passes the cuts, so all objects count.
        stored = chunk.lists(particle.momentum.branch).content
        tally.update(tallies.tally_of_units(stored if "pt" in particle.fields else abs(stored)))
    for n, leg in enumerate(mapped.chooser.particles if mapped.fixed else (), 1):
        tally.update(tallies.tally_of_rounding(read.inputs, n, mapped.fields(n - 1, leg)))
    tally.update(tally_of_named(mapped, chunk, read.choice))
    for leg in _unpicked_lists(mapped):
        several = chunk.lists(leg.momentum.branch).counts > 1
        tally[Count.SEVERAL, str(leg.momentum)] = int(np.count_nonzero(several))
    return tally


class Facts(NamedTuple):
    """What the findings say of a tree. JSON can hold it, so that the parts of a batch job can be
    judged together without opening their input again."""

    place: str
    layout: str
    fixed: bool  # whether each entry has one pair
    warnings: Sequence[str]  # that the names alone raise
    whole_lists: Sequence[str]  # the momenta of legs that are lists without a position
    legs_named: bool  # whether --branch names any of their fields
    met: dict[str, str]  # the branches, by role
    guessed_from: str  # the name that has told the legs' types, if nothing else has
    guessed_types: Sequence[int]
    weighed: bool  # whether a leg has a mass
    listed_shifts: dict[str, str]  # by variation: a list that it reads in place of a number
    # These take time to find, and are empty unless the tally calls for them.
    survey: str = ""
    other_mets: Sequence[str] = ()
    likely_channel: str = ""
    cut_on_values: bool = False  # whether a cut reads something that the fit reads
    read_twice: Sequence[str] = ()  # in words


def _hardly_any_pair(tally: Tally) -> bool:
    return tally[Count.PAIRS] <= HARDLY_ANY * tally[Count.ENTRIES]


def _met_is_no_measurement(tally: Tally) -> bool:
    return not tally[Count.MET_VARIES] or tally[Count.MET_COUNTS] == tally[Count.PAIRS]


def _cuts_on_values(mapped: BranchMap) -> bool:
    cut = set(mapped.selection.branches if mapped.selection else ())
    return bool(mapped.pair_cut) or any(use.source.branch in cut for use in mapped.uses())


def _read_twice(mapped: BranchMap) -> list[str]:
    """The columns that the user has named for one role, and that keep another by their names."""
    roles: dict[Reference, list[str]] = {}
    for role, particle, source in mapped.uses() if mapped.fixed else ():
        measured = role in _MEASURED or role.rpartition("_")[0] in _MEASURED
        if measured and (particle is None or particle.element is None):
            roles.setdefault(source, []).append(role)
    named = mapped.config.files.branches
    return [
        f"{source} is read as {' and as '.join(each)}"
        for source, each in roles.items()
        if {role in named for role in each} == {True, False}
    ]


def _likely_channel(mapped: BranchMap, legs: Sequence[Particle], tally: Tally) -> str:
    if tally[Count.UNKNOWN_TYPE] == tally[Count.PAIRS] >= ENOUGH:
        return shown_channel(mapped.table, legs)
    one, two = (leg.pdg_id for leg in legs)
    channel = channel_by_mass(tally, (one, two)) if mapped.fixed and one and two else None
    return corrected_channel(mapped.table, legs, channel) if channel else ""


def facts_of(mapped: BranchMap, tally: Tally) -> Facts:
    table, chooser, pairs = mapped.table, mapped.chooser, tally[Count.PAIRS]
    legs = [chooser.suppliers(side)[0] for side in (0, 1)]
    listed = (
        (name, str(source))
        for name, varied in mapped.varied.items()
        for source in varied.references()[::-1]
        if mapped.fixed or source in varied.replaced.event.values()
        if source.element is None and table.holds_lists(source.branch)
    )
    other_mets = met_names(table) if pairs and _met_is_no_measurement(tally) else []
    return Facts(
        str(table),
        mapped.layout,
        mapped.fixed,
        mapped.warnings,
        [str(leg.momentum) for leg in _unpicked_lists(mapped)],
        bool(mapped.nominal.legs),
        {role: str(source) for role, source in mapped.met.items()},
        chooser.guessed_from or "" if isinstance(chooser, Fixed) else "",
        [leg.pdg_id for leg in legs],
        any(leg.fields.keys() & {"m", "e"} for leg in legs),
        dict(listed),
        survey_of(table) if tally[Count.ENTRIES] and _hardly_any_pair(tally) else "",
        [name for name in other_mets if name != mapped.met_name],
        _likely_channel(mapped, legs, tally),
        _cuts_on_values(mapped),
        _read_twice(mapped),
    )


def _by_position(listed: Sequence[str]) -> tuple[str, dict[str, Guess]]:
    """A cure for legs that are whole lists, in words and as settings."""
    if not listed:
        return "--legs A,B", {}
    names = [re.sub("(?i)[_.]?(pt|px)(_nosys)?$", "", branch) for branch in listed]
    legs = f"{names[0]}[0],{names[-1]}[{int(names[0] == names[-1])}]"
    return f"--legs '{legs}'", {"legs": Guess([legs])} if len(listed) == 2 else {}


def _pairs(facts: Facts, config: Config, tally: Tally) -> Iterator[Finding]:
    entries, pairs, files = tally[Count.ENTRIES], tally[Count.PAIRS], config.files
    flag, cure = _by_position(facts.whole_lists)
    if facts.fixed and share(tally, Count.ONE_OBJECT, Count.PRESENT, 1) > MOST:
        text = f"one object is both legs; name two different ones, as {flag}"
        yield Finding("one object", text, {})
    for branch in facts.whole_lists:
        if (several := tally[Count.SEVERAL, branch]) > HARDLY_ANY * entries:
            text = (
                f"{branch} has several entries in {several:,} of {entries:,} events, which "
                f"get no pair; choose with --legs, by position as in {flag} or by the pair rule"
            )
            certain = {} if facts.legs_named else cure
            yield Finding(f"several in {branch}", text, certain if several == entries else None)
    if entries >= ENOUGH and _hardly_any_pair(tally):
        cause = (
            "That may be right for this sample, with --identified or the cuts under [nanoaod]"
            if (files.identified or files.nanoaod) and not facts.fixed
            else f"If the legs are other objects, name them with --legs. {facts.survey}"
        )
        yield Finding("no pairs", f"hardly any event has a pair: {pairs:,} of {entries:,}. {cause}")
    elif pairs >= ENOUGH and (contested := tally[Count.CONTESTED]) > MOST * pairs:
        aside = "" if files.set_aside_z else "give --set-aside-z if there is a Z boson too, "
        yield Finding(
            "contested",
            f"most events ({contested:,} of {pairs:,}) have several candidate pairs, of "
            f"which the rule takes the hardest. Add identification cuts under [nanoaod], {aside}"
            "or name your own pair with --legs",
        )


def _met(facts: Facts, config: Config, tally: Tally) -> Iterator[Finding]:
    if form := met_form(tally):
        roles = {role: facts.met[now] for role, now in (form.cure or {}).items()}
        text = f"{form.text}; name them in the right roles with --branch"
        yield Finding(form.key, text, {"branches": roles} if roles else None)
    if min(tally[Count.PAIRS], 2 * tally[Count.PT_VARIES]) < ENOUGH:
        return
    (role, source), others = next(iter(facts.met.items())), facts.other_mets
    if _met_is_no_measurement(tally):
        text = f"the MET {source} is {'a counter' if tally[Count.MET_VARIES] else 'constant'}"
        text += "; choose the real one with --met"
        real = tally[Count.MET_ZERO] == tally[Count.PAIRS] or not tally[Count.MET_COUNTS]
        if role not in config.files.branches:
            text += f", or insist on this one with --branch {role}={source}" * real
            yield Finding("MET constant", text, {"met": Guess(others)})
        else:
            yield Finding("MET constant", text, None if real else {})
    elif (odd := share(tally, Count.MET_ZERO)) > SOME:
        text = f"in {odd:.0%} of the pairs the MET {source} is zero; is it filled?"
        yield Finding("MET zero", text)


def _leg_types(facts: Facts, config: Config, tally: Tally) -> Iterator[Finding]:
    shown = [facts.likely_channel] if facts.likely_channel else []
    if (odd := share(tally, Count.UNKNOWN_TYPE)) > MANY:
        text = (
            f"the legs' types are unknown for {odd:.0%} of the pairs in the layout {facts.layout}; "
            "give --channel, [leg_codes] or [channel_codes], or another layout, such as --layout "
            f"{frameworks.GENERIC}"
        )
        if tally[Count.UNKNOWN_TYPE] == tally[Count.PAIRS] >= ENOUGH:
            yield Finding("unknown type", text, {"channel": Guess(shown)})
        else:
            yield Finding("unknown type", text)
    if name := facts.guessed_from:
        one, two = facts.guessed_types
        if one and two and channel_by_mass(tally, (one, two)):
            said = (f.text for f in judge(tally, config.fit) if " like a" in f.key)
            text = f"the channel was guessed from the name '{name}', but {next(said)}"
            text += "".join(f". Also, {twice}; check --branch" for twice in facts.read_twice)
            yield Finding("guess", text, {"channel": Guess(shown)})
        elif re.search(r"(?<![A-Za-z])TT(?![a-z])", name) and not facts.weighed:
            text = "the channel tt was guessed from the tree's name, which may be a top sample's"
            yield Finding("guess", f"{text}; give --channel")
    if (
        config.files.decay_mode_codes
        and tally[Count.TAU, 1] + tally[Count.TAU, 2] >= ENOUGH
        and not any(tally[key, n] for key in (Count.NO_MODE, Count.HAS_A_MODE) for n in (1, 2))
    ):
        text = "[decay_mode_codes] has no effect, because no decay mode is read"
        yield Finding("mode codes", f"{text}; name its branch with --branch decayMode_2=NAME")
    modeless, taus = (tally[key, 1] + tally[key, 2] for key in (Count.NO_MODE, Count.TAU))
    if config.files.decay_mode_codes and modeless > MANY * taus:
        yield Finding(
            "mode codes",
            f"{modeless / taus:.0%} of the hadronic taus have a decay mode that [decay_mode_codes] "
            "does not list; list also the codes that stay as they are",
        )


def _variations(facts: Facts, config: Config, tally: Tally) -> Iterator[Finding]:
    for name, cause, *_ in unsound(tally) if facts.listed_shifts else ():
        if (branch := facts.listed_shifts.get(name)) and cause.startswith("fails"):
            text = f"the variation '{name}' fails, because {branch} holds lists"
            yield Finding(f"variation {name}", f"{text}; name an element, as {branch}[0]")


def _findings(facts: Facts, config: Config, tally: Tally) -> list[Finding]:
    return distinct(
        [
            *(Finding(text, text) for text in facts.warnings),
            *(Finding(text, f"{text}; check --branch") for text in facts.read_twice),
            *findings_of_named(tally),
            *(
                f
                for look in (_pairs, _met, _leg_types, _variations)
                for f in look(facts, config, tally)
            ),
            *judge(tally, config.fit, config.files.met_scale_found is not None),
        ]
    )


def findings_of(facts: Facts, config: Config, tally: Tally) -> list[Finding]:
    """What a cut may have done to the values is a finding only if it also shows without the cut."""
    found = _findings(facts, config, tally)
    if found and (before := uncut(tally)):
        before.update({key: tally[key] for key in (Count.VALID, Count.MET_INCOMPATIBLE)})
        anyway = {finding.key for finding in _findings(facts, config, before)}
        found = [
            finding
            for finding in found
            if finding.key in anyway
            or not (facts.cut_on_values or finding.key.startswith(_OF_PATTERNS))
        ]
    return distinct([*found, *of_expressions(tally)])


def require_plausible(mapped: BranchMap, tally: Tally) -> list[Finding]:
    """Raises the finding that is certain, if there is one. Returns the others."""
    found = findings_of(facts_of(mapped, tally), mapped.config, tally)
    certain = [finding for finding in found if finding.cure is not None]
    for first in sorted(certain, key=lambda finding: _FIRST_CURES.get(finding.key, 3))[:1]:
        raise Curable(f"in {mapped.table}, {first.text}", **(first.cure or {}))
    return found
