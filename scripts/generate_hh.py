"""Generate bb tautau from a narrow resonance, or from top pairs. Needs the `samples` extra.

PYTHIA 8 (C. Bierlich et al., arXiv:2203.11601) at 13 TeV, with showers and hadrons, and without
multiple interactions. The jets are the anti-kt jets of the two b quarks, without neutrinos. They
are smeared, and raised as by a regression. Hadronic taus get the `study` response. MET inherits the
errors of both, and has its own. The sample X300 is a resonance of 300 GeV that decays to two bosons
of 125 GeV, and is written to X300.root.
"""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import Any

import numpy as np
from generate_samples import (
    NEUTRINOS,
    Process,
    descendants,
    make_leg,
    passes,
    response_sampler,
    start,
)

from devtools.events import write
from svfit_numba._errors import require

JET_RADIUS, JET_RESOLUTION, REGRESSION, MET_RESOLUTION = 0.4, 0.10, 1.15, 18.0
TOP = Process(24, 1.0, ["Top:gg2ttbar = on"])
_HADRONS = ("HadronLevel:Hadronize = on", "HadronLevel:all = off")  # made on demand


def resonance(mass: int) -> Process:
    """One of its bosons decays to b quarks, and the other to taus."""
    settings = ["Higgs:useBSM = on", "HiggsBSM:gg2H2 = on", "HiggsH2:coup2A3H1 = 1"]
    settings += ["35:onMode = off", "35:onIfMatch = 25 36", "25:onMode = off", "25:onIfAny = 5"]
    for boson, value in ((35, mass), (36, 125)):
        settings += [
            f"{boson}:m0 = {value}",
            f"{boson}:mWidth = 0.01",
            f"{boson}:doForceWidth = on",
        ]
    return Process(36, 1.0, settings)


def last_copies(event: Any, pdg_id: int) -> list[int]:
    """Of the particles of this kind that the hard process made."""
    hard = (i for i in range(event.size()) if event[i].statusAbs() == 23)
    return [event[i].iBotCopyId() for i in hard if event[i].idAbs() == pdg_id]


def b_jets(event: Any, taus: list[int], quarks: list[int], finder: Any) -> list[Any]:
    """The jet nearest to each quark; none unless there are two."""
    for product in (i for tau in taus for i in descendants(event, tau)):
        event[product].statusNeg()
    finder.analyze(event)
    jets, chosen = [finder.p(i) for i in range(finder.sizeJet())], []
    for quark in (event[i] for i in quarks):
        turns = (np.angle(np.exp(1j * (jet.phi() - quark.phi()))) for jet in jets)
        away = np.hypot([jet.eta() - quark.eta() for jet in jets], list(turns))
        if min(away, default=np.inf) < JET_RADIUS:
            chosen.append(int(np.argmin(away)))
    return [jets[i] for i in chosen] if len(set(chosen)) == 2 else []


def generate(process: Process, events: int, seed: int) -> dict[str, np.ndarray]:
    pythia, rng = start(process, seed, *_HADRONS), np.random.default_rng(seed)
    finder = require("pythia8mc", "samples", "Generating samples").SlowJet(
        -1, JET_RADIUS, 10.0, 5.0
    )
    response, rows = response_sampler(rng), []
    while len(rows) < events:
        if not pythia.next():
            continue
        event = pythia.event
        taus, quarks = last_copies(event, 15), last_copies(event, 5)
        if len(taus) != 2 or len(quarks) != 2 or not pythia.forceHadronLevel():
            continue
        legs = sorted(
            (make_leg(event, i, response) for i in taus), key=lambda leg: abs(leg[0]["pdgId"])
        )
        if abs(legs[1][0]["pdgId"]) != 15 or not passes(legs[0][0], legs[1][0]):
            continue
        row = {f"{name}_{n}": x for n, leg in enumerate(legs, 1) for name, x in leg[0].items()}
        unseen = (p for p in event if p.idAbs() in NEUTRINOS and p.isFinal())
        met = sum(complex(p.px(), p.py()) for p in unseen) + complex(
            *rng.normal(0, MET_RESOLUTION, 2)
        )
        for leg, neutrinos in legs:
            visible = leg["gen_tau_pt"] * np.exp(1j * leg["gen_tau_phi"]) - neutrinos
            met -= leg["pt"] * np.exp(1j * leg["phi"]) - visible
        covariance = MET_RESOLUTION**2 * np.eye(2)
        jets = b_jets(event, taus, quarks, finder)
        for n, jet in enumerate(jets, 1):
            scale, momentum = (
                REGRESSION * rng.normal(1, JET_RESOLUTION),
                np.array([jet.px(), jet.py()]),
            )
            met -= (scale - 1) * complex(*momentum)
            covariance += (JET_RESOLUTION * scale) ** 2 * np.outer(momentum, momentum)
            row |= {f"bjet{n}_pt": scale * jet.pT(), f"bjet{n}_mass": scale * max(jet.mCalc(), 0)}
            row |= {
                f"bjet{n}_eta": jet.eta(),
                f"bjet{n}_phi": jet.phi(),
                f"gen_bjet{n}_pt": jet.pT(),
            }
        if not (
            jets and all(row[f"bjet{n}_pt"] > 20 and abs(row[f"bjet{n}_eta"]) < 2.5 for n in (1, 2))
        ):
            continue
        row |= {f"metcov{i}{j}": covariance[i, j] for i, j in ((0, 0), (0, 1), (1, 1))}
        total = pythia.process[3].p() + pythia.process[4].p()
        rows.append(row | {"met": abs(met), "metphi": np.angle(met), "gen_mass": total.mCalc()})
    return {name: np.array([row[name] for row in rows], np.float32) for name in rows[0]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samples", nargs="*", default=["X300", "X600", "top"])
    parser.add_argument("--events", type=int, default=1500, help="of each sample")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    for name in given.samples:
        if not re.fullmatch(r"top|X\d+", name) or (name != "top" and int(name[1:]) <= 250):
            parser.error(f"a sample is top, or X with a mass above 250 GeV; not {name}")
        if Path(f"{name}.root").exists():
            parser.error(f"{name}.root exists; remove it first")
    for name in given.samples:
        process = TOP if name == "top" else resonance(int(name[1:]))
        write(f"{name}.root", {"events": generate(process, max(given.events, 1), given.seed)})
