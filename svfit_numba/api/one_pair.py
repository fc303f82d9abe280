"""`prepare`: the fit for event loops."""

from __future__ import annotations

import threading
from collections.abc import Callable
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import SVfitError, advise
from ..declared.inputs import TAU
from ..engine.single import Single
from ..inputs.leg_types import BY_MODE, LIGHTEST_HADRON
from ..inputs.whole_tau import doubts_about_whole_tau, require_whole_tau
from ..settings.fit import Settings, parse_settings
from ..settings.unused import warn_of_unused
from .keywords import Keywords, keywords_of
from .objects import leg_columns, met_columns, require_decay_modes, vertex_columns
from .reconstruct import fitter_for, reconstruct
from .shapes import checked_number, in_polar_form, is_number
from .varied import inputs_of, varied_columns

if TYPE_CHECKING:
    from typing_extensions import Unpack

_TO_CONVERT = frozenset(f"{name}_{n}" for name in ("px", "e", BY_MODE) for n in (1, 2))


def _numbers(columns: dict[str, Any]) -> dict[str, float]:
    try:
        numbers = {role: float(value) for role, value in columns.items()}
    except (TypeError, ValueError):
        for role, value in columns.items():
            if is_number(value):
                checked_number(role, value)
        raise SVfitError(
            "a prepared fit takes one pair of plain numbers at a time; for arrays, call reconstruct"
        ) from None
    for n in (1, 2):  # the usual case is settled here, which is quicker
        if numbers.get(f"m_{n}", 0) > LIGHTEST_HADRON and numbers.pop(f"{BY_MODE}_{n}", 0.0):
            numbers[f"pdgId_{n}"] = TAU
    if _TO_CONVERT.isdisjoint(numbers):
        return numbers
    polar = in_polar_form({role: np.array([number]) for role, number in numbers.items()})
    return {role: float(values[0]) for role, values in polar.items()}


class _PreparedFit:
    """It can be pickled, and called from several threads."""

    def __init__(self, settings: Settings, primary_vertex: Any) -> None:
        self._settings, self._primary_vertex = settings, primary_vertex
        self._fitter, self._own = fitter_for(settings), threading.local()
        self._said: set[str] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return _PreparedFit, (self._settings, self._primary_vertex)

    def _fit(self, inputs: dict[str, float]) -> dict[str, Any]:
        if len(self._settings.method) > 1 or self._settings.variations:
            require_decay_modes(self._settings, inputs)
            columns = in_polar_form({role: np.array([x]) for role, x in inputs.items()})
            outputs = self._fitter.fit(inputs_of(self._settings, columns))
            return {name: x.item() for name, x in outputs.items()}
        if not hasattr(self._own, "single"):
            self._own.single = Single(self._fitter)
        return self._own.single.fit(inputs)

    def __call__(self, leg1: Any, leg2: Any, met: Any, primary_vertex: Any = None) -> Any:
        settings = self._settings
        columns = leg_columns(leg1, 1, settings) | leg_columns(leg2, 2, settings)
        for variation in settings.variations:
            columns |= varied_columns(variation, {}, (leg1, leg2), settings)
        if settings.whole_tau:
            vertex = self._primary_vertex if primary_vertex is None else primary_vertex
            columns |= vertex_columns(vertex) if settings.vertices else {}
            require_whole_tau(columns, settings, "the input")
            for doubt in set(doubts_about_whole_tau(columns, settings)) - self._said:
                self._said.add(doubt)
                advise(doubt)
        return SimpleNamespace(**self._fit(_numbers(columns | met_columns(met, settings))))


@keywords_of(reconstruct)
def prepare(**settings: Unpack[Keywords]) -> Callable[..., Any]:
    """A function that fits one pair at a time, for event loops such as that of NanoAOD-tools.

    The keywords are as for `reconstruct`, and the results have the same bits. A variation can scale
    the legs; for one with other inputs, call the function again. One method without variations is
    by far the quickest.

    Returns:
        `fit(leg1, leg2, met, primary_vertex=None)`. Its arguments are dicts or objects with plain
        numbers, under the names that `reconstruct` reads. Its result has the fields as attributes.

    Raises:
        SVfitError: for bad settings; and from `fit`, for missing fields.

    Example:
        >>> fit = prepare(channel="mt", method="fast", met_resolution=20)
        >>> muon, tau = {"pt": 38, "eta": 0.4, "phi": 0.3}, {"pt": 44, "eta": -0.2, "phi": 2.1}
        >>> mass = fit(muon, tau, {"pt": 52, "phi": 1.1}).mass
    """
    given = dict(settings)
    primary_vertex = given.pop("primary_vertex", None)
    parsed = parse_settings(given)
    if any("branches" in variation for variation in parsed.variations):
        raise SVfitError("a prepared fit reads no branches; call it again with the varied inputs")
    warn_of_unused(parsed)
    return _PreparedFit(parsed, primary_vertex)
