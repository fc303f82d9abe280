"""The one way in: from the columns that a file or a Python call gives to those that are fitted."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._errors import SVfitError
from ..declared.four_body import JET, JET_SIDES, role_of
from ..declared.inputs import MET_FORMS, POLAR, superseded
from ..numerics.lanes import Array
from ..settings.fit import Settings
from ..settings.variations import DIFFERENCES, depends_on_the_leg, label_of, named
from .corrections import Corrected, corrected_by, successive_factors
from .differences import difference_role, with_differences
from .jets import RESOLUTION, are_usable, momentum_fields, resolutions
from .leg_types import CHANNEL, types_of, with_types
from .scales import (
    factor_role,
    factors_of,
    field_role,
    fields_read_by,
    legs_scaled_by,
    where_holds,
    with_momenta_times,
)

_OF_TYPES = (CHANNEL, "pdgId")
Columns: TypeAlias = Mapping[str, Array]
# The refusal for a variation, a leg's number, and a field of that leg which it needs and lacks.
Lacking: TypeAlias = Callable[[Mapping[str, Any], int, str], str]


class Inputs(NamedTuple):
    nominal: Columns
    replaced: Mapping[str, Columns]  # by variation: the columns that differ
    uncorrected: Columns | None = None  # the nominal columns, if corrections have changed them
    warnings: tuple[str, ...] = ()  # about the expressions of the variations

    @property
    def size(self) -> int:
        return len(self.nominal["pt_1"])

    def varied(self, name: str) -> Columns:
        return superseded(self.nominal, self.replaced.get(name, {}))

    def cut(self, part: slice) -> Inputs:
        def of(columns: Columns) -> Columns:
            return {role: values[part] for role, values in columns.items()}

        return Inputs(of(self.nominal), {name: of(c) for name, c in self.replaced.items()})


def _typed(given: Inputs, name: str) -> dict[str, Array]:
    brought = dict(given.replaced.get(name, {}))
    if "pdgId_1" in brought or "pdgId_2" in brought:  # which a pair's own channel overrules
        brought = {role: x for role, x in given.nominal.items() if role[:-2] in _OF_TYPES} | brought
    return with_types(brought)


def _moved(variation: Mapping[str, Any], nominal: Columns, brought: Columns) -> dict[str, Array]:
    """With its differences added and subtracted."""
    own, steps = dict(brought), dict[str, Array]()
    for key, sign in DIFFERENCES.items():
        start = difference_role(key, "")
        for name in [name for name in own if name.startswith(start)]:
            role = name.removeprefix(start)
            steps[role] = steps.get(role, 0) + sign * own.pop(name).astype(float)
    if not steps:
        return own
    varied = superseded(nominal, own)
    for role in sorted(steps.keys() & {"m_1", "m_2"} - varied.keys()):
        raise SVfitError(f"{label_of(variation['name'])} moves {role}, but that leg has no mass")
    return superseded(own, with_differences(varied, steps))


def _with_corrections(
    brought: Columns, uncorrected: Columns, corrected: Corrected, settings: Settings
) -> dict[str, Array]:
    """What a variation brings, corrected. A MET among that follows its own legs and jets."""
    forms = [form for form in MET_FORMS if brought.keys() & set(form)]
    own = dict(brought)
    own |= {role: uncorrected[role] for form in forms for role in form if role not in brought}
    if forms:
        varied = superseded(uncorrected, own)
        usable = are_usable(varied, settings) if settings.jets else True
        gain = corrected_by(corrected.factors, varied, settings).gain
        corrected = corrected._replace(gain=np.where(usable, gain, corrected.gain))
    return corrected.applied_to(own)


def _same_source(one: Any, other: Any) -> bool:
    """Whether two scales are the same correction of one file, whatever their inputs."""
    tables = isinstance(one, Mapping) and isinstance(other, Mapping)
    return tables and all(one[key] == other[key] for key in ("digest", "name"))


class _Scales:
    """Finds the factors of the corrections, and then those of each variation."""

    def __init__(
        self, given: Inputs, nominal: Columns, settings: Settings, lacking: Lacking
    ) -> None:
        self._given, self._settings, self._lacking = given, settings, lacking
        self.warnings: set[str] = set()
        self.corrections = named(settings.corrections)
        self.of_corrections = []  # by leg, and then by correction
        self.sides = (1, 2, *(JET_SIDES if settings.jets else ()))
        for n in self.sides:
            read = [self._read(each, nominal, n) for each in self.corrections]
            fields, scaled = [x for x, _ in read], [x for _, x in read]
            self.of_corrections.append(
                successive_factors(self.corrections, fields, scaled, self.warnings.add)
            )

    def _read(self, scaling: Mapping[str, Any], columns: Columns, n: int) -> tuple[Columns, Array]:
        """The fields of the leg `n` that it reads, and where that is a leg which it scales."""
        brought, pt = self._given.replaced.get(scaling["name"], {}), columns[role_of("pt", n)]
        if n in JET_SIDES:
            if scaling["leg"] != "jet":
                return {}, np.zeros(len(pt), bool)
            types = JET * are_usable(columns, self._settings)
            brought = momentum_fields(self._given.nominal, n) | dict(brought)
        else:
            types = types_of(columns, self._settings.channel)[n - 1]
            stored = self._given.nominal  # a leg has these in whichever form it came
            brought = {field_role(x, n): stored[role_of(x, n)] for x in POLAR} | dict(brought)
        scaled = legs_scaled_by(scaling, types, columns.get(f"decayMode_{n}")) & (pt > 0)
        names = fields_read_by(scaling) if scaled.any() else []
        for name in (name for name in names if field_role(name, n) not in brought):
            raise SVfitError(self._lacking(scaling, n, name))
        return {name: brought[field_role(name, n)] for name in names}, scaled

    def of_variation(self, variation: Mapping[str, Any], varied: Columns, n: int) -> Array:
        """A file such as CMS's has the whole scale under `up`, and not its ratio to the nominal
        one. So a variation from the same source as a correction takes that correction's place."""
        (fields, scaled), earlier = self._read(variation, varied, n), self.of_corrections[n - 1]
        if not scaled.any():
            return np.ones(len(scaled), np.float32)
        same = [
            i
            for i, x in enumerate(self.corrections)
            if _same_source(x["scale"], variation["scale"])
        ]
        if before := earlier[: same[0]] if same else earlier:
            fields = with_momenta_times(fields, np.prod(before, axis=0))
        factors = factors_of(variation, fields, scaled, self.warnings.add)
        if same:
            scaled = scaled & where_holds(variation, fields) if "where" in variation else scaled
            factors /= np.where(scaled, np.prod([earlier[i] for i in same], axis=0), np.float32(1))
        return factors


