"""`reconstruct`: the fit for arrays in memory."""

from __future__ import annotations

import dataclasses
import functools
import json
import os
from collections.abc import Mapping, Sequence
from typing import Any

import awkward as ak

from .._errors import SVfitError, advise, require
from ..declared.methods import DEFAULT_METHOD
from ..diagnostics.counting import FEW, add
from ..diagnostics.effects import Effects, effects_of, findings_of_effects
from ..diagnostics.finding import distinct
from ..diagnostics.jets import findings_of_jets
from ..diagnostics.tally import tally_of, tally_of_fits, tally_of_rounding
from ..diagnostics.values import judge, met_form
from ..engine.fitter import Fitter
from ..numerics.lanes import Array
from ..settings.fit import Settings
from .flat import inputs_of
from .keywords import checked_keywords
from .result import BEHAVIOR, four_vectors
from .shapes import is_lazy, map_flat
from .varied import call_of

_OBJECTS = ("leg1", "leg2", "met")


@functools.lru_cache(maxsize=4)
def _cached_fitter(settings: str) -> Fitter:
    return Fitter(Settings(**json.loads(settings)))


def fitter_for(settings: Settings) -> Fitter:
    """Repeated calls share tables and memory."""
    return _cached_fitter(json.dumps(vars(settings)))


def _fit_flat(settings: Settings, flat: Mapping[str, Array]) -> ak.Array:
    inputs = inputs_of(settings, flat)
    effects: Effects = {}
    outputs = fitter_for(settings).fit(
        inputs, lambda done: add(effects, effects_of(done.changes, done.valid, sizes=False))
    )
    if inputs.size >= FEW:
        tally = tally_of(inputs, settings) + tally_of_fits(outputs["status"])
        for n in (1, 2):
            tally.update(tally_of_rounding(inputs, n, [x for x in "em" if f"{x}_{n}" in flat]))
        for finding in findings_of_jets(tally) if settings.jets else ():
            if finding.cure is not None:  # programs rely on the legs' faults being only warnings
                raise SVfitError(finding.in_python())
        of_effects = findings_of_effects(effects, settings)
        for finding in distinct([met_form(tally), *judge(tally, settings), *of_effects]):
            advise(finding.in_python())
    return four_vectors(outputs)


def _fit(settings: Settings, keys: Sequence[str], *columns: Any) -> Any:
    return map_flat(
        functools.partial(_fit_flat, settings), dict(zip(keys, columns, strict=True)), BEHAVIOR
    )


