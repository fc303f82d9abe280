"""Looking at a tree's first entries, to see whether the values are what the names promised.

What is certainly wrong raises an error. What is doubtful comes back as a sentence with its cure.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np

from ..._errors import SVfitError
from ...declared.inputs import INPUTS, LEG_TYPES, POLAR, TAU, leg_ids
from ...engine.columns import require_whole_tau
from ...engine.quantities import per_event_resolution
from ...numerics.lanes import Array
from . import find_met, frameworks
from .detection import survey_of
from .particles import find_particle, has_momentum
from .reader import Reader, one_object
from .references import Chunk

_SAMPLE = 2000
_ENOUGH = 20  # pairs; with fewer, only the units are judged
_MOST, _MANY, _HARDLY_ANY = 0.5, 0.1, 0.01  # shares of the events
_MEV_FROM = 2500.0  # a typical leg's pT is far below this in GeV, and far above it in MeV
_UNIT_GAP = 100.0  # no sample's typical MET is this many times above or below its legs' pT
_COUNTER = 10  # a MET of whole numbers up to this counts objects
_SHARPEST_MET, _WIDEST_MET = 1.0, 1000.0  # GeV per axis; no LHC detector is outside these
_JET_MASS = 2.0  # GeV; above the tau's own
# Stored masses that tell a leg's type. A muon is 0.106 GeV, and no hadron is lighter than 0.14.
_MUON_MASSES, _RESONANCE_MASSES = (0.1, 0.111), (0.3, 1.8)
_ANGLE_LIMIT, _ETA_PLACEHOLDER = 6.3, 50.0


def _median(values: Array) -> float:
    values = values[np.isfinite(values)]
    return float(np.median(values)) if len(values) else math.nan


def _share(values: Array, limits: tuple[float, float]) -> float:
    """Zero if there are too few to tell."""
    inside = (values > limits[0]) & (values < limits[1])
    return float(np.mean(inside)) if len(values) >= _ENOUGH else 0.0


class Inspection:
    def __init__(self, reader: Reader) -> None:
        self.reader, self.layout, self.table = reader, reader.layout, reader.table
        self.fit = reader.config.fit
        if self.fit.met_resolution is None:
            find_met.require_covariance(self.table, self.layout.met, self.layout.met_name)
        self.chunk = Chunk(self.table.read(reader.branches, 0, _SAMPLE))
        self.inputs = reader.convert(self.chunk.arrays)[0]
        nominal = self.inputs.nominal
        require_whole_tau(nominal, self.fit, str(self.table))
        self.paired = ~nominal["no_pair"]
        for n in (1, 2):  # without placeholders
            self.paired &= ~(nominal[f"pt_{n}"] <= 0) & ~(
                abs(nominal[f"eta_{n}"]) > _ETA_PLACEHOLDER
            )
        self.pairs = int(self.paired.sum())
        self.values = {  # of the pairs, in GeV
            role: column[self.paired] / self.fit.per_gev(role) for role, column in nominal.items()
        }
        v = self.values
        self.met = v["met"] if "met" in v else np.hypot(v["metx"], v["mety"])

    def _types(self, n: int) -> Array:
        """As stored or guessed; failing that, as `--channel` says."""
        told = leg_ids(self.fit.channel)[n - 1] if self.fit.channel else 0
        return abs(self.values.get(f"pdgId_{n}", np.full(self.pairs, told)))

    def _units(self) -> Iterator[str]:
        stored = np.concatenate([self.inputs.nominal[f"pt_{n}"][self.paired] for n in (1, 2)])
        if not self.layout.fixed:  # in the wrong units, nothing passes the cuts
            lists = [
                self.chunk.lists(particle.momentum.branch) for particle in self.layout.particles
            ]
            stored = abs(np.concatenate([each.content for each in lists]))
        stored = stored[np.isfinite(stored) & (stored > 0)]
        typical, other = _median(stored), "GeV" if self.fit.units == "MeV" else "MeV"
        # Rare TeV-scale samples stay below anything that a leg in MeV can be.
        if len(stored) and (
            typical < _MEV_FROM
            if other == "GeV"
            else typical > _MEV_FROM and np.quantile(stored, 0.75) > 2 * _MEV_FROM
        ):
            raise SVfitError(
                f"{self.table} looks like {other}: its legs' median pT is {typical:,.0f}. "
                f"Give --units {other}"
            )
        angles = np.concatenate(
            [self.values.get(f, self.met[:0]) for f in ("phi_1", "phi_2", "metphi")]
        )
        if _share(abs(angles), (_ANGLE_LIMIT, 361)) > _MANY:
            yield "many azimuths are above 2 pi, and those events will fail; store them in radians"

    def _pairs(self) -> Iterator[str]:
        size, legs = self.chunk.size, self.layout.particles
        choice = self.reader.choose(self.chunk)
        listed = [
            leg
            for leg in legs
            if leg.element is None and self.table.holds_lists(leg.momentum.branch)
        ]
        name = listed and re.sub("(?i)[_.]?(pt|px)$", "", listed[0].momentum.branch)
        cure = f"--legs '{name}[0],{name}[1]'" if listed else "--legs A,B"
        present = size if choice.found is None else choice.found.sum()
        if self.layout.fixed and one_object(self.inputs.nominal).sum() > _MOST * present:
            raise SVfitError(
                f"in {self.table}, one object is both legs; name two different ones, as {cure}"
            )
        for leg in listed if self.layout.fixed else ():
            several = self.chunk.lists(leg.momentum.branch).counts > 1
            problem = (
                f"{leg.momentum} has several entries in {several.sum():,} of {size:,} "
                "events, which "
                f"get no pair; choose with --legs, by position as in {cure} or by the pair rule"
            )
            if size and several.all():
                raise SVfitError(f"in {self.table}, {problem}")
            if several.sum() > _HARDLY_ANY * size:
                yield problem
        if size >= _ENOUGH and self.pairs <= _HARDLY_ANY * size:
            yield (
                f"hardly any event has a pair: {self.pairs:,} of the first {size:,}. If the legs "
                f"are other objects, name them with --legs. {survey_of(self.table)}"
            )
        elif self.pairs >= _ENOUGH and choice.contested > _MOST * self.pairs:
            yield (
                f"most events ({choice.contested:,} of {self.pairs:,}) have several "
                "candidate pairs, "
                "of which the rule takes the hardest. Add identification cuts under "
                "[nanoaod], give "
                "--set-aside-z if there is a Z boson too, or name your own pair with --legs"
            )

    def _other_legs(self) -> Iterator[str]:
        chosen = self.reader.config.files.legs or "pt_1" in self.layout.named
        if chosen or self.layout.particles[0].name != "*_1":
            return
        if all(has_momentum(find_particle(self.table, f"*_{n}").fields) for n in (3, 4)):
            yield "the tree also has legs 3 and 4; if those are the taus, give --legs '*_3,*_4'"

    def _met(self) -> Iterator[str]:
        met, name = self.met[np.isfinite(self.met)], next(iter(self.layout.met.values()))
        if len(met) < _ENOUGH or len(np.unique(self.values["pt_1"])) < _ENOUGH // 2:
            return
        stored = met * self.fit.per_gev("met")
        counter = np.all(stored == np.round(stored)) and stored.max() <= _COUNTER
        if counter or np.ptp(met) == 0:
            problem = (
                f"the MET {name} of {self.table} is "
                f"{'constant' if np.ptp(met) == 0 else 'a counter'} "
                f"({np.median(stored):g}); choose the real one with --met, "
                "or with --branch met=NAME"
            )
            if counter or not self.layout.named.keys() & {"met", "metx"}:
                raise SVfitError(problem)
            yield problem
        legs = _median(np.concatenate([self.values["pt_1"], self.values["pt_2"]]))
        if 0 < _median(met) < legs / _UNIT_GAP or _median(met) > legs * _UNIT_GAP:
            raise SVfitError(
                f"the legs and the MET of {self.table} are in different units: as read, the median "
                f"pT is {legs:.4g} GeV and the median MET {_median(met):.4g} GeV. "
                f"Give --met-units {'GeV' if _median(met) < legs else 'MeV'}"
            )

    def _resolution(self) -> float:
        v = self.values
        if "metcov00" in v:
            variance = 0.5 * (v["metcov00"] + v["metcov11"])
            return math.sqrt(_median(variance[variance > 0]))
        if not isinstance(self.fit.met_resolution, str):
            return self.fit.met_resolution or math.nan
        role, factor, _ = per_event_resolution(self.fit.met_resolution)
        return factor * _median(np.sqrt(abs(v[role])) if role == "sumEt" else v[role])

    def _covariance(self) -> Iterator[str]:
        doubt = find_met.doubt_about_covariance(self.table, self.layout.met_name, self.layout.met)
        if doubt and not self.reader.config.files.met:
            yield doubt
        scale = self.fit.met_scale
        if (
            isinstance(self.fit.met_resolution, float)
            or isinstance(scale, str)
            or self.pairs < _ENOUGH
        ):
            return
        sigma = self._resolution() * scale
        if sigma > _WIDEST_MET:
            raise SVfitError(
                f"the MET covariance of {self.table} means a resolution of {sigma:,.0f} GeV, so it "
                "is not in the MET's units; give --met-resolution GEV"
            )
        if sigma < _SHARPEST_MET:
            yield (
                "the MET covariance is far too small: it means a "
                f"resolution of {sigma:.2g} GeV. It "
                "may be the inverse matrix; name the right branches, or give --met-resolution GEV"
            )

    def _leg_types(self) -> Iterator[str]:
        if self.pairs < _ENOUGH:
            return
        known = np.isin([self._types(1), self._types(2)], list(LEG_TYPES.values())).all(axis=0)
        if not self.fit.channel and known.mean() < _MOST:
            problem = (
                f"the legs' types are unknown for {1 - known.mean():.0%} of the pairs of "
                f"{self.table} "
                f"in the layout {self.layout.name}; give --channel, [leg_codes] or "
                "[channel_codes], "
                f"or another layout, such as --layout {frameworks.GENERIC}"
            )
            if not known.any():
                raise SVfitError(problem)
            yield problem
        if self.fit.channel:
            other = self._types(1) * self._types(2) != math.prod(leg_ids(self.fit.channel))
            if np.mean(known & other) > _MANY:
                yield (
                    f"{np.mean(known & other):.0%} of the pairs are not {self.fit.channel} by the "
                    "file's own word, and are fitted as told; leave out "
                    "--channel to follow the file"
                )

    def _masses(self) -> Iterator[str]:
        taus = [np.zeros(0)]
        for n in (n for n in (1, 2) if f"m_{n}" in self.values):
            masses, hadron = self.values[f"m_{n}"], self._types(n) == TAU
            muon = _share(masses[hadron], _MUON_MASSES) > _MOST
            if muon or _share(masses[~hadron], _RESONANCE_MASSES) > _MOST:
                problem = (
                    f"by its mass, leg {n} is plainly {'a muon' if muon else 'a hadronic tau'}"
                )
                if self.layout.guessed_from:
                    raise SVfitError(
                        f"the channel of {self.table} was guessed from the name "
                        f"'{self.layout.guessed_from}', but {problem}; give --channel"
                    )
                yield (
                    f"{problem}, and it is not fitted as one; check --channel, whose letters "
                    "name the legs in order"
                )
            else:
                taus.append(masses[hadron])
                if (share := _share(masses[hadron], _MUON_MASSES)) > _MANY:
                    yield (
                        f"in {share:.0%} of the pairs, leg {n} has a muon's mass and is fitted as "
                        f"a hadronic tau; name a branch with each leg's type, as --branch "
                        f"pdgId_{n}=NAME"
                    )
        masses, cure = np.concatenate(taus), "give --tau-mass unknown to leave them out"
        if self.fit.tau_mass == "measured":
            if _share(masses, (_JET_MASS, math.inf)) > _MOST:
                yield (
                    "the hadronic taus' masses look like jet masses (median "
                    f"{_median(masses):.3g} GeV); {cure}"
                )
            elif _share(abs(masses), (-1, _MUON_MASSES[0])) > _MOST:
                yield f"the hadronic taus' masses are mostly zero; {cure}"
        if (
            re.search(r"(?<![A-Za-z])TT(?![A-Za-z])", self.layout.guessed_from or "")
            and len(taus) == 1
        ):
            yield (
                "the channel tt was guessed from the tree's name, which may be a top sample's; "
                "give --channel"
            )

    def _variations(self) -> Iterator[str]:
        for name, changes in self.reader.varied.items():
            lost = np.zeros(self.pairs, bool)
            for role in (
                self.inputs.replaced[name].keys() & self.values.keys()
                | changes.event.keys() & INPUTS.keys()
            ):
                before = self.values.get(role, self.met)
                lost |= np.isnan(self.inputs.replaced[name][role][self.paired]) & ~np.isnan(before)
            lists = [
                r
                for r in changes.references()
                if r.element is None and self.table.holds_lists(r.branch)
            ]
            if lists and lost.sum() > _MOST * self.pairs:
                yield (
                    f"the variation '{name}' will fail, because {lists[0]} holds lists; name an "
                    f"element, as {lists[0]}[0]"
                )

    def advice(self) -> list[str]:
        looks = (
            self._units,
            self._pairs,
            self._other_legs,
            self._met,
            self._covariance,
            self._leg_types,
            self._masses,
            self._variations,
        )
        with np.errstate(all="ignore"):
            return [*self.layout.doubts, *(sentence for look in looks for sentence in look())]

    def typical(self) -> list[str]:
        """Medians, for `--dry-run`."""
        lines = [f"{self.pairs:,} of the first {self.chunk.size:,} entries have a pair"]
        for n in (1, 2) if self.pairs else ():
            types = ", ".join(
                f"{np.mean(self._types(n) == pdg_id):.0%} {name}"
                for name, pdg_id in LEG_TYPES.items()
                if (self._types(n) == pdg_id).any()
            )
            medians = ", ".join(
                f"{name} {_median(self.values[f'{name}_{n}']):.3g}"
                for name in (*POLAR, "m", "decayMode")
                if f"{name}_{n}" in self.values
            )
            lines.append(f"leg {n}: {types}; median {medians}")
        if self.pairs:
            lines.append(
                f"MET: median {_median(self.met):.3g} GeV, resolution {self._resolution():.3g} GeV"
            )
        return lines
