"""tests/matrix.py at a size that shows a fault in one event of a hundred, of any one setting."""

import awkward as ak
import matrix
import numpy as np
import pytest
from test_whole_tau import EXACT_PIONS, higgs_bosons, some

import svfit_numba as svfit
from devtools import toys
from devtools.events import fit
from svfit_numba.declared.fields import Group
from svfit_numba.declared.methods import METHODS
from svfit_numba.engine.factory import factory
from svfit_numba.methods import protocol
from svfit_numba.settings.fit import parse_settings

SIZE = 240
FAMILIES = {
    name: [
        e for e in matrix.ESTIMATORS if (e["method"] in ("classic", "fast")) == (name == "cSVfit")
    ]
    for name in ("cSVfit", "others")
}


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)  # those that share long runs stay in one process
def test_every_method_under_every_pair_of_settings(family):
    assert [fault for each in FAMILIES[family] for fault in matrix.faults(each, SIZE, 0)] == []


def test_every_setting_is_in_the_matrix():
    used = {key for each in matrix.ESTIMATORS for case in matrix.cases(each) for key in case}
    assert set(matrix.VARIED) - used == {"pdf"}  # which needs files; see test_pdf.py


@pytest.mark.slow
def test_the_matrix_sees_a_fault_in_one_event_of_a_hundred(monkeypatch):
    right, rng = matrix.fitted, np.random.default_rng(0)

    def spoilt(objects, settings):
        result = right(objects, settings)
        factor = np.where(rng.random(len(result["mass"])) < 0.01, 1.1, 1)
        return result | {"mass": result["mass"] * factor}

    monkeypatch.setattr(matrix, "fitted", spoilt)
    assert list(matrix.faults({"method": "collinear"}, 10 * SIZE, 0))


@pytest.mark.parametrize("method", ["classic", "fast", "mem"])
def test_a_prompt_leg_leaves_no_spike_at_the_tau_s_kinematic_end(reference, method):
    """A plain float64 integral gives the median 98.6."""
    result = fit(toys.select(reference, [960]), method=method, prompt_leg=1)
    assert result["mass_median"][0] == pytest.approx(98.6, rel=0.01 if method != "mem" else 0.03)


@pytest.mark.parametrize("pt", [2.0, 40.0])
def test_more_samples_never_give_fewer_points(events, pt):
    objects = toys.objects(toys.select(events, slice(12)) | {"pt_1": np.full(12, pt)})
    found = [
        ak.num(svfit.posterior_samples(*objects, size=None, samples=n))
        for n in (None, 3000, 5000, 20_000)
    ]
    assert (np.diff(ak.to_numpy(found), axis=0) >= 0).all()


@pytest.mark.parametrize("method", ["classic", "fast"])
def test_quantiles_stay_in_order_under_a_constraint_out_of_reach(reference, method):
    result = fit(
        toys.select(reference, slice(0, None, 8)), method=method, mass_constraint=(125, 0.5)
    )
    assert (result["mass_vis"] > 200).sum() > 10
    assert (result["mass_q16"] <= result["mass_median"]).all()
    assert (result["mass_median"] <= result["mass_q84"]).all()


def test_pions_keep_the_transfer_function():
    """On average over the pions, they leave the posterior of their sum as it is."""
    one, two, met = some(higgs_bosons("rho", -1)[2], slice(200))
    settings = {"transfer_function": {"1": toys.STUDY | {"sigma": 0.15}}, "samples": 8192}
    plain, smeared = (svfit.reconstruct(one, two, met, **more) for more in ({}, settings))
    whole = svfit.reconstruct(one, two, met, **settings, **EXACT_PIONS)
    matters = abs(smeared.mass_q16 / plain.mass_q16 - 1) > 0.02  # as it does not where MET is large
    assert np.count_nonzero(matters) > 20
    plain, smeared, whole = plain[matters], smeared[matters], whole[matters]
    width, expected = (np.log(each.mass_q84 / each.mass_q16) for each in (whole, smeared))
    assert np.median(width / expected) == pytest.approx(1, abs=0.1)
    ratio = np.median(whole.tau1_pt / smeared.tau1_pt)
    assert ratio == pytest.approx(1, abs=0.005)
    assert np.median(abs(np.log(whole.mass_q16 / smeared.mass_q16))) < np.median(
        abs(np.log(whole.mass_q16 / plain.mass_q16))
    )


@pytest.mark.parametrize("name", METHODS)
def test_a_method_follows_its_protocol(name):
    method, declared = factory(name, parse_settings({"method": name}))(), METHODS[name]
    assert isinstance(method, protocol.Estimator)
    assert isinstance(method, protocol.Posterior) == (Group.POSTERIOR in declared.groups)
    assert isinstance(method, protocol.Sampling) == declared.draws_points
