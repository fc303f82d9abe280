"""From a list of a tau's decay products to the up to three pions that the fit reads."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..declared.inputs import ELECTRON, MUON, POLAR
from ..numerics.lanes import Array
from ..physics.kinematics import polar

# In real files, a hadron's track may have been taken for a muon's or an electron's, or be a "lost
# track", to whose pdgId NanoAOD adds 10000. Other electrons are from photons that converted.
_HADRON_TRACKS, _NEUTRAL = (211, 321, 10211, MUON), (22, 111, ELECTRON)
_ONE_PION = 0.2  # GeV; photons of a neutral pion have 0.135, which a detector smears by some 0.03


@np.errstate(all="ignore")
def _of_second_pion(owner: Array, pt: Array, eta: Array, phi: Array, whole: Array) -> Array:
    """Which of each tau's photons, the hardest first, are from another pion than the hardest.

    That pion is seeded by the photon that makes the largest mass with the hardest, if this mass is
    too large for one pion. The others join the nearer of the two. `whole` marks neutral pions.
    """
    hardest = np.searchsorted(owner, owner)

    def apart_from(others: Array) -> Array:
        return np.cosh(eta - eta[others].astype(float)) - np.cos(phi - phi[others].astype(float))

    mass2 = 2 * pt * pt[hardest] * apart_from(hardest)
    mass2[whole & (hardest != np.arange(len(owner)))] = np.inf
    seed = np.lexsort((-mass2, owner))[hardest]
    nearer = (apart_from(seed) < apart_from(hardest)) | (seed == np.arange(len(owner)))
    return (mass2[seed] > _ONE_PION**2) & nearer


def pions_of(owner: Array, products: Mapping[str, Array], modes: Array) -> dict[str, Array]:
    """`owner` is each product's place in `modes`, or negative. NaN where they do not suit the mode.

    The first pion is the one whose charge is unlike the others'. Photons are added up to one
    neutral pion, or in decay mode 2 to two if they cannot all be from one.
    """
    size, order = len(modes), np.flatnonzero(owner >= 0)
    order = order[np.lexsort((-products["pt"][order], owner[order]))]
    owner, pt, eta, phi, pdg_id = (
        x[order] for x in (owner, *(products[n] for n in (*POLAR, "pdgId")))
    )

    def per_tau(values: Array) -> Array:
        return np.bincount(owner, values, size)

    def rank(among: Array) -> Array:
        counts = per_tau(among)
        return np.cumsum(among) - 1 - (np.cumsum(counts) - counts)[owner]

    prongs, charged = np.where(modes >= 10, 3, 1), np.isin(abs(pdg_id), _HADRON_TRACKS)
    electron = abs(pdg_id) == ELECTRON
    charged |= electron & (rank(electron) < (prongs - per_tau(charged))[owner])
    neutral = np.isin(abs(pdg_id), _NEUTRAL) & ~charged
    signs = np.sign(pdg_id) * np.where(np.isin(abs(pdg_id), (ELECTRON, MUON)), -1, 1)
    charge = per_tau(charged * signs)
    suits = (per_tau(charged) == prongs) & (abs(charge) == 1)
    three, two_expected = (modes >= 10)[owner], np.flatnonzero(neutral & (modes == 2)[owner])
    of_second = np.zeros(len(owner), bool)
    of_second[two_expected] = _of_second_pion(
        *(x[two_expected] for x in (owner, pt, eta, phi, pdg_id == 111))
    )
    like = charged & three & (signs == charge[owner])
    which = np.select(
        [like, charged, of_second, neutral & ~three],
        [1 + rank(like), 0, 2, 1],
        -1,
    )
    found: dict[str, Array] = {}
    with np.errstate(all="ignore"):
        pt, eta, phi = (values.astype(float) for values in (pt, eta, phi))
        momenta = pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(eta)
        for i in range(3):
            x, y, z = (
                np.where(suits, per_tau(np.where(which == i, part, 0)), 0) for part in momenta
            )
            x = np.where((x == 0) & (y == 0), np.nan, x)
            found |= dict(
                zip((f"pion{i + 1}_{name}" for name in POLAR), polar(x, y, z), strict=True)
            )
    return {name: values.astype(np.float32) for name, values in found.items()}
