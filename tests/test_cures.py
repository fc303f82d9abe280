"""The command line in a refusal gives the known masses, or leaves a blank that cannot be run."""

import shlex
from pathlib import Path

import ntuples as nt
import numpy as np
import pytest
from reading import assert_close, save
from support import slow_but
from test_findings import LEGS, late, times, without

from devtools import toys
from devtools.events import fit, results

ANGLES = ("pt", "eta", "phi")


def polar_as_xy(c):
    return without(c, "met") | nt.met(c, "metx", "mety", "metcov{digits}")


def xy_as_polar(c):
    return c | dict(zip(("met", "metphi"), nt.met_xy(c), strict=True))


def in_mev(c):
    return times(c, 1000, *LEGS, "met")


def pf_met(c):
    return nt.met(c, "pfmet", "pfmetphi", "pfmetcov{digits}")


def jets(c, *names):
    """Objects that have nothing to do with the MET."""
    others = ({k: np.roll(x, n) for k, x in c.items()} for n in range(1, len(names) + 1))
    legs = (nt.leg(x, 2, f"{name}_*") for x, name in zip(others, names, strict=True))
    return {k: x for leg in legs for k, x in leg.items()}


def counted_lists(c):
    """uproot writes nmuPt beside muPt."""
    named = {"mu": 1, "tau": 2}
    legs = {
        f"{k}{f.title()}": c[f"{g}_{n}"] for k, n in named.items() for f, g in nt.FIELDS.items()
    }
    return nt.lists(legs) | nt.met(c)


def lists_of_one(c):
    return nt.lists(nt.leg(c, 1, "lep0_*")) | nt.lists(nt.leg(c, 2, "lep1_*")) | nt.met(c)


# How the file is made, the flags, and what belongs in the blanks, of which there are no others.
REFUSED = {
    "MeV": (lambda c: in_mev(without(c, "metcov")), "--met-resolution 10", ""),
    "GeV": (lambda c: c, "--units MeV", "GeV"),
    "mixed units": (lambda c: times(c, 1000, *LEGS), "", ""),
    "mixed in three": (lambda c: toys.select(times(c, 1000, *LEGS), slice(3)), "--units MeV", ""),
    "mixed late": (lambda c: late(times(c, 1000, *LEGS)), "--units MeV", ""),
    "resolution in MeV": (in_mev, "--units MeV --met-resolution=10000", "10"),
    "wide covariance": (lambda c: times(c, 1e6, "metcov00", "metcov11"), "", "10"),
    "no covariance in few": (lambda c: toys.select(without(c, "metcov"), slice(30)), "", "10"),
    "polar as x and y": (polar_as_xy, "", ""),
    "x and y as polar": (xy_as_polar, "", ""),
    "zero MET and another": (lambda c: times(c, 0, "met") | pf_met(c), "", ""),
    "no channel": (lambda c: without(c, "pdgId"), "", ""),
    "no channel in MeV": (lambda c: times(without(c, "pdgId"), 1000, *LEGS), "", ""),
    "a lepton without a mass": (lambda c: without(c, "pdgId", "m_1"), "", "mt"),
    "a muon with a pion's mass": (lambda c: nt.sync(c | {"m_1": 0 * c["m_1"] + 0.1396}), "", "mt"),
    "unknown types": (lambda c: times(c, 0, "pdgId_1"), "", ""),
    "an unrelated MET": (nt.crown, "--channel mt", ""),
    "two real METs": (
        lambda c: nt.crown(c) | nt.met(times(c, 1.1, "met"), "pfmet", "pfmetphi", ""),
        "--channel mt",
        "puppimet",
    ),
    "counters": (counted_lists, "", ""),
    "lists of one": (lists_of_one, "", ""),
    "one list": (lambda c: nt.lists(*(nt.leg(c, n, "cand_*") for n in (1, 2))) | nt.met(c), "", ""),
    "jets come first": (lambda c: jets(c, "a", "b") | nt.sync(c, "c_*", "d_*"), "", ""),
    "a tau and its jet": (
        lambda c: nt.sync(c, "a_*", "b_*") | nt.leg(times(c, 1.1, "pt_2"), 2, "c_*"),
        "",
        "a,b",
    ),
    "legs that are not there": (
        lambda c: nt.sync(c, "a_*", "b_*"),
        "--legs x,y --channel mt",
        "a,b",
    ),
}
QUICK = ("GeV", "counters", "a lepton without a mass", "polar as x and y")


