"""Generate the samples of section 4 of arXiv:1603.05910. Needs the `samples` extra.

PYTHIA 8 (C. Bierlich et al., arXiv:2203.11601) at 13 TeV, with showers, and without hadronisation
or multiple interactions. A hadronic tau's pT is smeared with the `study` response, and MET
independently by 10 GeV per axis. Each file has the flat layout that svfit-run reads, the truth, and
a `weight` in pb.
"""

from __future__ import annotations

import argparse
import itertools
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from svfit_numba._errors import require
from svfit_numba.cli.program import guarded
from svfit_numba.io import atomic
from svfit_numba.io.formats.writers import open_output
from svfit_numba.physics import transfer
from svfit_numba.settings.quantities import TRANSFER_FUNCTIONS

MET_RESOLUTION = 10.0
NEUTRINOS = (12, 14, 16)


class Process(NamedTuple):
    boson: int
    picobarn: float  # the paper's cross section times branching fraction
    settings: list[str]
    inclusive: str | None = None  # for a sample with a generator cut: the one that normalises it


def _resonance(pdg_id: int, mass: int, *settings: str) -> Process:
    return Process(pdg_id, 1.0, [*settings, f"{pdg_id}:m0 = {mass}"])


_BOOSTED = "PhaseSpace:pTHatMin = 75"
_NARROW_A = ("Higgs:useBSM = on", "HiggsBSM:gg2A3 = on", "36:mWidth = 0.1", "36:doForceWidth = on")
PROCESSES = {
    "Z": Process(23, 1920.0, ["WeakSingleBoson:ffbar2gmZ = on", "23:mMin = 50"]),
    "Z_boosted": Process(
        23,
        1920.0,
        [
            "WeakBosonAndParton:qqbar2gmZg = on",
            "WeakBosonAndParton:qg2gmZq = on",
            "23:mMin = 50",
            _BOOSTED,
        ],
        "Z",
    ),
    "ggH": Process(25, 2.77, ["HiggsSM:gg2H = on"]),
    "ggH_boosted": Process(
        25, 2.77, ["HiggsSM:gg2Hg(l:t) = on", "HiggsSM:qg2Hq(l:t) = on", _BOOSTED], "ggH"
    ),
    "VBF": Process(25, 0.237, ["HiggsSM:ff2Hff(t:ZZ) = on", "HiggsSM:ff2Hff(t:WW) = on"]),
    **{
        f"A{mass}": _resonance(36, mass, *_NARROW_A)
        for mass in (200, 300, 500, 800, 1200, 1800, 2600)
    },
    "Zprime2500": _resonance(
        32,
        2500,
        "NewGaugeBoson:ffbar2gmZZprime = on",
        "Zprime:gmZmode = 3",
        "PhaseSpace:mHatMin = 1500",
    ),
}
LEG_BRANCHES = (
    "pt",
    "eta",
    "phi",
    "m",
    "decayMode",
    "pdgId",
    "gen_tau_pt",
    "gen_tau_eta",
    "gen_tau_phi",
)
BRANCHES = [f"{name}_{n}" for n in (1, 2) for name in LEG_BRANCHES]
BRANCHES += ["met", "metphi", "metcov00", "metcov01", "metcov10", "metcov11"]
BRANCHES += ["gen_mass", "gen_pt", "gen_eta", "gen_phi", "njets", "category", "event", "weight"]


def start(process: Process, seed: int, *extra: str) -> Any:
    pythia = require("pythia8mc", "samples", "Generating samples").Pythia("", False)
    common = [
        "Beams:eCM = 13000",
        "Print:quiet = on",
        "Random:setSeed = on",
        f"Random:seed = {seed}",
    ]
    common += [
        "PartonLevel:MPI = off",
        "HadronLevel:Hadronize = off",
        "TimeShower:QEDshowerByL = off",
        "111:mayDecay = off",
    ]
    decays = [f"{process.boson}:onMode = off", f"{process.boson}:onIfAny = 15"]
    for line in (*common, *process.settings, *decays, *extra):
        if not pythia.readString(line):
            raise RuntimeError(f"PYTHIA refused '{line}'")
    if not pythia.init():
        raise RuntimeError("PYTHIA did not start")
    return pythia


def response_sampler(rng: np.random.Generator) -> Any:
    shape = transfer.normalised(mean=1.0, **TRANSFER_FUNCTIONS["study"])
    x = np.linspace(transfer.X_MIN, transfer.X_MAX, 20001)
    cumulative = np.cumsum(np.exp(transfer.log_crystal_ball((x - 1) / shape.sigma, shape)))
    return lambda: float(np.interp(rng.random() * cumulative[-1], cumulative, x))


def descendants(event: Any, index: int) -> list[int]:
    return [i for i in set(event[index].daughterListRecursive()) if event[i].isFinal()]


