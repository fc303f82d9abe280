"""Vertices, polarimeter vectors and the CP angle."""

import awkward as ak
import numba
import numpy as np
import paper
import pytest
from scipy import integrate, stats
from support import assert_same, public
from test_accuracy import EVENT, MUON, as_columns
from test_explain import assert_repeats

import svfit_numba as svfit
from devtools import polarised, toys
from devtools.decay_planes import decay_plane_angle, fit_whole_taus
from devtools.events import fit, results, write
from svfit_numba import Status, formalism
from svfit_numba.physics import flight

FLAGS = ["--vertices", "--spin", "--mass-constraint", "125,1.5"]


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("length", [0.05, 3.0, 400.0])
def test_the_flight_is_integrated_out(dimensions, length):
    a = np.array([0.6, -0.9, 0.4 * (dimensions == 3)])
    for x in (a * 0.7 * length + [0.5, 1, 0], -2 * a):
        expected = integrate.quad(
            lambda at, x=x: (
                stats.norm.pdf((x - at * a)[:dimensions]).prod() * stats.expon.pdf(at, scale=length)
            ),
            0,
            30 * length,
            points=[0.7 * length + k for k in (-0.03, 0, 6)]
            + [min(8, length)]
            + [max(0.7 * length - 6, 0.01)],
            limit=200,
        )[0]
        assert np.exp(flight.log_flight(x, a, length, dimensions)) == pytest.approx(
            expected, rel=1e-4
        )


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_vertex_term_integrates_to_one(dimensions):
    t = (np.arange(160) + 0.5) / 160 * 16 - 8
    grid = np.meshgrid(*[np.sinh(t)] * dimensions, indexing="ij", sparse=True)
    volume = np.prod(np.meshgrid(*[0.1 * np.cosh(t)] * dimensions, indexing="ij"), axis=0)
    density = np.exp(flight.log_vertex([*grid, 0.0][:3], (1.0, 0.0, 0.0), 2.5, dimensions))
    assert (density * volume).sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("charge", [-1, 1])
def test_polarimeters_on_pythia_s_polarised_decays(charge):
    pytest.importorskip("pythia8mc")
    for name, momenta in polarised.polarised_decays(50_000, charge).items():
        h = polarised.polarimeter(name, momenta, charge)
        if name != "a1, one prong":  # PYTHIA's current does not treat its neutral pions alike
            power, error = polarised.analysing_power(h)
            assert power == pytest.approx(1, abs=3.5 * error)
        if name != "lepton":
            np.testing.assert_allclose(np.linalg.norm(h, axis=0), 1, rtol=1e-6)
        if name.startswith("a1"):  # the two like pions are identical particles
            swapped = polarised.polarimeter(name, momenta[[0, 1, 3, 2]], charge)
            np.testing.assert_allclose(swapped, h, atol=1e-6)


def test_a_polarimeter_inside_compiled_code():
    tau, pion = (0.0, 0.0, 1e-9, 1.77685), (0.0, 0.6, 0.8, np.hypot(1, 0.13957))
    compiled = numba.njit(lambda charge: formalism.polarimeter_pion(tau, pion, charge))
    assert compiled(1.0) == pytest.approx((0, -0.6, -0.8), abs=1e-6)


def with_vertices(columns, extra, **settings):
    one, two, met = toys.objects(columns)
    result = svfit.reconstruct(one | extra[0], two | extra[1], met, vertices=True, **settings)
    return {name: ak.to_numpy(result[name]) for name in result.fields}