def line_of(message):
    return shlex.split(message.rpartition(": svfit-run ")[2])


@pytest.fixture
def follow(svfit_run):
    def follow(message, blanks=""):
        line, answers = line_of(message), blanks.split()
        assert line.count("<?>") == len(answers), message
        if answers:
            assert "<?>" in svfit_run.fails(*line)
        svfit_run(*(answers.pop(0) if word == "<?>" else word for word in line))
        found = results("no.root", "events")
        return toys.select(found, found["valid"])

    return follow


@pytest.mark.parametrize("case", slow_but(QUICK, REFUSED))
def test_each_refusal_s_cure_gives_the_known_masses(follow, refusal, mt, case):
    make, flags, blanks = REFUSED[case]
    mt |= {"metcov00": 100 + 0 * mt["met"], "metcov11": 100 + 0 * mt["met"]}
    mt |= {"metcov01": 0 * mt["met"], "metcov10": 0 * mt["met"]}
    message = refusal(save(make(mt)), f"--method fast {flags}")
    found = follow(message, blanks)
    assert len(found["mass"]) >= 3
    assert_close(found, toys.select(mt, slice(len(found["mass"]))))


LAYOUTS = (
    "flaf",
    "klub",
    "llr",
    "fastmtt",
    "crown",
    "sync",
    "nano",
    "delphes",
    "atlas",
    "topcp",
    "easyjet",
)


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_advice_on_every_layout(follow, refusal, mt, layout):
    """Those that run as they are first lose their covariance."""
    stored = getattr(nt, layout)(mt)
    if layout not in ("crown", "sync"):
        stored = {name: values for name, values in stored.items() if "cov" not in name}
    found = follow(refusal(save(stored), "--method fast"))
    ratio = found["mass"] / fit(mt, method="fast")["mass"]
    assert abs(np.median(ratio) - 1) < 0.04  # what a resolution for all, and no tau mass, can cost


@pytest.mark.slow
def test_all_that_is_missing_is_said_at_once(refusal, mt):
    width = mt["metcov00"] + mt["metcov11"]
    mt = toys.select(mt, width < np.quantile(width, 0.6))  # so that one resolution suits them all
    message = refusal(save(without(nt.sync(in_mev(mt), "lep_*", "had_tau_*"), "metcov")))
    for flag in ("--legs lep,had_tau", "--channel mt", "--units MeV", "--met-scale auto"):
        assert flag in message.partition(" Run: ")[2]


def test_a_channel_guessed_wrongly_is_cured(refusal, mt):
    assert refusal(save(nt.sync(mt), tree="tt")).endswith("--channel mt")


@pytest.mark.parametrize("lacking", [(), ("mass",), ("mass", "decayMode")])
def test_no_channel_is_offered_for_a_mixture(refusal, reference, lacking):
    assert refusal(save(without(nt.sync(reference), *lacking))).endswith("--channel '<?>'")


def test_objects_that_are_no_taus_are_not_offered(refusal, mt):
    assert "--legs '<?>'" in refusal(save(jets(mt, "a", "b") | nt.met(mt)))


@pytest.mark.slow
def test_one_true_leg_is_not_enough(refusal, mt):
    for n in (1, 2):
        assert "--legs '<?>'" in refusal(save(nt.leg(mt, n, "a_*") | jets(mt, "b") | nt.met(mt)))


def test_a_constant_met_is_not_insisted_on(refusal, mt):
    assert refusal(save(times(mt, 0, "met"))).endswith("--met '<?>'")


@pytest.mark.parametrize(
    "flags",
    ["--met GenMET", "--config my.toml", "--branch met=GenMET_pt --branch metphi=GenMET_phi"],
)
def test_the_met_that_was_named_stays(refusal, mt, flags):
    Path("my.toml").write_text('met = "GenMET"')
    line = line_of(refusal(save(mt | nt.met(mt, "GenMET_pt", "GenMET_phi", "")), flags))
    assert line[3:] == [*flags.split(), "--met-scale", "auto"]


def test_a_config_s_value_is_not_replaced(refusal, mt):
    Path("my.toml").write_text('units = "MeV"')
    assert refusal(save(mt), "--config my.toml").endswith("--units '<?>'")
