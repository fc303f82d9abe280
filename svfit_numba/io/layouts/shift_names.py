"""How frameworks name the systematic shifts of a branch. docs/variations.md has a table of them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...declared.names import NOMINAL
from ..formats.table import Table, by_names
from .references import Chunk

_DIRECTED = r"\w*?(?:Up|Down|Dn|UP|DOWN|DN|[_\d](?:up|down|dn))"
_SUFFIX = re.compile(rf"__(\w+)|_({_DIRECTED})|((?=[A-Z]){_DIRECTED})")
# As in KLUB's `jetup1`. So that `pileup` is no shift, these count only beside their opposites.
_LOOSE_SUFFIX = re.compile(r"_(\w*(?i:up|down)\w*)")
_OF_ATLAS = rf"(?!\w*{NOMINAL})([A-Z]{{2,}}_\w+|{_DIRECTED})"
_DIRECTION = re.compile(r"(.*)((?i:up|down)|(?:Dn|DN|(?<=[_\d])dn)$)(.*)")
_DOWN = {"up": ("down", "dn"), "Up": ("Down", "Dn"), "UP": ("DOWN", "DN")}
_OPPOSITES = _DOWN | {down: (up,) for up, each in _DOWN.items() for down in each}
UNREGRESSED = "_raw"  # KLUB stores the shifts of `bjet1_pt` as those of `bjet1_pt_raw`
_SAMPLE = 2000  # entries
_ALIKE = 0.5  # two versions of one quantity differ by less than this share, in most entries


class Shift(NamedTuple):
    label: str
    branch: str
    centre: str | None = None  # the branch that it varies, if that is another than the one read


def opposites(label: str) -> list[str]:
    """`jesDown` and `jesDn` for `jesUp`; none if it has no direction."""
    found = _DIRECTION.fullmatch(label)
    return [found[1] + x + found[3] for x in _OPPOSITES.get(found[2], ())] if found else []


def is_directed(name: str) -> bool:
    return bool(re.fullmatch(_DIRECTED, name))


def sample_of(table: Table, branch: str) -> Chunk:
    return Chunk(table.read([branch], 0, _SAMPLE))


@np.errstate(all="ignore")
def _distance(table: Table, branch: str, nominal: str) -> float:
    """The typical relative difference between two branches."""
    one, other = (sample_of(table, name).lists(name).content for name in (branch, nominal))
    if len(one) != len(other):
        return np.inf
    known = abs(one / other - 1)[np.isfinite(one / other)]
    return float(np.quantile(known, 0.6)) if len(known) else 0.0


@by_names
def _candidates(table: Table) -> list[str]:
    return [name for name in table.branches if re.search("(?i)__|up|down|dn", name)]


def _any_spelling(name: str) -> str:
    return "(?i:{})".format("[_./ ]".join(map(re.escape, re.split("[_./ ]", name))))


def _atlas_shifts(table: Table, branch: str) -> Iterator[Shift]:
    pattern = re.compile(_OF_ATLAS.join(map(re.escape, branch.split(NOMINAL, 1))))
    return (Shift(found[1], found[0]) for found in map(pattern.fullmatch, table.branches) if found)


def _after_a_stem(table: Table, name: str, end: int) -> str | None:
    """The label of a shift that follows the first `end` letters of a branch's name."""
    found = _SUFFIX.fullmatch(name, end)
    if not found and (found := _LOOSE_SUFFIX.fullmatch(name, end)):
        paired = any(name[: end + 1] + x in table.branches for x in opposites(found[1]))
        found = found if paired else None
    return found[found.lastindex or 0] if found else None


def _without_direction(name: str) -> str:
    found = _DIRECTION.fullmatch(name)
    return re.sub(r"_+\d?$", "", found[1]) + found[3] if found else name


def _belongs_elsewhere(table: Table, name: str, end: int) -> bool:
    """`met_sumEt_jesUp` is a shift of `met_sumEt`, and not one of `met`."""
    starts = (name[:stop] for stop in range(end + 1, len(name)))
    owners = (x for x in starts if x in table.branches and not _after_a_stem(table, x, end))
    return any(owner != _without_direction(name) for owner in owners)


@by_names
def _named_like_shifts(
    table: Table, forms: tuple[tuple[str, str, str], ...]
) -> list[tuple[str, str, int, str]]:
    """Each such branch, its field, where its stem ends, and its label."""
    shifts = []
    stems = [(field, (a + b).removesuffix("_nom")) for field, a, b in forms]
    stems.sort(key=lambda each: -len(each[1]))  # `met_phi_jesUp` is no shift of `met`
    patterns = [(field, re.compile(_any_spelling(stem))) for field, stem in stems]
    inside = [  # as in `met_jesUp_pt`
        (field, re.compile(f"{_any_spelling(a.rstrip('_.'))}_?({_DIRECTED})_{_any_spelling(b)}"))
        for field, a, b in forms
        if a and b
    ]
    for name in _candidates(table):
        starts = ((field, found.end()) for field, p in patterns if (found := p.match(name)))
        labelled = ((f, end, x) for f, end in starts if (x := _after_a_stem(table, name, end)))
        field, end, label = next(labelled, ("", 0, None))
        if within := next(((f, m[1]) for f, p in inside if (m := p.fullmatch(name))), None):
            (field, label), end = within, len(name)
        if label is not None and not _belongs_elsewhere(table, name, end):
            shifts.append((name, field, end, label))
    return shifts


def shifts_of(
    table: Table, read: Mapping[str, str], spellings: Mapping[str, Iterable[tuple[str, str]]]
) -> Iterator[tuple[str, Shift]]:
    """Each shift of one object, with its field.

    `read` has the branch of each field that is read. `spellings` has each field's other possible
    names, as what precedes the field's word and the rest.
    """
    for field, branch in read.items():
        if NOMINAL in branch:
            yield from ((field, shift) for shift in _atlas_shifts(table, branch))
    forms = [(field, "", branch) for field, branch in read.items() if NOMINAL not in branch]
    forms += [(field, *form) for field, each in spellings.items() for form in each]
    for name, field, end, label in _named_like_shifts(table, tuple(forms)):
        if name in read.values():
            continue
        # NanoAOD-tools has `MET_pt_jer` for `MET_pt_jerUp`, and `MET_pt_nom` for the other shifts.
        stem = name[:end]
        centres = (_without_direction(name), stem if stem.endswith(UNREGRESSED) else f"{stem}_nom")
        centre = next((x for x in centres if x != name and x in table.branches), None)
        distance = _distance(table, centre, read[field]) if centre and field in read else 0.0
        if distance < _ALIKE or centre == centres[1]:  # and not `pt_2_SFUp` beside `pt_2_SF`
            yield field, Shift(label, name, centre if distance > 0 else None)
