"""The posterior itself: samples of the two taus, any function of them, and the mass curve."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import awkward as ak
import numpy as np

from .._errors import SVfitError, advise
from .._status import FAILED
from ..declared.fields import Group
from ..declared.methods import METHODS, names_with
from ..engine.columns import check
from ..engine.factory import samples_of
from ..methods.rows import Pairs
from ..numerics.lanes import Array
from ..physics.kinematics import polar
from ..settings import values as _values
from ..settings.fit import MAX_SAMPLES, Settings
from .flat import inputs_of
from .keywords import Keywords, keywords_of
from .reconstruct import fitter_for, reconstruct
from .result import BEHAVIOR, four_vectors
from .shapes import is_lazy, map_flat
from .varied import call_of

if TYPE_CHECKING:
    from typing_extensions import Unpack

_SAMPLERS = [name for name, method in METHODS.items() if method.draws_points]
_EVENTS_PER_BLOCK, _POINTS_PER_CALL = 1024, 2**17
_MAX_KEPT = 2**27  # samples returned by one call; at 36 bytes each, 4.8 GB
_NO_POINTS = np.zeros((2, 4, 0), np.float32), np.zeros(0, np.float32)
_NO_CURVE = np.zeros(0, np.float32), np.zeros(0, np.float32)
_MOMENTUM = ("pt", "eta", "phi", "mass")
_Flat = Mapping[str, Array]


def _apply(
    function: Callable[..., ak.Array],
    objects: tuple[Any, Any, Any],
    given: Mapping[str, Any],
    methods: list[str],
) -> Any:
    settings, columns = call_of(objects, given)
    if len(settings.method) > 1 or settings.method[0] not in methods or settings.variations:
        raise SVfitError(f"this needs one method out of {', '.join(methods)}, and no variations")
    if settings.jets:
        advise("jets have no effect on the posterior; they only add fields to reconstruct")
    if settings.hypothesis:
        advise("hypothesis has no effect on the posterior; it only adds fields to reconstruct")
    if any(map(is_lazy, columns.values())):
        raise SVfitError("this takes no dask arrays; call it inside dask_awkward.map_partitions")
    return map_flat(
        lambda flat: function(settings, inputs_of(settings, flat).nominal), columns, BEHAVIOR
    )


def _per_event(settings: Settings, flat: _Flat, what: str) -> Iterator[tuple[Any, bool]]:
    """What the method's generator `what` yields (None if bad), and if the legs were swapped."""
    fitter, (name,) = fitter_for(settings), settings.method
    with fitter.method(name) as method:
        for start in range(0, len(flat["pt_1"]), _EVENTS_PER_BLOCK):
            block = {
                role: values[start : start + _EVENTS_PER_BLOCK] for role, values in flat.items()
            }
            table, keys, status, swapped = check(block, fitter.rules[name])
            good = status & FAILED == 0
            found = getattr(method, what)(Pairs(table, keys).take(np.flatnonzero(good)))
            for is_good, is_swapped in zip(good, swapped, strict=True):
                yield next(found) if is_good else None, is_swapped


def _rows(settings: Settings) -> tuple[str, ...]:
    """Of each tau in a sample."""
    return (*_MOMENTUM, *(("h_n", "h_r", "h_k") if settings.spin else ()))


def _points(settings: Settings, flat: _Flat, size: int | None) -> Iterator[tuple[Array, Array]]:
    """Copies of each event's taus, in the input's order, with positive weights that sum to one."""
    for found, swapped in _per_event(settings, flat, "points"):
        taus, weights = found or (np.zeros((2, len(_rows(settings)), 0), np.float32), _NO_POINTS[1])
        if size is not None and np.count_nonzero(weights) > size:  # systematic resampling
            marks = np.floor(
                np.cumsum(weights, dtype=float) * (size / weights.sum(dtype=float)) + 0.5
            )
            weights = np.diff(marks, prepend=0)
        kept = np.flatnonzero(weights)
        taus, weights = (
            taus[:, :, kept],
            (weights[kept] / weights.sum(dtype=float)).astype(np.float32),
        )
        yield taus[::-1] if swapped else taus, weights


