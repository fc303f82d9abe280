"""Every field of `fast` is right, handed over, or flagged."""

import numpy as np
import pytest
from support import slow_but

from devtools import toys
from devtools.events import fit
from svfit_numba import Status, posterior_curve

REMARKS = sum(Status) & ~0xFFFF & ~Status.FULL_INTEGRAL.value
TIGHT = {"mass_constraint": (125, 1.5)}
CASES = {
    "plain": {},
    "constraint": TIGHT,
    "prompt": {"prompt_leg": 2},
    "sharp MET": {"met_resolution": 4},
    "blunt MET": {"met_resolution": 45, "kappa": 8},
    "constraint, prompt": TIGHT | {"prompt_leg": 2},
    "constraint, sharp MET": TIGHT | {"met_resolution": 4},
    "constraint, transfer function": TIGHT | {"transfer_function": "study"},
}


def has(result, flag):
    return result["status"] & flag.value > 0


@pytest.mark.parametrize("case", slow_but(["constraint", "prompt", "sharp MET"], list(CASES)))
def test_the_momenta_and_their_errors_are_those_of_the_full_integral(reference, case):
    fast = fit(reference, method="fast", **CASES[case])
    long = fit(reference, samples=8192, **CASES[case])
    own = long["valid"] & ((fast["status"] | long["status"]) & REMARKS == 0)
    own &= ~has(fast, Status.FULL_INTEGRAL)
    wrong = abs(fast["mt"] - long["mt"]) > np.maximum(0.1 * long["mt"], 0.5)
    for name, negligible in {"pt": 0.5, "eta": 0.02, "phi": 0.02, "mt": 0.5}.items():
        error, gap = long[f"{name}_err"], fast[name] - long[name]
        wrong |= abs(fast[f"{name}_err"] - error) > np.maximum(0.25 * error, negligible)
        if name != "mt":
            gap = np.angle(np.exp(1j * gap)) if name == "phi" else gap
            wrong |= abs(gap) > np.maximum(0.5 * error, negligible)
    assert own.sum() > 300
    assert wrong[own].mean() < 0.01


@pytest.mark.parametrize("method", ["fast", "classic"])
def test_a_sharp_met_measures_the_pairs_direction(reference, method):
    """The neutrinos' sideways momentum is part of what MET has measured, and adds nothing."""
    result = fit(reference, method=method, met_resolution=4)
    clear = (result["status"] == 0) & (result["pt"] > 20)
    assert clear.sum() > 300
    assert np.percentile((result["phi_err"] * result["pt"])[clear], 98) < 1.05 * 4


@pytest.mark.parametrize("method", slow_but(["fast", "classic"], ["fast", "classic", "mem"]))
def test_a_flat_top_is_remarked_on(reference, method):
    events = toys.select(reference, slice(0, None, 4))
    settings = {"method": method, "kappa": 0, "met_resolution": 45}
    flat = has(fit(events, **settings), Status.FLAT_TOP)
    rivals = []
    for curve in posterior_curve(*toys.objects(events), **settings):
        masses, density = np.asarray(curve.mass), np.asarray(curve.density)
        distance = abs(np.log(masses / masses[density.argmax()]))
        rivals.append([density[distance > d].max(initial=0) / density.max() for d in (0.07, 0.12)])
    near, far = np.transpose(rivals)
    assert flat.sum() > 10 and (near[flat] > 0.96).all() and flat[far > 0.99].all()


def test_legs_of_one_azimuth_have_a_rough_mt(reference):
    result = fit(reference, method="fast")
    apart = abs(np.angle(np.exp(1j * (reference["phi_1"] - reference["phi_2"]))))
    rough = has(result, Status.ROUGH_MT)
    assert rough.sum() > 5 and apart[rough].max() < 0.3
    assert rough[213]  # 0.01 apart, and its mt_err is nearly twice that of classic


def test_classic_resolves_a_posterior_narrower_than_its_bins(reference):
    """Beside a prompt leg, a mass of TeV is known to 0.1 %. The quadrature has no bins."""
    settings = {"prompt_leg": 2, "met_resolution": 4}
    fast, classic = fit(reference, method="fast", **settings), fit(reference, **settings)
    widths = [np.log(r["mass_q84"] / r["mass_q16"]) for r in (fast, classic)]
    narrow = (fast["status"] == 0) & (widths[0] > 0.002) & (widths[0] < 0.005)
    assert narrow.sum() >= 3
    assert np.median((widths[1] / widths[0])[narrow]) == pytest.approx(1, abs=0.1)


def test_legs_too_heavy_for_a_constraint_say_so_without_a_solution(reference):
    result = fit(toys.select(reference, slice(0, None, 8)), transfer_function="study", **TIGHT)
    unsolved = has(result, Status.NO_SOLUTION)
    assert unsolved.any() and has(result, Status.CONSTRAINT_MISSED)[unsolved].all()
