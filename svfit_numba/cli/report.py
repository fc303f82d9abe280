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

MEANINGS = {
    Status.NOT_FINITE: "an input is NaN or infinite",
    Status.OUT_OF_RANGE: "an input is a placeholder, or beyond any detector's range",
    Status.BAD_COVARIANCE: "the MET covariance is zero or not positive definite",
    Status.UNKNOWN_LEG: "a leg is neither an electron, a muon nor a hadronic tau",
    Status.NO_SOLUTION: "no mass is possible",
    Status.UNPHYSICAL: "a neutrino would need a negative energy",
    Status.MASS_REPAIRED: "a leg's stored mass is impossible for its type, and was repaired",
    Status.UNKNOWN_DECAY_MODE: "a hadronic tau was fitted without its decay mode",
    Status.CHANNEL_OVERRIDDEN: "the legs' own types contradict the channel",
    Status.VERTEX_IGNORED: "a leg was fitted without its impact parameter or vertex",
    Status.PRODUCTS_IGNORED: "a hadronic tau was fitted without its pions",
    Status.CHARGE_ASSUMED: "the legs were taken to have opposite charges",
    Status.MET_INCOMPATIBLE: "MET is over 5 standard deviations from what the legs allow",
    Status.NOT_CONVERGED: "noise may have moved the mass; more samples help",
    Status.FULL_INTEGRAL: "classic fitted it in place of fast, which only takes longer",
    Status.CONSTRAINT_MISSED: "the mass that was asked for does not suit the event",
    Status.FLAT_TOP: "the posterior is too flat to decide its peak and errors; use mass_median",
    Status.ROUGH_MT: "the legs are too close in azimuth for the mt of fast; the other fields hold",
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
    words = "with other flags" if group == "with_a_remark" else group
    return f"{counts[group]:,} {words}" + (f" ({reasons})" if reasons else "")


def count_lines(counts: Mapping[str, Any]) -> Iterator[str]:
    """`counts` are those of `jobs/counts.py`."""
    unfitted = {"outside_cut": "outside the cut", "no_pair": "without a pair"}
    if left := [f"{counts[key]:,} {words}" for key, words in unfitted.items() if counts.get(key)]:
        yield f"not fitted: {', '.join(left)}"
    methods = counts.get("methods", {})
    for method, own in methods.items():
        yield f"{method}: {own['valid']:,} valid, {', '.join(_group(own, g) for g in GROUPS)}"
    for name, solved in counts.get("four_body", {}).items():
        others = any(solved < own["valid"] for own in methods.values())
        why = f"; {name} says why the others are not" * others
        yield f"{name.replace('_status', '')}: {solved:,} valid{why}"
    for flag, meaning in MEANINGS.items():
        if any(flag.name in own["flags"] for own in methods.values()):
            yield f"  {str(flag.name).lower()}: {meaning}"
    if counts.get("unidentified"):
        cure = (
            "--identified leaves out those, and a few more"
            if not counts.get("unidentifiable")
            else "to leave those out, put cuts on the file's own identification under [nanoaod]"
        )
        yield f"{counted(counts['unidentified'], 'pair')} with an unidentified leg; {cure}"
    if counts.get("too_close"):
        yield (
            f"{counted(counts['too_close'], 'pair')} rejected by min_delta_r alone; for boosted "
            "taus, lower it with --min-delta-r"
        )
    if lost := counts.get("failed_in_variations"):
        each = ", ".join(f"{name} {count:,}" for name, count in lost.items() if count)
        total = f"variations: {sum(lost.values()):,} failed where the nominal fit did not"
        yield total + (f" ({each})" if each else "")


def effect_lines(effects: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    """`effects` are those of `diagnostics/effects.py`, summarised."""
    if effects:
        yield "each variation's effect on the masses that it touches:"
    width = max(map(len, effects), default=0)
    for name, own in effects.items():
        line = f"  {name:{width}}  touches {100 * own['touched']:5.1f} % of the fits"
        if own["median"] is not None:
            line += f", median {100 * own['median']:+.2f} %, spread {100 * own['spread']:.2f} %"
        yield line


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
    from ..io.layouts.shifts import branches_read_by

    if found := planner.shifts.get(tree):
        fitted = (
            "which are fitted" if planner.config.files.all_variations else "for --all-variations"
        )
        yield f"{len(found):,} shifts of the legs or the MET are stored, {fitted}:"
    for each in found or ():
        how = "".join(f"{key} " for key in ("add", "subtract") if key in each)
        note = " (left out)" * (each["name"] in planner.config.files.shifts_left_out)
        yield f"  {each['name']}: {how}{' '.join(branches_read_by(each))}{note}"


def kind_of(planner: Planner) -> tuple[str, ...]:
    """The same for inputs that are read alike."""
    shifts = (line for tree in planner.plans for line in _stored_shifts(planner, tree))
    return *mapping_lines(planner.finished(), sizes=False), *shifts


def described(planner: Planner) -> list[str]:
    from ..diagnostics.typical import typical_values

    lines: list[str] = []
    for plan in planner.finished():
        if not (look := planner.first.get(plan.name)):
            lines += mapping_lines([plan])
            continue
        more = (
            *typical_values(look.mapped, look.sample, look.entries),
            *_stored_shifts(planner, plan.name),
        )
        lines += [*mapping_lines([plan]), *(f"  {line}" for line in more)]
    return lines + ([f"advice: {sentence}" for sentence in planner.warnings()] or ["advice: none"])


def pinned(planner: Planner) -> Config:
    """With what was found from the inputs as settings."""
    config, plans = planner.config, planner.finished()
    found: dict[str, Any] = {"tree": [plan.name for plan in plans]}
    mappings = [look.mapped for look in planner.first.values()]
    if config.files.when or not mappings:  # other inputs may need other choices
        return config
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
