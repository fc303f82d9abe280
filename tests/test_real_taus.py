"""What real detectors do to taus: jet masses, wrong decay modes, photons and rounded vertices."""

import warnings

import awkward as ak
import numpy as np
import paper
import pytest
from support import assert_same
from test_whole_tau import EXACT_PIONS, higgs_bosons, some, taus_of, true_vector, vector_of

import svfit_numba as svfit
from devtools import detector, toys
from devtools.events import REFERENCE, fit, read, write
from svfit_numba import Status
from svfit_numba.cli.metrics import resolution

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("method", ["classic", "fast"])
@pytest.mark.parametrize("mass", [5.0, 1.8, 0.0, -0.2])
def test_an_impossible_mass_is_marginalised_for_that_leg_alone(tt, method, mass):
    pairs = toys.select(tt, np.flatnonzero((tt["decayMode_1"] > 0) & (tt["decayMode_2"] > 0))[:20])
    spoilt = pairs | {"m_2": np.full(20, mass)}
    found, without = fit(spoilt, method=method), {k: x for k, x in pairs.items() if k != "m_2"}
    assert (found["status"] & Status.MASS_REPAIRED.value).all()
    np.testing.assert_array_equal(found["mass"], fit(without, method=method)["mass"])
    clamped = pairs | {"m_2": np.full(20, np.clip(mass, 0.3, 1.5))}
    for settings in ({"method": method, "tau_mass": "clamped"}, {"method": "fastmtt"}):
        np.testing.assert_array_equal(*(fit(x, **settings)["mass"] for x in (spoilt, clamped)))


def test_kappa_auto_is_the_manual_s_formula(events):
    found = fit(events, method="fast", kappa="auto")["mass_median"]
    for i in range(0, len(found), 4):
        kappa = paper.falling_kappa(toys.select(events, i))
        alone = fit(toys.select(events, [i]), method="fast", kappa=float(kappa))
        assert found[i] == pytest.approx(alone["mass_median"][0], rel=1e-4)


def test_kappa_auto_lifts_heavy_pairs_and_leaves_light_ones(reference):
    usual, auto = (fit(reference, method="fast", kappa=k)["mass"] for k in (None, "auto"))
    heavy, light = reference["gen_mass"] > 700, reference["gen_mass"] < 130
    before, after = (resolution((m / reference["gen_mass"])[heavy]) for m in (usual, auto))
    assert before.median < 0.94 < 0.95 < after.median and sum(after[1:]) < sum(before[1:])
    assert np.median((auto / usual)[light]) < 1.02


def test_a_mass_window_keeps_every_event(reference):
    found = fit(reference, method="fastmtt", mass_window=(123, 127))
    forced = found["status"] & Status.CONSTRAINT_MISSED.value > 0
    assert found["valid"].all() and (abs(found["mass"] - 125) <= 2).all()
    assert forced[found["mass_vis"] > 127 / 1.15].all()
    assert not forced[(abs(reference["gen_mass"] - 125) < 1) & (found["mass_vis"] < 100)].any()


def test_a_weight_counts_like_so_many_copies(svfit_kappa):
    events = toys.select(read(REFERENCE), slice(400))
    weights = np.arange(400) % 3
    write("w.root", {"events": events | {"w": weights.astype("f4")}})
    write("c.root", {"events": toys.select(events, np.repeat(np.arange(400), weights))})

    def scan(path, *more):
        flags = "--kappas", "2,auto", "--field", "mass_median", *more
        lines = svfit_kappa("--signal", path, "--background", path, *flags).splitlines()[3:5]
        assert lines[1].split()[0] == "auto"
        return np.array([[float(line.split()[i].rstrip("%")) for i in (1, 3, 5)] for line in lines])

    np.testing.assert_allclose(scan("w.root", "--weight", "w"), scan("c.root"), rtol=0.02)
    assert not np.allclose(scan("w.root"), scan("c.root"), rtol=0.005)
    flags = "--signal", "w.root", "--background", "w.root", "--weight"
    assert "no branch 'wieght'" in svfit_kappa.fails(*flags, "wieght")


LOST, MERGED = 0.35, 0.5  # as docs/spin.md gives them


