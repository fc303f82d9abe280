"""Judging a tally: whether the values are what their names promised.

What is certainly wrong stops a job. What is doubtful becomes a warning with its share.
"""

from __future__ import annotations

from collections.abc import Iterator

from .._errors import Guess
from ..declared.inputs import ELECTRON, MUON, TAU, channel_of
from ..engine.met_scale import EXAMPLE_RESOLUTION, FEWEST_PAIRS
from ..inputs.leg_types import JET_MASS
from ..inputs.whole_tau import PURE_MODES, has_purities
from ..settings.fit import Settings
from .columns import findings_of_columns
from .counting import ENOUGH, FEW, MANY, MOST, SOME, Count, Tally, share
from .finding import Finding
from .jets import findings_of_jets
from .shifts import findings_of_shifts
from .tally import LIKE_A_VARIANCE, MEV_FROM, SHARPEST_MET, TEV_BELOW, UNIT_GAP, WIDEST_MET

_MANY_INCOMPATIBLE = 0.03  # of the valid fits; fakes and tails alone give fewer


def _of_both_legs(tally: Tally) -> Tally:
    both = tally.copy()
    for key, count in tally.items():
        if isinstance(key, tuple) and key[1:] in ((1,), (2,)):
            both[key[0]] += count
    return both


def _units(tally: Tally, settings: Settings) -> Iterator[Finding]:
    high = share(tally, Count.LIKE_MEV, Count.OBJECTS, 1)
    higher = share(tally, Count.FAR_ABOVE_GEV, Count.OBJECTS, 1)
    if (odd := share(tally, Count.LIKE_TEV, Count.OBJECTS)) > MOST:
        text = (
            f"{odd:.0%} of the legs have a pT below {TEV_BELOW:g}, as in TeV, and cannot be fitted"
        )
        yield Finding("TeV", f"{text}; store them in GeV or MeV")
    if settings.units == "MeV":
        odd, other, wrong = 1 - high, "GeV", high < MOST and tally[Count.OBJECTS] > 0
        cause = f"{odd:.0%} of the legs have a pT below {MEV_FROM:,.0f}"
    else:  # rare TeV-scale samples stay below anything that a leg in MeV can be
        odd, other, wrong = higher, "MeV", high > MOST and higher > MOST / 2
        cause = f"{odd:.0%} of the legs have a pT above {2 * MEV_FROM:,.0f}"
    if wrong:
        yield Finding(
            "units", f"it looks like {other}: {cause}. Give --units {other}", {"units": other}
        )
    elif odd > MANY and tally[Count.OBJECTS] >= ENOUGH:
        yield Finding(
            "units", f"{cause}, as if some were in {other}; store all in {settings.units}"
        )


def _met_units(tally: Tally, settings: Settings) -> Iterator[Finding]:
    in_mev = settings.per_gev("met") > 1
    for key, where, other in ((Count.MET_TINY, "below", "GeV"), (Count.MET_HUGE, "above", "MeV")):
        odd = share(tally, key, least=1)
        cause = f"in {odd:.0%} of the pairs the MET is over {UNIT_GAP:g} times {where} the legs' pT"
        if odd > MOST and in_mev == (other == "GeV"):
            text = f"the legs and the MET are in different units: {cause}. Give --met-units {other}"
            yield Finding(key.name, text, {"met_units": other} if tally[key] >= FEW else None)
        elif odd > SOME and tally[key] >= FEW:
            yield Finding(
                key.name, f"{cause}; check that it is the right quantity, in one unit throughout"
            )


