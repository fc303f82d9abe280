"""Generate tau pairs with decay products and vertices, under NanoAOD v15's names.

Needs the `samples` extra. PYTHIA 8 at 13 TeV without final-state showers, and a simple detector:
the default resolutions of docs/spin.md, 1.5 % for tracks, and 20 GeV per axis for MET. Only mu-tauh
and tauh-tauh pairs in the true decay modes 0, 1, 2 and 10 are kept.

As in real files, `TauProd` lists photons, of which soft ones are lost and close ones merge; the
decay mode is judged from those, and so migrates; and vertices are rounded. With --ideal, each
neutral pion is one entry, every mode is right, and nothing is rounded.
"""

from __future__ import annotations

import argparse
import collections
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
from generate_samples import NEUTRINOS, Process, start

from devtools import detector, polarised, toys
from devtools.events import write

MIXING_ANGLE = -60.0  # CMS's, in degrees; PYTHIA's is 90 degrees more, as it is zero for CP-odd
PV_ERRORS, MET_RESOLUTION = 1e-4 * np.array([6, 6, 18]), 20.0
BUNCH_LENGTH = 3.5  # cm
_HIGGS = ["Higgs:useBSM = on", "HiggsBSM:gg2H1 = on"]
_Z = ["WeakSingleBoson:ffbar2gmZ = on", "23:mMin = 80", "23:mMax = 100"]
SAMPLES = {
    "even": Process(25, 1.0, [*_HIGGS, "HiggsH1:parity = 1"]),
    "odd": Process(25, 1.0, [*_HIGGS, "HiggsH1:parity = 2"]),
    "mixed": Process(
        25,
        1.0,
        [*_HIGGS, "HiggsH1:parity = 4", f"HiggsH1:phiParity = {np.radians(MIXING_ANGLE + 90)}"],
    ),
    "z": Process(23, 1.0, _Z),
    "z_left": Process(23, 1.0, [*_Z, "TauDecays:mode = 3", "TauDecays:tauPolarization = -1"]),
    "z_right": Process(23, 1.0, [*_Z, "TauDecays:mode = 3", "TauDecays:tauPolarization = 1"]),
}
_MODES = {(211,): 0, (111, 211): 1, (111, 111, 211): 2, (211, 211, 211): 10, (13,): -1}
# Other decays would be thrown away.
_DECAYS = ["15:onMode = off", "15:onIfMatch = 16 13 14"]
_DECAYS += [f"15:onIfMatch = 16 {' '.join(map(str, ids))}" for ids in _MODES if ids != (13,)]
_DECAY_NAMES = dict(zip((0, 1, 10, 2, -1), polarised.DECAYS, strict=True))
Row = dict[str, float]


def measured(particle: Any, rng: np.random.Generator, ideal: bool) -> list[Row]:
    neutral = particle.id() == 111
    errors = (
        (np.hypot(0.1, 0.15 / np.sqrt(particle.e())), 0.003, 0.005) if neutral else (0.015, 0, 0)
    )
    scale, eta, phi = rng.normal((1, particle.eta(), particle.phi()), errors)
    pt, pdg_id = max(scale, 0.1) * particle.pT(), 22 if neutral else particle.id()
    row = {"pt": pt, "eta": eta, "phi": phi, "pdgId": pdg_id}
    return detector.photons_of(row, rng) if neutral and not ideal else [row]


def vertices(
    tau: Any, track: Row, pv_error: np.ndarray, rng: np.random.Generator, origin: np.ndarray
) -> Row:
    """The true primary vertex is at `origin`."""
    momentum = np.array([tau.px(), tau.py(), tau.pz()])
    flight, direction = rng.exponential(87.03e-4) * momentum / tau.m(), momentum / tau.pAbs()
    impact, covariance = toys.impact_parameter(rng, flight - pv_error, track)
    significance = impact @ impact / np.sqrt(impact @ (covariance + np.diag(PV_ERRORS**2)) @ impact)
    axes = toys.axes_around(direction) * 1e-4 * np.array([[12], [22], [10 * tau.pAbs()]])
    vertex, covariance = origin + flight + rng.normal(size=3) @ axes, axes.T @ axes
    row = {f"IP{axis}": x for axis, x in zip("xyz", impact, strict=True)}
    row |= {f"refitSV{axis}": x for axis, x in zip("xyz", vertex, strict=True)}
    row |= {f"refitSVcov{i}{j}": covariance[i, j] for i in range(3) for j in range(i + 1)}
    return row | {"ipLengthSig": significance}


