"""What Python callers may pass, and that nothing they ask for is ignored."""

import pickle
import sys

import awkward as ak
import ntuples
import numpy as np
import pytest
import vector
from support import spawn, swapped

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


@pytest.mark.slow
def test_posterior_samples_need_only_the_memory_of_their_result():
    done = spawn(sys.executable, "-c", _UNDER_A_CAP)
    fitted, capped, refused = done.stdout.splitlines()
    assert fitted == "600" and "do not fit" in capped and "limit is 134,217,728" in refused


def test_mt_is_the_fitted_field_wherever_the_result_is_put(events):
    one, two, met = toys.objects(events)
    found = svfit.reconstruct(one, two, met, method="fast")
    jets = vector.zip({name: one[name] for name in ("pt", "eta", "phi", "mass")})
    holder = ak.zip({"jet": jets}, depth_limit=1)
    holder["sv"] = found
    for kept in (holder.sv, ak.zip({"jet": jets, "sv": found}).sv, ak.Array(found.layout)):
        assert kept.mt.tolist() == found["mt"].tolist() and kept[0].mt == found["mt"][0]
        assert ak.all((kept + holder.jet).mass > kept.mass) and ak.all(np.isfinite(kept.rapidity))
    assert ak.all(ak.zip({"sv": found, "jet": jets}).jet.mt == jets.mt)
    np.testing.assert_allclose(found.delta_r(jets), jets.deltaR(found), atol=1e-5)
    np.testing.assert_allclose((found + found).mass, (2 * found).mass, rtol=1e-3)
    stored = ak.with_name(found, "Momentum4D")  # as earlier releases named it
    assert pickle.loads(pickle.dumps(stored)).mt.tolist() == found["mt"].tolist()


def test_flags_combine_with_any_array(events):
    found = svfit.reconstruct(*toys.objects(events | {"m_2": 9.0}), method="fast")
    expected = (ak.to_numpy(found.status) & 256).tolist()
    assert any(expected)
    for status in (found.status, ak.to_numpy(found.status), ak.Array(found.status.tolist())):
        assert (status & Status.MASS_REPAIRED).tolist() == expected
        assert ((Status.MASS_REPAIRED | Status.NO_PAIR) & status).tolist() == expected


MUON, TAU = {"pt": 38.1, "eta": 0.4, "phi": 0.3}, {"pt": 44.0, "eta": -0.2, "phi": 2.1, "mass": 0.8}
MET = {"pt": 52.0, "phi": 1.1, "covXX": 210.0, "covXY": 15.0, "covYY": 260.0}


@pytest.mark.parametrize("call", [lambda *x: svfit.reconstruct(*x), lambda *x: svfit.prepare()(*x)])
def test_a_lepton_with_a_decay_mode_is_not_taken_for_a_tau(call):
    for fields in (
        {"decayMode": -1},
        {"decayMode": -1, "mass": 0.106},
        {"decayMode": 0, "mass": 0.106},
    ):
        with pytest.warns(UserWarning, match="leg 1 .* no hadronic tau"):
            assert call(MUON | fields, TAU | {"decayMode": 1}, MET).status & Status.UNKNOWN_LEG
    for fields in ({"decayMode": 0}, {"decayMode": -1, "mass": 0.9}):
        expected = svfit.reconstruct(MUON | fields, TAU, MET, channel="tt").mass
        assert call(MUON | fields, TAU | {"pdgId": 15}, MET).mass == expected
    with pytest.raises(svfit.SVfitError, match=r"pdgId .* an array"):
        call(MUON, TAU, MET)


@pytest.mark.parametrize(
    "form", [list, np.array, ak.Array, np.char.encode, np.char.upper, "numbers", "pandas"]
)
def test_a_channel_for_each_pair(events, form):
    letters = {11: "e", 13: "m", 15: "t"}
    names = [
        letters[abs(a)] + letters[abs(b)]
        for a, b in zip(events["pdgId_1"], events["pdgId_2"], strict=True)
    ]
    form = pytest.importorskip("pandas").Series if form == "pandas" else form
    channels = abs(events["pdgId_1"] * events["pdgId_2"]) if form == "numbers" else form(names)
    anonymous = {name: values for name, values in events.items() if "pdgId" not in name}
    expected = fit(events, method="fast")["mass"].tolist()
    assert fit(anonymous, method="fast", channel=channels)["mass"].tolist() == expected
    assert fit(swapped(events), method="fast", channel=channels)["mass"].tolist() == expected
    with pytest.warns(UserWarning, match="1 pair cannot be fitted"):
        assert fit(anonymous, method="fast", channel=["mutau", *names[1:]])["valid"].sum() == 79