def vectors(kind, more=None, **settings):
    one, two, met = some(higgs_bosons(kind, -1)[2], slice(40))
    return vector_of(svfit.reconstruct(one | (more or {}), two, met, **EXACT_PIONS, **settings), 1)


@pytest.mark.parametrize(
    ("kind", "purity", "factor"),
    [
        ("pi", {0: {0: 3, 1: 1}}, 0.75 + 0.25 * LOST),
        ("rho", {1: {1: 0.7, 2: 0.2, 11: 0.1, 0: 0}}, 0.7 + 0.2 * MERGED),
        ("merged neutral pions", {2: {1: 0.4, 2: 0.6}}, (0.4 + 0.6 * MERGED) / MERGED),
        ("a1, three prongs", {10: {10: 0.9, 11: 0.1}}, 0.9),
        ("rho", {0: {0: 1, 1: 1}}, 1.0),
    ],
)
def test_the_vector_is_a_mixture_over_the_true_modes(kind, purity, factor):
    mixed = vectors(kind, decay_mode_purity=purity)
    np.testing.assert_allclose(mixed, factor * vectors(kind), atol=1e-4)


def test_a_tau_s_own_probabilities_come_before_the_purities():
    purity, own = {1: {1: 1, 2: 1}}, {0: 0.0, 1: 0.4, 2: 0.1, 10: 0.0, 11: 0.0}
    stated = {f"probDM{mode}PNet": share for mode, share in own.items()}
    expected = vectors("rho", decay_mode_purity={1: own})
    np.testing.assert_allclose(
        vectors("rho", stated, decay_mode_purity=purity), expected, atol=1e-4
    )
    absent = vectors("rho", dict.fromkeys(stated, -1.0), decay_mode_purity=purity)
    np.testing.assert_array_equal(absent, vectors("rho", decay_mode_purity=purity))


def test_two_clusters_that_may_be_one_pion_give_a_share_of_a_rho_s_vector():
    _, products, arguments = higgs_bosons("a1, one prong", -1)
    settings = EXACT_PIONS | {"decay_mode_purity": {2: {0: 1, 1: 3, 2: 6}}}
    samples = svfit.posterior_samples(*some(arguments, slice(8)), size=50, **settings)
    seen, flat = products[:, :, np.repeat(np.arange(8), ak.num(samples))], ak.flatten(samples)
    as_if = {"pi": seen[:1], "rho": [seen[0], seen[1] + seen[2]], "a1, one prong": seen}
    each = [true_vector(kind, *taus_of(flat), -1, pions) for kind, pions in as_if.items()]
    np.testing.assert_allclose(
        vector_of(flat, 1), np.tensordot([0.1, 0.3, 0.6], each, 1), atol=5e-3
    )


@pytest.mark.parametrize("shares", [{1: -0.1, 2: 1}, {1: 0, 2: 0}, {}, {"rho": 1}, 0.8])
def test_purities_that_are_no_shares(shares):
    with pytest.raises(svfit.SVfitError, match=r"decay_mode_purity\.1"):
        vectors("rho", decay_mode_purity={1: shares})