def settled(given: Inputs, settings: Settings, lacking: Lacking) -> Inputs:
    """With the legs' types, the corrections, and what each variation makes of its differences and
    its scale.

    `given` has the legs in polar form. What a correction or a variation brings can include the
    columns of `difference_role` and `field_role`. In the result, a correction brings its factors.
    """
    nominal = uncorrected = with_types(given.nominal)
    if settings.jets:
        nominal |= resolutions(settings, nominal, given.replaced.get(RESOLUTION, {}))
    scales, replaced, corrected = _Scales(given, nominal, settings, lacking), {}, None
    if settings.corrections:
        corrected = corrected_by(
            [np.prod(x, axis=0) for x in scales.of_corrections], nominal, settings
        )
        nominal = corrected.applied_to(uncorrected)
    for each, *of_sides in zip(scales.corrections, *scales.of_corrections, strict=True):
        factors = {factor_role(n): x for n, x in enumerate(of_sides, 1)}
        replaced[each["name"]] = {**given.replaced.get(each["name"], {}), **factors}
    for variation in settings.variations:
        own = _typed(given, variation["name"])
        if corrected:
            own = _with_corrections(own, uncorrected, corrected, settings)
        own = replaced[variation["name"]] = _moved(variation, nominal, own)
        if depends_on_the_leg(variation):
            varied = superseded(nominal, own)
            own |= {factor_role(n): scales.of_variation(variation, varied, n) for n in scales.sides}
            if variation["leg"] == "jet":  # the kernel of the checks scales only the legs
                scaled = corrected_by([own[factor_role(n)] for n in scales.sides], varied, settings)
                moved = (
                    role for role in varied if role.startswith("jet_") or role in sum(MET_FORMS, ())
                )
                own |= scaled.applied_to({role: varied[role] for role in moved})
    return Inputs(nominal, replaced, uncorrected if corrected else None, tuple(scales.warnings))
