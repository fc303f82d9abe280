"""A coffea processor that fills the SVfit mass of mu tau pairs, with tau energy-scale variations.

python examples/coffea_processor.py nano.root [more.root ...]
"""

from __future__ import annotations

import sys
from typing import Any

import awkward as ak
import hist
from coffea import processor
from coffea.nanoevents import NanoAODSchema

import svfit_numba as svfit

VARIATIONS = {
    "tesUp": {"leg": "tau", "scale": 1.03},
    "tesDown": {"leg": "tau", "scale": 0.97},
}


def fit_pairs(events: Any) -> Any:
    """One result per event; None without a pair. Works on eager, virtual and dask arrays."""
    muons = events.Muon[(events.Muon.pt > 20) & (abs(events.Muon.eta) < 2.1)]
    taus = events.Tau[(events.Tau.pt > 20) & (abs(events.Tau.eta) < 2.3)]
    pairs = ak.cartesian({"muon": muons, "tau": taus})
    pair = ak.firsts(
        pairs[(pairs.muon.delta_r(pairs.tau) > 0.5) & (pairs.muon.charge != pairs.tau.charge)]
    )
    met = events.MET if "MET" in events.fields else events.PuppiMET
    return svfit.reconstruct(
        pair.muon, pair.tau, met, channel="mt", method="fast", variations=VARIATIONS
    )


class MuTauProcessor(processor.ProcessorABC):
    def process(self, events: Any) -> dict[str, hist.Hist]:
        masses = (
            hist.Hist.new.StrCat(["nominal", *VARIATIONS], name="variation")
            .Reg(60, 0, 300, name="mass", label="SVfit mass [GeV]")
            .Double()
        )
        fit = ak.drop_none(fit_pairs(events))
        fit = fit[fit.valid]
        masses.fill("nominal", fit.mass)
        for name in VARIATIONS:
            masses.fill(name, fit[f"mass_{name}"])
        return {"masses": masses}

    def postprocess(self, accumulator: Any) -> Any:
        return accumulator


def run(files: list[str], executor: Any, chunksize: int = 100_000) -> hist.Hist:
    """For a cluster, pass `processor.DaskExecutor(client=client)`."""
    runner = processor.Runner(executor=executor, schema=NanoAODSchema, chunksize=chunksize)
    return runner({"sample": files}, processor_instance=MuTauProcessor(), treename="Events")[
        "masses"
    ]


if __name__ == "__main__":
    result = run(sys.argv[1:], processor.FuturesExecutor(workers=2, status=False))
    for variation in result.axes["variation"]:
        print(f"{variation}: {result[variation, :].sum(flow=True):.0f} pairs")
