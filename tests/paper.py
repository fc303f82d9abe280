"""The paper as printed, in plain float64: slow, and sharing no code with the package.

An event is a dict of numbers with the CMS sync names.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from devtools.toys import M_TAU, cartesian, crystal_ball, mass_of

G_F, WIDTH, B_HADRONS = 1.166e-5, 2.267e-12, 0.648
KAPPA = {0: 3, 1: 4, 2: 5}  # by the number of hadronic taus


def visible_mass(event, n):
    kind = abs(event[f"pdgId_{n}"])
    if kind != 15:
        return 0.000511 if kind == 11 else 0.10566
    mode = event.get(f"decayMode_{n}", -1)
    if mode == 0:
        return 0.13957
    return float(np.clip(event[f"m_{n}"], 0.3 if mode > 0 else 0.13957, 1.5))


def mass_is_unknown(event, n, options):
    """A hadronic tau of decay mode 0 is a pion in any case."""
    resonance = abs(event[f"pdgId_{n}"]) == 15 and event.get(f"decayMode_{n}") != 0
    impossible = not (options.get("clamped") or 0.1 < event.get(f"m_{n}", 0) < M_TAU)
    return bool(resonance and (options.get("unknown_mass") or impossible))


def mass_at_level(level):
    """The inverse of the cumulative prior on an unknown visible mass."""
    return 0.13957 + (level >= 0.18) * (0.55 - 0.13957 + 0.9 * (level - 0.18) / 0.82)


def f_hadronic(z, e_vis, p_vis, m_vis):
    effective = 16 * np.pi * M_TAU * WIDTH * M_TAU**2 / (M_TAU**2 - m_vis**2) * B_HADRONS
    return effective / (256 * np.pi**6) * e_vis / (p_vis * z**2)


def f_leptonic(z, e_vis, p_vis, m_vis, m_inv2):
    """Twice the true value, as printed."""
    m_inv = np.sqrt(m_inv2)
    e_tau = (M_TAU**2 + m_inv2 - m_vis**2) / (2 * m_inv)
    e = e_tau - m_inv
    momenta = np.sqrt(abs(e_tau**2 - M_TAU**2) * abs(e**2 - m_vis**2))
    i_inv = 2 * G_F**2 / np.pi**2 * m_inv2 * (2 * e_tau * e - 2 / 3 * momenta)
    return i_inv / (512 * np.pi**6) * e_vis / (p_vis * z**2)


@np.errstate(invalid="ignore", divide="ignore")
def neutrinos(vis, m_vis, z, phi, m_inv2):
    """Their four-momentum, and whether the decay is possible."""
    p_vis = np.linalg.norm(vis[:3], axis=0)
    e_inv = (1 - z) / z * vis[3]
    p_inv = np.sqrt(e_inv**2 - m_inv2)
    cos = (vis[3] * e_inv - (M_TAU**2 - m_vis**2 - m_inv2) / 2) / (p_vis * p_inv)
    along = vis[:3] / p_vis
    sideways = np.cross([0, 0, 1], along, axisb=0, axisc=0)
    sideways /= np.linalg.norm(sideways, axis=0)
    in_plane = np.cross(sideways, along, axis=0)
    across = np.sqrt(1 - cos**2) * (np.cos(phi) * in_plane + np.sin(phi) * sideways)
    return np.nan_to_num([*(p_inv * (cos * along + across)), e_inv]), (abs(cos) <= 1) & (z > 0) & (
        z < 1
    )


def _leg(event, n, u, options):
    """u holds z, phi / 2 pi, m_inv^2 / m_tau^2 (or the level of a visible mass), and x / 2."""
    z, ones = u[0], np.ones_like(u[0])
    if options.get("prompt") == n:
        vis = cartesian(
            event[f"pt_{n}"] * ones, event[f"eta_{n}"], event[f"phi_{n}"], visible_mass(event, n)
        )
        return vis, 0 * vis, 0 * vis, ones
    hadron, m_vis = abs(event[f"pdgId_{n}"]) == 15, visible_mass(event, n)
    if mass_is_unknown(event, n, options):
        m_vis = mass_at_level(u[2])
    x = 2 * u[3] if hadron and options.get("response") else ones
    vis = cartesian(event[f"pt_{n}"] / x, event[f"eta_{n}"], event[f"phi_{n}"], m_vis)
    p_vis, m_inv2 = np.linalg.norm(vis[:3], axis=0), 0 if hadron else u[2] * M_TAU**2
    invisible, possible = neutrinos(vis, m_vis, z, 2 * np.pi * u[1], m_inv2)
    f = (
        f_hadronic(z, vis[3], p_vis, m_vis)
        if hadron
        else f_leptonic(z, vis[3], p_vis, m_vis, m_inv2)
    )
    weight = np.where(possible, f / (2 * vis[3]) * np.pi / (M_TAU * WIDTH), 0)
    if hadron and options.get("response"):
        # d^3p W(p | p_true) = (pT_true / pT)^2 CB(x) dpT_true / pT_true
        weight *= crystal_ball(x, **options["response"]) / x**3 * (x > 0.01)
    return vis + invisible, invisible, vis * (1 - x), weight * z ** options.get("extra_z_power", 0)


def integrand(event, u, **options):
    """Both taus at u[8, n], and there the decays times the recoil's transfer function."""
    (tau1, nu1, lost1, f1), (tau2, nu2, lost2, f2) = (
        _leg(event, n, u[4 * n - 4 : 4 * n], options) for n in (1, 2)
    )
    met = event["met"] * np.array([[np.cos(event["metphi"])], [np.sin(event["metphi"])]])
    residual = met - (nu1 + nu2 + options.get("correlation", 1) * (lost1 + lost2))[:2]
    v = np.array(
        [[event["metcov00"], event["metcov01"]], [event["metcov01"], event["metcov11"]]], float
    )
    chi2 = np.einsum("in,ij,jn->n", residual, np.linalg.inv(v), residual)
    return tau1, tau2, f1 * f2 * np.exp(-chi2 / 2) / (2 * np.pi * np.sqrt(np.linalg.det(v)))


