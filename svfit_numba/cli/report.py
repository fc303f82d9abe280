"""What a job prints: what it will read, and what became of that."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .._errors import counted
from .._status import GROUPS, Status
from ..declared.inputs import MET_ROLES
from ..io.config import Config, as_toml

if TYPE_CHECKING:
    from ..jobs.plan import Planner, TreePlan

_MEANINGS = {
    Status.NOT_FINITE: "an input is NaN or infinite",
    Status.OUT_OF_RANGE: "an input is a placeholder, or beyond any detector's range",
    Status.BAD_COVARIANCE: "the MET covariance is zero or not positive definite",
    Status.UNKNOWN_LEG: "a leg is neither an electron, a muon nor a hadronic tau",
    Status.NO_SOLUTION: "no mass is possible",
    Status.UNPHYSICAL: "a neutrino would need a negative energy",
    Status.MASS_REPAIRED: "a leg's stored mass was not one that it can have, and was set aside",
    Status.UNKNOWN_DECAY_MODE: "a hadronic tau was fitted without its decay mode",
    Status.CHANNEL_OVERRIDDEN: "the legs' own types contradict the channel",
    Status.VERTEX_IGNORED: "a leg was fitted without its impact parameter or vertex",
    Status.PRODUCTS_IGNORED: "a hadronic tau was fitted without its pions",
    Status.CHARGE_ASSUMED: "the legs were taken to have opposite charges",
    Status.MET_INCOMPATIBLE: "MET is over 5 standard deviations from what the legs allow",
    Status.NOT_CONVERGED: "noise may have moved the mass; more samples help",
    Status.FULL_INTEGRAL: "classic fitted it in place of fast, which only takes longer",
    Status.CONSTRAINT_MISSED: "the mass that was asked for does not suit the event",
}


def mapping_lines(plans: Sequence[TreePlan], sizes: bool = True) -> Iterator[str]:
    for plan in plans:
        yield f"tree {plan.name}:" + f" {plan.size:,} entries" * sizes
        yield from (f"  {note}" for note in plan.notes)


def _group(counts: Mapping[str, Any], group: str) -> str:
    flags = counts["flags"].items()
    reasons = ", ".join(
        f"{name.lower()} {n:,}" for name, n in flags if Status[name] & GROUPS[group]
    )
    return f"{counts[group]:,} {group.replace('_', ' ')}" + (f" ({reasons})" if reasons else "")


def count_lines(counts: Mapping[str, Any]) -> Iterator[str]:
    """`counts` are those of `jobs/counts.py`."""
    unfitted = {"outside_cut": "outside the cut", "no_pair": "without a pair"}
    if left := [f"{counts[key]:,} {words}" for key, words in unfitted.items() if counts.get(key)]:
        yield f"not fitted: {', '.join(left)}"
    methods = counts.get("methods", {})
    for method, own in methods.items():
        yield f"{method}: {own['valid']:,} valid, {', '.join(_group(own, g) for g in GROUPS)}"
    for flag, meaning in _MEANINGS.items():
        if any(flag.name in own["flags"] for own in methods.values()):
            yield f"  {str(flag.name).lower()}: {meaning}"
    if counts.get("unidentified"):
        yield (
            f"{counted(counts['unidentified'], 'pair')} with an unidentified leg; --identified "
            "leaves out those, and a few more"
        )
    if lost := counts.get("failed_in_variations"):
        each = ", ".join(f"{name} {count:,}" for name, count in lost.items() if count)
        total = f"variations: {sum(lost.values()):,} failed where the nominal fit did not"
        yield total + (f" ({each})" if each else "")


def rate_line(events: int, seconds: float, threads: int) -> str:
    from ..numerics.jit import Kernel

    waited, Kernel.waited = Kernel.waited, 0.0
    seconds = max(seconds - waited, 1e-3)
    return (
        f"{events:,} events in {seconds:.2f} s, {events / seconds:,.0f} events/s on "
        + counted(threads, "thread")
        + (f", after {waited:.0f} s for compiling" if waited else "")
    )


def _stored_shifts(planner: Planner, tree: str) -> Iterator[str]:
    from ..io.layouts.shifts import stored_variations

    if found := stored_variations(planner.first[tree].mapped):
        fitted = (
            "which are fitted" if planner.config.files.all_variations else "for --all-variations"
        )
        yield f"{len(found):,} shifts of the legs or the MET are stored, {fitted}:"
    for each in found:
        yield f"  {each['name']}: {' '.join(each['branches'].values())}"


def kind_of(planner: Planner) -> tuple[str, ...]:
    """The same for inputs that are read alike."""
    shifts = (line for tree in planner.plans for line in _stored_shifts(planner, tree))
    return *mapping_lines(planner.finished(), sizes=False), *shifts


def described(planner: Planner) -> list[str]:
    from ..diagnostics.trees import typical_values

    lines = []
    for plan in planner.finished():
        look = planner.first[plan.name]
        more = (
            *typical_values(look.mapped, look.sample, look.entries),
            *_stored_shifts(planner, plan.name),
        )
        lines += [*mapping_lines([plan]), *(f"  {line}" for line in more)]
    return lines + ([f"advice: {sentence}" for sentence in planner.advice()] or ["advice: none"])


def pinned(planner: Planner) -> Config:
    """With what was found from the inputs as settings."""
    config, plans = planner.config, planner.finished()
    found: dict[str, Any] = {"tree": [plan.name for plan in plans]}
    mappings = [look.mapped for look in planner.first.values()]
    if not config.files.layout and len({mapped.layout for mapped in mappings}) == 1:
        found["layout"] = mappings[0].layout
    by_layout = mappings[0].framework.get("branches", {}).keys() & set(MET_ROLES)
    if len({plan.met for plan in plans}) == 1 and not by_layout:
        found["met"] = plans[0].met
    return config._replace(files=dataclasses.replace(config.files, **found))


def print_dry_run(lines: Sequence[str], config: Config) -> None:
    """The lines become comments, so that all that is printed is a config."""
    text = "\n".join([*lines, "", "Nothing was written. This config repeats the choices above:"])
    print(
        "".join(f"# {line}".rstrip() + "\n" for line in text.splitlines()) + as_toml(config), end=""
    )
