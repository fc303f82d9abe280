"""What must not change a result, and what bad events do; the same for every method."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import METHODS, assert_same, spawn, swapped

from devtools import toys
from devtools.events import REFERENCE, fit, percent_off, program, results
from svfit_numba import Status
from svfit_numba.numerics import instruction_sets

every_method = pytest.mark.parametrize("method", METHODS)


@every_method
def test_order_and_neighbours(events, method):
    whole, order = fit(events, method=method), np.random.default_rng(0).permutation(80)[:37]
    assert_same(fit(toys.select(events, order), method=method), toys.select(whole, order))


@every_method
def test_swapping_the_legs(events, method):
    direct, crossed = fit(events, method=method), fit(swapped(events), method=method)
    other = {"tau1": "tau2", "tau2": "tau1"}
    assert_same(
        {name: crossed[other.get(name[:4], name[:4]) + name[4:]] for name in crossed}, direct
    )


@every_method
def test_threads(reference, method):
    many = toys.select(
        reference, np.arange(20_000 if method in ("fast", "collinear") else 1100) % 1120
    )
    assert_same(fit(many, method=method, threads=1), fit(many, method=method, threads=3))


@every_method
def test_rotation_and_mirroring(events, method):
    turned = events | {name: events[name] + 1.0 for name in ("phi_1", "phi_2", "metphi")}
    turned |= {name: -events[name] for name in ("eta_1", "eta_2")}
    field = "mass" if method in ("collinear", "fastmtt") else "mass_median"
    one, other = (fit(c, method=method, met_resolution=12) for c in (events, turned))
    valid = one["valid"]
    assert percent_off(other[field][valid], one[field][valid])[2] < 0.7
    assert np.median(abs(one["eta"] + other["eta"])[valid]) < 0.01


@pytest.mark.parametrize("method", METHODS[:4])
def test_the_seed_moves_only_the_samplers(events, method):
    one, other = (fit(events, method=method, seed=seed)["mass_median"] for seed in (0, 2**40))
    assert np.mean(one != other) > 0.9 if method != "fast" else np.all(one == other)


BAD = [
    ({"pt_1": np.nan}, Status.NOT_FINITE),
    ({"eta_2": np.inf}, Status.NOT_FINITE),
    ({"m_2": np.nan}, Status.NOT_FINITE),
    ({"metphi": np.nan}, Status.NOT_FINITE),
    ({"metcov01": -np.inf}, Status.NOT_FINITE),
    ({"pt_2": -999}, Status.OUT_OF_RANGE),
    ({"pt_2": 0}, Status.OUT_OF_RANGE),
    ({"pt_1": 45_000}, Status.OUT_OF_RANGE),
    ({"eta_1": -10}, Status.OUT_OF_RANGE),
    ({"phi_1": -999}, Status.OUT_OF_RANGE),
    ({"met": -999}, Status.OUT_OF_RANGE),
    ({"m_2": -999, "pdgId_2": 15}, Status.OUT_OF_RANGE),
    ({"metcov00": 0, "metcov01": 0, "metcov11": 0}, Status.BAD_COVARIANCE),
    ({"metcov00": -100, "metcov11": -100}, Status.BAD_COVARIANCE),
    ({"metcov00": 100, "metcov01": 101, "metcov11": 100}, Status.BAD_COVARIANCE),
    ({"pdgId_1": 211}, Status.UNKNOWN_LEG),
]


@every_method
def test_bad_events_fail_alone(events, method):
    clean, bad = fit(events, method=method), 3 * np.arange(len(BAD))
    for entry, (changes, _) in zip(bad, BAD, strict=True):
        for name, value in changes.items():
            events[name][entry] = value
    result = fit(events, method=method)
    assert all(
        status & reason for status, (_, reason) in zip(result["status"][bad], BAD, strict=True)
    )
    assert not result["valid"][bad].any()
    assert all(
        np.isnan(values[bad]).all() for values in result.values() if values.dtype.kind == "f"
    )
    rest = np.setdiff1d(np.arange(80), bad)
    assert_same(toys.select(result, rest), toys.select(clean, rest))


@every_method
@pytest.mark.parametrize(
    ("given", "meant", "flag"),
    [
        ({"m_2": 0.2}, {"m_2": 0.3}, Status.MASS_REPAIRED),
        ({"m_2": 1.7}, {"m_2": 1.5}, Status.MASS_REPAIRED),
        ({"m_2": 0.9, "decayMode_2": 0}, {"m_2": 0.13957, "decayMode_2": 0}, Status.MASS_REPAIRED),
        ({"m_1": -0.02}, {}, Status.MASS_REPAIRED),
        ({"m_1": 0.13957}, {}, 0),
        ({"decayMode_2": 99}, {}, Status.UNKNOWN_DECAY_MODE),
        (
            {"decayMode_2": -1, "m_2": 0.1},
            {"decayMode_2": 0, "m_2": 0.13957},
            Status.UNKNOWN_DECAY_MODE,
        ),
    ],
)
def test_repairs(events, method, given, meant, flag):
    def changed(changes):
        base = {
            "pdgId_1": 13,
            "m_1": 0.10566,
            "pdgId_2": 15,
            "m_2": 0.8,
            "decayMode_2": 1,
        } | changes
        return fit(
            toys.select(events, slice(6)) | {k: np.full(6, v) for k, v in base.items()},
            method=method,
        )

    repaired, expected = changed(given), changed(meant)
    np.testing.assert_array_equal(repaired["mass"], expected["mass"])
    np.testing.assert_array_equal(
        repaired["status"] & ~Status.MASS_REPAIRED.value,
        (expected["status"] | int(flag)) & ~Status.MASS_REPAIRED.value,
    )
    assert np.all(repaired["status"] & int(flag) == flag) and (
        flag or not (repaired["status"] & Status.MASS_REPAIRED.value).any()
    )


@pytest.mark.parametrize("method", METHODS[:4])
@pytest.mark.parametrize("sigmas", [10, 50, 500])
def test_met_that_points_away(events, method, sigmas):
    bisector = np.angle(np.exp(1j * events["phi_1"]) + np.exp(1j * (events["phi_1"] + 1.0)))
    away = events | {
        "phi_2": events["phi_1"] + 1.0,
        "metphi": bisector + np.pi,
        "met": np.full(80, 10.0 * sigmas),
    }
    result = fit(away, method=method, met_resolution=10)
    assert result["valid"].all()
    assert np.all(result["status"] & Status.MET_INCOMPATIBLE.value)
    assert np.median(result["mass"] / result["mass_vis"]) == pytest.approx(1, abs=0.05)


def magnitudes(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


LEGS = st.tuples(
    magnitudes(0.6, 6000),
    st.floats(-7, 7),
    st.floats(-6, 6),
    st.floats(-1, 3),
    st.integers(-1, 11),
    st.sampled_from([11, 13, 15]),
)


@pytest.mark.parametrize("method", METHODS[:4])
@given(
    LEGS,
    LEGS,
    magnitudes(1e-3, 5000),
    st.floats(-3.2, 3.2),
    magnitudes(0.01, 1e6),
    magnitudes(0.01, 1e6),
    st.floats(-0.99, 0.99),
)
def test_any_sane_input_gets_finite_ordered_results_or_a_reason(
    method, one, two, met, phi, xx, yy, rho
):
    names = ("pt", "eta", "phi", "m", "decayMode", "pdgId")
    event = {
        f"{name}_{n}": value
        for n, leg in ((1, one), (2, two))
        for name, value in zip(names, leg, strict=True)
    }
    event |= {
        "met": met,
        "metphi": phi,
        "metcov00": xx,
        "metcov01": rho * np.sqrt(xx * yy),
        "metcov11": yy,
    }
    result = {
        k: v[0] for k, v in fit({k: np.array([v]) for k, v in event.items()}, method=method).items()
    }
    if np.array_equal(np.float32(one[:3]), np.float32(two[:3])):
        assert result["status"] == Status.NO_PAIR  # one object as both legs
        return
    if not result["valid"]:
        assert result["status"] & Status.NO_SOLUTION
        return
    assert all(np.isfinite(value) for name, value in result.items() if name != "ess")
    assert result["mass_q16"] <= result["mass_median"] <= result["mass_q84"]
    assert result["mass"] > 0.97 * result["mass_vis"]


@pytest.mark.slow
def test_a_cpu_without_avx512_gives_the_same_bits(svfit_run):
    if instruction_sets.AVX512 not in instruction_sets.runnable():
        pytest.skip("needs an x86 CPU with AVX-512")
    arguments = [REFERENCE, "--method", "classic,fast", "--entries", "0:300", "-o"]
    svfit_run(*arguments, "here.root")
    older = {
        "NUMBA_CPU_NAME": instruction_sets.AVX2.cpu,
        "NUMBA_CPU_FEATURES": instruction_sets.AVX2.features,
    }
    spawn(program("svfit-run"), *arguments, "older.root", env=older)
    assert_same(results("older.root"), results("here.root"))
