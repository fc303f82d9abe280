"""Warnings of settings that do less than the user may think."""

from __future__ import annotations

from collections.abc import Iterator

from .._errors import advise
from ..declared.fields import Group
from ..declared.methods import METHODS
from .declaration import Kind
from .fit import SETTINGS, Settings, takes
from .four_body import ANY
from .outputs import fields_of

_WIDEST_CONSTRAINT = 0.5  # of the mean; a wider one is more likely the upper end of a window


def _missed(method: str, key: str) -> bool:
    """Whether it needs saying that a method goes without a setting that another one uses. Nobody
    expects a seed of a method that draws no points, or a prior of one that has no posterior."""
    declared = SETTINGS[key]
    expected = declared.essential or Group.POSTERIOR in METHODS[method].groups
    return declared.kind == Kind.POSTERIOR and expected and not takes(method, key)


def _unused(settings: Settings, key: str) -> Iterator[str]:
    declared = SETTINGS[key]
    takers = [name for name in settings.method if takes(name, key)]
    if not takers:
        yield (
            f"{key} has no effect on {', '.join(settings.method)}; "
            f"it is for {', '.join(declared.methods)}"
        )
    elif declared.needs and not any(key in settings.for_method(name).given() for name in takers):
        yield f"{key} has no effect {declared.needs.otherwise}"
    elif without := [name for name in settings.method if _missed(name, key)]:
        yield (
            f"{key} applies to {', '.join(takers)} and has no effect on {', '.join(without)}; "
            "do not compare their results as like with like"
        )


def warn_of_unused(settings: Settings) -> None:
    for key in settings.given():
        for message in _unused(settings, key):
            advise(message)
    for key, group in (("hypothesis", Group.HYPOTHESIS), ("spin", Group.SPIN)):
        own = [f.name for m in settings.method for f in fields_of(settings, m) if f.group == group]
        if own and settings.fields and set(own).isdisjoint(settings.fields):
            advise(
                f"fields leaves out all that {key} would write; add {' or '.join(own[:2])} to it"
            )
    if settings.kinfit and settings.jets and all(x == ANY for _, x in settings.four_body.values()):
        advise("kinfit has no effect, because it needs a mass for the jet pair, and not 'any'")
    if settings.tau_mass == "clamped" and settings.method == ["fastmtt"]:
        advise("tau_mass = 'clamped' has no effect on fastmtt, which clamps in any case")
    constraint = settings.mass_constraint
    if constraint and constraint["width"] > _WIDEST_CONSTRAINT * constraint["mean"]:
        low, high = constraint["mean"], constraint["width"]
        advise(
            f"mass_constraint is a mean and a width, so ({low:g}, {high:g}) hardly constrains. For "
            f"FastMTT's window from {low:g} to {high:g}, give ({(low + high) / 2:g}, "
            f"{abs(high - low) / 2:g})"
        )
