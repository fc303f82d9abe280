"""Judging what is read from a tree. `diagnostics/values.py` has what also holds for arrays."""

from __future__ import annotations

import collections
import re
from collections.abc import Iterator, Sequence

import numpy as np

from .._errors import Curable
from ..declared.inputs import INPUTS, LEG_TYPES, POLAR
from ..inputs.scales import NO_FACTOR, factor_role, is_plausible
from ..io.layouts import frameworks
from ..io.layouts.detection import survey_of
from ..io.layouts.leg_types import no_channel
from ..io.layouts.mapping import BranchMap
from ..io.layouts.met_names import met_names
from ..io.layouts.particles import Particle
from ..io.layouts.reader import Read, one_object
from ..io.layouts.references import Chunk
from ..io.pairing.choosers import Fixed
from ..numerics.lanes import Array
from . import tally as tallies
from .tally import Tally
from .values import (
    ENOUGH,
    HARDLY_ANY,
    MANY,
    MOST,
    SOME,
    Finding,
    channel_by_mass,
    judge,
    met_form,
    share,
)


def _unpicked_lists(mapped: BranchMap) -> list[Particle]:
    legs = mapped.chooser.particles if mapped.fixed else ()
    return [x for x in legs if x.element is None and mapped.table.holds_lists(x.momentum.branch)]


def tally_of(mapped: BranchMap, chunk: Chunk, read: Read) -> Tally:
    nominal, found = read.inputs.nominal, read.choice.found
    tally = tallies.tally_of(nominal, mapped.config.fit, units=mapped.fixed)
    tally.update(entries=chunk.size, contested=read.choice.contested)
    tally["present"] = chunk.size if found is None else int(np.count_nonzero(found))
    if read.choice.unidentified is not None:
        tally["unidentified"] = int(
            np.count_nonzero(read.choice.unidentified & ~nominal["no_pair"])
        )
    if mapped.fixed:
        tally["one object"] = int(np.count_nonzero(one_object(nominal)))
    for particle in () if mapped.fixed else mapped.chooser.particles:
        # In the wrong units nothing passes the cuts, so all objects count.
        stored = chunk.lists(particle.momentum.branch).content
        tally.update(tallies.tally_of_units(stored if "pt" in particle.fields else abs(stored)))
    for leg in _unpicked_lists(mapped):
        several = chunk.lists(leg.momentum.branch).counts > 1
        tally[f"several in {leg.momentum}"] = int(np.count_nonzero(several))
    for name, changes in mapped.varied.items():
        if name in mapped.scales:
            factors = np.array([read.inputs.replaced[name][factor_role(n)] for n in (1, 2)])
            types = tallies.fitted_types(tallies.stated_types(nominal), mapped.config.fit.channel)
            scaled = (
                np.equal(types, LEG_TYPES[mapped.scales[name].variation["leg"]])
                & ~nominal["no_pair"]
            )
            tally[f"scaled in {name}"] = int(np.count_nonzero(scaled & (factors != 1)))
            tally[f"no factor in {name}"] = int(np.count_nonzero(scaled & ~is_plausible(factors)))
        if any(
            r.element is None and mapped.table.holds_lists(r.branch) for r in changes.references()
        ):
            lost = np.zeros(chunk.size, bool)
            for role in read.inputs.replaced[name].keys() & INPUTS.keys() - {"no_pair"}:
                before = nominal.get(role, nominal["pt_1"])
                lost |= np.isnan(read.inputs.replaced[name][role]) & ~np.isnan(before)
            tally[f"lost in {name}"] = int(np.count_nonzero(lost & ~nominal["no_pair"]))
    return tally


def _by_position(mapped: BranchMap) -> tuple[str, dict[str, str]]:
    """A cure for legs that are whole lists, in words and as settings."""
    if not (listed := _unpicked_lists(mapped)):
        return "--legs A,B", {}
    names = [re.sub("(?i)[_.]?(pt|px)(_nosys)?$", "", leg.momentum.branch) for leg in listed]
    legs = f"{names[0]}[0],{names[-1]}[{int(names[0] == names[-1])}]"
    return f"--legs '{legs}'", {"legs": legs} if len(listed) == 2 else {}


