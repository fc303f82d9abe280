"""Generate X -> HH -> bb tautau, and top pairs with the same final state. Needs the `samples`
extra.

PYTHIA 8 at 13 TeV without final-state showers. Each b quark stands for a jet, whose energy is
smeared by 12 %. MET inherits that error, and has 15 GeV per axis of its own. Hadronic taus get the
`study` response. The files are hh.root and top.root.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from generate_samples import NEUTRINOS, Process, make_leg, passes, response_sampler, start

from devtools.events import write

JET_RESOLUTION, MET_RESOLUTION = 0.12, 15.0
_SIGNAL = [
    "Higgs:useBSM = on",
    "HiggsBSM:gg2H2 = on",
    "35:m0 = 400",
    "35:mWidth = 0.1",
    "35:doForceWidth = on",
]
_DECAYS = ["35:onMode = off", "35:onIfMatch = 25 25", "25:onMode = off", "25:onIfAny = 5 15"]
SAMPLES = {
    "hh": (Process(35, 1.0, _SIGNAL), _DECAYS),
    "top": (Process(24, 1.0, ["Top:gg2ttbar = on"]), []),
}


def generate(process: Process, decays: list[str], events: int) -> dict[str, np.ndarray]:
    pythia, rng = start(process, 1, "PartonLevel:FSR = off", *decays), np.random.default_rng(1)
    response, rows = response_sampler(rng), []
    while len(rows) < events:
        if not pythia.next():
            continue
        event = pythia.event
        hard = [i for i in range(event.size()) if event[i].statusAbs() == 23]
        taus, quarks = (
            [event[i].iBotCopyId() for i in hard if event[i].idAbs() == n] for n in (15, 5)
        )
        if len(taus) != 2 or len(quarks) != 2:
            continue
        legs = sorted(
            (make_leg(event, i, response)[0] for i in taus), key=lambda leg: abs(leg["pdgId"])
        )
        jets = [event[i] for i in quarks]
        if not (passes(*legs) and all(jet.pT() > 25 and abs(jet.eta()) < 2.5 for jet in jets)):
            continue
        unseen = (event[i] for i in range(event.size()) if event[i].idAbs() in NEUTRINOS)
        met = sum(complex(p.px(), p.py()) for p in unseen if p.isFinal())
        met += complex(*rng.normal(0, MET_RESOLUTION, 2))
        row = {f"{name}_{n}": x for n, leg in enumerate(legs, 1) for name, x in leg.items()}
        covariance = MET_RESOLUTION**2 * np.eye(2)
        for n, jet in enumerate(jets, 1):
            scale, momentum = rng.normal(1, JET_RESOLUTION), np.array([jet.px(), jet.py()])
            met -= (scale - 1) * complex(*momentum)
            covariance += (JET_RESOLUTION * scale) ** 2 * np.outer(momentum, momentum)
            row |= {f"b{n}_pt": scale * jet.pT(), f"b{n}_eta": jet.eta(), f"b{n}_phi": jet.phi()}
        row |= {f"metcov{i}{j}": covariance[i, j] for i, j in ((0, 0), (0, 1), (1, 1))}
        total = event[taus[0]].p() + event[taus[1]].p() + jets[0].p() + jets[1].p()
        rows.append(row | {"met": abs(met), "metphi": np.angle(met), "gen_mass": total.mCalc()})
    return {name: np.array([row[name] for row in rows], np.float32) for name in rows[0]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=2000, help="of each sample")
    events = parser.parse_args().events
    for name, sample in SAMPLES.items():
        if Path(f"{name}.root").exists():
            parser.error(f"{name}.root exists; remove it first")
        write(f"{name}.root", {"events": generate(*sample, events)})
