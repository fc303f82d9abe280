"""The masses of `collinear` and `fastmtt` for one event, in plain float64; or NaN."""

import numpy as np
import paper

from devtools.toys import M_TAU, cartesian, mass_of

MEAN_VISIBLE_MASS = 0.18 * 0.13957 + 0.82  # of the prior for one that is unknown


def _inputs(event, options):
    masses = [
        MEAN_VISIBLE_MASS
        if paper.mass_is_unknown(event, n, options)
        else paper.visible_mass(event, n)
        for n in (1, 2)
    ]
    legs = [
        cartesian(*(float(event[f"{name}_{n}"]) for name in ("pt", "eta", "phi")), masses[n - 1])
        for n in (1, 2)
    ]
    return legs, masses, event["met"] * np.array([np.cos(event["metphi"]), np.sin(event["metphi"])])


def collinear(event, **options):
    legs, _, met = _inputs(event, options)
    taus = np.array([leg[:2] for n, leg in enumerate(legs, 1) if n != options.get("prompt")])
    y = 1 + np.linalg.lstsq(taus.T, met, rcond=None)[0]
    return mass_of(sum(legs)) * np.sqrt(y.prod()) if (y >= 1).all() else np.nan


@np.errstate(all="ignore")
def fastmtt(event, mass_window=(0, np.inf), **options):
    """arXiv:2509.26069, with the lepton first."""
    options |= {"clamped": True}
    legs, masses, met = _inputs(event, options)
    lepton = [abs(event[f"pdgId_{n}"]) != 15 for n in (1, 2)]
    unknown = [paper.mass_is_unknown(event, n, options) for n in (1, 2)]
    a, b = sorted((0, 1), key=lambda i: (not lepton[i], unknown[i], event[f"eta_{i + 1}"]))
    z1, z2 = (z.ravel() for z in np.meshgrid(*[np.arange(1, 100) / 100] * 2))
    pair = legs[a][:, None] / z1 + legs[b][:, None] / z2
    mass, least1, least2 = mass_of(pair), (masses[a] / M_TAU) ** 2, (masses[b] / M_TAU) ** 2
    ratio = (1.15 * mass_of(sum(legs)) / mass) ** 2
    low, high = np.maximum(least2, ratio), np.minimum(ratio / least1, 1)
    space = np.log(high / low) + lepton[a] * ratio * (1 / high - 1 / low)
    space += lepton[b] * (ratio * np.log(high / low) - (high - low))
    residual = (met + sum(legs)[:2])[:, None] - pair[:2]
    v = [[event["metcov00"], event["metcov01"]], [event["metcov01"], event["metcov11"]]]
    chi2 = (residual * np.linalg.solve(v, residual)).sum(axis=0)
    value = np.log(space * ratio**3) - 0.5 * chi2
    possible = (z1 >= least1) & (z2 >= least2)
    inside = possible & (mass > mass_window[0]) & (mass < mass_window[1])
    allowed = inside & (high > low) & (space > 0)
    if np.isfinite(mass_window[1]) and not allowed.any():
        nearest = mass[possible][abs(np.log(mass[possible] / mass_window[1])).argmin()]
        return mass[inside][chi2[inside].argmin()] if inside.any() else nearest.clip(*mass_window)
    return mass[allowed][value[allowed].argmax()] if allowed.any() else np.nan