def _pairs(mapped: BranchMap, tally: Tally) -> Iterator[Finding]:
    entries, pairs, (flag, cure) = tally["entries"], tally["pairs"], _by_position(mapped)
    if (odd := share(tally, "one object", "present", 1)) > MOST:
        yield Finding(
            "one object", f"one object is both legs; name two different ones, as {flag}", {}
        )
    elif odd > SOME:
        yield Finding("one object", f"in {odd:.0%} of the entries one object is both legs: no pair")
    for leg in _unpicked_lists(mapped):
        if (several := tally[key := f"several in {leg.momentum}"]) > HARDLY_ANY * entries:
            text = (
                f"{leg.momentum} has several entries in {several:,} of {entries:,} events, which "
                f"get no pair; choose with --legs, by position as in {flag} or by the pair rule"
            )
            named = bool(mapped.nominal.legs)
            yield Finding(key, text, ({} if named else cure) if several == entries else None)
    if entries >= ENOUGH and pairs <= HARDLY_ANY * entries:
        files = mapped.config.files
        cause = (
            "That may be right for this sample, with --identified or the cuts under [nanoaod]"
            if (files.identified or files.nanoaod) and not mapped.fixed
            else f"If the legs are other objects, name them with --legs. {survey_of(mapped.table)}"
        )
        yield Finding("no pairs", f"hardly any event has a pair: {pairs:,} of {entries:,}. {cause}")
    elif pairs >= ENOUGH and tally["contested"] > MOST * pairs:
        aside = (
            ""
            if mapped.config.files.set_aside_z
            else "give --set-aside-z if there is a Z boson too, "
        )
        yield Finding(
            "contested",
            f"most events ({tally['contested']:,} of {pairs:,}) have several candidate pairs, of "
            f"which the rule takes the hardest. Add identification cuts under [nanoaod], {aside}"
            "or name your own pair with --legs",
        )


def _met(mapped: BranchMap, tally: Tally) -> Iterator[Finding]:
    if form := met_form(tally):
        roles = {role: str(mapped.met[now]) for role, now in (form.cure or {}).items()}
        text = f"{form.text}; name them in the right roles with --branch"
        yield Finding(form.key, text, {"branches": roles} if roles else None)
    if min(tally["pairs"], 2 * tally["pT varies"]) < ENOUGH:
        return
    role, source = next(iter(mapped.met.items()))
    if (constant := not tally["MET varies"]) or tally["MET counts"] == tally["pairs"]:
        others = [name for name in met_names(mapped.table) if name != mapped.met_name]
        text = f"the MET {source} is {'constant' if constant else 'a counter'}"
        text += f"; choose the real one with --met{''.join(f' {name}' for name in others[:1])}"
        if role not in mapped.config.files.branches:
            text += f", or insist on this one with --branch {role}={source}"
            cure = {"met": others[0]} if others else {"branches": {role: str(source)}}
            yield Finding("MET constant", text, cure)
        else:
            real = tally["MET zero"] == tally["pairs"] or not tally["MET counts"]
            yield Finding("MET constant", text, None if real else {})
    elif (odd := share(tally, "MET zero")) > SOME:
        yield Finding(
            "MET zero", f"in {odd:.0%} of the pairs the MET {source} is zero; is it filled?"
        )


def _weighed(legs: Sequence[Particle]) -> bool:
    return any(leg.fields.keys() & {"m", "e"} for leg in legs)