def default_kappa(event):
    return KAPPA[sum(int(abs(event[f"pdgId_{n}"]) == 15) for n in (1, 2))]


def falling_kappa(event):
    """By the formula in docs/physics.md."""
    hardness = event["pt_1"] + event["pt_2"] + event["met"]
    return 0.8 + (default_kappa(event) - 0.8) / (1 + (hardness / 152) ** 7)


def posterior(event, points=2**19, kappa=None, **options):
    """Both taus and their weights, from plain quasi-random points."""
    from scipy.stats import norm, qmc

    u = qmc.Sobol(8, seed=1).random(points).T.clip(1e-9, 1 - 1e-9)
    jacobian = 1.0
    if options.get("response"):  # most points near x = 1
        for row in (3, 7):
            t = np.tan(np.pi * (u[row] - 0.5) * 0.96)
            u[row], jacobian = (0.5 + 0.03 * t).clip(1e-3, 1), jacobian * (1 + t * t)
    tau1, tau2, value = integrand(event, u, **options)
    mass = np.maximum(mass_of(tau1 + tau2), 1)
    weight = value * jacobian * mass ** -float(default_kappa(event) if kappa is None else kappa)
    if "log_prior" in options:
        weight *= np.exp(options["log_prior"](mass))
    if "constraint" in options:
        weight *= norm.pdf(mass, *options["constraint"])
    return tau1, tau2, weight / weight.sum()


def quantiles(values, weights, levels=(0.16, 0.5, 0.84)):
    order = np.argsort(values)
    return np.interp(levels, np.cumsum(weights[order]) / weights.sum(), values[order])


def peak(masses, weights=None):
    """Of the density per GeV, after 1.5 % smoothing."""
    counts, edges = np.histogram(
        np.log(np.maximum(masses, 1)), np.arange(1, 10, 0.0025), weights=weights
    )
    centres = np.exp(edges[1:] - 0.00125)
    return centres[np.argmax(gaussian_filter1d(counts / centres, 6))]