def _met_resolution(tally: Tally, settings: Settings, scale_found: bool) -> Iterator[Finding]:
    given, wide, sharp = (
        settings.met_resolution,
        share(tally, Count.MET_WIDE, least=1),
        share(tally, Count.MET_SHARP),
    )
    cause = f"in {wide:.0%} of the pairs the MET resolution is {WIDEST_MET:,.0f} GeV or more"
    broad = share(tally, Count.MET_BROAD) > MOST
    too_broad = f"{LIKE_A_VARIANCE:g} GeV or more, and no detector's is"
    if scale_found and broad:
        yield Finding(
            "MET wide",
            f"the MET resolution that was found from the events is {too_broad}. So the MET does "
            "not belong to these legs; check that its branches are the missing transverse momentum",
        )
    elif isinstance(given, float):
        if given >= WIDEST_MET:
            text = (
                f"a MET resolution of {given:g} GeV is far too large. --met-resolution is in GeV, "
                f"whatever the input's units; if you meant MeV, give {given / 1000:g}"
            )
            cure = {"met_resolution": given / 1000} if settings.per_gev("met") > 1 else None
            yield Finding("MET wide", text, cure)
    elif wide > MOST:
        text = f"{cause}, so it is not in the MET's units; give --met-resolution GEV"
        yield Finding("MET wide", text, {"met_resolution": Guess(stand_in=EXAMPLE_RESOLUTION)})
    elif wide > SOME:
        yield Finding("MET wide", f"{cause}; check the covariance's units")
    by_hand = given is not None and not (wide or scale_found)
    if by_hand and share(tally, Count.LIKE_A_VARIANCE) > MOST:
        root = (
            f", which is {given**0.5:.3g} GeV" if isinstance(given, float) else " with sqrt(BRANCH)"
        )
        yield Finding(
            "variance",
            f"the MET resolution is {too_broad}. If it is a variance, give its square root{root}",
        )
    elif broad and given is not None and not scale_found and settings.met_scale != 1:
        text = f"times --met-scale {settings.met_scale}, the MET resolution is {too_broad}"
        yield Finding("variance", f"{text}. The scale is a factor, and not a resolution; lower it")
    if (odd := share(tally, Count.NO_COVARIANCE)) > SOME:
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


def met_form(tally: Tally) -> Finding | None:
    """The cure, if there is one, is the roles that the two columns should have had."""
    pairs = tally[Count.PAIRS]
    if (
        tally[Count.MET_LIKE_POLAR] == pairs >= FEW
        and share(tally, Count.MET_OFF_THE_X_AXIS) > MOST
    ):
        text = (
            "the MET's x is never negative and its y is always an angle, so they are its size and"
        )
        roles = {"met": "metx", "metphi": "mety"}
        return Finding("MET form", f"{text} its azimuth", roles if pairs >= ENOUGH / 2 else None)
    no_angle = tally[Count.DEGREES, "metphi"] + tally[Count.MET_NEGATIVE]
    if tally[Count.MET_LIKE_AN_ANGLE] == pairs >= FEW and no_angle > MOST * pairs:
        text = (
            "the MET's size is always an angle and its azimuth never negative, so they are swapped"
        )
        return Finding("MET form", text, {"met": "metphi", "metphi": "met"})
    if (odd := share(tally, Count.MET_NEGATIVE)) > MANY and share(
        tally, (Count.DEGREES, "metphi")
    ) > MANY:
        text = f"the MET's size is negative in {odd:.0%} of the pairs and its azimuth is no angle"
        return Finding(
            "MET form", f"{text}, so they are its x and y", {"metx": "met", "mety": "metphi"}
        )
    return None


def _share_by_mass(tally: Tally, key: Count, n: int) -> float:
    """Of the pairs whose leg `n` shows another type. Rounding a lepton's energy takes its squared
    mass below zero as often as above, so each such zero excuses a heavy one, and one for chance."""
    noise = 2 * tally[Count.ROUNDED_TO_ZERO, n] if key is Count.LEPTON_LIKE_A_TAU else 0
    return share(tally, (key, n)) if tally[key, n] > noise else 0.0