def _leg_types(mapped: BranchMap, tally: Tally) -> Iterator[Finding]:
    chooser, pairs = mapped.chooser, tally["pairs"]
    if (odd := share(tally, "unknown type")) > MANY:
        text = (
            f"the legs' types are unknown for {odd:.0%} of the pairs in the layout "
            f"{mapped.layout}; "
            "give --channel, [leg_codes] or [channel_codes], or another layout, such as --layout "
            f"{frameworks.GENERIC}"
        )
        if tally["unknown type"] == pairs >= ENOUGH:
            legs = [chooser.suppliers(side)[0] for side in (0, 1)]
            guess = no_channel(mapped.table, legs).cure
            yield Finding("unknown type", f"{text}. {guess['channel']} is only a guess", guess)
        else:
            yield Finding("unknown type", text)
    if isinstance(chooser, Fixed) and (name := chooser.guessed_from):
        one, two = (leg.pdg_id for leg in chooser.particles)
        if one and two and (channel := channel_by_mass(tally, (one, two))):
            said = (f.text for f in judge(tally, mapped.config.fit) if " like a" in f.key)
            text = f"the channel was guessed from the name '{name}', but {next(said)}"
            yield Finding("guess", text, {"channel": channel})
        elif re.search(r"(?<![A-Za-z])TT(?![a-z])", name) and not _weighed(chooser.particles):
            text = "the channel tt was guessed from the tree's name, which may be a top sample's"
            yield Finding("guess", f"{text}; give --channel")
    modeless = tally["no mode 1"] + tally["no mode 2"]
    if mapped.config.files.decay_mode_codes and modeless > MANY * (
        taus := tally["tau 1"] + tally["tau 2"]
    ):
        text = (
            f"{modeless / taus:.0%} of the hadronic taus have a decay mode that [decay_mode_codes]"
        )
        yield Finding(
            "mode codes", f"{text} does not list; list also the codes that stay as they are"
        )


def _variations(mapped: BranchMap, tally: Tally) -> Iterator[Finding]:
    for name, changes in mapped.varied.items():
        if share(tally, f"no factor in {name}", f"scaled in {name}") > MANY:
            yield Finding(
                f"no factor in {name}", f"the scale of the variation '{name}' {NO_FACTOR}"
            )
        if tally[f"lost in {name}"] > MOST * tally["pairs"]:
            lists = (r for r in changes.references() if r.element is None)
            first = next(r for r in lists if mapped.table.holds_lists(r.branch))
            text = f"the variation '{name}' fails, because {first} holds lists"
            yield Finding(f"lost in {name}", f"{text}; name an element, as {first}[0]")


def findings_of(mapped: BranchMap, tally: Tally) -> list[Finding]:
    """The doubtful ones. One that is certain is raised."""
    found = [
        *(Finding(text, text) for text in mapped.doubts),
        *judge(tally, mapped.config.fit, mapped.config.files.met_scale_found is not None),
        *(f for look in (_pairs, _met, _leg_types, _variations) for f in look(mapped, tally)),
    ]
    certain = [finding for finding in found if finding.cure is not None]
    for first in sorted(certain, key=lambda finding: finding.key not in ("units", "MET form"))[:1]:
        raise Curable(f"in {mapped.table}, {first.text}", **(first.cure or {}))
    return found


def _median(values: Array) -> float:
    values = values[np.isfinite(values)]
    return float(np.median(values)) if len(values) else np.nan


@np.errstate(all="ignore")
def typical_values(mapped: BranchMap, read: Read, entries: int) -> list[str]:
    """Medians, for `--dry-run`. `read` has those of the first `entries` that pass the cut."""
    fit = mapped.config.fit
    pairs = tallies.pairs_in_gev(read.inputs.nominal, fit)
    passed = f"pass the cut, and {len(pairs['pt_1']):,} of them " if mapped.selection else ""
    count = read.inputs.size if mapped.selection else len(pairs["pt_1"])
    lines = [f"{count:,} of the first {entries:,} entries {passed}have a pair"]
    if not len(pairs["pt_1"]):
        return lines
    for n, types in enumerate(tallies.fitted_types(tallies.stated_types(pairs), fit.channel), 1):
        counts = collections.Counter(types.tolist())
        shares = (
            f"{counts[i] / len(types):.0%} {name}" for name, i in LEG_TYPES.items() if counts[i]
        )
        stored = (name for name in (*POLAR, "m", "decayMode") if f"{name}_{n}" in pairs)
        medians = (f"{name} {_median(pairs[f'{name}_{n}']):.3g}" for name in stored)
        lines.append(f"leg {n}: {', '.join(shares)}; median {', '.join(medians)}")
    size, sigma = tallies.met_size(pairs), np.sqrt(tallies.met_variance(pairs, fit))
    return [*lines, f"MET: median {_median(size):.3g} GeV, resolution {_median(sigma):.3g} GeV"]
