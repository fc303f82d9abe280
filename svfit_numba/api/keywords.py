"""The keywords of `reconstruct`, for the functions that take them too."""

from __future__ import annotations

import functools
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict, TypeVar, cast

from .._errors import SVfitError, suggest

_Function = TypeVar("_Function", bound=Callable[..., Any])


class Keywords(TypedDict, total=False):
    """For editors and type checkers. A test holds it to the signature of `reconstruct`."""

    channel: Any
    method: str | Sequence[str]
    sampler: str
    kappa: float | str | Mapping[str, float] | None
    prior: str
    samples: int | None
    precision: float | None
    seed: int
    transfer_function: str | Mapping[str, Any]
    met_correlation: float
    met_resolution: Any
    met_scale: float
    tau_mass: str
    mass_constraint: Sequence[float] | Mapping[str, float] | None
    mass_window: Sequence[float] | None
    hypothesis: str | Sequence[str] | Mapping[str, Any] | None
    vertices: bool
    spin: bool
    primary_vertex: Any
    ip_resolution: Sequence[float] | None
    sv_resolution: Sequence[float] | None
    pi0_resolution: Sequence[float] | None
    decay_mode_purity: Mapping[Any, Mapping[Any, float]] | None
    prompt_leg: int | None
    jets: Any
    jet_resolution: Any
    jet_response: Mapping[str, float] | None
    four_body: str | Sequence[Any] | Mapping[str, Any] | None
    kinfit: bool
    sqrt_s: float
    pdf: str | os.PathLike[str] | None
    units: str
    met_units: str | None
    fields: str | Sequence[str] | None
    corrections: Sequence[Mapping[str, Any]] | Mapping[str, Any] | None
    variations: Sequence[Mapping[str, Any]] | Mapping[str, Any] | None
    variation_fields: str | Sequence[str]
    threads: int | None


def checked_keywords(function: _Function) -> _Function:
    """An unknown keyword is an `SVfitError` that offers the near misses, as it is in a config."""
    known = inspect.signature(function).parameters

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords.keys() - known.keys():
            raise SVfitError(f"unknown setting '{name}'. {suggest(name, known, list_up_to=40)}")
        return function(*arguments, **keywords)

    return cast(_Function, checked)


def keywords_of(model: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """Make `help` show the keywords of `model` in the place of a function's `**settings`."""

    def show(function: _Function) -> _Function:
        own, shared = inspect.signature(function), inspect.signature(model).parameters.values()
        listed = [
            *(p for p in own.parameters.values() if p.kind != p.VAR_KEYWORD),
            *(p for p in shared if p.kind == p.KEYWORD_ONLY),
        ]
        vars(function)["__signature__"] = own.replace(parameters=listed)
        return function

    return show
