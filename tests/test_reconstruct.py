"""The Python interface: shapes, settings, variations, and the posterior."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import awkward as ak
import numpy as np
import pytest
import vector
from support import METHODS, assert_same, swapped

import svfit_numba as svfit
from devtools import toys
from devtools.events import fit, percent_off
from svfit_numba import Status, SVfitError
from svfit_numba.engine.threads import available_cores, default_threads
from svfit_numba.methods.classic import Classic


def records(events):
    return [ak.Array(fields) for fields in toys.objects(events)]


def test_standalone_leaves_kappa_to_the_next_method(events):
    both = fit(events, method="standalone,fast", samples=2048)
    np.testing.assert_array_equal(both["fast_mass"], fit(events, method="fast")["mass"])


def test_numbers_give_one_record(events):
    one = svfit.reconstruct(
        *toys.objects({name: values[3].item() for name, values in events.items()})
    )
    assert isinstance(one, ak.Record)
    assert one.valid and one.mass == fit(events)["mass"][3]


def test_jagged_masked_and_empty(events):
    one, two, met = records(events)
    expected, counts = fit(events, method="fast")["mass"], np.tile([2, 0, 1, 3], 20)
    index = ak.unflatten(np.repeat(np.arange(80), counts), counts)
    legs = [ak.unflatten(leg[ak.flatten(index)], counts) for leg in (one, two)]
    assert svfit.reconstruct(*legs, met, method="fast").mass.tolist() == [
        [m] * n for m, n in zip(expected, counts, strict=True)
    ]
    masked = svfit.reconstruct(*map(ak.firsts, legs), met, method="fast")
    assert masked.mass.tolist() == [m if n else None for m, n in zip(expected, counts, strict=True)]
    assert svfit.reconstruct(legs[0][5:], legs[1][5:], met[5:], method="fast").mass[1].tolist() == [
        expected[6]
    ]
    assert len(svfit.reconstruct(one[:0], two[:0], met[:0]).mass) == 0
    assert svfit.reconstruct(legs[0][:, :0], legs[1][:, :0], met).mass.tolist() == [[]] * 80


def test_rectangular_arrays_with_met_per_event(events):
    one, two, met = toys.objects(events)
    legs = [{name: np.c_[values, values] for name, values in leg.items()} for leg in (one, two)]
    found = svfit.reconstruct(*legs, met, method="fast").mass
    assert found[:, 1].tolist() == fit(events, method="fast")["mass"].tolist()


def test_vectors_in_any_coordinates(events):
    one, two, met = toys.objects(events)
    legs = [
        vector.array({k: leg[k].astype(float) for k in ("pt", "eta", "phi", "mass")}).to_xyzt()
        for leg in (one, two)
    ]
    cartesian = {"px": met["pt"] * np.cos(met["phi"]), "py": met["pt"] * np.sin(met["phi"])}
    result = svfit.reconstruct(*legs, cartesian, channel="em", method="fast", met_resolution=10)
    np.testing.assert_allclose(
        result.mass, fit(events, channel="em", method="fast", met_resolution=10)["mass"], rtol=2e-3
    )


def test_the_result_is_a_four_vector_that_pickles(events):
    result = pickle.loads(pickle.dumps(svfit.reconstruct(*records(events), method="fast")))
    np.testing.assert_allclose(
        result.energy, np.hypot(result.pt * np.cosh(result.eta), result.mass), rtol=1e-5
    )
    np.testing.assert_allclose((result + result).mass, 2 * result.mass, rtol=1e-3)
    assert result.mt.tolist() == result["mt"].tolist() and result[0].mt == result["mt"][0]


def test_the_channel_follows_pdg_ids_and_reports_contradictions(events):
    mu_tau = toys.select(events, (abs(events["pdgId_1"]) == 13) & (abs(events["pdgId_2"]) == 15))
    expected = fit(mu_tau)["mass"]
    anonymous = {name: values for name, values in mu_tau.items() if "pdgId" not in name}
    for columns, channel in (
        (anonymous, "mt"),
        (swapped(anonymous), "tm"),
        (swapped(mu_tau), "mt"),
    ):
        np.testing.assert_array_equal(fit(columns, channel=channel)["mass"], expected)
    assert np.all(fit(mu_tau, channel="et")["status"] & Status.CHANNEL_OVERRIDDEN.value)


def test_kappa_by_channel(events):
    changed = (
        fit(events, method="fast", kappa={"em": 0})["mass"] != fit(events, method="fast")["mass"]
    )
    np.testing.assert_array_equal(changed, abs(events["pdgId_2"]) == 13)


def test_several_methods_equal_single_ones(events):
    together = fit(events, method=METHODS)
    for method in METHODS:
        prefix = "" if method == "classic" else f"{method}_"
        alone = fit(events, method=method)
        assert_same({name: together[prefix + name] for name in alone}, alone)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"kapa": 4}, "'kappa'"),
        ({"channel": "xx"}, "channel must be one of"),
        ({"method": "fastmtt", "transfer_function": "paper"}, "'classic'"),
        ({"samples": 10**9}, "samples must be between"),
        ({"kappa": float("nan")}, "kappa"),
        ({"transfer_function": {"0": {"sigma": 0.1}}}, r"transfer_function\.0\.low"),
        ({"mass_constraint": 125}, "a mean and a width"),
        ({"variations": [{"name": "a", "leg": "tau", "scale": 0}]}, "positive"),
        ({"variations": [{"name": "a", "leg": "tau", "scale": 2}] * 2}, "two variations"),
        ({"variations": {"err": {"leg": "tau", "scale": 2}}}, "overwrite"),
        ({"variations": {"a": {"scale": 2}}}, "both a scale and a leg"),
        ({"variations": [{}] * 501}, "limit of 500"),
        ({"variation_fields": ["mas"]}, "'mass'"),
    ],
)
def test_bad_settings(events, settings, words):
    with pytest.raises(SVfitError, match=words):
        fit(events, **settings)


def test_a_variation_by_decay_mode_needs_decay_modes(events):
    del events["decayMode_1"], events["decayMode_2"]
    with pytest.raises(SVfitError, match="decayMode"):
        fit(events, variations={"up": {"leg": "tau", "scale": 1.1, "decay_modes": [0]}})


def test_bad_objects(events):
    one, two, met = records(events)
    for arguments, words in (
        ((one[["pt", "phi"]], two, met), "leg 1 has no eta"),
        ((one[["pt", "eta", "phi"]], two, met), "pass a channel"),
        ((one, two, met[["pt", "phi"]]), "met_resolution"),
        ((one, two[:1], met), "do not line up"),
        ((ak.unflatten(one, [1, 79]), ak.unflatten(two, [2, 78]), met[:2]), "do not line up"),
    ):
        with pytest.raises(SVfitError, match=words):
            svfit.reconstruct(*arguments)


@pytest.mark.parametrize("method", METHODS)
def test_a_scale_variation_equals_scaling_by_hand(events, method):
    chosen = {
        n: (abs(events[f"pdgId_{n}"]) == 15) & np.isin(events[f"decayMode_{n}"], [1, 10])
        for n in (1, 2)
    }
    scaled, met = dict(events), events["met"] * np.exp(1j * events["metphi"].astype(float))
    for n, mask in chosen.items():
        scaled |= {
            f"{name}_{n}": events[f"{name}_{n}"] * np.where(mask, 1.03, 1) for name in ("pt", "m")
        }
        met -= 0.03 * mask * events[f"pt_{n}"] * np.exp(1j * events[f"phi_{n}"])
    variations = {"up": {"leg": "tau", "scale": 1.03, "decay_modes": [1, 10]}}
    result = fit(events, method=method, variations=variations, variation_fields=["mass", "pt"])
    expected, same = (
        fit(scaled | {"met": abs(met), "metphi": np.angle(met)}, method=method),
        ~(chosen[1] | chosen[2]),
    )
    for field in ("mass", "pt"):
        np.testing.assert_allclose(result[f"{field}_up"], expected[field], rtol=2e-3)
    np.testing.assert_array_equal(result["mass_up"][same], result["mass"][same])


def test_other_inputs_as_a_variation_and_no_needless_fits(events, monkeypatch):
    fitted, original = [], Classic.steps
    monkeypatch.setattr(
        Classic,
        "steps",
        lambda self, pairs, *rest: fitted.append(pairs.size) or original(self, pairs, *rest),
    )
    met = events["met"] * np.where(np.arange(80) < 7, np.float32(1.1), np.float32(1))
    result = fit(events, variations=[{"name": "jes", "met": {"pt": met, "phi": events["metphi"]}}])
    assert fitted == [80, 7]
    np.testing.assert_array_equal(result["mass_jes"], fit(events | {"met": met})["mass"])


@pytest.mark.parametrize("method", ["classic", "mem"])
def test_a_small_shift_shows_no_sampling_noise(reference, method):
    events = toys.select(reference, np.flatnonzero(abs(reference["pdgId_2"]) == 15)[::3])
    result = fit(events, method=method, variations={"up": {"leg": "tau", "scale": 1.001}})
    assert percent_off(result["mass_up"], result["mass"])[2] < 0.15
    noise = percent_off(fit(events, method=method, seed=1)["mass_median"], result["mass_median"])[1]
    shift = fit(events | {"pt_2": events["pt_2"] * np.float32(1.00001)}, method=method)
    assert percent_off(shift["mass_median"], result["mass_median"])[1] < 0.1 * noise


@pytest.mark.parametrize("method", ["classic", "fast", "mem"])
def test_a_narrow_constraint_improves_the_taus(reference, method):
    higgs = toys.select(reference, abs(reference["gen_mass"] - 125) < 0.1)
    free, bound = fit(higgs, method=method), fit(higgs, method=method, mass_constraint=(125, 0.004))
    assert bound["valid"].all() and percent_off(bound["mass"], 125)[2] < 0.3
    truth = higgs["gen_tau_pt_1"]
    assert percent_off(bound["tau1_pt"], truth)[1] < 0.8 * percent_off(free["tau1_pt"], truth)[1]


@pytest.mark.parametrize("method", ["classic", "fast"])
def test_an_impossible_constraint_is_flagged_and_not_met(events, method):
    result = fit(events, method=method, mass_constraint=(91.2, 0.01))
    heavy = result["mass_vis"] > 100
    assert heavy.any() and np.all(result["status"][heavy] & Status.CONSTRAINT_MISSED.value)
    assert np.all(result["mass"][heavy] > 0.99 * result["mass_vis"][heavy])


@pytest.mark.parametrize("method", ["classic", "mem"])
def test_samples_are_the_fit_s_posterior(events, method):
    events["pt_1"][4] = np.nan
    samples, result = (
        svfit.posterior_samples(*records(events), size=800, method=method),
        fit(events, method=method),
    )
    good = result["valid"]
    assert ak.all(ak.num(samples) <= 800) and len(samples[4]) == 0
    np.testing.assert_allclose(ak.sum(samples.weight, axis=1)[good], 1, rtol=1e-4)
    np.testing.assert_allclose(ak.flatten(samples.tau2.mass), 1.77685, rtol=1e-6)
    for values, field in (
        ((samples.tau1 + samples.tau2).mass, "mass_median"),
        (samples.tau1.pt, "tau1_pt"),
    ):
        below = ak.to_numpy(ak.sum(samples.weight * (values < result[field]), axis=1))
        assert abs(below[good] - 0.5).mean() < 0.03


def test_summarize_reproduces_the_quantiles_in_small_batches(events, monkeypatch):
    monkeypatch.setattr("svfit_numba.api.posterior._POINTS_PER_CALL", 2**15)
    events["met"][2], seen = -999, []
    summary = svfit.summarize(lambda a, b: seen.append(len(a)) or (a + b).mass, *records(events))
    result = fit(events)
    for ours, theirs in (("q16", "mass_q16"), ("median", "mass_median"), ("q84", "mass_q84")):
        np.testing.assert_allclose(summary[ours], result[theirs], rtol=3e-3)
    assert len(seen) > 1 and max(seen) < 2**16
    with pytest.raises(SVfitError, match="one number per sample"):
        svfit.summarize(lambda a, b: 1.0, *records(events))
    with pytest.raises(SVfitError, match="classic"):
        svfit.summarize(np.add, *records(events), method="fast")


@pytest.mark.parametrize("method", METHODS[:4])
def test_the_curve_peaks_at_the_mass_and_has_unit_area(events, method):
    events["pt_1"][4], events["phi_2"][5], events["eta_2"][5] = (
        -1,
        events["phi_1"][5] + 0.05,
        events["eta_1"][5],
    )
    curves, result = (
        svfit.posterior_curve(*records(events), method=method),
        fit(events, method=method),
    )
    assert len(curves[4]) == 0
    for curve, mass in zip(curves[result["valid"]], result["mass"][result["valid"]], strict=True):
        masses, density = ak.to_numpy(curve.mass), ak.to_numpy(curve.density)
        assert masses[density.argmax()] == pytest.approx(mass, rel=0.004)
        assert density @ np.gradient(masses) == pytest.approx(1, abs=0.01)


def test_concurrent_callers_and_thread_limits(events, monkeypatch):
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(lambda _: fit(events), range(8)):
            assert_same(result, fit(events))
        assert pool.submit(default_threads).result() == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert available_cores() == 1


def test_advice_points_at_the_caller(events):
    with pytest.warns(UserWarning, match="no effect") as caught:
        svfit.reconstruct(*toys.objects(events), method="collinear", kappa=2)
    assert caught[0].filename == __file__
