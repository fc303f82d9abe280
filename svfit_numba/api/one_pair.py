"""`prepare`: the fit for event loops."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import SVfitError, advise
from ..declared.inputs import TAU
from ..engine.single import Single
from ..inputs.leg_types import BY_MODE, LIGHTEST_HADRON
from ..inputs.whole_tau import require_whole_tau, warnings_about_whole_tau
from ..settings.fit import Settings, parse_settings
from ..settings.unused import warn_of_unused
from ..settings.variations import brings_inputs
from .flat import inputs_of
from .jets import GIVEN_JETS, jet_columns
from .keywords import Keywords, keywords_of
from .objects import leg_columns, met_columns, require_decay_modes, vertex_columns
from .reconstruct import fitter_for, reconstruct
from .shapes import checked_number, is_number
from .varied import varied_columns

if TYPE_CHECKING:
    from typing_extensions import Unpack

_TO_CONVERT = frozenset(f"{name}_{n}" for name in ("px", "e", BY_MODE) for n in (1, 2))
_TYPE_ROLES = [(f"m_{n}", f"{BY_MODE}_{n}", f"pdgId_{n}") for n in (1, 2)]
_LAYOUTS = 32  # that are remembered; a loop over all channels has six or nine


def _numbers(columns: dict[str, Any]) -> dict[str, float]:
    try:
        return {role: float(value) for role, value in columns.items()}
    except (TypeError, ValueError):
        for role, value in columns.items():
            if is_number(value):
                checked_number(role, value)
        raise SVfitError(
            "a prepared fit takes one pair of plain numbers at a time; for arrays, call reconstruct"
        ) from None


class _Layout:
    """Where dicts with these keys have each role. Finding that out takes as long as the fit."""

    def __init__(self, keys: tuple[tuple[Any, ...], ...], settings: Settings) -> None:
        # The readers get dicts whose values say where they are.
        one, two, met = ({key: (i, key) for key in own} for i, own in enumerate(keys))
        found = leg_columns(one, 1, settings) | leg_columns(two, 2, settings)
        found |= met_columns(met, settings)
        self.places = [(r, at[0], at[1]) for r, at in found.items() if isinstance(at, tuple)]
        self.constants = {role: float(x) for role, x in found.items() if not isinstance(x, tuple)}

    def numbers(self, dicts: tuple[Any, ...]) -> dict[str, float]:
        return {role: float(dicts[i][key]) for role, i, key in self.places} | self.constants


class _PreparedFit:
    """It can be pickled, and called from several threads."""

    def __init__(self, settings: Settings, primary_vertex: Any) -> None:
        self._settings, self._primary_vertex = settings, primary_vertex
        self._fitter, self._own = fitter_for(settings), threading.local()
        self._said: set[str] = set()
        self._several = len(settings.method) > 1 or bool(settings.variations or settings.jets)
        self._plain = not (settings.scalings or settings.whole_tau or settings.jets)
        self._layout = functools.lru_cache(_LAYOUTS)(functools.partial(_Layout, settings=settings))

    def __reduce__(self) -> tuple[Any, ...]:
        return _PreparedFit, (self._settings, self._primary_vertex)

    def _fit(self, inputs: dict[str, float]) -> dict[str, Any]:
        for mass, by_mode, pdg_id in _TYPE_ROLES:  # the usual case, which is quicker to settle here
            if inputs.get(mass, 0) > LIGHTEST_HADRON and inputs.pop(by_mode, 0.0):
                inputs[pdg_id] = TAU
        if self._several or self._settings.corrections or not inputs.keys().isdisjoint(_TO_CONVERT):
            require_decay_modes(self._settings, inputs)
            arrays = inputs_of(self._settings, {role: np.array([x]) for role, x in inputs.items()})
            if self._several:
                return {name: x.item() for name, x in self._fitter.fit(arrays).items()}
            inputs = {role: float(values[0]) for role, values in arrays.nominal.items()}
        if not hasattr(self._own, "single"):
            self._own.single = Single(self._fitter)
        return self._own.single.fit(tuple(inputs), list(inputs.values()))

    def _read(
        self, leg1: Any, leg2: Any, met: Any, primary_vertex: Any, jets: Any
    ) -> dict[str, float]:
        settings = self._settings
        if (jets is None) == bool(settings.jets):
            raise SVfitError(
                "for the four-body fit, prepare with a jet_resolution, and give each call jets=(a, "
                "b)"
            )
        if self._plain and type(leg1) is type(leg2) is type(met) is dict:
            try:
                layout = self._layout((tuple(leg1), tuple(leg2), tuple(met)))
                return layout.numbers((leg1, leg2, met))
            except (TypeError, ValueError, SVfitError):
                pass  # the general way takes None for absent, and names any fault
        columns = leg_columns(leg1, 1, settings) | leg_columns(leg2, 2, settings)
        for variation in settings.scalings:
            columns |= varied_columns(variation, {}, (leg1, leg2, met), settings, jets)
        columns |= jet_columns(jets, None, settings) if settings.jets else {}
        if settings.whole_tau:
            vertex = self._primary_vertex if primary_vertex is None else primary_vertex
            columns |= vertex_columns(vertex) if settings.vertices else {}
            require_whole_tau(columns, settings, "the input")
            for warning in set(warnings_about_whole_tau(columns, settings)) - self._said:
                self._said.add(warning)
                advise(warning)
        return _numbers(columns | met_columns(met, settings))

    def __call__(
        self, leg1: Any, leg2: Any, met: Any, primary_vertex: Any = None, jets: Any = None
    ) -> Any:
        return SimpleNamespace(**self._fit(self._read(leg1, leg2, met, primary_vertex, jets)))


@keywords_of(reconstruct)
def prepare(**settings: Unpack[Keywords]) -> Callable[..., Any]:
    """A function that fits one pair at a time, for event loops such as that of NanoAOD-tools.

    The keywords are as for `reconstruct`, and the results have the same bits. A variation can scale
    the legs; for one with other inputs, call the function again. One method without variations is
    by far the quickest.

    Returns:
        `fit(leg1, leg2, met, primary_vertex=None, jets=None)`, which takes jets if it was prepared
        with a `jet_resolution`. Its arguments are dicts or objects with plain numbers, under the
        names that `reconstruct` reads. Its result has the fields as attributes.

    Raises:
        SVfitError: for bad settings; and from `fit`, for missing fields.

    Example:
        >>> fit = prepare(channel="mt", method="fast", met_resolution=20)
        >>> muon, tau = {"pt": 38, "eta": 0.4, "phi": 0.3}, {"pt": 44, "eta": -0.2, "phi": 2.1}
        >>> mass = fit(muon, tau, {"pt": 52, "phi": 1.1}).mass
    """
    given = dict(settings)
    primary_vertex = given.pop("primary_vertex", None)
    with_jets = given.get("jets") is not None or given.get("jet_resolution") is not None
    parsed = parse_settings(given | {"jets": GIVEN_JETS if with_jets else None})
    if any(map(brings_inputs, parsed.variations)):
        raise SVfitError("a prepared fit reads no branches; call it again with the varied inputs")
    warn_of_unused(parsed)
    return _PreparedFit(parsed, primary_vertex)
