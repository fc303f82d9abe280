"""The settings of a fit, each declared once. Values stay plain, so that JSON can hold them."""

from __future__ import annotations

import dataclasses
import operator
from collections.abc import Mapping
from typing import Any

from .._errors import SVfitError
from ..declared.fields import Group
from ..declared.four_body import JET_ROLES
from ..declared.inputs import INPUTS, LEG_ROLES
from ..declared.methods import (
    DEFAULT_METHOD,
    METHODS,
    QUICK_METHOD,
    SAMPLERS,
    WHOLE_TAU,
    Method,
    names_with,
)
from . import four_body as fb
from . import quantities as q
from . import values as v
from .declaration import Flag, Kind, Needs, checks_of, declarations_of, setting
from .hypothesis import hypotheses, joined_hypotheses
from .variations import (
    checked_corrections,
    checked_variations,
    named,
    typed_correction,
    typed_variation,
)

MAX_SAMPLES = 2**22
LHC_ENERGY = 14000.0  # legs are allowed up to half of this, however low `sqrt_s` is

_INTEGRATING = tuple(names_with(Group.POSTERIOR))
_PENALISED = (DEFAULT_METHOD, QUICK_METHOD, "mem")
_NOT_WITH_WHOLE_TAU = ("sampler", "met_correlation")
_GLUONS = Needs(
    lambda s: s.prior == "cross_section" or METHODS[s.method[0]].production,
    "here; it enters only SVfitMEM and prior = 'cross_section'",
    {"prior": "cross_section"},
)
_WITH_JETS = Needs(lambda s: s.jets, "without jets", {"jets": "Jet"})