def _polar_rows(taus: Array) -> Array:
    """pT, eta, phi and mass keep the tau's mass exact, which float32 components would not."""
    return np.array([(*polar(px, py, pz), *rest) for px, py, pz, *rest in taus])


def _taus(rows: Array) -> ak.Array:
    return four_vectors(dict(zip(_MOMENTUM, rows, strict=False)))


def _joined(events: list[tuple[Array, Array]]) -> tuple[Array, Array, Array]:
    taus, weights = zip(
        _NO_POINTS, *((taus[:, : len(_MOMENTUM)], w) for taus, w in events), strict=True
    )
    return (
        np.concatenate(taus, axis=-1),
        np.concatenate(weights),
        np.array([len(w) for w in weights[1:]], np.int64),
    )


@keywords_of(reconstruct)
def posterior_samples(
    leg1: Any, leg2: Any, met: Any, *, size: int | None = 500, **settings: Unpack[Keywords]
) -> Any:
    """Weighted samples of both taus' four-momenta.

    Every keyword but `size` is as for `reconstruct`, with one of the methods "classic", "mem" and
    "standalone", and without variations.

    Args:
        leg1: the visible products of one tau, as for `reconstruct`, but not a dask array.
        leg2: those of the other tau.
        met: the missing transverse momentum, with its covariance.
        size: the most samples for a pair, or None for every point of the fit.

    Returns:
        For each pair, a list of records with the four-vectors `tau1` and `tau2` and a `weight`. The
        weights sum to one. With `spin`, the polarimeter vectors `tau1_h_n` to `tau2_h_k` are there
        too. An event without a result gets an empty list.

    Raises:
        SVfitError: as for `reconstruct`, or if the result would take more than 4.8 GB.
    """
    if size is not None:
        size = _values.whole(1, MAX_SAMPLES)("size", size)

    def sample(parsed: Settings, flat: _Flat) -> ak.Array:
        points = samples_of(parsed.method[0], parsed)
        room = len(flat["pt_1"]) * (size or points)
        if size is None and room <= _MAX_KEPT:  # hard events get more points, so count them first
            room = sum(len(shares) for _, shares in _points(parsed, flat, None))
        names = _rows(parsed)
        limit = _MAX_KEPT * (2 * len(_MOMENTUM) + 1) // (2 * len(names) + 1)
        cure = "lower size, pass fewer events, or use summarize"
        if room > limit:
            raise SVfitError(f"{room:,} samples were asked for, and the limit is {limit:,}; {cure}")
        try:  # filled in place, so that the result is all the memory that is needed
            taus, weights = np.empty((2, len(names), room), np.float32), np.empty(room, np.float32)
        except MemoryError:
            raise SVfitError(f"{room:,} samples do not fit into the memory; {cure}") from None
        counts, end = [], 0
        for rows, shares in _points(parsed, flat, size):
            part, end = slice(end, end + len(shares)), end + len(shares)
            taus[:, :, part], weights[part] = _polar_rows(rows), shares
            counts.append(len(shares))
        fields = {"tau1": _taus(taus[0, :, :end]), "tau2": _taus(taus[1, :, :end])}
        for n, rows in enumerate(taus, 1):
            fields |= {
                f"tau{n}_{name}": x[:end]
                for name, x in zip(names, rows, strict=True)
                if name not in _MOMENTUM
            }
        return ak.unflatten(ak.zip(fields | {"weight": weights[:end]}), np.array(counts, np.int64))

    return _apply(sample, (leg1, leg2, met), settings, _SAMPLERS)


def _statistics(values: Array, weights: Array) -> tuple[float, ...]:
    finite = np.isfinite(values)
    values, weights = values[finite], weights[finite].astype(float)
    if len(values) == 0:
        return (np.nan,) * 5
    order, mean = np.argsort(values), np.average(values, weights=weights)
    levels = (np.cumsum(weights[order]) - 0.5 * weights[order]) / weights.sum()
    deviation = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    return mean, deviation, *np.interp([0.16, 0.5, 0.84], levels, values[order])