def make_leg(event: Any, index: int, response: Any) -> tuple[dict[str, float], complex]:
    """The measured leg with its tau's truth, and the neutrinos' transverse momentum."""
    tau, products = event[index], [event[i] for i in sorted(descendants(event, index))]
    direct = {event[i].idAbs() for i in tau.daughterList()}
    kind = next((pdg_id for pdg_id in (11, 13) if {pdg_id, pdg_id + 1} <= direct), 15)
    seen = [particle for particle in products if particle.idAbs() not in NEUTRINOS]
    visible = sum((particle.p() for particle in seen[1:]), start=seen[0].p())
    prongs, neutral = sum(p.isCharged() for p in seen), sum(p.id() == 111 for p in seen)
    mode = (
        5 * (prongs - 1) + min(neutral + (neutral == 0 and len(seen) > prongs), 4)
        if kind == 15
        else -1
    )
    measured = (
        visible.pT() * (response() if kind == 15 else 1),
        visible.eta(),
        visible.phi(),
        visible.mCalc(),
    )
    values = (*measured, mode, math.copysign(kind, tau.id()), tau.pT(), tau.eta(), tau.phi())
    return dict(zip(LEG_BRANCHES, values, strict=True)), complex(
        tau.px() - visible.px(), tau.py() - visible.py()
    )


def passes(one: dict[str, float], two: dict[str, float]) -> bool:
    """The paper's cuts; e tau_h gets those of mu tau_h."""
    kinds = abs(one["pdgId"]), abs(two["pdgId"])
    if kinds == (15, 15):
        return all(leg["pt"] > 45 and abs(leg["eta"]) < 2.1 for leg in (one, two))
    if kinds[1] == 15:
        return one["pt"] > 20 and abs(one["eta"]) < 2.1 and two["pt"] > 30 and abs(two["eta"]) < 2.3
    pts = sorted((one["pt"], two["pt"]))
    return (
        kinds == (11, 13)
        and pts[0] > 10
        and pts[1] > 20
        and abs(one["eta"]) < 2.4
        and abs(two["eta"]) < 2.1
    )


def categorise(event: Any, taus: list[int], finder: Any, boson_pt: float) -> tuple[int, int]:
    """The number of jets, and the category: 0-jet, non-boosted, boosted, VBF."""
    for index in taus:
        for product in descendants(event, index):
            event[product].statusNeg()
    finder.analyze(event)
    jets = [finder.p(i) for i in range(finder.sizeJet()) if abs(finder.p(i).eta()) < 4.5]
    if any(
        (a + b).mCalc() > 500 and abs(a.eta() - b.eta()) > 3.5
        for a, b in itertools.combinations(jets, 2)
    ):
        return len(jets), 3
    return len(jets), 0 if not jets else 1 if boson_pt < 100 else 2


def generate(process: Process, events: int, seed: int) -> dict[str, np.ndarray]:
    pythia, rng = start(process, seed), np.random.default_rng(seed)
    finder = require("pythia8mc", "samples", "Generating samples").SlowJet(-1, 0.4, 30.0, 5.0)
    response, rows, generated = response_sampler(rng), [], 0
    while len(rows) < events:
        if not pythia.next():
            continue
        generated += 1
        event = pythia.event
        boson = event[
            event[next(i for i in (5, 6, 7) if event[i].idAbs() == process.boson)].iBotCopyId()
        ]
        taus = [event[i].iBotCopyId() for i in boson.daughterList()]
        (one, missing1), (two, missing2) = sorted(
            (make_leg(event, i, response) for i in taus),
            key=lambda leg: (abs(leg[0]["pdgId"]), -leg[0]["pt"]),
        )
        if passes(one, two):
            met = missing1 + missing2 + complex(*rng.normal(0, MET_RESOLUTION, 2))
            truth = (
                boson.m(),
                boson.pT(),
                boson.eta(),
                boson.phi(),
                *categorise(event, taus, finder, boson.pT()),
            )
            measured = abs(met), np.angle(met), MET_RESOLUTION**2, 0, 0, MET_RESOLUTION**2
            rows.append((*one.values(), *two.values(), *measured, *truth, generated, 0))
    columns = dict(zip(BRANCHES, np.array(rows).T, strict=True))
    columns["weight"] += process.picobarn / generated
    if process.inclusive:
        whole = start(PROCESSES[process.inclusive], seed, "PartonLevel:all = off")
        for _ in range(5000):
            whole.next()
        columns["weight"] *= pythia.infoPython().sigmaGen() / whole.infoPython().sigmaGen()
    return columns


def write_samples(arguments: argparse.Namespace) -> None:
    whole = ("decayMode", "pdgId", "njets", "category", "event")
    schema = {
        "events": {
            name: np.dtype("int32" if name.startswith(whole) else "float32") for name in BRANCHES
        }
    }
    arguments.directory.mkdir(parents=True, exist_ok=True)
    paths = {name: arguments.directory / f"{name}.root" for name in arguments.samples}
    for path in paths.values():
        atomic.check_output(path, (), arguments.force)
    for name, path in paths.items():
        seed = (100 * arguments.seed + list(PROCESSES).index(name)) % 900_000_000 + 1
        columns = generate(PROCESSES[name], max(arguments.events, 1), seed)
        with open_output(
            path, schema, {"sample": name, "seed": arguments.seed}, arguments.force
        ) as append:
            append("events", columns)
        print(
            f"{path}: {len(columns['event'])} of {columns['event'][-1]:.0f} events selected",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--samples", nargs="+", choices=PROCESSES, default=list(PROCESSES))
    parser.add_argument("--events", type=int, default=3000, help="selected events per sample")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--force", action="store_true")
    raise SystemExit(guarded("generate_samples", lambda: write_samples(parser.parse_args())))
