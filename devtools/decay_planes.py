"""The CP angle of a sample by our fit, and by the decay planes of CMS, JHEP 06 (2022) 012."""

from __future__ import annotations

from typing import Any

import awkward as ak
import numpy as np

import svfit_numba as svfit

from . import toys

_LEAST_SIGNIFICANCE = 1.5  # of an impact parameter


def collection(events: ak.Array, name: str) -> ak.Array:
    if name in events.fields:
        return events[name]
    prefix = f"{name}_"
    return ak.zip(
        {f.removeprefix(prefix): events[f] for f in events.fields if f.startswith(prefix)}
    )


def fit_whole_taus(events: ak.Array, mass: float, vertices: bool = True) -> dict[str, Any]:
    """The fit's fields, the legs (a muon or the harder tau first), and all branches."""
    taus = svfit.with_products(collection(events, "Tau"), collection(events, "TauProd"))
    taus, muons = taus[ak.argsort(-taus.pt)], collection(events, "Muon")
    for field in taus.fields:
        if field not in muons.fields or field == "decayMode":
            muons[field] = muons.pt * 0 - 1 if field == "decayMode" else muons.pt * np.nan
    joined = {
        f: ak.values_astype(ak.concatenate([muons[f], taus[f]], axis=1), "f8") for f in taus.fields
    }
    one, two = ({f: ak.to_numpy(values[:, i]) for f, values in joined.items()} for i in (0, 1))
    for leg in (one, two):
        leg["pdgId"] = np.where(leg["decayMode"] < 0, 13, 15)
    met = collection(events, "MET" if "MET_pt" in events.fields else "PuppiMET")
    settings = {"vertices": True, "primary_vertex": collection(events, "PVBS")} if vertices else {}
    fit = svfit.reconstruct(one, two, met, spin=True, mass_constraint=(mass, 1.5), **settings)
    return {name: ak.to_numpy(fit[name]) for name in fit.fields} | {
        "legs": (one, two),
        "events": events,
    }


def decay_plane_angle(legs: tuple[Any, Any]) -> np.ndarray:
    """exp(i phi_CP) by the impact-parameter and neutral-pion methods; zero for what is cut."""
    pions, references, sign = [], [], 1.0
    for leg in legs:
        rho = leg["decayMode"] == 1
        charged, neutral = (
            toys.cartesian(*(leg[f"pion{i}_{name}"] for name in ("pt", "eta", "phi")), 0.137)
            for i in (1, 2)
        )
        pions.append(
            np.where(rho, charged, toys.cartesian(leg["pt"], leg["eta"], leg["phi"], 0.14))
        )
        references.append(
            np.where(rho, neutral, [leg["IPx"], leg["IPy"], leg["IPz"], 0 * leg["pt"]])
        )
        sign = sign * np.where(
            rho, np.sign(charged[3] - neutral[3]), abs(leg["ipLengthSig"]) > _LEAST_SIGNIFICANCE
        )
    frame = pions[0] + pions[1]

    def boosted(p: np.ndarray) -> np.ndarray:
        mass = toys.mass_of(frame)
        energy = (p[3] * frame[3] - (p[:3] * frame[:3]).sum(axis=0)) / mass
        return p[:3] - frame[:3] * (p[3] + energy) / (frame[3] + mass)

    axis = boosted(pions[0])
    one, two = (np.cross(axis, boosted(p), axis=0) for p in references)
    # q- . (lambda+ x lambda-) is the same whichever leg is the tau-, as the two q are opposite.
    sine = (axis * np.cross(two, one, axis=0)).sum(axis=0) / np.linalg.norm(axis, axis=0)
    angle = (one * two).sum(axis=0) + 1j * sine
    return sign * angle / abs(angle)
