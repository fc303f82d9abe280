"""The independent integrator, against the plain transcription of the paper."""

import numpy as np
import oracle
import paper
import pytest
from scipy.stats import qmc
from test_accuracy import EVENT, MUON, SHARP_MET

from devtools import toys

SOFT = {"pt_1": 0.5, "pt_2": 0.7, "met": 3.0, "metcov00": 30.0, "metcov01": 5.0, "metcov11": 20.0}
STUDY = {"response": toys.STUDY}
CASES = {
    "tt": ({}, {}),
    "em": ({"pdgId_1": 11, "pdgId_2": 13}, {"kappa": 0}),
    "sharp MET": (SHARP_MET, {}),
    "soft": (MUON | SOFT, {}),
    "soft, smeared and unweighed": (SOFT, STUDY | {"unknown_mass": True}),
    "unknown mass beside a pion": ({"decayMode_1": 0}, {"unknown_mass": True}),
    "response": (MUON, STUDY),
    "half correlated": ({}, STUDY | {"correlation": 0.5}),
    "first prompt": (MUON, STUDY | {"prompt": 1}),
    "second prompt": ({}, {"prompt": 2, "unknown_mass": True}),
    "constraint": ({}, {"constraint": (125, 0.5)}),
    "priors": (MUON, {"kappa": 0, "extra_z_power": 2, "log_prior": lambda m: -m / 100}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_compiled_integrand_is_the_paper_s(case):
    changes, options = CASES[case]
    event, u = EVENT | changes, qmc.Sobol(8, seed=0).random(2**14).T.copy()
    *expected_taus, expected = paper.integrand(event, u, **options)
    posterior = oracle.Posterior(event, options)
    with np.errstate(divide="ignore"):
        taus, logs = posterior.log_integrand(u, posterior.covariance)
    found = np.exp(logs) / (2 * np.pi * np.sqrt(np.linalg.det(posterior.covariance)))
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-200)
    possible = expected > 0
    assert possible.sum() > 500
    np.testing.assert_allclose(
        taus[..., possible], np.array(expected_taus)[..., possible], rtol=1e-6, atol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_proposal_leaves_the_posterior_as_it_is(case):
    changes, options = CASES[case]
    tau1, tau2, weights = paper.posterior(EVENT | changes, 2**20, **options)
    found = oracle.converged(EVENT | changes, 2**17, **options)
    assert [found[f"mass_{name}"] for name in ("q16", "median", "q84")] == pytest.approx(
        paper.quantiles(toys.mass_of(tau1 + tau2), weights), rel=0.004
    )
    assert found["mass"] == pytest.approx(paper.peak(toys.mass_of(tau1 + tau2), weights), rel=0.03)
    for name, momentum in (("pt", tau1 + tau2), ("tau1_pt", tau1), ("tau2_pt", tau2)):
        median = paper.quantiles(toys.polar(momentum)[0], weights)[1]
        assert found[name] == pytest.approx(median, rel=0.01)
    median = paper.quantiles(toys.polar(tau1 + tau2)[1], weights)[1]
    assert found["eta"] == pytest.approx(median, abs=0.005)
