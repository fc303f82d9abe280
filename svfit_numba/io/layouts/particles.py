"""The one model of a file: objects with fields.

An object is whatever set of branches describes one particle, or one list of them: a prefix, a
pattern, a collection, a nested record or a split ROOT object. Its name is a pattern in which `*`
stands for the field.
"""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias, TypeVar

from ..._errors import suggest
from ...declared.inputs import CARTESIAN, ENERGY_ALIASES, LEG_INPUTS, POLAR, WHOLE_TAU_INPUTS
from ...declared.names import plain_name, without_nominal
from ..formats.table import Table
from .references import Reference, split_element

_T = TypeVar("_T")
Fields: TypeAlias = dict[str, Reference]
_ROOT_MEMBERS = {  # of TLorentzVector and of ROOT::Math::LorentzVector
    "pt": ("fCoordinates.fPt",),
    "eta": ("fCoordinates.fEta",),
    "phi": ("fCoordinates.fPhi",),
    "m": ("fCoordinates.fM",),
    "px": ("fP.fX", "fCoordinates.fX"),
    "py": ("fP.fY", "fCoordinates.fY"),
    "pz": ("fP.fZ", "fCoordinates.fZ"),
    "e": ("fE", "fCoordinates.fE", "fCoordinates.fT"),
}
WORDS = {
    field: (*words, *_ROOT_MEMBERS.get(field, ()))
    for field, words in (
        {item.name: item.aliases for item in (*LEG_INPUTS, *WHOLE_TAU_INPUTS)}
        | {name: (name,) for name in CARTESIAN}
        | {"e": ENERGY_ALIASES}
    ).items()
}

# These can be a position too, so they count only for an object that is known to be a momentum.
AXES = {"px": ("x", "fX"), "py": ("y", "fY"), "pz": ("z", "fZ"), "e": ("t", "fT")}
_A_MOMENTUM = re.compile(r"(?i)(p[34]|mom|momentum|lv|4vec)[_./]?\*")


@dataclasses.dataclass(frozen=True)
class Particle:
    name: str
    patterns: Sequence[str]
    fields: Fields
    element: int | Reference | None = None  # which one of a list it is
    pdg_id: int = 0  # if it is the same in every entry; see leg_types.py
    products: Fields | None = None  # the collection of its decay products, if that is to be read
    original: Fields | None = None  # its fields, if --branch has replaced some by the branch's name

    def find(self, table: Table, words: Iterable[str]) -> str | None:
        return table.find(form.replace("*", word) for word in words for form in self.patterns)

    def owns(self, branch: str) -> bool:
        """Whether a branch is named like one of its fields."""
        forms = (re.escape(plain_name(form)).replace(r"\*", ".+") for form in self.patterns)
        return any(re.fullmatch(form, plain_name(branch)) for form in forms)

    @property
    def momentum(self) -> Reference:
        """A branch that has an entry wherever the particle has."""
        return self.fields.get("pt") or self.fields["px"]


def lacking_field(table: Table, particle: Particle, name: str, among: Sequence[Particle]) -> str:
    """The end of a refusal. `name` may be a whole branch of one of the objects `among`."""
    forms = (re.escape(each.patterns[0]).replace(r"\*", "(.+)") for each in among)
    own = next(filter(None, (re.fullmatch(form, name) for form in forms)), None)
    expected = particle.patterns[0].replace("*", name)
    return f"{table} has no branch '{expected}'. " + (
        f"Name a field without its object, as {own[1]}."
        if own
        else suggest(expected, filter(particle.owns, table.branches))
    )


def has_momentum(fields: Collection[str]) -> bool:
    return any(all(name in fields for name in names) for names in (POLAR, CARTESIAN))


def patterns_of(name: str) -> list[str]:
    return [name] if "*" in name else [f"{name}_*", f"{name}*", f"*_{name}", f"*{name}"]


def with_fields(
    table: Table, name: str, patterns: Sequence[str], words: Mapping[str, Sequence[str]] = WORDS
) -> Particle:
    bare = Particle(name, patterns, {})
    found = {field: bare.find(table, spellings) for field, spellings in words.items()}
    return Particle(name, patterns, {field: Reference(b) for field, b in found.items() if b})


def _readings(table: Table, name: str) -> Iterator[Particle]:
    """The ways to read a name, the strictest first: in one spelling, by axes, and in a mixture."""
    forms = patterns_of(name)
    plain = []
    for form in forms:
        plain.append(with_fields(table, name, [form]))
        yield plain[-1]
    for particle in plain:
        if "e" in particle.fields or _A_MOMENTUM.search(particle.patterns[0]):
            axes = with_fields(table, name, particle.patterns, AXES).fields
            yield dataclasses.replace(particle, fields=axes | particle.fields)
    yield with_fields(table, name, forms[:2])


def find_particle(table: Table, spec: str | Sequence[str]) -> Particle:
    """From `dau1`, `*_3`, `hcand[0]` or a list of patterns; without fields if nothing matches."""
    if not isinstance(spec, str):
        return with_fields(table, spec[0], spec)
    name, element = split_element(table, spec, f"the position in {spec}")
    found = (each for each in _readings(table, name) if has_momentum(each.fields))
    particle = next(found, None) or with_fields(table, name, patterns_of(name)[:1])
    return dataclasses.replace(particle, element=element)


def owners_of(branches: Iterable[str], field: str) -> Iterator[str]:
    """The names that objects would have, if what the expression `field` matches were a field."""
    telling = re.compile(f"[_. ]?({field})", re.IGNORECASE)
    for branch in map(without_nominal, branches):
        for match in telling.finditer(branch):
            before, after = branch[: match.start()], branch[match.end() :]
            if before or after:
                yield f"{branch[: match.start(1)]}*{after}" if after else before


def particles_in(table: Table) -> list[str]:
    """The names, as `--legs` takes them, of all that has a momentum; the likeliest legs first."""
    telling = "fCoordinates[_.]f(?:Eta|X)|fP[_.]fX|eta|px|(?:(?<=p4)|(?<=p4[_.]))f?X$"
    names = owners_of(table.branches, telling)

    def rank(name: str) -> tuple[bool, bool]:
        likely = re.search("(?i)tau|lep|dau|mu|ele|cand|leg", name)
        return bool(re.search("(?i)gen|truth|true|matched|trk", name)), not likely

    complete = (n for n in dict.fromkeys(names) if has_momentum(find_particle(table, n).fields))
    return sorted(complete, key=rank)


def leg_role(role: str) -> tuple[int, str] | None:
    """The side and the field of a role such as `pt_1`; None for the event's own, such as `met`."""
    field, _, number = role.rpartition("_")
    return (int(number) - 1, field) if field in WORDS and number in ("1", "2") else None


def fields_of_side(roles: Mapping[str, _T], side: int) -> dict[str, _T]:
    parsed = ((leg_role(role), value) for role, value in roles.items())
    return {where[1]: value for where, value in parsed if where and where[0] == side}