def true_vector(event: Any, index: int, other: int, seen: list[Any], mode: int) -> Row:
    charge = event[index].charge()
    ordered = sorted(seen, key=lambda p: p.id() == 111 or (mode == 10 and p.charge() == charge))
    momenta = [(p.px(), p.py(), p.pz(), p.e()) for p in (event[other], event[index], *ordered)]
    h = polarised.on_pair_axes(_DECAY_NAMES[mode], np.array(momenta), int(charge))
    return {f"genH{axis}": x for axis, x in zip("nrk", h, strict=True)} | {"genDecayMode": mode}


def leg_of(
    event: Any, index: int, other: int, rng: np.random.Generator, ideal: bool
) -> tuple[Row, list[Row]] | None:
    seen = [event[i] for i in event[index].daughterList() if event[i].idAbs() not in NEUTRINOS]
    mode = true_mode = _MODES.get(tuple(sorted(particle.idAbs() for particle in seen)))
    if mode is None:
        return None
    products = [row for particle in seen for row in measured(particle, rng, ideal)]
    if mode in (1, 2) and not ideal:
        products, mode = detector.reconstructed(products)
    masses = {22: detector.NEUTRAL_PION * ideal, 211: 0.13957, 13: 0.10566}
    total = sum(
        toys.cartesian(p["pt"], p["eta"], p["phi"], masses[abs(p["pdgId"])]) for p in products
    )
    leg = dict(zip(("pt", "eta", "phi"), toys.polar(total), strict=True))
    if not (leg["pt"] > 20 and abs(leg["eta"]) < 2.3):
        return None
    leg |= {"mass": toys.mass_of(total), "decayMode": mode, "charge": event[index].charge()}
    return leg | true_vector(event, index, other, seen, true_mode), products


def generate(process: Process, events: int, seed: int = 1, ideal: bool = False) -> dict[str, Any]:
    """`generated` says how many events were made up to each one that was kept."""
    pythia, rng = (
        start(process, seed, "PartonLevel:FSR = off", *_DECAYS),
        np.random.default_rng(seed),
    )
    stored: dict[str, list[Any]] = collections.defaultdict(list)
    generated = 0
    while len(stored["generated"]) < events:
        if not pythia.next():
            continue
        event, generated = pythia.event, generated + 1
        taus = [event[i].iBotCopyId() for i in event[event[5].iBotCopyId()].daughterList()]
        legs = [leg_of(event, *each, rng, ideal) for each in (taus, taus[::-1])]
        if None in legs or all(leg["decayMode"] < 0 for leg, _ in legs):
            continue
        lists: dict[str, list[Row]] = {"Muon": [], "Tau": [], "TauProd": []}
        pv, met = rng.normal(0, PV_ERRORS), complex(*rng.normal(0, MET_RESOLUTION, 2))
        origin = np.array([0, 0, 0 if ideal else rng.normal(0, BUNCH_LENGTH)])
        for i, (leg, products) in zip(taus, legs, strict=True):
            track = max((p for p in products if p["pdgId"] != 22), key=lambda p: p["pt"])
            leg |= vertices(event[i], track, pv, rng, origin) | {
                "hasRefitSV": leg["decayMode"] == 10
            }
            leg |= {n: detector.rounded(x) for n, x in leg.items() if "refitSV" in n and not ideal}
            met += complex(event[i].px(), event[i].py()) - leg["pt"] * np.exp(1j * leg["phi"])
            if leg["decayMode"] >= 0:
                lists["TauProd"] += [p | {"tauIdx": len(lists["Tau"])} for p in products]
            lists["Muon" if leg["decayMode"] < 0 else "Tau"].append(leg)
        row = {
            "generated": generated,
            "run": 1,  # coffea insists on NanoAOD's three numbers
            "luminosityBlock": 1,
            "event": generated,
            "MET_pt": abs(met),
            "MET_phi": np.angle(met),
            "MET_covXY": 0.0,
        }
        row |= dict.fromkeys(("MET_covXX", "MET_covYY"), MET_RESOLUTION**2)
        for i, axis in enumerate("xyz"):
            row |= {f"PVBS_{axis}": origin[i] + pv[i], f"PVBS_cov{i}{i}": PV_ERRORS[i] ** 2}
        for name, value in (row | lists).items():
            stored[name].append(value)
    return {name: ak.Array(values) for name, values in stored.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samples", nargs="+", choices=SAMPLES, help="each becomes NAME.root")
    parser.add_argument("--events", type=int, default=5000, help="of each sample")
    parser.add_argument("--ideal", action="store_true")
    arguments = parser.parse_args()
    for name in arguments.samples:
        if Path(f"{name}.root").exists():
            parser.error(f"{name}.root exists; remove it first")
        write(
            f"{name}.root",
            {"Events": generate(SAMPLES[name], arguments.events, 1, arguments.ideal)},
        )
