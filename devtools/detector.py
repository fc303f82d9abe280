"""What a real detector and its files do to a tau: photons, wrong decay modes, and rounding."""

from __future__ import annotations

import numpy as np

from . import toys

Row = dict[str, float]
NEUTRAL_PION = 0.13498
# Roughly as in CMS: the softest photon that is kept in GeV of pT, the distance in eta and phi
# within which two photons make one cluster, and the mass above which a tau's photons count as two
# pions.
SOFTEST, MERGING, TWO_PIONS = 1.0, 0.02, 0.25


def _momentum(row: Row, mass: float = 0.0) -> np.ndarray:
    return toys.cartesian(row["pt"], row["eta"], row["phi"], mass)


def _photon(p: np.ndarray) -> Row:
    return dict(zip(("pt", "eta", "phi"), map(float, toys.polar(p)), strict=True)) | {"pdgId": 22}


def photons_of(pion: Row, rng: np.random.Generator) -> list[Row]:
    whole = _momentum(pion, NEUTRAL_PION)
    one = toys.emitted(rng, whole[:, None], NEUTRAL_PION, NEUTRAL_PION / 2, 0.0)[:, 0]
    return [_photon(one), _photon(whole - one)]


def reconstructed(products: list[Row]) -> tuple[list[Row], int]:
    """The entries of a one-prong tau that are seen, and the decay mode that they suggest."""
    clusters: list[Row] = []
    for photon in sorted((p for p in products if p["pdgId"] == 22), key=lambda p: -p["pt"]):
        away = [np.hypot(c["eta"] - photon["eta"], c["phi"] - photon["phi"]) for c in clusters]
        if min(away, default=np.inf) < MERGING:
            nearest = int(np.argmin(away))
            clusters[nearest] = _photon(_momentum(clusters[nearest]) + _momentum(photon))
        elif photon["pt"] > SOFTEST:
            clusters.append(photon)
    mode = 1 + int(toys.mass_of(sum(map(_momentum, clusters))) > TWO_PIONS) if clusters else 0
    return [*(p for p in products if p["pdgId"] != 22), *clusters], mode


def rounded(x: float | np.ndarray, bits: int = 10) -> np.ndarray:
    """To so many bits of mantissa, as NanoAOD stores a vertex."""
    mantissa, exponent = np.frexp(x)
    return np.ldexp(np.round(mantissa * 2 ** (bits + 1)), exponent - bits - 1)
