"""Toy events from taus that decay in their rest frames. Shares no code with the package."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random import Generator

Columns = dict[str, np.ndarray]

M_TAU = 1.77685
LEPTON_MASS = {"e": 0.000511, "m": 0.10566}
PDG_ID = {"e": 11, "m": 13, "t": 15}
STUDY = {"sigma": 0.04, "low": 0.5, "low_power": 6.0, "high": 1.0, "high_power": 3.5}


def cartesian(pt: Any, eta: Any, phi: Any, mass: Any) -> np.ndarray:
    """Rows of px, py, pz, E."""
    energy = np.hypot(pt * np.cosh(eta), mass)
    return np.array([pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(eta), energy])


def polar(p: np.ndarray) -> tuple[np.ndarray, ...]:
    pt = np.hypot(p[0], p[1])
    return pt, np.arcsinh(p[2] / pt), np.arctan2(p[1], p[0])


def mass_of(p: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(p[3] ** 2 - (p[:3] ** 2).sum(axis=0), 0))


def crystal_ball(
    x: np.ndarray, sigma: float, low: float, low_power: float, high: float, high_power: float
) -> np.ndarray:
    """The textbook form, not normalised."""
    t = (x - 1) / sigma
    a, n = np.where(t < 0, low, high), np.where(t < 0, low_power, high_power)
    tail = (n / a) ** n * np.exp(-a * a / 2) / np.maximum(n / a - a + abs(t), 1e-9) ** n
    return np.where(abs(t) < a, np.exp(-t * t / 2), tail)


def _draw(rng: Generator, grid: np.ndarray, density: np.ndarray, size: int) -> np.ndarray:
    cumulative = np.cumsum(density) - density / 2
    return np.interp(rng.random(size) * density.sum(), cumulative, grid)


def emitted(
    rng: Generator, parent: np.ndarray, parent_mass: float, energy: Any, mass: Any
) -> np.ndarray:
    """The four-momentum of a product that is isotropic, with `energy`, in its parent's frame."""
    axis = rng.normal(size=(3, parent.shape[1]))
    rest = axis / np.linalg.norm(axis, axis=0) * np.sqrt(np.maximum(energy**2 - mass**2, 0))
    lab_energy = (energy * parent[3] + (rest * parent[:3]).sum(axis=0)) / parent_mass
    momentum = rest + parent[:3] * (energy + lab_energy) / (parent[3] + parent_mass)
    return np.array([*momentum, lab_energy])


def decay(rng: Generator, tau: np.ndarray, letter: str) -> tuple[np.ndarray, ...]:
    """The visible four-momentum, its mass and its decay mode."""
    size = tau.shape[1]
    if letter == "t":
        mode = rng.choice([0, 1, 10], size, p=[0.18, 0.57, 0.25])
        mass = np.where(mode == 0, 0.13957, rng.uniform(0.55, 1.45, size))
        energy = (M_TAU**2 + mass**2) / (2 * M_TAU)
    else:
        mode, mass = np.full(size, -1), np.full(size, LEPTON_MASS[letter])
        m = LEPTON_MASS[letter]
        e = np.linspace(m, (M_TAU**2 + m * m) / (2 * M_TAU), 4000)
        michel = np.sqrt(e * e - m * m) * (
            3 * e * (M_TAU**2 + m * m) - 4 * e * e * M_TAU - 2 * M_TAU * m * m
        )
        energy = _draw(rng, e, michel, size)
    return emitted(rng, tau, M_TAU, energy, mass), mass, mode


def measure(
    rng: Generator,
    taus: list[np.ndarray],
    channel: str,
    resolution: Any,
    response: dict[str, float] | None = None,
    correlation: float = 1.0,
) -> Columns:
    """Decay and smear; returns columns with the CMS sync names, and `gen_mass`."""
    size = taus[0].shape[1]
    columns = {"gen_mass": mass_of(taus[0] + taus[1])}
    met = rng.normal(size=(2, size)) * resolution
    for n, (tau, letter) in enumerate(zip(taus, channel, strict=True), 1):
        visible, mass, mode = decay(rng, tau, letter)
        pt, eta, phi = polar(visible)
        x = np.ones(size)
        if response and letter == "t":
            grid = np.linspace(0.01, 2, 20001)
            x = _draw(rng, grid, crystal_ball(grid, **response), size)
        met += tau[:2] - visible[:2] + correlation * (1 - x) * visible[:2]
        leg = {
            "pt": x * pt,
            "eta": eta,
            "phi": phi,
            "m": mass,
            "decayMode": mode,
            "pdgId": np.full(size, PDG_ID[letter]),
        }
        leg |= dict(zip(("gen_tau_pt", "gen_tau_eta", "gen_tau_phi"), polar(tau), strict=True))
        columns |= {f"{name}_{n}": values for name, values in leg.items()}
    variance = np.broadcast_to(resolution, size) ** 2.0
    columns |= {"met": np.hypot(*met), "metphi": np.arctan2(met[1], met[0])}
    return columns | {"metcov00": variance, "metcov01": np.zeros(size), "metcov11": variance}


def select(columns: Columns, keep: Any) -> Columns:
    return {name: values[keep] for name, values in columns.items()}


def joined(parts: list[Columns]) -> Columns:
    """The columns that all parts have, end to end."""
    return {
        name: np.concatenate([part[name] for part in parts])
        for name in parts[0]
        if all(name in part for part in parts)
    }


