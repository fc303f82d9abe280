"""The names and types of the outputs that a set of settings gives."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._errors import SVfitError, suggest
from ..declared.fields import FIELDS, VERDICT_TYPES, Field, hypothesis_field
from .fit import Settings, takes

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


def written(settings: Settings, method: str, varied: bool) -> list[str]:
    fields = [field.name for field in fields_of(settings, method)]
    names = [*(name for name in fields if name in (settings.fields or fields)), *VERDICT_TYPES]
    return [name for name in names if not varied or name in settings.variation_fields]


def _require_known(settings: Settings) -> None:
    fields = (field.name for method in settings.method for field in fields_of(settings, method))
    known = dict.fromkeys((*fields, *VERDICT_TYPES))
    for key in ("fields", "variation_fields"):
        for field in getattr(settings, key) or ():
            other = field.startswith("logl_") or field in (each.name for each in FIELDS)
            if field not in known and other:
                raise SVfitError(
                    f"{key} names '{field}', which {', '.join(settings.method)} does not give with "
                    "these settings; leave it out, or add the method, hypothesis or spin that "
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
        for method in settings.method:
            for field in written(settings, method, bool(variation)):
                name = output_name(settings, method, field, variation)
                if name in types:
                    raise SVfitError(
                        f"the variation '{variation}' would overwrite the output '{name}'; "
                        "rename it"
                    )
                types[name] = np.dtype(VERDICT_TYPES.get(field, "float32"))
    return types
