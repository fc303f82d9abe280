"""HH -> bb tautau without a kinematic fitter: python hh_bbtautau.py SIGNAL.root BACKGROUND.root

The four-body mass comes from taus that are constrained to 125 GeV, and from b jets that are scaled
to it. A ratio of likelihoods takes the place of the fitter's chi-squared.
"""

import sys

import numpy as np
import uproot
import vector

import svfit_numba as svfit

HIGGS = 125.0
# The second is so wide that any mass suits it, as the best fit without a constraint would.
HYPOTHESES = {"higgs": HIGGS, "anything": {"mass": HIGGS, "width": 2 * HIGGS}}


def analyse(path: str) -> tuple[np.ndarray, np.ndarray]:
    """The four-body mass over the true one, and the chi-squared."""
    events = uproot.open(path)["events"].arrays(library="np")
    fields = ("pt", "eta", "phi", "m", "decayMode", "pdgId")
    one, two = ({name: events[f"{name}_{n}"] for name in fields} for n in (1, 2))
    met = {"pt": events["met"], "phi": events["metphi"], "covXX": events["metcov00"]}
    met |= {"covXY": events["metcov01"], "covYY": events["metcov11"]}
    fit = svfit.reconstruct(
        one, two, met, method="fast", mass_constraint=(HIGGS, 1.5), hypothesis=HYPOTHESES
    )

    taus = vector.array({name: np.asarray(fit[name]) for name in ("pt", "eta", "phi", "mass")})
    b1, b2 = (
        vector.array(
            {name: events[f"b{n}_{name}"] for name in fields[:3]} | {"mass": 0 * events["met"]}
        )
        for n in (1, 2)
    )
    four_body = taus + (b1 + b2).scale(HIGGS / (b1 + b2).mass)
    return four_body.mass / events["gen_mass"], np.asarray(2 * (fit.logl_anything - fit.logl_higgs))


if __name__ == "__main__":
    (response, signal), (_, background) = map(analyse, sys.argv[1:3])
    low, median, high = np.nanquantile(response, [0.16, 0.5, 0.84])
    print(f"four-body mass over the true one: {median:.3f}, width {(high - low) / 2 / median:.1%}")
    cut = np.nanquantile(signal, 0.9)
    print(
        f"chi-squared below {cut:.1f} keeps 90% of the signal and {np.mean(background < cut):.0%} "
        f"of the background"
    )
