"""`svfit-run --explain`: all about one entry, in words."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from .._status import FAILED, Status
from ..api.written_call import call_for
from ..declared.four_body import JET_FIELDS, JET_SIDES, name_of, role_of
from ..declared.inputs import LEG_TYPES, MET_ROLES, POLAR, TAU
from ..engine.as_fitted import AsFitted, as_fitted
from ..engine.fitter import Fitter
from ..inputs.momenta import one_object
from ..inputs.settled import Columns, Inputs
from ..io.layouts.reader import Read
from ..io.pairing.reasons import reasons
from ..io.pairing.rule import PairRule
from ..jobs import calibrate
from ..jobs.entry import Entry, Place, entry_at, places_of
from ..jobs.plan import Planner
from ..jobs.targets import DataSet, Failure
from ..numerics.lanes import Array
from ..settings.fit import Settings, takes
from ..settings.four_body import OF_A_VARIATION, outputs_of
from ..settings.outputs import output_name, written
from .options import Request
from .report import MEANINGS

_MASSES = ("mass", "mass_q16", "mass_median", "mass_q84")
_LEG = ("pt", "eta", "phi", "m", "decayMode")
_TYPES = {pdg_id: name for name, pdg_id in LEG_TYPES.items()}
_WORDS = {Status.NO_PAIR: "the variation leaves no pair", **MEANINGS}
_MOST_EXPLAINED = 3  # of the entries that one run:lumi:event finds


def _listed(values: Mapping[str, float]) -> str:
    return "  ".join(f"{name} {value:.6g}" for name, value in values.items())


def _stages(title: str, stages: Mapping[str, str]) -> Iterator[str]:
    """Each that differs from the one before."""
    yield title
    last = None
    for stage, text in stages.items():
        if text != last:
            yield f"  {stage:<10} {text}"
        last = text


def _stored(inputs: Inputs, roles: Mapping[str, str]) -> dict[str, str]:
    """`roles` are by the name to show."""

    def of(columns: Columns) -> str:
        return _listed({name: columns[role][0] for name, role in roles.items() if role in columns})

    return {"read": of(inputs.uncorrected or inputs.nominal), "corrected": of(inputs.nominal)}


def _legs(entry: Entry, found: Read, fitted: AsFitted | None) -> Iterator[str]:
    for n, (pick,) in enumerate(found.choice.picks, 1):
        source = entry.mapped.fields(n - 1, pick.particle)
        read = (x for x in _LEG if x in (*POLAR, *source) or (x == "m" and "e" in source))
        stages = _stored(found.inputs, {name: f"{name}_{n}" for name in read})
        title = f"leg {n}, from {source.get('pt', pick.particle.momentum)}"
        if pick.position is not None and entry.mapped.table.holds_lists(
            pick.particle.momentum.branch
        ):
            title += f" at position {pick.position[0]}"
        if fitted:
            leg = fitted.legs[n - 1]
            title += f": {_TYPES[int(leg['pdgId'])]}"
            moded = f"decayMode_{n}" in found.inputs.nominal
            text = _listed({name: leg[name] for name in _LEG if moded or name != "decayMode"})
            if leg["pdgId"] == TAU:
                text = text.replace("m nan", "m integrated over")
            stages["fitted"] = text
        yield from _stages(title, stages)


def _met(entry: Entry, found: Read, fitted: AsFitted | None) -> Iterator[str]:
    roles = (*MET_ROLES, "met_resolution", "sumEt")
    stages = _stored(
        found.inputs, {role.removeprefix("met").strip("_") or "pt": role for role in roles}
    )
    if fitted:
        (xx, xy), (_, yy) = fitted.covariance
        met = {"x": fitted.met.real, "y": fitted.met.imag}
        stages["fitted"] = _listed(met | {"cov00": xx, "cov01": xy, "cov11": yy})
    yield from _stages(f"MET, from {' '.join(map(str, entry.mapped.met.values()))}", stages)


def _values(entry: Entry, branches: Sequence[str]) -> str:
    each = {name: entry.chunk.arrays[name].tolist()[0] for name in branches}
    return ", ".join(
        f"{k} = {x:.7g}" if isinstance(x, float) else f"{k} = {x}" for k, x in each.items()
    )


def _why_no_pair(entry: Entry, found: Read) -> str | None:
    chooser = entry.mapped.chooser
    if found.choice.found is None or found.choice.found[0]:
        return "both legs are the same object" if one_object(found.inputs.nominal)[0] else None
    if isinstance(chooser, PairRule):
        return "the pair rule finds none"
    counts = {
        p.momentum.branch: entry.chunk.lists(p.momentum.branch).counts[0] for p in chooser.particles
    }
    held = ", ".join(f"{branch} holds {count}" for branch, count in counts.items())
    named = f"; {_values(entry, chooser.branches)}" if chooser.branches else ""
    return f"the entry lacks one of its two legs ({held}{named})"


def _flags(status: int) -> list[Status]:
    return [flag for flag in Status if status & flag]


def _masses(fit: Settings, outputs: Mapping[str, Array]) -> Iterator[str]:
    """A row for each method and variation, and then each flag that any has."""
    rows = [(m, v) for v in ("", *(x["name"] for x in fit.variations)) for m in fit.method]
    width, seen = max(len(f"  {m} {v}") for m, v in rows) + 2, 0
    yield (
        f"{'GeV':<{width}}"
        + "".join(f"{x:>10}" for x in ("mass", "16 %", "median", "84 %"))
        + "  status"
    )
    for method, variation in rows:
        names = (output_name(fit, method, field, variation) for field in _MASSES)
        cells = "".join(f"{outputs[x][0]:10.3f}" if x in outputs else f"{'-':>10}" for x in names)
        seen |= (status := int(outputs[output_name(fit, method, "status", variation)][0]))
        flags = "".join(f" {flag.name}" for flag in _flags(status))
        yield f"{f'  {method} {variation}':<{width}}{cells}  {status}{flags}"
    for flag in _flags(seen):
        yield f"{flag.name}: {'no result, because ' * bool(flag & FAILED)}{_WORDS[flag]}"


def _penalty(fit: Settings, inputs: Inputs) -> str:
    if not (methods := [method for method in fit.method if takes(method, "kappa")]):
        return f"kappa: not used by {', '.join(fit.method)}"
    if fit.prior != "kappa":
        return "kappa: not used; the penalty is the cross section"
    kappa = as_fitted(inputs.nominal, fit, methods[0]).kappa
    return f"kappa: {kappa:.4g}" + ", by auto" * isinstance(fit.kappa, str)


def _pull(fitted: AsFitted, outputs: Mapping[str, Array]) -> Iterator[str]:
    (rest, pull), (one, two) = fitted.pull(outputs), fitted.neutrinos(outputs)
    yield f"visible mass: {outputs['mass_vis'][0]:.3f} GeV"
    yield f"neutrinos (each fitted tau less its leg): pt {abs(one):.1f} and {abs(two):.1f} GeV"
    left = f"x {rest.real:.1f}, y {rest.imag:.1f} GeV"
    yield f"MET pull: {pull:.2f} sigma; MET less the neutrinos is {left}"


def _four_body(fit: Settings, inputs: Inputs, outputs: Mapping[str, Array]) -> Iterator[str]:
    for n in JET_SIDES:
        yield from _stages(name_of(n), _stored(inputs, {x: role_of(x, n) for x in JET_FIELDS}))
    fields = outputs_of(fit.four_body, fit.kinfit).items()
    yield _listed({name: outputs[name][0] for name, field in fields if field in OF_A_VARIATION})


def _in_full(fit: Settings) -> Settings:
    """With every field that the explanation shows."""
    fit = dataclasses.replace(fit, fields=None)
    known = {field for method in fit.method for field in written(fit, method, False)}
    wanted = [x for x in dict.fromkeys([*fit.variation_fields, *_MASSES, "status"]) if x in known]
    return dataclasses.replace(fit, variation_fields=wanted) if fit.variations else fit


def _fit(entry: Entry, found: Read) -> Iterator[str]:
    fit, inputs = entry.mapped.config.fit, found.inputs
    outputs = Fitter(_in_full(fit)).fit(inputs)
    unread = Status.NOT_FINITE | Status.OUT_OF_RANGE | Status.UNKNOWN_LEG | Status.BAD_COVARIANCE
    sound = not int(outputs["status"][0]) & unread
    fitted = as_fitted(inputs.nominal, fit, fit.method[0]) if sound else None
    yield from (*_legs(entry, found, fitted), *_met(entry, found, fitted))
    yield from [_penalty(fit, inputs)] if fitted else ()
    yield from _masses(fit, outputs)
    yield from _pull(fitted, outputs) if fitted and outputs["valid"][0] else ()
    yield from _four_body(fit, inputs, outputs) if fit.jets else ()
    call = call_for(inputs, fit)
    other = ", ".join(call.differences(outputs))
    corrected = ", from the corrected legs and MET" * bool(fit.corrections)
    yield f"# The same bits in Python{corrected}{f', except in {other}' * bool(other)}:"
    yield from call.lines()


def _heading(place: Place, entry: Entry) -> Iterator[str]:
    mapped, numbers = entry.mapped, ", ".join(f"{k} {x}" for k, x in entry.numbers.items())
    own = f", which is entry {entry.in_file}" * (entry.in_file != place.number)
    yield f"entry {place.number}{own} of {mapped.table}" + f": {numbers}" * bool(numbers)
    start, stop = mapped.config.files.entries
    if not (start or 0) <= place.row < (math.inf if stop is None else stop):
        yield "--entries leaves it out of the output"
    yield from (*mapped.config.files.sections_applied, *mapped.describe_corrections())
    if "MeV" in (mapped.config.fit.units, mapped.config.fit.met_units):
        yield "the file has values in MeV; the fitted ones are in GeV"


def _explained(place: Place, entry: Entry) -> Iterator[str]:
    mapped, found = entry.mapped, entry.read
    yield from _heading(place, entry)
    if found is None:
        assert mapped.selection
        yield f"not fitted (OUTSIDE_CUT): it fails the cut {mapped.selection.expression.text}"
        yield f"  {_values(entry, mapped.selection.branches)}"
        return
    yield mapped.chooser.describe()
    if isinstance(mapped.chooser, PairRule):
        yield from (f"  {line}" for line in reasons(mapped.chooser, entry.chunk))
    if why := _why_no_pair(entry, found):
        yield f"not fitted (NO_PAIR): {why}"
    elif mapped.pair_cut and not entry.passed:
        yield from (*_legs(entry, found, None), *_met(entry, found, None))
        yield f"not fitted (OUTSIDE_CUT): it fails the pair cut {mapped.pair_cut.expression.text}"
    else:
        yield from _fit(entry, found)


def _planners(request: Request) -> Iterator[Planner]:
    """As the same command would plan without `--explain`: of a data set, each input by itself."""
    if not request.mirrored:
        yield calibrate.planned(request.inputs, request.config)
        return
    data_set = DataSet(request.mirrored, request.config, force=False, resume=False)
    for path, output in request.mirrored.items():
        with data_set.target(path, output) as target:
            if isinstance(target, Failure):
                raise target.error
            yield target.planner


def explanation(request: Request, text: str) -> str:
    places = places_of(_planners(request), text, "--explain")
    shown = places[:_MOST_EXPLAINED] if ":" in text else places
    for planner in dict.fromkeys(place.planner for place in shown):
        planner.advised()
    with np.errstate(all="ignore"):
        parts = ["\n".join(_explained(x, entry_at(x))) for x in shown]
    if len(places) > len(shown):
        parts.insert(0, f"{len(places):,} entries match {text}; these are the first {len(shown)}")
    return "\n\n".join(parts)