@keywords_of(reconstruct)
def summarize(
    function: Callable[[Any, Any], Any],
    leg1: Any,
    leg2: Any,
    met: Any,
    **settings: Unpack[Keywords],
) -> Any:
    """The posterior of any function of the two taus, from every point of the fit.

    The keywords are as for `reconstruct`, with one of the methods "classic", "mem" and
    "standalone", and without variations.

    Args:
        function: gets `tau1` and `tau2` as flat arrays of four-vectors, and returns a number for
            each entry. Values that are not finite are left out. It sees a few events' samples at a
            time, so memory is bounded.
        leg1: the visible products of one tau, as for `reconstruct`, but not a dask array.
        leg2: those of the other tau.
        met: the missing transverse momentum, with its covariance.

    Returns:
        For each pair, a record with `mean`, `std`, `q16`, `median` and `q84`; NaN without a result.

    Raises:
        SVfitError: as for `reconstruct`, or if `function` returns another shape.
    """

    def reduce(parsed: Settings, flat: _Flat) -> ak.Array:
        rows = np.empty((len(flat["pt_1"]), 5), np.float32)
        events, batch = (
            _points(parsed, flat, None),
            max(_POINTS_PER_CALL // samples_of(parsed.method[0], parsed), 1),
        )
        for start in range(0, len(rows), batch):
            taus, weights, counts = _joined(list(itertools.islice(events, batch)))
            taus = _polar_rows(taus.astype(float))
            values = np.asarray(function(_taus(taus[0]), _taus(taus[1])), dtype=float)
            if values.shape != weights.shape:
                raise SVfitError(
                    f"the function must return one number per sample: shape {weights.shape}, "
                    f"not {values.shape}"
                )
            edges = np.cumsum(counts)[:-1]
            rows[start : start + batch] = list(
                map(_statistics, np.split(values, edges), np.split(weights, edges))
            )
        return ak.Array(
            dict(zip(("mean", "std", "q16", "median", "q84"), rows.T.copy(), strict=True))
        )

    return _apply(reduce, (leg1, leg2, met), settings, _SAMPLERS)


def _trimmed(masses: Array, density: Array) -> tuple[Array, Array]:
    """Normalised, and without the empty ends."""
    if len(masses) == 0:
        return masses, density
    filled = np.flatnonzero(density * masses > 1e-4 * (density * masses).max())
    part = slice(max(filled[0] - 1, 0), filled[-1] + 2)
    return masses[part], density[part] / (density @ np.gradient(masses))


def mass_curves(settings: Settings, flat: _Flat) -> list[tuple[Array, Array]]:
    return [_trimmed(*(curve or _NO_CURVE)) for curve, _ in _per_event(settings, flat, "curves")]


@keywords_of(reconstruct)
def posterior_curve(leg1: Any, leg2: Any, met: Any, **settings: Unpack[Keywords]) -> Any:
    """The smoothed posterior of the mass, whose peak is the fitted mass.

    The keywords are as for `reconstruct`, with one of the methods "classic", "fast", "mem" and
    "standalone", and without variations.

    Args:
        leg1: the visible products of one tau, as for `reconstruct`, but not a dask array.
        leg2: those of the other tau.
        met: the missing transverse momentum, with its covariance.

    Returns:
        For each pair, a list of records with `mass` and `density`, which is per GeV and has unit
        area. An event without a result gets an empty list.

    Raises:
        SVfitError: as for `reconstruct`.
    """

    def curves(parsed: Settings, flat: _Flat) -> ak.Array:
        found = mass_curves(parsed, flat)
        masses, density = (
            np.concatenate(part, dtype=np.float32) for part in zip(_NO_CURVE, *found, strict=True)
        )
        counts = np.array([len(curve[0]) for curve in found], np.int64)
        return ak.unflatten(ak.zip({"mass": masses, "density": density}), counts)

    return _apply(curves, (leg1, leg2, met), settings, names_with(Group.POSTERIOR))