def _leg_types(tally: Tally, settings: Settings) -> Iterator[Finding]:
    if (odd := share(tally, Count.OVERRIDDEN)) > MANY:
        yield Finding(
            "overridden",
            f"in {odd:.0%} of the pairs the channel contradicts the types that the legs have in "
            "the input, and is followed; "
            + (
                "leave out --channel to follow those"
                if settings.channel
                else "check which is right"
            ),
        )
    for n in (1, 2):
        if (odd := share(tally, (Count.TAU_MASS, n))) > MOST and settings.tau_mass != "unknown":
            yield Finding(
                "undecayed",
                f"in {odd:.0%} of the pairs, leg {n} has the mass of a whole tau. The fit needs "
                "the visible decay products, and whole taus give a mass that is a quarter too "
                "high. If only the stored mass is wrong, give --tau-mass unknown",
            )
        like_a_lepton = tally[Count.TAU_LIKE_A_MUON, n] + tally[Count.TAU_LIKE_AN_ELECTRON, n]
        if (odd := share(tally, (Count.NO_SIGN_OF_A_TAU, n))) > MANY and not like_a_lepton:
            yield Finding(
                f"no modes {n}",
                f"in {odd:.0%} of the pairs, leg {n} is fitted as a hadronic tau, but has neither "
                "a decay mode nor a hadron's mass; if it is a lepton, check --channel, whose "
                "letters name the legs in order",
            )
        for key, kind in (
            (Count.TAU_LIKE_A_MUON, "a muon"),
            (Count.TAU_LIKE_AN_ELECTRON, "an electron"),
            (Count.LEPTON_LIKE_A_TAU, "a hadronic tau"),
        ):
            if (odd := _share_by_mass(tally, key, n)) > SOME:
                cure = "check --channel, whose letters name the legs in order"
                yield Finding(
                    f"leg {n} like {kind}",
                    f"in {odd:.0%} of the pairs, leg {n} is plainly {kind} by its mass, and it is "
                    f"not fitted as one; {cure}, or give each leg's type as pdgId",
                )


def channel_by_mass(tally: Tally, fitted: tuple[int, int]) -> str | None:
    """Another channel, if most masses of a leg contradict the type that it is fitted as."""
    shown = {
        Count.TAU_LIKE_A_MUON: MUON,
        Count.TAU_LIKE_AN_ELECTRON: ELECTRON,
        Count.LEPTON_LIKE_A_TAU: TAU,
    }
    types = [
        next(
            (pdg_id for key, pdg_id in shown.items() if _share_by_mass(tally, key, n) > MOST), given
        )
        for n, given in enumerate(fitted, 1)
    ]
    return channel_of(*types) if tuple(types) != fitted else None


def _one_object(tally: Tally) -> Iterator[Finding]:
    if (odd := share(tally, Count.ONE_OBJECT, Count.PRESENT, 1)) > SOME:
        yield Finding("one object", f"in {odd:.0%} of the entries one object is both legs: no pair")


