"""The names and types of the outputs that a set of settings gives."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._errors import SVfitError, suggest
from ..declared.fields import FIELDS, VERDICT_TYPES, Field, hypothesis_field
from .fit import Settings, takes
from .four_body import OF_A_VARIATION, outputs_of

if TYPE_CHECKING:
    import numpy as np


def fields_of(settings: Settings, method: str) -> list[Field]:
    declared = settings.declared(method)
    tested = settings.hypothesis if takes(method, "hypothesis") else ()
    return [*(f for f in FIELDS if f.group in declared.groups), *map(hypothesis_field, tested)]


def rows_of(settings: Settings) -> dict[str, int]:
    """Where each field stands in a method's results."""
    fields = *FIELDS, *map(hypothesis_field, settings.hypothesis)
    return {field.name: row for row, field in enumerate(fields)}


def output_name(settings: Settings, method: str, field: str, variation: str = "") -> str:
    """The first method keeps the plain names."""
    return "_".join(
        filter(None, (method if method != settings.method[0] else "", field, variation))
    )


def varied_name(name: str, variation: str) -> str:
    return f"{name}_{variation}" if variation else name


def written(settings: Settings, method: str, varied: bool) -> list[str]:
    fields = [field.name for field in fields_of(settings, method)]
    names = [*(name for name in fields if name in (settings.fields or fields)), *VERDICT_TYPES]
    return [name for name in names if not varied or name in settings.variation_fields]


def written_of_four_body(settings: Settings, varied: bool) -> list[str]:
    """A field that is asked for without a hypothesis's name is written for all of them."""
    every = outputs_of(settings.four_body, settings.kinfit) if settings.jets else {}
    wanted = [{*settings.fields, "four_body_status"}] if settings.fields else []
    if varied:
        own = "variation_fields" in settings.given()
        wanted.append({*(settings.variation_fields if own else OF_A_VARIATION)})
    return [name for name, field in every.items() if all({name, field} & each for each in wanted)]


def _require_known(settings: Settings) -> None:
    fields = (field.name for method in settings.method for field in fields_of(settings, method))
    of_jets = outputs_of(settings.four_body, settings.kinfit) if settings.jets else {}
    known = dict.fromkeys((*fields, *VERDICT_TYPES, *of_jets, *of_jets.values()))
    for key in ("fields", "variation_fields"):
        for field in getattr(settings, key) or ():
            other = field.startswith(("logl_", "four_body_", "kinfit_")) or field in (
                each.name for each in FIELDS
            )
            if field not in known and other:
                raise SVfitError(
                    f"{key} names '{field}', which {', '.join(settings.method)} does not give with "
                    "these settings; leave it out, or add the method or the setting that "
                    "gives it"
                )
            if field not in known:
                raise SVfitError(f"{key} has the unknown field '{field}'. {suggest(field, known)}")
    if settings.fields and settings.variations:
        for field in sorted(set(settings.variation_fields) - {*settings.fields, *VERDICT_TYPES}):
            raise SVfitError(
                f"the variations would write '{field}', which fields leaves out; add it to fields, "
                "or give variation_fields without it"
            )


def output_types(settings: Settings) -> dict[str, np.dtype[Any]]:
    import numpy as np  # not before it is needed, because `--help` imports this module

    _require_known(settings)
    types: dict[str, np.dtype[Any]] = {}
    for variation in ("", *(item["name"] for item in settings.variations)):
        own = [
            (output_name(settings, method, field, variation), VERDICT_TYPES.get(field, "float32"))
            for method in settings.method
            for field in written(settings, method, bool(variation))
        ]
        for name in written_of_four_body(settings, bool(variation)):
            whole = name.startswith(("four_body_status", "kinfit_code"))
            own.append((varied_name(name, variation), "int32" if whole else "float32"))
        for name, kind in own:
            if name in types:
                raise SVfitError(
                    f"the variation '{variation}' would overwrite the output '{name}'; rename it"
                )
            types[name] = np.dtype(kind)
    return types