def test_against_the_transcription():
    """A muon with an impact parameter, and a three-prong tau with a decay vertex."""
    event = EVENT | MUON | {"decayMode_2": 10, "m_2": 1.1}
    *taus, weights = paper.posterior(event, 2**21)
    axes = [
        toys.axes_around(p[:3] / p[3])
        for p in (toys.cartesian(1, event[f"eta_{n}"], event[f"phi_{n}"], 0) for n in (1, 2))
    ]
    impact, vertex = (
        np.array([0.004, -0.003]) @ axes[0][:2],
        np.array([0.003, 0.004, 0.3]) @ axes[1],
    )
    ip_errors = np.hypot(1e-4 * np.hypot([10, 22], np.array([80, 100]) / event["pt_1"]), 3e-4)
    covariance = axes[1].T @ np.diag([0.0015, 0.002, 0.04]) ** 2 @ axes[1]
    whitenings = (
        axes[0][:2] / ip_errors[:, None],
        np.linalg.inv(np.linalg.cholesky(covariance + 9e-8 * np.eye(3))),
    )
    for tau, x, whitening in zip(taus, (impact, vertex), whitenings, strict=True):
        p, x, n = np.linalg.norm(tau[:3], axis=0), whitening @ x, len(whitening)
        a = whitening @ tau[:3] / p
        size, mean = np.linalg.norm(a, axis=0) + 1e-9, p / toys.M_TAU * 87.03e-4
        along = x @ a / size
        core = (
            stats.exponnorm.pdf(along, mean * size)
            * np.exp(-(x @ x - along**2) / 2)
            / (2 * np.pi) ** ((n - 1) / 2)
        )
        weights = weights * (
            0.97 * np.nan_to_num(core) + 0.03 * stats.multivariate_t(shape=100 * np.eye(n)).pdf(x)
        )
    extra = (
        dict(zip(("IPx", "IPy", "IPz"), impact, strict=True)),
        dict(zip(("SVx", "SVy", "SVz"), vertex, strict=True))
        | {f"SVcov{i}{j}": covariance[i, j] for i in range(3) for j in range(i + 1)},
    )
    result = with_vertices(
        as_columns(event), extra, samples=2**16, primary_vertex=dict.fromkeys("xyz", 0.0)
    )
    assert result["status"][0] & Status.VERTEX_IGNORED.value == 0
    found = [result[f"mass_{name}"][0] for name in ("q16", "median", "q84")]
    assert found == pytest.approx(
        paper.quantiles(toys.mass_of(taus[0] + taus[1]), weights), rel=0.01
    )
    for n, tau in enumerate(taus, 1):
        mean = toys.polar((tau[:3] / tau[3]) @ weights)[1:]
        assert [result[f"tau{n}_eta"][0], result[f"tau{n}_phi"][0]] == pytest.approx(mean, abs=3e-4)


@pytest.mark.slow
def test_intervals_cover_toys_from_the_model():
    rng = np.random.default_rng(3)
    toy = toys.from_the_model(rng, 2_000_000, "em", 4.0)
    extra = []
    for n in (1, 2):
        tau = toys.cartesian(*(toy[f"gen_tau_{name}_{n}"] for name in ("pt", "eta", "phi")), 0)[:3]
        flights = (tau * rng.exponential(87.03e-4, tau.shape[1]) / toys.M_TAU).T
        tracks = (
            {name: toy[f"{name}_{n}"][i] for name in ("pt", "eta", "phi")}
            for i in range(len(flights))
        )
        impacts = [
            toys.impact_parameter(rng, *each)[0] for each in zip(flights, tracks, strict=True)
        ]
        extra.append(dict(zip(("IPx", "IPy", "IPz"), np.array(impacts).T, strict=True)))
    result, weights = with_vertices(toy, extra, kappa=4), toy["weight"]
    covered = (result["mass_q16"] < toy["gen_mass"]) & (toy["gen_mass"] < result["mass_q84"])
    error = np.sqrt(0.68 * 0.32 * (weights**2).sum()) / weights.sum()
    assert error < 0.02 and np.average(covered, weights=weights) == pytest.approx(
        0.68, abs=3 * error
    )


@pytest.fixture(scope="module")
def mixed():
    pytest.importorskip("pythia8mc")
    import generate_spin

    sample = generate_spin.SAMPLES["mixed"]
    quick = sample._replace(settings=[*sample.settings, "PartonLevel:ISR = off"])
    return generate_spin.generate(quick, 4000)


@pytest.mark.slow
def test_the_mixing_angle_and_its_sign(svfit_run, mixed):
    svfit_run(write("in.root", {"Events": mixed}), "-o", "out.root", *FLAGS)
    found = toys.select(results("out.root", "Events"), results("out.root", "Events")["valid"])
    mean = -np.mean(found["phi_cp_weight"] * np.exp(1j * found["phi_cp"]))
    assert np.degrees(np.angle(mean)) / 2 == pytest.approx(-60, abs=12)
    assert abs(mean) == pytest.approx(np.mean(found["phi_cp_weight"] ** 2) / 2, rel=0.4)


@pytest.mark.slow
def test_the_angle_turns_the_way_of_cms_s_decay_planes(mixed):
    found = fit_whole_taus(ak.Array(mixed), 125)
    simple = np.all([np.isin(leg["decayMode"], (0, 1)) for leg in found["legs"]], axis=0)
    ours, planes = np.exp(1j * found["phi_cp"][simple]), decay_plane_angle(found["legs"])[simple]
    assert np.mean(ours / np.where(planes == 0, np.inf, planes)).real > 0.4
    assert abs(np.mean(ours * planes)) < 0.1