@dataclasses.dataclass(frozen=True)
class Settings:
    """docs/settings.md describes each field."""

    method: list[str] = setting(
        v.several(v.choice(METHODS)),
        DEFAULT_METHOD,
        flag=Flag("fit", "NAME", f"{', '.join(METHODS)}; several with commas", gather=",".join),
        examples=("fast,collinear",),
    )
    sampler: str = setting(
        v.choice(SAMPLERS),
        "lattice",
        flag=Flag("fit", "NAME", f"how {DEFAULT_METHOD} integrates: {' or '.join(SAMPLERS)}"),
        kind=Kind.INTEGRATION,
        methods=(DEFAULT_METHOD,),
        examples=("metropolis",),
    )
    channel: str | None = setting(
        v.choice(q.CHANNELS),
        flag=Flag(
            "input",
            "NAME",
            "tt, mt, et, em, mm or ee; default: from pdgId branches or the tree's path",
        ),
        examples=("mt",),
    )
    kappa: dict[str, float] | str = setting(
        q.kappa,
        {},
        flag=Flag(
            "fit",
            "K",
            "the penalty m^-K on high masses; use auto for heavy pairs or a poor MET resolution; "
            "default: 3, 4, 5 for no, one or two hadronic taus",
            v.typed_number,
        ),
        kind=Kind.POSTERIOR,
        methods=_PENALISED,
        needs=Needs(lambda s: s.prior == "kappa", "with another prior; give only one of them", {}),
        examples=(0, {"mt": 6, "tt": 7}, "auto"),
    )
    prior: str = setting(
        v.choice(("kappa", "cross_section")),
        "kappa",
        flag=Flag("fit", "NAME", "kappa or cross_section"),
        kind=Kind.POSTERIOR,
        methods=_PENALISED,
        examples=("cross_section",),
    )
    samples: int | None = setting(
        v.whole(100, MAX_SAMPLES),
        flag=Flag(
            "fit",
            "N",
            "points per event; default: "
            + ", ".join(f"{m.samples} ({n})" for n, m in (METHODS | SAMPLERS).items() if m.samples),
            int,
        ),
        kind=Kind.INTEGRATION,
        methods=_INTEGRATING,
        examples=(40_000,),
    )
    precision: float | None = setting(
        v.number(1e-5, 1),
        flag=Flag(
            "fit",
            "P",
            "the relative error of the median mass to aim at; default: 0.001; 0.003 is faster",
            float,
        ),
        kind=Kind.INTEGRATION,
        methods=(DEFAULT_METHOD, QUICK_METHOD),
        needs=Needs(
            lambda s: s.sampler == "lattice",
            "on Markov chains, whose length is fixed; give samples instead",
            {},
        ),
        examples=(0.003, 1e-4),
    )
    seed: int = setting(
        v.whole(0, 2**64 - 1),
        0,
        flag=Flag("fit", "N", "the seed of the random numbers", int),
        kind=Kind.INTEGRATION,
        methods=_INTEGRATING,
        examples=(7,),
    )
    transfer_function: dict[str, dict[str, float]] = setting(
        q.transfer_function,
        "off",
        flag=Flag("fit", "NAME", "the pT response of a hadronic tau: off, paper or study"),
        kind=Kind.POSTERIOR,
        methods=_INTEGRATING,
        essential=True,
        examples=("study", {"1": "paper"}),
    )
    met_correlation: float = setting(
        v.number(0, 1),
        1,
        flag=Flag("fit", "R", "the share of a hadronic tau's pT error that MET inherits", float),
        kind=Kind.POSTERIOR,
        methods=_INTEGRATING,
        needs=Needs(
            lambda s: s.transfer_function,
            "without a transfer_function",
            {"transfer_function": "study"},
        ),
        examples=(0.5, 0),
    )
    met_resolution: float | str | None = setting(
        q.resolution,
        flag=Flag(
            "input",
            "GEV",
            "the MET resolution per axis, in place of a covariance: a number, a branch, or "
            "'0.7*sqrt(BRANCH)'",
            v.typed_number,
        ),
        kind=Kind.POSTERIOR,
        examples=(5, 40),
    )
    met_scale: float | str = setting(
        q.met_scale,
        1,
        flag=Flag(
            "input",
            "S",
            "multiplies the MET resolution; auto finds it from the events",
            v.typed_number,
        ),
        kind=Kind.POSTERIOR,
        methods=(*_INTEGRATING, "fastmtt"),
        examples=(2,),
    )
    tau_mass: str = setting(
        v.choice(("measured", "unknown", "clamped")),
        "measured",
        flag=Flag(
            "fit",
            "NAME",
            "measured; unknown, to marginalise it; or clamped, to use even an impossible one",
        ),
        kind=Kind.POSTERIOR,
        examples=("unknown", "clamped"),
    )
    mass_constraint: dict[str, float] | None = setting(
        q.constraint,
        flag=Flag(
            "fit", "MEAN,WIDTH", "a Gaussian prior on the pair's mass, in GeV", v.typed_numbers
        ),
        kind=Kind.POSTERIOR,
        methods=_INTEGRATING,
        essential=True,
        examples=([125, 10], [125, 0.5]),
    )
    mass_window: list[float] | None = setting(
        q.window,
        flag=Flag(
            "fit", "LOW,HIGH", "the mass window of the method fastmtt, in GeV", v.typed_numbers
        ),
        kind=Kind.POSTERIOR,
        methods=("fastmtt",),
        essential=True,
        examples=([123, 127],),
    )
    hypothesis: dict[str, dict[str, float]] = setting(
        hypotheses,
        {},
        flag=Flag(
            "fit",
            "NAME",
            "H, Z or NAME=MASS: write its log-likelihood as logl_NAME",
            gather=list,
        ),
        methods=_INTEGRATING,
        essential=True,
        join=joined_hypotheses,
        examples=("H,Z",),
    )
    vertices: bool = setting(
        v.flag,
        False,
        flag=Flag("fit", "", "use impact parameters and decay vertices"),
        kind=Kind.POSTERIOR,
        methods=(DEFAULT_METHOD,),
        essential=True,
        excludes=_NOT_WITH_WHOLE_TAU,
        examples=(True,),
    )
    spin: bool = setting(
        v.flag,
        False,
        flag=Flag("fit", "", "write polarimeter vectors and the CP angle"),
        kind=Kind.POSTERIOR,
        methods=(DEFAULT_METHOD,),
        essential=True,
        excludes=_NOT_WITH_WHOLE_TAU,
        examples=(True,),
    )
    ip_resolution: list[float] = setting(
        q.numbers(4, 0, 1e4),
        (10, 80, 22, 100),
        flag=Flag(
            "fit",
            "A,B,C,D",
            "the resolution of an impact parameter, in micrometres: A + B/pT across the beam and C "
            "+ D/pT along it, in quadrature",
            v.typed_numbers,
        ),
        kind=Kind.POSTERIOR,
        methods=(DEFAULT_METHOD,),
        needs=Needs(lambda s: s.vertices, "without vertices", {"vertices": True}),
        examples=([30, 160, 60, 200],),
    )
    sv_resolution: list[float] = setting(
        q.numbers(2, 0.1, 1e4),
        (20, 10),
        flag=Flag(
            "fit",
            "A,B",
            "the resolution of a decay vertex without a covariance, in micrometres: A across the "
            "flight, and B for each GeV of momentum along it",
            v.typed_numbers,
        ),
        kind=Kind.POSTERIOR,
        methods=(DEFAULT_METHOD,),
        needs=Needs(lambda s: s.vertices, "without vertices", {"vertices": True}),
        examples=([40, 20],),
    )
    pi0_resolution: list[float] = setting(
        q.numbers(4, 0, 0.5),
        (0.1, 0.15, 0.003, 0.005),
        flag=Flag(
            "fit",
            "A,B,ETA,PHI",
            "the resolution of a neutral pion: A + B/sqrt(E) in quadrature, relative to its "
            "energy, and then in eta and phi",
            v.typed_numbers,
        ),
        kind=Kind.POSTERIOR,
        methods=(DEFAULT_METHOD,),
        needs=Needs(lambda s: s.whole_tau, "without vertices or spin", {"spin": True}),
        examples=([0.2, 0.3, 0.006, 0.01],),
    )
    decay_mode_purity: dict[str, dict[str, float]] = setting(
        q.purities,
        {},
        kind=Kind.POSTERIOR,
        methods=(DEFAULT_METHOD,),
        needs=Needs(lambda s: s.spin, "without spin", {"spin": True}),
        examples=({"1": {"1": 0.8, "2": 0.2}},),
    )
    prompt_leg: int | None = setting(
        v.whole(1, 2),
        flag=Flag("fit", "N", "leg 1 or 2 is not from a tau", int),
        kind=Kind.POSTERIOR,
        methods=(*_INTEGRATING, "collinear"),
        essential=True,
        examples=(1, 2),
    )
    jets: list[str] | None = setting(
        fb.jet_names,
        flag=Flag("input", "A,B", "two jets, or a collection such as Jet: adds the four-body fit"),
        excludes=("prompt_leg",),
        examples=("bjet1,bjet2",),
    )
    jet_resolution: float | str | None = setting(
        fb.jet_resolution,
        flag=Flag(
            "fit",
            "R",
            "the jets' relative resolution: a number, or an expression such as bRegRes",
            v.typed_number,
        ),
        needs=_WITH_JETS,
        examples=(0.1, "bRegRes"),
    )
    jet_response: dict[str, float] = setting(fb.jet_response, {}, needs=_WITH_JETS)
    four_body: dict[str, list[Any]] = setting(
        fb.hypotheses,
        fb.USUAL_MASSES,
        flag=Flag(
            "fit",
            "[NAME=]MTT,MBB",
            "the masses of the tau pair and the jet pair, or H, Z and for the jets any; default: "
            "125,125",
            gather=list,
        ),
        needs=_WITH_JETS,
        examples=("ZH=Z,H",),
    )
    kinfit: bool = setting(
        v.flag,
        False,
        flag=Flag("fit", "", "add HHKinFit2's estimator"),
        needs=_WITH_JETS,
        examples=(True,),
    )
    sqrt_s: float = setting(
        q.sqrt_s,
        13,
        flag=Flag("fit", "TEV", "the collision energy", float),
        kind=Kind.POSTERIOR,
        needs=_GLUONS._replace(holds=lambda s: _GLUONS.holds(s) or s.sqrt_s > LHC_ENERGY),
        examples=(8,),
    )
    pdf: str | None = setting(
        q.path_or_name,
        flag=Flag("fit", "NAME", "an LHAPDF6 set or its path; default: MSTW 2008 LO, built in"),
        kind=Kind.POSTERIOR,
        methods=_PENALISED,
        needs=_GLUONS,
    )
    units: str = setting(
        v.choice(("GeV", "MeV")),
        "GeV",
        flag=Flag("input", "NAME", "GeV or MeV; the output is in GeV"),
        examples=("MeV",),
    )
    met_units: str | None = setting(
        v.choice(("GeV", "MeV")),
        flag=Flag("input", "NAME", "the units of the MET and its covariance, if not the legs'"),
        examples=("MeV",),
    )
    fields: list[str] | None = setting(
        v.several(v.text),
        flag=Flag(
            "output", "NAMES", "write only these fields, with valid and status; default: all"
        ),
        examples=("mass",),
    )
    corrections: list[dict[str, Any]] = setting(
        checked_corrections,
        [],
        flag=Flag(
            "input",
            "SPEC",
            "scales the nominal legs, and MET follows: 'leg=tau scale=0.99 decay_modes=0'",
            gather=lambda texts: [typed_correction(text) for text in texts],
            name="--correction",
        ),
        join=operator.add,
        examples=({"leg": "tau", "scale": 0.98},),
    )
    variations: list[dict[str, Any]] = setting(
        checked_variations,
        [],
        flag=Flag(
            "output",
            "SPEC",
            "'tesUp: leg=tau scale=1.03 decay_modes=0,1' or 'jesUp: met=met_JESUp'",
            gather=lambda texts: [typed_variation(text) for text in texts],
            name="--variation",
        ),
        join=lambda stored, typed: checked_variations("variations", stored + typed),
        examples=({"up": {"leg": "tau", "scale": 1.03}},),
    )
    variation_fields: list[str] = setting(
        v.several(v.text),
        "mass,status",
        flag=Flag("output", "NAMES", "the fields to write for each variation"),
        needs=Needs(
            lambda s: s.variations,
            "without variations",
            {"variations": {"up": {"leg": "tau", "scale": 1.03}}},
        ),
        examples=("mass,pt",),
    )
    threads: int | None = setting(
        v.whole(1, 1024),
        flag=Flag("fit", "N", "default: the cores available", int),
        examples=(2,),
    )

    def per_gev(self, role: str) -> float:
        """How many of an input's units make one in GeV."""
        if role in JET_ROLES:
            return self.per_gev("pt_1") if JET_ROLES[role] in ("pt", "m") else 1.0
        units = self.units if role in LEG_ROLES else self.met_units or self.units
        return 1000.0 ** INPUTS[role].gev_power if units == "MeV" and role in INPUTS else 1.0

    @property
    def max_pt(self) -> float:
        """In GeV, of a leg or a jet."""
        return 0.5 * max(self.sqrt_s, LHC_ENERGY)

    @property
    def whole_tau(self) -> bool:
        return self.vertices or self.spin

    @property
    def scalings(self) -> list[dict[str, Any]]:
        """The corrections and the variations that scale legs, all with names."""
        return [*named(self.corrections), *(x for x in self.variations if "scale" in x)]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release lacks the settings that came later."""
        vars(self).update(_DEFAULTS | state)

    def given(self) -> list[str]:
        """The keys whose values are not the defaults."""
        return [key for key, default in _DEFAULTS.items() if getattr(self, key) != default]

    def for_method(self, name: str) -> Settings:
        """What one method gets: itself as the only method, and the default for all that it does not
        use or that has no effect on it. So no method's results depend on the others."""
        given = {key: getattr(self, key) for key in self.given() if takes(name, key)}
        given["method"] = [name]
        own = Settings(**_DEFAULTS | given)
        void = [key for key in given if (needs := SETTINGS[key].needs) and not needs.holds(own)]
        return dataclasses.replace(own, **{key: _DEFAULTS[key] for key in void}) if void else own

    def declared(self, name: str) -> Method:
        """What a method's name stands for under these settings."""
        if self.whole_tau and takes(name, "spin"):
            return WHOLE_TAU._replace(groups=(*WHOLE_TAU.groups, *[Group.SPIN] * self.spin))
        return SAMPLERS[self.sampler] if takes(name, "sampler") else METHODS[name]

    def __post_init__(self) -> None:
        given = self.given()
        if not self.jets and any(each["leg"] == "jet" for each in self.scalings):
            raise SVfitError(
                "a correction or a variation scales jets, but none are fitted; give jets"
            )
        for key in given:
            for other in SETTINGS[key].excludes:
                if other in given:
                    raise SVfitError(f"{key} needs the default {other}; leave one of them out")
            if SETTINGS[key].essential:
                self._require_taken(key)

    def _require_taken(self, key: str) -> None:
        """Beside a method that takes the setting, one such as `collinear` may go without. But all
        posteriors of one run are of the same model."""
        users = SETTINGS[key].methods
        unable = [name for name in self.method if name not in users]
        if unable != self.method:
            of_posteriors = any(name in _INTEGRATING for name in users)
            unable = [name for name in unable if of_posteriors and name in _INTEGRATING]
        if unable:
            raise SVfitError(
                f"method '{unable[0]}' takes no {key}; leave that out, or use "
                f"method {' or '.join(map(repr, users))}"
            )


SETTINGS = declarations_of(Settings)
_DEFAULTS = {key: declared.initial() for key, declared in SETTINGS.items()}


def takes(method: str, key: str) -> bool:
    return method in SETTINGS[key].methods


def parse_settings(given: Mapping[str, Any]) -> Settings:
    plain = {key: x.tolist() if hasattr(x, "tolist") else x for key, x in given.items()}  # NumPy's
    return Settings(**v.table("", plain, checks_of(Settings)))
