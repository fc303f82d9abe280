"""Tabulate the MSTW 2008 LO gluon that the package ships. Needs the `samples` extra.

A. D. Martin, W. J. Stirling, R. S. Thorne and G. Watt, Eur. Phys. J. C 63 (2009) 189,
arXiv:0901.0002, as evaluated by PYTHIA 8 (C. Bierlich et al., arXiv:2203.11601).
"""

from pathlib import Path

import numpy as np
import pythia8mc

from svfit_numba.physics import gluon


def main() -> None:
    pythia = pythia8mc.Pythia("", False)
    for line in ("PDF:pSet = 5", "HiggsSM:gg2H = on", "PartonLevel:all = off", "Print:quiet = on"):
        pythia.readString(line)
    pythia.init()
    proton = pythia.getPDFPtr(2212)
    values = [proton.xf(21, x, q * q) for x, q in zip(*gluon.knots(), strict=True)]
    target = Path(__file__).parent.parent / "svfit_numba" / "data" / "mstw2008lo_gluon.npy"
    np.save(target, gluon.table_of(np.array(values)))


if __name__ == "__main__":
    main()