@checked_keywords
def reconstruct(
    leg1: Any,
    leg2: Any,
    met: Any,
    *,
    channel: Any = None,
    method: str | Sequence[str] = DEFAULT_METHOD,
    sampler: str = "lattice",
    kappa: float | str | Mapping[str, float] | None = None,
    prior: str = "kappa",
    samples: int | None = None,
    precision: float | None = None,
    seed: int = 0,
    transfer_function: str | Mapping[str, Any] = "off",
    met_correlation: float = 1.0,
    met_resolution: Any = None,
    met_scale: float = 1.0,
    tau_mass: str = "measured",
    mass_constraint: Sequence[float] | Mapping[str, float] | None = None,
    mass_window: Sequence[float] | None = None,
    hypothesis: str | Sequence[str] | Mapping[str, Any] | None = None,
    vertices: bool = False,
    spin: bool = False,
    primary_vertex: Any = None,
    ip_resolution: Sequence[float] | None = None,
    sv_resolution: Sequence[float] | None = None,
    pi0_resolution: Sequence[float] | None = None,
    decay_mode_purity: Mapping[Any, Mapping[Any, float]] | None = None,
    prompt_leg: int | None = None,
    jets: Any = None,
    jet_resolution: Any = None,
    jet_response: Mapping[str, float] | None = None,
    four_body: str | Sequence[Any] | Mapping[str, Any] | None = None,
    kinfit: bool = False,
    sqrt_s: float = 13,
    pdf: str | os.PathLike[str] | None = None,
    units: str = "GeV",
    met_units: str | None = None,
    fields: str | Sequence[str] | None = None,
    corrections: Sequence[Mapping[str, Any]] | Mapping[str, Any] | None = None,
    variations: Sequence[Mapping[str, Any]] | Mapping[str, Any] | None = None,
    variation_fields: str | Sequence[str] = ("mass", "status"),
    threads: int | None = None,
) -> Any:
    """Reconstruct tau pairs from their visible decay products and the missing momentum.

    Args:
        leg1: the visible products of one tau. It is anything with `pt`, `eta` and `phi` (or `px`,
            `py` and `pz`), and optionally `mass` (or `E`), `decayMode` and `pdgId`: coffea, vector
            or awkward records, a pandas, polars or pyarrow table, or a dict of arrays or numbers.
            It can also be one of ROOT's four-vectors, such as a `TLorentzVector`.
        leg2: the visible products of the other tau.
        met: the missing transverse momentum, with `pt` and `phi` (or `px` and `py`), `covXX`,
            `covXY` and `covYY`. One for each event is broadcast over that event's pairs. The
            covariance can also be a 2 x 2 matrix, or an array of them: as the key `cov`, or as
            `(vector, matrix)`, which takes ROOT's `TVector2` and `TMatrixD` too.
        channel: "tt", "mt", "et", "em", "mm" or "ee", naming the legs in order (t is a hadronic
            tau); or an array of those, with one for each event or pair. By default it follows
            from each leg's `pdgId`.
        method: "classic", "fast", "mem", "standalone", "fastmtt" or "collinear", or several of
            them. The first keeps the plain field names, and the others add theirs, as in
            `fast_mass`.
        sampler: how "classic" integrates: "lattice", or "metropolis" for the paper's Markov chains.
        kappa: the power of the penalty m^-kappa, from 0 to 20, or a dict by channel. By default it
            is 3, 4 or 5 for a pair with no, one or two hadronic taus. The default puts heavy
            pairs up to 12 % too low, and also Higgs bosons whose MET resolution is some 40 GeV, as
            in HH; "auto" corrects most of that.
        prior: the penalty on high masses: "kappa", or "cross_section" for that of gg -> H.
        samples: the least number of points for a sampled event. The default depends on the method.
        precision: the relative error of the median mass to aim at; by default 0.001. From 0.003
            on, "classic" starts with fewer points and "fast" takes a smaller quadrature.
        seed: the seed of the samplers' random numbers.
        transfer_function: the pT response of a hadronic tau: "off", "paper", "study", a dict with
            `sigma`, `low`, `low_power`, `high` and `high_power`, or a dict of those by decay mode.
            Without it the errors of the mass are too small.
        met_correlation: the share of a hadronic tau's pT error that MET inherits, from 0 to 1.
        met_resolution: replaces the covariance: GeV per axis as a number or an array, the name of a
            field of `met`, or text such as "0.7*sqrt(sumEt)".
        met_scale: multiplies the MET resolution. `find_met_scale` finds it from the events.
        tau_mass: what becomes of a hadronic tau's visible mass. "measured" uses it, unless no tau
            can have it; then it is integrated over. "unknown" always integrates over it, and
            "clamped" moves it into the range of 0.3 to 1.5 GeV, as ClassicSVfit does.
        mass_constraint: the mean and the width of a Gaussian prior on the pair's mass, in GeV.
        mass_window: the lower and upper mass that "fastmtt" prefers, in GeV.
        hypothesis: processes whose log-likelihoods become the fields `logl_NAME`: text such as
            "H,Z,X=300", a list of those, or a dict of masses or of parameters by name.
        vertices: use the legs' impact parameters (`IPx`, `IPy`, `IPz`) and decay vertices
            (`refitSVx` and so on), in cm.
        spin: add the polarimeter vectors and the CP angle. The legs need `charge`, and hadronic
            taus the pions from `with_products`.
        primary_vertex: the vertex that `vertices` measures from: anything with `x`, `y`, `z` and
            optionally `cov00` to `cov22`, such as `events.PVBS`.
        ip_resolution: A, B, C and D of an impact parameter's error in micrometres, which is A +
            B/pT across the beam and C + D/pT along it, in quadrature. The default is 10, 80, 22,
            100.
        sv_resolution: the error of a decay vertex that has no covariance, in micrometres: across
            the flight, and along it for each GeV of the leg's momentum. The default is 20, 10.
        pi0_resolution: A and B of a neutral pion's relative energy error, A + B/sqrt(E) in
            quadrature, and its errors in eta and phi. The default is 0.1, 0.15, 0.003, 0.005.
        decay_mode_purity: for `spin`, the shares of the true decay modes in each reconstructed one,
            as `{1: {1: 0.86, 2: 0.14}}`. A leg's own `probDM0PNet` and the like come first.
        prompt_leg: the leg, 1 or 2, that is not from a tau and so has no neutrinos.
        jets: two jets, as `(a, b)`, each with a momentum and a mass or an energy. They add the
            fields of the four-body fit, such as `four_body_mass`. An event may lack them.
        jet_resolution: their relative resolution, which `jets` needs: a number, an expression on a
            jet's fields such as "bRegRes", an array, or a tuple of one array for each jet.
        jet_response: a dict of the parameters of the jets' response that are to differ from the
            defaults.
        four_body: the masses of the tau pair and the jet pair, as `(125, 125)`, or a dict of those
            by name. A mass can be "H" or "Z", and that of the jets "any".
        kinfit: add HHKinFit2's estimator, as `kinfit_mass`, `kinfit_chi2` and `kinfit_code`.
        sqrt_s: the collision energy in TeV, for "mem" and the cross section as a prior.
        pdf: the name or path of an LHAPDF6 set, for "mem" and the cross section as a prior. The
            default, MSTW 2008 LO, is built in.
        units: the inputs' units, "GeV" or "MeV". Settings and results are always in GeV.
        met_units: the units of the MET and its covariance, if they are not those of the legs.
        fields: the only fields to give beside `valid` and `status`, which skips the work for the
            others. The result is a four-vector only if they include `pt`, `eta`, `phi` and `mass`.
        corrections: a list of scales for the nominal legs, each written like a variation that
            scales legs. MET follows, and the variations start from the result. A scale can also be
            a correction of correctionlib, as `{"file": ..., "name": ..., "inputs": {...}}`.
        variations: a dict by name. One kind scales legs, as `{"leg": "tau", "scale": 1.03}`,
            perhaps only in some `decay_modes` or `where` a condition on the nominal leg's fields
            holds. The scale can be a field's name too, and either can be an array, or a tuple of
            one for each leg. Another kind brings its own `met`, `leg1` or `leg2`; with
            `"met_follows": True`, MET loses what such a leg has gained. Give those objects
            uncorrected, since `corrections` apply to them too. The third has differences
            to `add` or `subtract`, as `{"add": {"metx": dx, "mety": dy}}`.
        variation_fields: the fields that each variation adds, as in `mass_tesUp`.
        threads: the number of threads. The default is one for each available core, but only one in
            a worker process or thread.

    Returns:
        An awkward array of four-vectors in the inputs' shape. It is lazy for dask inputs, and one
        record for plain numbers. `mass` is the posterior's peak, with `mass_err` and the quantiles
        `mass_q16`, `mass_median` and `mass_q84`. The pair has `pt`, `eta`, `phi` and `mt`, each
        with its `_err`, and the taus have `tau1_pt` to `tau2_phi`. An event that cannot be fitted
        has `valid` false, NaN values, and a reason in `status`, whose bits are those of `Status`.

    Raises:
        SVfitError: for bad settings, missing fields, or shapes that do not line up.

    Example:
        >>> muon = {"pt": 38.1, "eta": 0.4, "phi": 0.3}
        >>> tau = {"pt": 44.0, "eta": -0.2, "phi": 2.1, "mass": 0.8, "decayMode": 1}
        >>> met = {"pt": 52.0, "phi": 1.1, "covXX": 210.0, "covXY": 15.0, "covYY": 260.0}
        >>> fit = reconstruct(muon, tau, met, channel="mt")
        >>> mass, valid = fit.mass, fit.valid
    """
    given = {key: value for key, value in locals().items() if key not in _OBJECTS}
    parsed, columns = call_of((leg1, leg2, met), given)
    if not any(map(is_lazy, columns.values())):
        return _fit(parsed, list(columns), *columns.values())
    dak = require("dask_awkward", "dask", "Fitting dask arrays")
    fit = functools.partial(
        _fit, dataclasses.replace(parsed, threads=parsed.threads or 1), list(columns)
    )
    return dak.map_partitions(fit, *columns.values(), label="svfit")
