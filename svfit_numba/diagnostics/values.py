"""Judging a tally: whether the values are what their names promised.

What is certainly wrong stops a job. What is doubtful becomes a warning with its share.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ..declared.inputs import ELECTRON, MUON, TAU, channel_of
from ..engine.met_scale import EXAMPLE_RESOLUTION
from ..inputs.whole_tau import PURE_MODES, has_purities
from ..settings.fit import Settings
from .tally import COPIES, JET_MASS, MEV_FROM, SHARPEST_MET, TEV_BELOW, UNIT_GAP, WIDEST_MET, Tally

MOST, MANY, SOME, HARDLY_ANY = 0.5, 0.1, 0.05, 0.01  # shares
# Numbers of pairs. One in a thousand has a MET a hundred times below its legs' pT by chance, so a
# few can show the units. A pattern that each pair follows half of the time needs more.
FEW, ENOUGH = 3, 20
_MANY_INCOMPATIBLE = 0.03  # of the valid fits; fakes and tails alone give fewer


class Finding(NamedTuple):
    key: str  # the same for the same kind of fault, whatever its share
    text: str  # the cause and the cure
    cure: Mapping[str, Any] | None = None  # if it is certainly wrong: the settings that mend it

    def in_python(self) -> str:
        """With keywords in place of flags."""
        text = self.text.replace("--met-scale auto", "the met_scale from find_met_scale")
        return re.sub(r"--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), text)


def share(tally: Tally, key: str, of: str = "pairs", least: int = FEW) -> float:
    """Zero if the cases are too few to mean anything."""
    return tally[key] / tally[of] if tally[key] >= least else 0.0


def _of_both_legs(tally: Tally) -> Tally:
    both = tally.copy()
    for key, count in tally.items():
        if key[-2:] in (" 1", " 2"):
            both[key[:-2]] += count
    return both


def _units(tally: Tally, settings: Settings) -> Iterator[Finding]:
    high = share(tally, "like MeV", "objects", 1)
    higher = share(tally, "far above the LHC's reach in GeV", "objects", 1)
    if (odd := share(tally, "like TeV", "objects")) > MOST:
        text = (
            f"{odd:.0%} of the legs have a pT below {TEV_BELOW:g}, as in TeV, and cannot be fitted"
        )
        yield Finding("TeV", f"{text}; store them in GeV or MeV")
    if settings.units == "MeV":
        odd, other, wrong = 1 - high, "GeV", high < MOST and tally["objects"] > 0
        cause = f"{odd:.0%} of the legs have a pT below {MEV_FROM:,.0f}"
    else:  # rare TeV-scale samples stay below anything that a leg in MeV can be
        odd, other, wrong = higher, "MeV", high > MOST and higher > MOST / 2
        cause = f"{odd:.0%} of the legs have a pT above {2 * MEV_FROM:,.0f}"
    if wrong:
        yield Finding(
            "units", f"it looks like {other}: {cause}. Give --units {other}", {"units": other}
        )
    elif odd > MANY and tally["objects"] >= ENOUGH:
        yield Finding(
            "units", f"{cause}, as if some were in {other}; store all in {settings.units}"
        )


def _met_units(tally: Tally, settings: Settings) -> Iterator[Finding]:
    in_mev = settings.per_gev("met") > 1
    for key, where, other in (("MET tiny", "below", "GeV"), ("MET huge", "above", "MeV")):
        odd = share(tally, key, least=1)
        cause = f"in {odd:.0%} of the pairs the MET is over {UNIT_GAP:g} times {where} the legs' pT"
        if odd > MOST and in_mev == (other == "GeV"):
            text = f"the legs and the MET are in different units: {cause}. Give --met-units {other}"
            yield Finding(key, text, {"met_units": other} if tally[key] >= FEW else None)
        elif odd > SOME and tally[key] >= FEW:
            yield Finding(
                key, f"{cause}; check that it is the right quantity, in one unit throughout"
            )


def _met_resolution(tally: Tally, settings: Settings) -> Iterator[Finding]:
    given, wide, sharp = (
        settings.met_resolution,
        share(tally, "MET wide", least=1),
        share(tally, "MET sharp"),
    )
    cause = f"in {wide:.0%} of the pairs the MET resolution is {WIDEST_MET:,.0f} GeV or more"
    if isinstance(given, float):
        if given >= WIDEST_MET:
            text = (
                f"--met-resolution is in GeV whatever the input's units, and {given:g} GeV is none"
            )
            cure = {"met_resolution": given / 1000} if settings.per_gev("met") > 1 else None
            yield Finding("MET wide", f"{text} of a detector's; give {given / 1000:g}", cure)
    elif wide > MOST:
        text = f"{cause}, so it is not in the MET's units; give --met-resolution GEV"
        cure = {"met_resolution": EXAMPLE_RESOLUTION, "met_scale": 1.0}
        yield Finding("MET wide", f"{text}, of which {EXAMPLE_RESOLUTION:g} is an example", cure)
    elif wide > SOME:
        yield Finding("MET wide", f"{cause}; check the covariance's units")
    if (odd := share(tally, "no covariance")) > SOME:
        text = (
            f"in {odd:.0%} of the pairs the MET covariance is not positive definite, so they fail"
        )
        yield Finding("no covariance", f"{text}; check its elements, or give --met-resolution GEV")
    if sharp > SOME and not isinstance(given, float):
        yield Finding(
            "MET sharp",
            f"the MET covariance is far too small: in {sharp:.0%} of the pairs it means less than "
            f"{SHARPEST_MET:g} GeV. It may be the inverse matrix, or in other units than the MET; "
            "name the right one, or give --met-resolution GEV",
        )


def _angles(tally: Tally, settings: Settings) -> Iterator[Finding]:
    pairs = tally["pairs"]
    for key in (f"{one} is {other}" for one, other in COPIES):
        if (odd := share(tally, key)) > MANY and tally["pT varies"] and tally["eta varies 1"]:
            yield Finding(key, f"in {odd:.0%} of the pairs, {key}; check how they were filled")
    for n in (1, 2):
        if (odd := share(tally, f"eta is phi {n}")) > SOME and tally[f"eta varies {n}"]:
            text = (
                f"in {odd:.0%} of the pairs, leg {n} has the same eta and phi, like a placeholder"
            )
            yield Finding(f"eta is phi {n}", f"{text}; mark an absent leg by a negative pT")
        if (odd := share(tally, f"degrees {n}")) > MANY:
            text = f"in {odd:.0%} of the pairs, leg {n} has an azimuth above 2 pi"
            yield Finding(f"degrees {n}", f"{text}; store it in radians")
        if min(pairs, 2 * tally[f"eta varies {n}"]) < ENOUGH:
            continue
        if tally[f"eta like theta {n}"] == pairs:
            text = f"leg {n} has an eta between 0 and pi in every pair, as the polar angle has"
            yield Finding(f"theta {n}", f"{text}; store the pseudorapidity, with its sign")
        elif tally[f"phi like eta {n}"] == pairs and share(tally, f"beyond the tracker {n}") > SOME:
            text = f"leg {n} has an eta that looks like phi, and a phi that looks like eta"
            yield Finding(f"swapped {n}", f"{text}; check that they are not swapped")
    if (odd := share(tally, "MET degrees")) > MANY and not share(tally, "MET negative") > MANY:
        text = f"in {odd:.0%} of the pairs, the MET has an azimuth above 2 pi; store it in radians"
        yield Finding("MET degrees", text)


def met_form(tally: Tally) -> Finding | None:
    """The cure, if there is one, is the roles that the two columns should have had."""
    pairs = tally["pairs"]
    if tally["MET like polar"] == pairs >= FEW and share(tally, "MET off the x axis") > MOST:
        text = (
            "the MET's x is never negative and its y is always an angle, so they are its size and"
        )
        roles = {"met": "metx", "metphi": "mety"}
        return Finding("MET form", f"{text} its azimuth", roles if pairs >= ENOUGH / 2 else None)
    no_angle = tally["MET degrees"] + tally["MET negative"]
    if tally["MET like an angle"] == pairs >= FEW and no_angle > MOST * pairs:
        text = (
            "the MET's size is always an angle and its azimuth never negative, so they are swapped"
        )
        return Finding("MET form", text, {"met": "metphi", "metphi": "met"})
    if (odd := share(tally, "MET negative")) > MANY and share(tally, "MET degrees") > MANY:
        text = f"the MET's size is negative in {odd:.0%} of the pairs and its azimuth is no angle"
        return Finding(
            "MET form", f"{text}, so they are its x and y", {"metx": "met", "mety": "metphi"}
        )
    return None


def _leg_types(tally: Tally, settings: Settings) -> Iterator[Finding]:
    if (odd := share(tally, "overridden")) > MANY:
        yield Finding(
            "overridden",
            f"{odd:.0%} of the pairs are not {settings.channel} by the input's own word, and are "
            "fitted as told; leave out --channel to follow the input",
        )
    for n in (1, 2):
        for key, kind in (
            ("tau like a muon", "a muon"),
            ("tau like an electron", "an electron"),
            ("lepton like a tau", "a hadronic tau"),
        ):
            if (odd := share(tally, f"{key} {n}")) > SOME:
                cure = "check --channel, whose letters name the legs in order"
                yield Finding(
                    f"{key} {n}",
                    f"in {odd:.0%} of the pairs, leg {n} is plainly {kind} by its mass, and it is "
                    f"not fitted as one; {cure}, or give each leg's type as pdgId",
                )


def channel_by_mass(tally: Tally, fitted: tuple[int, int]) -> str | None:
    """Another channel, if most masses of a leg contradict the type that it is fitted as."""
    shown = {"tau like a muon": MUON, "tau like an electron": ELECTRON, "lepton like a tau": TAU}
    types = [
        next((pdg_id for key, pdg_id in shown.items() if share(tally, f"{key} {n}") > MOST), given)
        for n, given in enumerate(fitted, 1)
    ]
    return channel_of(*types) if tuple(types) != fitted else None


def _taus(tally: Tally, settings: Settings) -> Iterator[Finding]:
    both, cure = _of_both_legs(tally), "give --tau-mass unknown to leave all their masses out"
    if settings.tau_mass == "measured" and settings.method != ["fastmtt"]:
        cure = f"those are marginalised. If the others are no better, {cure}"
    if settings.tau_mass != "unknown":
        if (odd := share(both, "jet mass", "tau")) > SOME:
            text = f"{odd:.0%} of the hadronic taus are heavier than {JET_MASS} GeV"
            yield Finding("jet mass", f"{text}, as jet masses and masses in MeV are; {cure}")
        if (odd := share(both, "no mass", "tau")) > MANY:
            text = f"the masses of {odd:.0%} of the hadronic taus are zero, or mostly zero"
            yield Finding("no mass", f"{text}; {cure}")
    if settings.transfer_function and tally["pairs"] >= ENOUGH and not both["tau"]:
        yield Finding("no tau", "transfer_function has no effect, because no leg is a hadronic tau")
    if not has_purities(settings) and (odd := share(both, "no own modes", "tau")) > MANY:
        text = f"{odd:.0%} of the hadronic taus have no probabilities of their modes. For those"
        yield Finding("own modes", f"{text}, {PURE_MODES}; give decay_mode_purity")
    if has_purities(settings) and share(both, "own modes", "tau", ENOUGH) == 1:
        text = "decay_mode_purity has no effect, because every tau has probabilities of its own"
        yield Finding("own modes", text)
    if (odd := share(both, "mode 3 or 4", "tau")) > SOME and not both["mode from 10"]:
        yield Finding(
            "modes",
            f"{odd:.0%} of the hadronic taus have the decay mode 3 or 4, and none has 10 or more. "
            "The fit expects CMS's numbers; translate ATLAS's, or a number of prongs, with "
            "[decay_mode_codes]",
        )


def _lengths(tally: Tally, settings: Settings) -> Iterator[Finding]:
    both = _of_both_legs(tally)
    for key, of, what in (
        ("long impact", "impact", "impact parameters are far too long for a tau's, as in mm"),
        ("short impact", "impact", "impact parameters are far too short for a tau's, as in metres"),
        ("long flight", "flight", "decay vertices are far too distant for a tau's, as in mm"),
    ):
        if (odd := share(both, key, of)) > MOST:
            yield Finding(key, f"{odd:.0%} of the {what}; store all lengths in cm")


def _fits(tally: Tally, settings: Settings, scale_found: bool) -> Iterator[Finding]:
    if (odd := share(tally, "MET incompatible", "valid", 2 * FEW)) > _MANY_INCOMPATIBLE:
        imposed = settings.mass_window or settings.mass_constraint
        resolution = ", or its resolution be understated, which --met-scale auto mends"
        yield Finding(
            "MET incompatible",
            f"in {odd:.0%} of the fits the MET does not suit the legs (MET_INCOMPATIBLE). Unless "
            "these are no tau pairs, it may be the wrong MET, have the wrong sign"
            + ("" if scale_found else resolution)
            + (". The mass that was asked for may also be another" if imposed else ""),
        )


def judge(tally: Tally, settings: Settings, scale_found: bool = False) -> Iterator[Finding]:
    """`scale_found`: whether the MET's scale is the result of `met_scale = "auto"`."""
    for look in (_units, _met_units, _met_resolution, _angles, _leg_types, _taus, _lengths):
        yield from look(tally, settings)
    yield from _fits(tally, settings, scale_found)