def test_pure_modes_are_assumed_aloud_and_once():
    arguments = some(higgs_bosons("rho", -1)[2], 0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        svfit.reconstruct(*arguments, spin=True, decay_mode_purity={1: {1: 1}})
        prepared = svfit.prepare(spin=True)
        prepared(*arguments), prepared(*arguments)
    assert ["rightly identified" in str(warning.message) for warning in caught] == [True]


@pytest.mark.parametrize("count", [1, 2])
def test_photons_are_gathered_into_their_pions(count):
    rng, pions = np.random.default_rng(0), [(20.0, 0.5, 1.0), (12.0, 0.55, 0.97)][:count]
    rows = [dict(zip(("pt", "eta", "phi"), pion, strict=True)) for pion in pions]
    track = {"pt": 15.0, "eta": 0.48, "phi": 1.02, "pdgId": 211}
    events = [
        [track, *(x for row in rows for x in detector.photons_of(row, rng))] for _ in range(99)
    ]
    products = ak.with_field(ak.Array(events), 0, "tauIdx")
    found = svfit.with_products(ak.Array([[{"decayMode": 2}]] * 99), products)[:, 0]
    pts = np.sort([found.pion2_pt, np.nan_to_num(np.array(found.pion3_pt))], axis=0)
    right = np.isclose(pts.T, [12.0 * (count == 2), 20.0], rtol=0.05).all(axis=1)
    assert right.mean() > (0.99 if count == 1 else 0.8)


def with_decay_vertices(across, along):
    """Three-prong taus far from the origin, and their true covariance, with errors in cm."""
    taus, _, arguments = higgs_bosons("a1, three prongs", -1)
    (one, two, met), rng = some(arguments, slice(120)), np.random.default_rng(1)
    origin, vertices, covariances = np.array([0.0, 0.0, 9.0]), [], []
    for tau, pt, eta, phi in zip(taus[0].T, one["pt"], one["eta"], one["phi"], strict=False):
        p = toys.cartesian(pt, eta, phi, 0)
        errors = across, across, np.hypot(across, along * p[3])
        axes = toys.axes_around(p[:3] / p[3]) * np.reshape(errors, (3, 1))
        flight = tau[:3] * rng.exponential(87.03e-4) / toys.M_TAU
        vertices.append(origin + flight + rng.normal(size=3) @ axes)
        covariances.append(axes.T @ axes)
    place = dict(zip(("SVx", "SVy", "SVz"), np.transpose(vertices), strict=True))
    errors = {
        f"SVcov{i}{j}": np.array(covariances)[:, i, j] for i in range(3) for j in range(i + 1)
    }

    def fitted(fields, **settings):
        primary = dict(zip("xyz", origin + 1e-6, strict=True))
        result = svfit.reconstruct(
            one | fields, two, met, vertices=True, primary_vertex=primary, **settings
        )
        return {name: ak.to_numpy(result[name]) for name in result.fields}

    return place, errors, fitted, toys.polar(taus[0][:, :120])[1]


def test_a_rounded_vertex_is_neither_rejected_nor_trusted_too_far():
    place, errors, fitted, true_eta = with_decay_vertices(10e-4, 30e-4)
    stored = {name: detector.rounded(x) for name, x in (place | errors).items()}
    matrices = [[stored[f"SVcov{max(i, j)}{min(i, j)}"] for i in range(3)] for j in range(3)]
    assert (np.linalg.eigvalsh(np.transpose(matrices))[:, 0] < 0).mean() > 0.2
    rounded, exact = fitted(stored), fitted(place | errors)
    np.testing.assert_array_equal(
        *(x["status"] & Status.VERTEX_IGNORED.value for x in (rounded, exact))
    )
    # A nudge hides the rounding of the positions from the fit.
    blind = fitted({name: stored[name] + 2e-6 for name in place} | errors)
    aware = fitted({name: stored[name] for name in place} | errors)
    assert np.nanmean(abs(aware["tau1_eta"] - true_eta)) < np.nanmean(
        abs(blind["tau1_eta"] - true_eta)
    )


def test_a_vertex_without_a_covariance_gets_sv_resolution():
    place, errors, fitted, _ = with_decay_vertices(40e-4, 15e-4)
    modelled, stored = fitted(place, sv_resolution=(40, 15)), fitted(place | errors)
    assert np.nanpercentile(abs(modelled["tau1_eta"] - stored["tau1_eta"]), 90) < 1e-5
    assert np.nanmedian(abs(fitted(place)["tau1_eta"] - stored["tau1_eta"])) > 1e-4
    assert_same(fitted(place | errors, sv_resolution=(40, 15)), stored)
    with pytest.raises(svfit.SVfitError, match="needs SVcov10"):
        fitted(place | {name: x for name, x in errors.items() if name != "SVcov10"})


def test_fastmtt_with_every_leg_hadronic_is_lower_as_crown_s_is(reference):
    """docs/migration.md gives the two shares."""
    ratio = (
        fit(reference, method="fastmtt", channel="tt")["mass"]
        / fit(reference, method="fastmtt")["mass"]
    )
    leptons = (abs(reference["pdgId_1"]) < 15) * 1 + (abs(reference["pdgId_2"]) < 15)
    assert [np.median(ratio[leptons == n]) for n in range(3)] == pytest.approx(
        [1, 0.93, 0.84], abs=0.03
    )
