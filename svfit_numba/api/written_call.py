"""The call of `reconstruct` that repeats the fit of one event, as Python text."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..declared.four_body import JET_SIDES, role_of
from ..declared.inputs import INPUTS, LEG_ROLES, MET_ROLES, POLAR, PRIMARY_VERTEX_ROLES
from ..inputs.placeholders import is_placeholder
from ..inputs.scales import factor_role
from ..inputs.settled import Columns, Inputs
from ..numerics.lanes import Array
from ..settings.fit import Settings
from ..settings.quantities import per_event_resolution
from ..settings.variations import brings_inputs, depends_on_the_leg
from .reconstruct import reconstruct

_ROLES = {
    "leg1": [role for role in LEG_ROLES if role.endswith("_1")],
    "leg2": [role for role in LEG_ROLES if role.endswith("_2")],
    "met": [*MET_ROLES, "met_resolution", "sumEt"],
}
_WIDTH = 100


def _number(value: Any) -> float:
    """The shortest that gives the same float32."""
    short = float(str(single := np.float32(value)))
    exact = short if np.float32(short) == single else float(single)
    return int(exact) if exact.is_integer() and 0 < abs(exact) < 2**24 else exact


def _object(columns: Columns, roles: Iterable[str]) -> dict[str, float]:
    values = {role: columns[role][0] for role in roles if role in columns}
    other = values.pop("metcov10", None)  # Python takes one off-diagonal element
    if other is not None and "metcov01" in values and not is_placeholder(values["metcov01"]):
        values["metcov01"] = 0.5 * (values["metcov01"] + other)
    return {(*INPUTS[role].aliases, role)[0]: _number(x) for role, x in values.items()}


def _jets(columns: Columns) -> tuple[dict[str, float], ...]:
    fields = (*POLAR, "m")
    return tuple({x: _number(columns[role_of(x, n)][0]) for x in fields} for n in JET_SIDES)


def _variation(given: Mapping[str, Any], inputs: Inputs) -> dict[str, Any]:
    """With numbers in place of its branches, expressions and files."""
    own = {k: x for k, x in given.items() if k in ("leg", "scale", "decay_modes", "met_follows")}
    replaced, varied = inputs.replaced.get(given["name"], {}), inputs.varied(given["name"])
    if of_jets := given.get("leg") == "jet":  # its jets and its MET have the scale already
        own = {}
    elif depends_on_the_leg(given):
        own["scale"] = tuple(_number(replaced[factor_role(n)][0]) for n in (1, 2))
    if replaced.keys() & {role_of("pt", n) for n in JET_SIDES}:
        own["jets"] = _jets(varied)
    if brings_inputs(given) or of_jets:
        changed = [key for key, roles in _ROLES.items() if replaced.keys() & set(roles)]
        own |= {key: _object(varied, _ROLES[key]) for key in changed or ["leg1"]}
    return own


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_text(x)}" for key, x in value.items()) + "}"
    if isinstance(value, list | tuple):
        items = ", ".join(map(_text, value))
        return f"[{items}]" if isinstance(value, list) else f"({items})"
    if isinstance(value, float) and not math.isfinite(value):
        return f"float('{value}')"
    return repr(value)


def _lines(start: str, value: Any, indent: str) -> Iterator[str]:
    """A dict that is too long for a line is broken between its items."""
    whole = f"{indent}{start}{_text(value)},"
    if len(whole) <= _WIDTH or not isinstance(value, Mapping):
        yield whole
        return
    lines, inner = [f"{indent}{start}{{"], indent + "    "
    for key, item in value.items():
        first, *more = _lines(f"{key!r}: ", item, inner)
        joined = lines[-1] + " " * lines[-1].endswith(",") + first.lstrip()
        if more or len(joined) >= _WIDTH or isinstance(item, Mapping):
            lines += [first, *more]
        else:
            lines[-1] = joined
    yield from (*lines[:-1], lines[-1][:-1] + "},")


class Call(NamedTuple):
    keywords: dict[str, Any]

    def lines(self) -> list[str]:
        listed = (
            x for key, value in self.keywords.items() for x in _lines(f"{key}=", value, "    ")
        )
        return ["from svfit_numba import reconstruct", "fit = reconstruct(", *listed, ")"]

    def differences(self, outputs: Mapping[str, Array]) -> list[str]:
        """Makes the call, and names the fields that are not those of `outputs`."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the reader of the file has given them
            fit = reconstruct(**self.keywords)
        shared = (name for name in fit.fields if name in outputs)
        return [x for x in shared if not np.array_equal([fit[x]], outputs[x], equal_nan=True)]


def call_for(inputs: Inputs, settings: Settings) -> Call:
    """Of the first event. Its legs and MET are the corrected ones, so the call needs no file."""
    keywords: dict[str, Any] = {key: _object(inputs.nominal, x) for key, x in _ROLES.items()}
    if settings.vertices and (vertex := _object(inputs.nominal, PRIMARY_VERTEX_ROLES)):
        keywords["primary_vertex"] = vertex
    needless = ("corrections", "threads")
    keywords |= {key: getattr(settings, key) for key in settings.given() if key not in needless}
    if isinstance(text := settings.met_resolution, str):
        role, _, name = per_event_resolution(text)
        before, _, after = text.rpartition(name)
        keywords["met_resolution"] = before + role + after
    if settings.jets:
        resolutions = (_number(inputs.nominal[role_of("resolution", n)][0]) for n in JET_SIDES)
        keywords |= {"jets": _jets(inputs.nominal), "jet_resolution": tuple(resolutions)}
    if settings.variations:
        keywords["variations"] = {x["name"]: _variation(x, inputs) for x in settings.variations}
    return Call(keywords)