@pytest.mark.parametrize("jagged", [False, True])
@pytest.mark.parametrize(("module", "table"), [("pyarrow", "table"), ("polars", "DataFrame")])
def test_tables_of_other_libraries(events, module, table, jagged):
    make, (*legs, met) = getattr(pytest.importorskip(module), table), toys.objects(events)
    legs = [{name: x[:, None].tolist() if jagged else x for name, x in leg.items()} for leg in legs]
    found = svfit.reconstruct(*map(make, (*legs, met)), method="fast")
    assert ak.ravel(found.mass).tolist() == fit(events, method="fast")["mass"].tolist()


def test_objects_that_raise_on_unknown_attributes():
    class Strict:
        def __init__(self, fields):
            self.known = fields

        def __getattr__(self, name):
            if name not in self.known:
                raise RuntimeError(f"Unknown branch {name}")
            return self.known[name]

    expected = svfit.reconstruct(MUON, TAU, MET, channel="mt").mass
    assert svfit.reconstruct(*map(Strict, (MUON, TAU, MET)), channel="mt").mass == expected
    assert svfit.prepare(channel="mt")(*map(Strict, (MUON, TAU, MET))).mass == expected


def test_a_shape_error_leads_with_its_advice():
    legs = [ak.with_parameter(ak.Array([[1.0] * n]), "__doc__", "a long title") for n in (2, 3)]
    with pytest.raises(
        svfit.SVfitError, match=r"^the legs and MET do not line up\. Give"
    ) as caught:
        svfit.reconstruct(MUON | {"pt": legs[0]}, TAU | {"pt": legs[1]}, MET, channel="mt")
    assert "a long title" not in str(caught.value)


def test_mt_is_not_replaced_by_another_where_it_was_not_kept(events):
    found = svfit.reconstruct(*toys.objects(events), fields=["mass", "pt", "eta", "phi"])
    with pytest.raises(AttributeError, match="add it to `fields`"):
        _ = found.mt
    assert ak.all((found + found).mt > found.Mt)


def test_results_can_be_pickled_once_they_are_combined(events):
    found = svfit.reconstruct(*toys.objects(events), method="fast")
    joined, zipped = pickle.loads(
        pickle.dumps((ak.concatenate([found, found]), ak.zip({"sv": found})))
    )
    assert joined.mt.tolist() == 2 * found["mt"].tolist()
    assert (zipped.sv + found).mass.tolist() == (found + found).mass.tolist()


@pytest.mark.parametrize("call", [lambda *x: svfit.reconstruct(*x), lambda *x: svfit.prepare()(*x)])
def test_legs_with_methods_and_legs_with_text(call):
    muon, tau = MUON | {"pdgId": 13}, TAU | {"pdgId": 15}
    with_methods = type("Tau", (), {name: lambda _, x=x: x for name, x in tau.items()})()
    assert call(muon, with_methods, MET).mass == call(muon, tau, MET).mass
    with pytest.raises(svfit.SVfitError, match="pt_2 must be a number, not 'a'"):
        call(muon, tau | {"pt": "a"}, MET)
    with pytest.warns(UserWarning, match="leg 1 is taken for a hadronic tau"):
        call(MUON | {"decayMode": 0, "mass": 0}, tau, MET)


def test_an_array_of_another_length_is_blamed_by_its_name(events):
    with pytest.raises(svfit.SVfitError, match=r"^channel has length 2, and the legs 80"):
        fit(events, channel=["mt", "et"])
    with pytest.raises(svfit.SVfitError, match=r"^an array of the variation 'up' has length 3"):
        fit(events, variations={"up": {"leg": "tau", "scale": np.ones(3)}})


def test_a_lazy_table_is_refused():
    lazy = pytest.importorskip("polars").LazyFrame({name: [x] for name, x in MUON.items()})
    with pytest.raises(svfit.SVfitError, match="in memory"):
        svfit.reconstruct(lazy, TAU, MET, channel="mt")
