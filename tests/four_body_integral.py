"""The model of docs/four-body.md on dense grids in float64. It shares no code with the package."""

from typing import NamedTuple

import numpy as np

from devtools.toys import M_TAU, cartesian

RESPONSE = {"scale": 1.0, "tail_fraction": 0.3, "tail_width": 2.0, "tail_shift": 1.5, "angle": 0.05}
Z = 91.1876


class States(NamedTuple):
    weight: np.ndarray
    p: np.ndarray
    mass: np.ndarray


def cells(low, high, count):
    step = (high - low) / count
    return low + step * (np.arange(count) + 0.5), step


def line_shape(peak):
    """Masses and their probabilities."""
    if peak != Z:
        return np.array([peak]), np.array([1.0])
    masses = cells(Z - 24.952, Z + 24.952, 50)[0]
    density = 1 / ((masses - Z) ** 2 + (2.4952 / 2) ** 2)
    return masses, density / density.sum()


def likely(weight, p, mass):
    keep = weight > 1e-12 * weight.max()
    return States(weight[keep], p[:, keep], mass[keep])


def decay_density(z, pdg_id, mass):
    if abs(pdg_id) != 15:
        return np.where(z < 1, 5 / 3 - 3 * z**2 + 4 / 3 * z**3, 0)
    least, edge = min(mass**2 / M_TAU**2, 0.8), 0.06 * np.sqrt(3) / np.pi
    steps = (1 + np.tanh((1 - z) / edge / 2)) * (1 + np.tanh((z / least - 1) / edge / 2)) / 4
    return np.where((z < 1.3) & (z > least / 1.3), steps / (1 - least), 0)


def tau_states(e, peak):
    legs = [cartesian(e[f"pt_{n}"], e[f"eta_{n}"], e[f"phi_{n}"], 0) for n in (1, 2)]
    opening = 1 - legs[0][:3] @ legs[1][:3] / (legs[0][3] * legs[1][3])
    (masses, probabilities), (logs, step) = (
        line_shape(peak),
        cells(-5.5, 0.3, 120 if peak == Z else 300),
    )
    mass, z1 = np.repeat(masses, len(logs)), np.tile(np.exp(logs), len(masses))
    z2 = 2 * legs[0][3] * legs[1][3] * opening / mass**2 / z1
    weight = np.repeat(probabilities, len(logs)) * step
    for n, z in ((1, z1), (2, z2)):
        weight = weight * z * decay_density(z, e[f"pdgId_{n}"], e[f"m_{n}"])
    taus = [leg[:3, None] / z for leg, z in zip(legs, (z1, z2), strict=True)]
    for _ in range(4):  # shrink both until taus with their mass make the pair's
        p = sum(np.array([*tau, np.sqrt((tau**2).sum(axis=0) + M_TAU**2)]) for tau in taus)
        taus = [tau * mass / np.sqrt(p[3] ** 2 - (p[:3] ** 2).sum(axis=0)) for tau in taus]
    return likely(weight, p, mass)


def jet_density(x, sigma, r):
    def gaussian(mean, width):
        return np.exp(-0.5 * ((x - mean) / width) ** 2) / (width * np.sqrt(2 * np.pi))

    sigma = sigma * r["scale"]
    tail = gaussian(r["scale"] - r["tail_shift"] * sigma, r["tail_width"] * sigma)
    return (1 - r["tail_fraction"]) * gaussian(r["scale"], sigma) + r["tail_fraction"] * tail


def jet_states(jets, peak, sigma, response):
    reach = min(8 * sigma, 1.6)
    tilts, step = cells(-reach, reach, 100 if peak == 125 else 60)
    p = jets[0][:, None] * np.exp(tilts) + jets[1][:, None] * np.exp(-tilts)
    unscaled = np.sqrt(p[3] ** 2 - (p[:3] ** 2).sum(axis=0))
    if peak == "any":
        logs, probabilities = cells(-reach, reach, 60)
        common = np.exp(logs)[:, None] / response["scale"] + 0 * tilts
    else:
        masses, probabilities = line_shape(peak)
        common = masses[:, None] / unscaled
        probabilities = probabilities[:, None] * np.sqrt(np.pi) * sigma  # the zero of chi2
    weight = 2 * step * probabilities
    for x in (np.exp(-tilts) / common, np.exp(tilts) / common):
        weight = weight * x * jet_density(x, sigma, response)
    return likely(weight.ravel(), (p[:, None] * common).reshape(4, -1), (common * unscaled).ravel())


def covariance(e, angle):
    v = np.array([[e["metcov00"], e["metcov01"]], [e["metcov01"], e["metcov11"]]])
    v = v + np.eye(2) * (angle / 2) ** 2 * (e["bjet1_pt"] ** 2 + e["bjet2_pt"] ** 2)
    for n in (1, 2):  # the neutrinos' angles, for a tau with twice the visible energy
        across2 = max(M_TAU**2 - 2 * e[f"m_{n}"] ** 2, 0) * (
            1 if abs(e[f"pdgId_{n}"]) == 15 else 0.5
        )
        axis = cartesian(1 / np.cosh(e[f"eta_{n}"]), e[f"eta_{n}"], e[f"phi_{n}"], 0)[:2]
        v = v + across2 / 2 * (np.eye(2) - np.outer(axis, axis))
    return v


def integral(event, masses=(125, 125), sigma=0.14, **response):
    """The median, the 16 and 84 % quantiles, and chi2."""
    e, response = {name: float(x) for name, x in event.items()}, RESPONSE | response
    measured = [
        cartesian(*(e[f"bjet{n}_{x}"] for x in ("pt", "eta", "phi", "mass"))) for n in (1, 2)
    ]
    taus, jets = tau_states(e, masses[0]), jet_states(measured, masses[1], sigma, response)
    seen = sum(cartesian(e[f"pt_{n}"], 0, e[f"phi_{n}"], 0) for n in (1, 2)) + sum(measured)
    seen += cartesian(e["met"], 0, e["metphi"], 0)
    p = taus.p[:, :, None] + jets.p[:, None, :]
    x, y, inverse = p[0] - seen[0], p[1] - seen[1], np.linalg.inv(covariance(e, response["angle"]))
    chi2 = inverse[0, 0] * x * x + 2 * inverse[0, 1] * x * y + inverse[1, 1] * y * y
    weight = np.outer(taus.weight, jets.weight) * np.exp(-chi2 / 2)
    mass, evidence = np.sqrt(p[3] ** 2 - (p[:3] ** 2).sum(axis=0)), weight.sum()
    weight = weight / mass**4 / (weight / mass**4).sum()

    mean, one, two = (
        (weight * mass).sum(),
        weight.sum(axis=1) @ taus.mass,
        weight.sum(axis=0) @ jets.mass,
    )
    breakup = np.sqrt(max((mean**2 - (one + two) ** 2) * (mean**2 - (one - two) ** 2), 0)) / (
        2 * mean
    )
    content, edges = np.histogram(mass, 6000, (0, 3 * mean), weights=weight)
    below, spread = (
        np.cumsum([0, *content]),
        cells(-1, 1, 41)[0] * np.sqrt(3) * response["angle"] * breakup,
    )
    below = np.mean([np.interp(edges + shift, edges, below) for shift in spread], axis=0)
    return *np.interp([0.5, 0.158655, 0.841345], below, edges), -2 * np.log(evidence)