def chain(event, rng, steps=100_000, walkers=200):
    """The masses that the Metropolis random walk of section 3 visits after its burn-in."""

    def density(u):
        tau1, tau2, value = integrand(event, u.clip(1e-9, 1 - 1e-9))
        mass = np.maximum(mass_of(tau1 + tau2), 1)
        return value * mass ** -float(default_kappa(event)) * ((u > 0) & (u < 1)).all(axis=0), mass

    u = rng.random((8, 50 * walkers))
    value = density(u)[0] + 1e-300
    u = u[:, rng.choice(len(value), walkers, p=value / value.sum())]
    (value, mass), visited = density(u), []
    for _ in range(steps // walkers):
        trial = u + rng.normal(size=u.shape) * 10 ** rng.uniform(-2.3, -0.7, walkers)
        trial[[1, 3, 5, 7]] %= 1
        trial_value, trial_mass = density(trial)
        accept = rng.random(walkers) * value < trial_value
        u, value, mass = (
            np.where(accept, trial, u),
            np.where(accept, trial_value, value),
            np.where(accept, trial_mass, mass),
        )
        visited.append(mass)
    return np.concatenate(visited[len(visited) // 10 :])


def loop_strength(mass):
    """zeta^2 |1 + (1 - zeta) f(zeta)|^2, with both branches of f written out."""
    zeta = 4 * 173.0**2 / mass**2
    if zeta >= 1:
        f = np.arcsin(1 / np.sqrt(zeta)) ** 2
    else:
        f = -((np.log((1 + np.sqrt(1 - zeta)) / (1 - np.sqrt(1 - zeta))) - 1j * np.pi) ** 2) / 4
    return zeta**2 * abs(1 + (1 - zeta) * f) ** 2


def alpha_s(mass):
    return 1 / (1 / 0.139384 + 23 / (6 * np.pi) * np.log(mass / 91.1876))


def cross_section(mass, sqrt_s, x_gluon):
    """The textbook narrow-width result, in GeV^-2."""
    y = np.linspace(0, np.log(sqrt_s / mass), 400)[:-1]
    y += y[1] / 2
    luminosity = (
        2
        * (y[1] - y[0])
        * np.sum(
            x_gluon(mass / sqrt_s * np.exp(y), mass) * x_gluon(mass / sqrt_s * np.exp(-y), mass)
        )
    )
    return G_F * alpha_s(mass) ** 2 / (128 * np.sqrt(2) * np.pi) * loop_strength(mass) * luminosity


def mem_density(event, mass, sqrt_s, x_gluon, points=2**15):
    """P(event | mass) of section 2 for two hadronic taus, with z2 traded for t."""
    from scipy.stats import qmc

    u = qmc.Sobol(8, seed=2).random(points).T.clip(1e-9, 1 - 1e-9)
    visible = sum(
        cartesian(event[f"pt_{n}"], event[f"eta_{n}"], event[f"phi_{n}"], visible_mass(event, n))
        for n in (1, 2)
    )
    width = 0.01 * mass
    q2 = np.maximum(mass**2 + mass * width * np.tan(np.pi * (u[4] - 0.5)), 1)
    u[4] = mass_of(visible) ** 2 / (q2 * u[0])
    jacobian = np.pi * u[4] / q2 * ((q2 - mass**2) ** 2 + (mass * width) ** 2) / (mass * width)
    tau1, tau2, value = integrand(event, u)
    # The narrow-width sigma lacks the far tails; left in here, they make P rise without bound.
    value *= abs(np.sqrt(q2) / mass - 1) < 0.25
    pair = tau1 + tau2
    energy = np.hypot(np.sqrt(q2), pair[2])
    x_a, x_b = (np.clip((energy + sign * pair[2]) / sqrt_s, 1e-6, 0.999) for sign in (1, -1))
    flux = x_gluon(x_a, mass) * x_gluon(x_b, mass) / (2 * (x_a * x_b) ** 2 * sqrt_s**2)
    production = (
        np.sqrt(2) * G_F / (256 * np.pi**2) * alpha_s(mass) ** 2 * mass**4 * loop_strength(mass)
    )
    decay = 16 * np.pi * mass * width / np.sqrt(1 - 4 * M_TAU**2 / mass**2)
    breit_wigner = 1 / ((q2 - mass**2) ** 2 + (mass * width) ** 2)
    integral = (
        (2 * np.pi) ** 2 * np.mean(value * jacobian * flux * breit_wigner) * production * decay
    )
    return (
        32 * np.pi**4 / sqrt_s**2 * integral / (cross_section(mass, sqrt_s, x_gluon) * B_HADRONS**2)
    )


def mem_scan(density, m_vis, kappa):
    """The mass and its log P by section 2.6: steps of 10 %, then of 1 %, then a parabola."""
    coarse, mass = {}, m_vis
    while not coarse or list(coarse.values())[-1] >= 1e-3 * max(coarse.values()):
        coarse[mass] = density(mass) * mass**-kappa
        mass *= 1.1
    high = [m for m, p in coarse.items() if p > 0.1 * max(coarse.values())]
    masses = np.exp(np.arange(np.log(high[0] / 1.1), np.log(high[-1] * 1.1), np.log(1.01)))
    logs = np.log([density(m) * m**-kappa + 1e-300 for m in masses])
    near = slice(max(logs.argmax() - 3, 0), logs.argmax() + 4)
    parabola = np.polynomial.Polynomial.fit(masses[near], logs[near], 2)
    best = parabola.deriv().roots()[0]
    return best, parabola(best) + kappa * np.log(best)
