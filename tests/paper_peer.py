"""The paper's chain in plain NumPy, as a peer for benchmarks/speed.py: paper_peer.py IN OUT."""

import sys

import numpy as np
import paper

if __name__ == "__main__":
    legs = [f"{q}_{n}" for n in (1, 2) for q in ("pdgId", "pt", "eta", "phi", "m", "decayMode")]
    names, masses = [*legs, "x", "y", "metcov00", "metcov01", "metcov11", "kappa"], []
    for row in np.loadtxt(sys.argv[1], ndmin=2):
        event = dict(zip(names, row, strict=True))
        met = complex(event["x"], event["y"])
        event |= {"met": abs(met), "metphi": np.angle(met)}
        masses.append(paper.peak(paper.chain(event, np.random.default_rng(0))))
    np.savetxt(sys.argv[2], masses)
