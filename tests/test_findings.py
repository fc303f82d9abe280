"""Values that are not what their names promise are refused with a cure that works, or warned of."""

import warnings

import ntuples as nt
import numpy as np
import pytest
from matrix import with_pions
from reading import assert_close, save

import svfit_numba as svfit
from devtools import toys
from devtools.events import INPUTS, fit

LEGS = ("pt_1", "pt_2", "m_1", "m_2")


def times(c, factor, *names):
    return c | {name: c[name] * np.float32(factor) for name in names}


def without(c, *starts):
    return {name: values for name, values in c.items() if not name.startswith(starts)}


def late(c):
    """After more placeholders than are looked at before the fit."""
    return {k: np.concatenate([np.full(2500, -999, x.dtype), x]) for k, x in c.items()}


def swap(c, one, other):
    return c | {one: c[other], other: c[one]}


def in_some(c, name, value, every=5):
    return c | {name: np.where(np.arange(len(c[name])) % every == 0, value, c[name]).astype("f4")}


DOUBTFUL = {
    "jet masses": (lambda c: in_some(c, "m_2", 6), "10% of the hadronic taus are heavier"),
    "no masses": (lambda c: times(c, 0, "m_1", "m_2"), "mostly zero"),
    "inverse": (
        lambda c: times(c, 1e-4, "metcov00", "metcov01", "metcov10", "metcov11"),
        "far too small",
    ),
    "theta": (
        lambda c: c | {"eta_2": 2 * np.arctan(np.exp(-c["eta_2"]))},
        "eta_2 has one sign",
    ),
    "swapped": (lambda c: swap(c, "eta_1", "phi_1"), "not swapped"),
    "degrees": (lambda c: times(c, 57.3, "phi_1"), "radians"),
    "electron": (lambda c: c | {"m_1": 0.000511 + 0 * c["m_1"]}, "leg 1 is plainly an electron"),
    "some muons": (
        lambda c: in_some(c, "m_2", 0.1057),
        "in 20% of the pairs, leg 2 is plainly a muon",
    ),
    "some MeV": (lambda c: in_some(c, "met", 5e5), "in 20% of the pairs the MET is over"),
    "sign": (lambda c: c | {"metphi": c["metphi"] - np.float32(np.pi)}, "wrong sign"),
}


@pytest.mark.parametrize("case", DOUBTFUL)
def test_doubtful_values_in_a_file_and_in_arrays(run, tt, case):
    change, words = DOUBTFUL[case]
    tt = change(toys.select(tt, slice(200)))
    run(save(late(tt)))
    assert words in run.advice
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit(tt, method="fast")
    said = " ".join(str(each.message) for each in caught)
    assert words in said and "--" not in said


def test_no_warning_swallows_another(run, tt):
    run(save(tt | dict.fromkeys(("m_1", "m_2"), 0.1057 + 0 * tt["m_1"])))
    assert "leg 1 is plainly" in run.advice and "leg 2 is plainly" in run.advice


def test_auto_is_not_advised_while_it_is_on(run, tt):
    flipped = tt | {"metphi": np.where(np.arange(len(tt["met"])) % 3, tt["metphi"], -tt["metphi"])}
    run(save(flipped))
    assert "--met-scale auto" in run.advice
    run("in.root", "--met-scale auto")
    assert "MET_INCOMPATIBLE" in run.advice and "--met-scale" not in run.advice


def test_lengths_in_millimetres():
    one, two, met = with_pions(60)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        svfit.reconstruct(one, two, met, vertices=True)
    legs = (times(leg, 10, "IPx", "IPy", "IPz") for leg in (one, two))
    with pytest.warns(UserWarning, match="in cm"):
        svfit.reconstruct(*legs, met, vertices=True)


def rotated(c):
    """So that MET is along x."""
    turned = {f"phi_{n}": np.angle(np.exp(1j * (c[f"phi_{n}"] - c["metphi"]))) for n in (1, 2)}
    return without(c, "met") | turned | nt.met(c | {"metphi": 0 * c["met"]}, "metx", "mety", "")


@pytest.mark.parametrize(
    ("change", "flags"),
    [
        (lambda c: c, ""),
        (late, ""),
        (lambda c: toys.select(c, slice(3)), ""),
        (lambda c: toys.select(c, np.argsort(c["eta_1"])[::-1]), ""),
        (lambda c: c | {"phi_1": c["phi_1"] % np.float32(2 * np.pi)}, ""),
        (lambda c: c | {"pdgId_2": np.full_like(c["pdgId_2"], 211)}, "--channel mt"),
        (lambda c: c, "--channel tm"),
        (rotated, "--met-resolution 15"),
    ],
)
def test_right_but_unusual_files_stay_silent(run, mt, change, flags):
    assert run(save(change(mt)), flags)["valid"].any()
    assert not run.advice


def test_every_single_reference_event_is_silent_among_three(reference):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for start in range(0, 1120, 3):
            fit(
                toys.select({k: reference[k] for k in INPUTS}, slice(start, start + 3)),
                method="fast",
            )


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda e: {"phi_2": e["phi_1"]}, "phi_1 is phi_2"),
        (lambda e: {"eta_2": e["eta_1"]}, "eta_1 is eta_2"),
        (lambda e: {"metphi": e["phi_2"]}, "phi_2 is metphi"),
        (lambda e: {"metcov01": e["metcov11"], "metcov11": e["metcov01"]}, "not positive definite"),
        (
            lambda e: {k: np.where(e["met"] > 60, -5, e[k]) for k in ("eta_2", "phi_2")},
            "placeholder",
        ),
        (lambda e: {k: e[k] / 1000 for k in ("pt_1", "pt_2", "met")}, "as in TeV"),
    ],
)
def test_columns_that_were_filled_wrongly(run, mt, spoil, words):
    run(save(mt | spoil(mt)))
    assert words in run.advice


def test_the_met_s_size_and_azimuth_swapped(run, refusal, mt):
    path = save(mt | {"met": mt["metphi"], "metphi": mt["met"]})
    cure = "--branch met=metphi --branch metphi=met"
    assert refusal(path).endswith(cure)
    assert_close(run(path, cure), mt)