def test_tracks_that_were_not_taken_for_pions():
    taus = ak.Array([[{"decayMode": mode} for mode in (10, 10, 1, 1, 10)]])
    ids = [(-11, 211, -211), (13, 10211, -211), (11, 22, -11), (211, 11, 22), (211, -211)]
    products = [
        {"pt": 9.0 - i, "eta": 0.0, "phi": 0.0, "pdgId": pdg_id, "tauIdx": index}
        for index, each in enumerate(ids)
        for i, pdg_id in enumerate(each)
    ]
    found = svfit.with_products(taus, ak.Array([products]))[0]
    np.testing.assert_array_equal(found.pion1_pt, [7, 8, 9, 9, np.nan])
    np.testing.assert_array_equal(found.pion2_pt, [9, 9, 15, 15, np.nan])


def first_pairs(mixed):
    taus = svfit.with_products(mixed["Tau"], mixed["TauProd"])
    both = np.flatnonzero(ak.num(taus) == 2)[:60]
    met = {name.removeprefix("MET_"): x[both] for name, x in mixed.items() if "MET_" in name}
    vertex = {name.removeprefix("PVBS_"): x[both] for name, x in mixed.items() if "PVBS_" in name}
    return (
        both,
        taus[both, 0],
        taus[both, 1],
        met,
        {"vertices": True, "spin": True, "primary_vertex": vertex},
    )


@pytest.mark.slow
def test_python_gives_the_bits_of_the_command_line_in_either_order(svfit_run, mixed):
    both, one, two, met, settings = first_pairs(mixed)
    stored = {name: values[both] for name, values in mixed.items()}
    svfit_run(
        write("in.root", {"Events": stored}),
        "-o",
        "out.root",
        *FLAGS[:2],
        "--legs",
        "Tau[0],Tau[1]",
    )
    found = results("out.root", "Events")
    direct, swapped = (
        svfit.reconstruct(*legs, met, **settings) for legs in ((one, two), (two, one))
    )
    assert_same(found, {name: ak.to_numpy(direct[name]) for name in found})
    assert (swapped.phi_cp.tolist(), swapped.tau1_h_k.tolist()) == (
        direct.phi_cp.tolist(),
        direct.tau2_h_k.tolist(),
    )
    samples = svfit.posterior_samples(one, two, met, size=None, **settings)
    np.testing.assert_allclose(
        ak.sum(samples.weight * samples.tau2_h_r, axis=1), direct.tau2_h_r, atol=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "flag", "modes"),
    [
        ({"IPx": 0, "IPy": 0, "IPz": 0}, Status.VERTEX_IGNORED, (0, 1, 2)),
        ({"IPx": np.nan}, Status.VERTEX_IGNORED, (0, 1, 2)),
        ({"refitSVcov11": -1}, Status.VERTEX_IGNORED, (10,)),
        ({"refitSVz": np.nan}, Status.VERTEX_IGNORED, (10,)),
        ({"pion2_pt": np.nan}, Status.PRODUCTS_IGNORED, (1, 2, 10)),
        ({"pion1_eta": 4.5}, Status.PRODUCTS_IGNORED, (1, 2, 10)),
        ({"charge": 0}, Status.CHARGE_ASSUMED, (0, 1, 2, 10)),
    ],
)
def test_what_cannot_be_used_is_left_out_and_flagged(mixed, changes, flag, modes):
    _, one, two, met, settings = first_pairs(mixed)
    result = svfit.reconstruct(
        {name: one[name] for name in one.fields} | changes, two, met, **settings
    )
    chosen = np.isin(ak.to_numpy(one.decayMode), modes)
    assert ak.all(result.valid) and chosen.any() and ak.all(result.status[chosen] & flag.value)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the polarimeter vectors")
def test_the_call_that_explains_an_entry_gives_its_bits(svfit_run, mixed):
    both = first_pairs(mixed)[0]
    source = write("in.root", {"Events": {name: x[both][:20] for name, x in mixed.items()}})
    flags = (*FLAGS[:2], "--legs", "Tau[0],Tau[1]")
    assert "'pion1_pt'" in assert_repeats(svfit_run, [source], flags, (0, 7), "Events")


def test_refusals(svfit_run, events):
    source = write("in.root", {"events": events})
    assert "IPx" in svfit_run.fails(source, "-o", "out.root", "--vertices")
    assert "charge" in svfit_run.fails(source, "-o", "out.root", "--spin")
    assert "'classic'" in svfit_run.fails(source, "-o", "out.root", "--spin", "--method", "fast")
    with pytest.raises(svfit.SVfitError, match="IPx"):
        fit(events, vertices=True)


@pytest.mark.slow
def test_real_nanoaod(svfit_run):
    svfit_run(public("nano_tt_v15.root"), "-o", "out.root", "--vertices", "--spin")
    found = results("out.root", "Events")
    np.testing.assert_array_equal(found["valid"], found["channel"] > 0)
    assert (found["status"][found["valid"]] & Status.VERTEX_IGNORED.value == 0).any()
