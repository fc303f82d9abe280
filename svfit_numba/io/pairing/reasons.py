"""Why the pair rule passed over an event's other objects and pairs.

Each verdict comes from asking the rule again, with one of its conditions changed.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from ...declared.inputs import channel_of
from ...inputs.momenta import wrapped
from ...numerics.lanes import Array
from ..layouts.references import Chunk
from .object_cuts import Cut, Cuts
from .rule import PairRule, _Candidates, _without_z

_MOST_PAIRS = 14  # all the losers among six candidates; more would not fit on a screen


def _demand(cut: Cut) -> str:
    parts = [f"at least {cut.low:g}"] * (cut.low > -math.inf)
    parts += [f"at most {cut.high:g}"] * (cut.high < math.inf)
    parts += [f"bit {cut.bit}"] * (cut.bit is not None)
    for words, values in (("one of", cut.only), ("none of", cut.excepted)):
        parts += [f"{words} {', '.join(f'{x:g}' for x in values)}"] * bool(values)
    return " and ".join(parts) or "a number"


def _open(cuts: Cuts) -> Cuts:
    return cuts._replace(pt=Cut("pt"), abs_eta=Cut("abs_eta"), further=[], identification=[])


def _passing(rule: PairRule, chunk: Chunk, source: int, cuts: dict[int, Cuts]) -> _Candidates:
    every = [cuts if i == source else own for i, own in enumerate(rule.cuts)]
    return dataclasses.replace(rule, cuts=every)._candidates_of(chunk, source)


def _failures(rule: PairRule, chunk: Chunk, one: _Candidates) -> Iterator[str]:
    """The cuts that a single object fails, with its values."""
    source, at, pdg_id = int(one.source[0]), int(one.position[0]), int(one.pdg_id[0])
    cuts = rule.cuts[source][pdg_id]
    trials = [
        (cuts.pt, one.pt[0], _open(cuts)._replace(pt=cuts.pt)),
        (cuts.abs_eta, abs(one.eta[0]), _open(cuts)._replace(abs_eta=cuts.abs_eta)),
    ]
    for cut in (*cuts.further, *cuts.identification):
        value = chunk.lists(cut.branch).content[at]
        trials.append((cut, value, _open(cuts)._replace(further=[cut])))
    for cut, value, alone in trials:
        if at not in _passing(rule, chunk, source, {pdg_id: alone}).position:
            yield f"{cut.branch} is {value:.4g} and needs {_demand(cut)}"


def _name(rule: PairRule, source: int, at: int) -> str:
    particle = rule.particles[source]
    return particle.name + f"[{at}]" * rule.table.holds_lists(particle.momentum.branch)


def _names(rule: PairRule, c: _Candidates) -> list[str]:
    return [_name(rule, i, at) for i, at in zip(c.source, c.position, strict=True)]


def _objects(rule: PairRule, chunk: Chunk, left: list[str]) -> Iterator[str]:
    """`left` are the candidates from which the pairs are made."""
    for source, particle in enumerate(rule.particles):
        opened = {pdg_id: _open(cuts) for pdg_id, cuts in rule.cuts[source].items()}
        every, kept = _passing(rule, chunk, source, opened), rule._candidates_of(chunk, source)
        for at in range(chunk.lists(particle.momentum.branch).counts[0]):
            name, one = _name(rule, source, at), every.take(every.position == at)
            if not len(one.pt):
                yield f"{name}: rejected: its momentum is no number, or it is no e, mu or tau"
                continue
            failed = "; ".join(dict.fromkeys(_failures(rule, chunk, one)))
            if at not in kept.position:
                verdict = f"rejected: {failed}"
            elif name not in left:
                verdict = "set aside as a lepton of a Z boson"
            else:
                verdict = f"a candidate, but unidentified: {failed}" if failed else "a candidate"
            charge = f", charge {one.charge[0]:+g}" * bool(one.charge[0])
            place = f"pt {one.pt[0]:.1f}, eta {one.eta[0]:.2f}, phi {one.phi[0]:.2f}{charge}"
            yield f"{name} ({place}): {verdict}"


def _chosen(rule: PairRule, c: _Candidates) -> Array:
    """Empty if there is no pair."""
    return np.ravel(rule._best(c)[0])


def _why_no_pair(rule: PairRule, two: _Candidates) -> str | None:
    if len(_chosen(rule, two)):
        return None
    if len(_chosen(dataclasses.replace(rule, min_delta_r=-1.0), two)):
        turn = wrapped(two.phi[0] - two.phi[1])
        apart = np.hypot(two.eta[0] - two.eta[1], turn)
        return f"they are {apart:.3f} apart, and min_delta_r is {rule.min_delta_r:g}"
    if rule.one_from_each and two.source[0] == two.source[1]:
        return "both are of one collection"
    return f"{channel_of(*sorted(two.pdg_id))} is not among the channels {' '.join(rule.channels)}"


def _pairs(rule: PairRule, c: _Candidates) -> Iterator[str]:
    """In the order of their rank, so a list that is cut short keeps the nearest rivals."""
    names, best, (a, b) = _names(rule, c), _chosen(rule, c), c.pairs()
    if len(best):
        yield f"{names[best[0]]} + {names[best[1]]}: chosen"
    order = np.lexsort(list(rule.ranking(c, a, b).values())[::-1])
    others = [(i, j) for i, j in zip(a[order], b[order], strict=True) if {i, j} != set(best)]
    for i, j in others[:_MOST_PAIRS]:
        if why := _why_no_pair(rule, c.take(np.array([i, j]))):
            yield f"{names[i]} + {names[j]}: no pair: {why}"
            continue
        keys = rule.ranking(c, np.array([best[0], i]), np.array([best[1], j]))
        worse = (words for words, (winner, own) in keys.items() if own != winner)
        yield f"{names[i]} + {names[j]}: lost by {next(worse, 'coming later, in a tie')}"
    if more := len(others[_MOST_PAIRS:]):
        yield f"and {more:,} more of lower rank"


def reasons(rule: PairRule, chunk: Chunk) -> list[str]:
    """A line for each object and each pair of the one entry in `chunk`."""
    each = [rule._candidates_of(chunk, i) for i in range(len(rule.particles))]
    c = _Candidates(*map(np.concatenate, zip(*each, strict=True)))
    c = _without_z(c) if rule.set_aside_z else c
    lines = list(_objects(rule, chunk, _names(rule, c)))
    if len(c.pt) < 2:
        return [
            *lines,
            f"a pair needs two candidates, and there {('are none', 'is one')[len(c.pt)]}",
        ]
    return [*lines, *_pairs(rule, c)]
