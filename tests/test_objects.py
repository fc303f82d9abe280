"""What Python callers may pass, and that nothing they ask for is ignored."""

import sys

import awkward as ak
import ntuples
import numpy as np
import pytest
from support import spawn

import svfit_numba as svfit
from devtools import toys
from devtools.events import fit
from svfit_numba import Status


def test_aliases_and_cartesian_legs(events):
    *legs, met = toys.objects(events)
    cartesian = [ntuples.cartesian(events, n) for n in (1, 2)]
    for leg, parts, names in zip(
        legs, cartesian, (("pt", "eta", "phi"), ("px", "py", "pz")), strict=True
    ):
        kept = {name: (leg | parts)[name] for name in (*names, "pdgId")}
        kept |= {"E": parts["e"], "dm": leg["decayMode"]}
        leg.clear()
        leg |= kept
    found = svfit.reconstruct(*legs, met, method="fast").mass_median
    np.testing.assert_allclose(found, fit(events, method="fast")["mass_median"], rtol=1e-3)


@pytest.mark.parametrize(
    ("role", "flag"), [("decayMode_2", Status.UNKNOWN_DECAY_MODE), ("met", Status.NOT_FINITE)]
)
def test_a_masked_number_is_not_zero(events, role, flag):
    pairs = ntuples.of_channel(events, 195)
    assert (fit(pairs | {role: np.ma.masked}, method="fast")["status"] & flag).all()


@pytest.mark.parametrize("jagged", [False, True])
def test_none_in_a_variation_spares_the_nominal_result(events, jagged):
    one, two, met = (ak.zip(each) for each in toys.objects(events))
    if jagged:
        one, two = ak.singletons(one), ak.singletons(two)
    kept = np.arange(80) != 7
    variations = {"a": {"met": ak.mask(met, kept)}, "b": {"leg2": ak.mask(two, kept)}}
    found = svfit.reconstruct(one, two, met, method="fast", variations=variations)
    nominal = fit(events, method="fast")["mass"]
    assert ak.ravel(found.mass).tolist() == nominal.tolist()
    for varied in (found.mass_a, found.mass_b):
        np.testing.assert_array_equal(ak.ravel(varied).tolist(), np.where(kept, nominal, np.nan))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"kappa": 2, "prior": "cross_section"}, "kappa has no effect"),
        ({"mass_constraint": (123, 127)}, r"window from 123 to 127, give \(125, 2\)"),
        ({"sampler": "metropolis"}, "sampler has no effect on fast"),
    ],
)
def test_a_setting_that_cannot_apply_is_named(events, settings, words):
    with pytest.warns(UserWarning, match=words):
        fit(events, method="fast", **settings)


def test_a_lepton_collider_s_energy(events):
    with pytest.raises(svfit.SVfitError, match=r"e\+e- collider"):
        fit(events, sqrt_s=91.2)


@pytest.mark.parametrize("method", ["mem", "standalone"])
def test_a_valid_result_is_finite_in_extreme_events(method):
    events = toys.awkward_corners(np.random.default_rng(3), 300, "mt")
    found = fit(events | {"met": 30 * events["met"]}, method=method, samples=2048)
    assert found["valid"].any()
    assert all(np.isfinite(values[found["valid"]]).all() for values in found.values())


_UNDER_A_CAP = """
import resource, numpy as np, svfit_numba as svfit
def sample(events, method):
    leg = {"pt": np.full(events, 40.0), "eta": 0, "phi": 0}
    met = {"pt": 30, "phi": 1}
    settings = {"size": None, "method": method, "channel": "mt", "met_resolution": 15}
    return svfit.posterior_samples(leg, leg | {"phi": 2}, met, **settings)
sample(1, "standalone")
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 450 * 2**20,) * 2)
print(len(sample(600, "standalone")))  # 354 MB
for events in (2000, 9000):
    try:
        sample(events, "standalone")
    except svfit.SVfitError as error:
        print(error)
"""


def test_posterior_samples_need_only_the_memory_of_their_result():
    done = spawn(sys.executable, "-c", _UNDER_A_CAP)
    fitted, capped, refused = done.stdout.splitlines()
    assert fitted == "600" and "do not fit" in capped and "limit is 134,217,728" in refused