def delta_r(c: Columns) -> np.ndarray:
    return np.hypot(c["eta_1"] - c["eta_2"], np.angle(np.exp(1j * (c["phi_1"] - c["phi_2"]))))


def from_the_model(
    rng: Generator, size: int, channel: str, kappa: float, **smearing: Any
) -> Columns:
    """Taus flat in d^3p / E times m^-kappa, as cSVfit assumes; cut on measured values only."""
    pts = np.exp(rng.uniform(np.log(12), np.log(1500), (2, size)))
    taus = [
        cartesian(pt, rng.uniform(-1.3, 1.3, size), rng.uniform(-np.pi, np.pi, size), M_TAU)
        for pt in pts
    ]
    c = measure(rng, taus, channel, 10.0, **smearing)
    keep = (delta_r(c) > 1.5) & (c["met"] < 100)
    for n in (1, 2):
        keep &= (c[f"pt_{n}"] > 25) & (c[f"pt_{n}"] < 90) & (abs(c[f"eta_{n}"]) < 1)
    beta = np.prod([np.linalg.norm(tau[:3], axis=0) / tau[3] for tau in taus], axis=0)
    weight = np.where(
        keep, pts.prod(axis=0) ** 2 * beta * np.maximum(c["gen_mass"], 1) ** -kappa, 0
    )
    cap = np.quantile(weight[keep], 0.9)  # lighter events are thinned, heavier ones keep a weight
    return select(c | {"weight": np.maximum(weight, cap)}, rng.random(size) * cap < weight)


def awkward_corners(rng: Generator, size: int, channel: str) -> Columns:
    """Legs from 10 GeV, any separation from 0.1, and MET resolutions from 3 to 60 GeV."""
    pts = np.exp(rng.uniform(np.log(12), np.log(500), (2, size)))
    eta, phi = rng.uniform(-2, 2, size), rng.uniform(-np.pi, np.pi, size)
    apart, angle = (
        np.exp(rng.uniform(np.log(0.1), np.log(3.5), size)),
        rng.uniform(-np.pi, np.pi, size),
    )
    back_to_back = rng.random(size) < 0.3
    turn = np.where(back_to_back, np.pi + rng.normal(0, 0.2, size), apart * np.cos(angle))
    taus = [
        cartesian(pts[0], eta, phi, M_TAU),
        cartesian(pts[1], eta + 0.7 * apart * np.sin(angle), phi + turn, M_TAU),
    ]
    c = measure(rng, taus, channel, np.exp(rng.uniform(np.log(3), np.log(60), size)))
    return select(c, (c["pt_1"] > 10) & (c["pt_2"] > 10) & (delta_r(c) > 0.1))


def boosted(rng: Generator, size: int, channel: str, mass: float) -> Columns:
    """A resonance so fast that its legs are 0.1 to 0.3 apart, with a MET resolution of 30 GeV."""
    pt = 2 * mass / rng.uniform(0.1, 0.3, size)
    pair = cartesian(pt, rng.uniform(-1.5, 1.5, size), rng.uniform(-np.pi, np.pi, size), mass)
    tau = emitted(rng, pair, mass, mass / 2, M_TAU)
    c = measure(rng, [tau, pair - tau], channel, 30.0)
    return select(c, (c["pt_1"] > 20) & (c["pt_2"] > 20) & (abs(delta_r(c) - 0.2) < 0.1))


def resonance(
    rng: Generator, pt: np.ndarray, channel: str, mass: float, resolution: float, **smearing: Any
) -> Columns:
    """Bosons of these transverse momenta, without spin, before any cut."""
    rapidity, phi = rng.normal(0, 1.2, len(pt)), rng.uniform(-np.pi, np.pi, len(pt))
    pair = cartesian(pt, np.arcsinh(np.hypot(pt, mass) * np.sinh(rapidity) / pt), phi, mass)
    tau = emitted(rng, pair, mass, mass / 2, M_TAU)
    return measure(rng, [tau, pair - tau], channel, resolution, **smearing)


def objects(c: Columns) -> tuple[Columns, ...]:
    """The arguments of `reconstruct`."""
    names = {
        "pt": "pt",
        "eta": "eta",
        "phi": "phi",
        "mass": "m",
        "decayMode": "decayMode",
        "pdgId": "pdgId",
    }
    legs = [
        {field: c[f"{name}_{n}"] for field, name in names.items() if f"{name}_{n}" in c}
        for n in (1, 2)
    ]
    met = {
        "pt": "met",
        "phi": "metphi",
        "covXX": "metcov00",
        "covXY": "metcov01",
        "covYY": "metcov11",
    }
    return *legs, {field: c[name] for field, name in met.items() if name in c}


def axes_around(direction: np.ndarray) -> np.ndarray:
    """Unit vectors: across it in the transverse plane, across both, and itself."""
    sideways = np.cross([0, 0, 1], direction) / np.hypot(*direction[:2])
    return np.array([sideways, np.cross(sideways, direction), direction])


def impact_parameter(
    rng: Generator, flight: np.ndarray, track: Any
) -> tuple[np.ndarray, np.ndarray]:
    """In cm, with its covariance; `track` has a pt, eta and phi."""
    momentum = cartesian(track["pt"], track["eta"], track["phi"], 0)
    axes = axes_around(momentum[:3] / momentum[3])[:2]
    errors = 1e-4 * np.hypot([10, 22], np.array([80, 100]) / track["pt"])
    return rng.normal(axes @ flight, errors) @ axes, axes.T @ np.diag(errors**2) @ axes