def _taus(tally: Tally, settings: Settings) -> Iterator[Finding]:
    both, cure = _of_both_legs(tally), "give --tau-mass unknown to leave all their masses out"
    if settings.tau_mass == "measured" and settings.method != ["fastmtt"]:
        cure = f"those are marginalised. If the others are no better, {cure}"
    if settings.tau_mass != "unknown":
        if (odd := share(both, Count.JET_MASS, Count.TAU)) > SOME:
            text = f"{odd:.0%} of the hadronic taus are heavier than {JET_MASS} GeV"
            yield Finding("jet mass", f"{text}, as jet masses and masses in MeV are; {cure}")
        if (odd := share(both, Count.NO_MASS, Count.TAU)) > MANY:
            text = f"the masses of {odd:.0%} of the hadronic taus are zero, or mostly zero"
            yield Finding("no mass", f"{text}; {cure}")
    if settings.transfer_function and tally[Count.PAIRS] >= ENOUGH and not both[Count.TAU]:
        yield Finding("no tau", "transfer_function has no effect, because no leg is a hadronic tau")
    by_mode = {
        "transfer_function": settings.transfer_function.keys() - {"default"},
        "decay_mode_purity": settings.decay_mode_purity,
    }
    for key in (key for key, given in by_mode.items() if given):
        if both[Count.TAU] >= FEW and not both[Count.HAS_A_MODE]:
            text = f"{key} is given by decay mode, but no hadronic tau has one"
            yield Finding(f"by mode {key}", f"{text}; give the legs their decayMode")
    if not has_purities(settings) and (odd := share(both, Count.NO_OWN_MODES, Count.TAU)) > MANY:
        text = f"{odd:.0%} of the hadronic taus have no probabilities of their modes. For those"
        yield Finding("own modes", f"{text}, {PURE_MODES}; give decay_mode_purity")
    if has_purities(settings) and share(both, Count.OWN_MODES, Count.TAU, ENOUGH) == 1:
        text = "decay_mode_purity has no effect, because every tau has probabilities of its own"
        yield Finding("own modes", text)
    if (odd := share(both, Count.MODE_3_OR_4, Count.TAU)) > SOME and not both[Count.MODE_FROM_10]:
        yield Finding(
            "modes",
            f"{odd:.0%} of the hadronic taus have the decay mode 3 or 4, and none has 10 or more. "
            "The fit expects CMS's numbers; translate ATLAS's, or a number of prongs, with "
            "[decay_mode_codes]",
        )


def _lengths(tally: Tally, settings: Settings) -> Iterator[Finding]:
    both = _of_both_legs(tally)
    for key, of, what in (
        (
            Count.LONG_IMPACT,
            Count.IMPACT,
            "impact parameters are far too long for a tau's, as in mm",
        ),
        (
            Count.SHORT_IMPACT,
            Count.IMPACT,
            "impact parameters are far too short for a tau's, as in metres",
        ),
        (
            Count.LONG_FLIGHT,
            Count.FLIGHT,
            "decay vertices are far too distant for a tau's, as in mm",
        ),
    ):
        if (odd := share(both, key, of)) > MOST:
            yield Finding(key.name, f"{odd:.0%} of the {what}; store all lengths in cm")


def _fits(tally: Tally, settings: Settings, scale_found: bool) -> Iterator[Finding]:
    if (odd := share(tally, Count.MET_INCOMPATIBLE, Count.VALID, 2 * FEW)) > _MANY_INCOMPATIBLE:
        imposed = settings.mass_window or settings.mass_constraint
        scale = "auto" if tally[Count.VALID] >= FEWEST_PAIRS else "with a number"
        resolution = f". Its resolution may also be understated, which --met-scale {scale} corrects"
        yield Finding(
            "MET incompatible",
            f"in {odd:.0%} of the fits the MET does not suit the legs (MET_INCOMPATIBLE). Unless "
            "these are not tau pairs, it may be the wrong MET or have the wrong sign"
            + ("" if scale_found else resolution)
            + (". Or the pairs may not have the mass that was asked for" if imposed else ""),
        )


def of_expressions(tally: Tally) -> list[Finding]:
    said = (key[1] for key in tally if isinstance(key, tuple) and key[0] is Count.OTHERWISE_IN_ROOT)
    return [Finding(text, text) for text in sorted(said)]


def judge(tally: Tally, settings: Settings, scale_found: bool = False) -> Iterator[Finding]:
    """`scale_found`: whether the MET's scale is the result of `met_scale = "auto"`."""
    yield from _units(tally, settings)
    yield from _met_units(tally, settings)
    yield from _met_resolution(tally, settings, scale_found)
    for look in (_leg_types, _taus, _lengths):
        yield from look(tally, settings)
    yield from _one_object(tally)
    yield from findings_of_columns(tally)
    yield from findings_of_jets(tally) if settings.jets else ()
    yield from findings_of_shifts(tally, settings)

    yield from of_expressions(tally)
    yield from _fits(tally, settings, scale_found)
