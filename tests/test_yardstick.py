"""The stored converged values, and the accuracy that the README and the manual claim against
them."""

import numpy as np
import pytest
from test_accuracy import within
from test_docs import table_of

from devtools.events import CONVERGED, fit, percent_off, read

HEADLINES = {  # by the label of their row: the tree of converged values, and the settings
    "classic": ("classic", {}),
    "classic, precision 0.003": ("classic", {"precision": 0.003}),
    "fast": ("classic", {"method": "fast"}),
    "fast, precision 0.003, mass only": (
        "classic",
        {"method": "fast", "precision": 0.003, "fields": "mass"},
    ),
    "fast, transfer function": ("study", {"method": "fast", "transfer_function": "study"}),
    "mem": ("mem", {"method": "mem"}),
    "C++ ClassicSVfit": ("classic", None),
}


def claimed(label):
    """The distances that hold 68 % and 95 % of events. test_docs.py ties the README's to them."""
    row = table_of("docs/methods.md", "what is timed")[label]
    return np.array([float(row[f"{share} % within / %"]) for share in (68, 95)])


def test_every_headline_on_the_reference_events_is_held():
    labels = table_of("README.md", "what is timed")
    assert {x for x in labels if "CMS sync" not in x and "NanoAOD" not in x} <= set(HEADLINES)


@pytest.mark.parametrize("label", HEADLINES)
def test_the_claimed_accuracy_is_a_close_bound(reference, label):
    tree, settings = HEADLINES[label]
    converged = read(CONVERGED, tree)
    if settings is None:
        found = reference["cpp_valid"] > 0
        measured = percent_off(reference["cpp_mass"][found], converged["mass"][found])
    else:
        measured = percent_off(fit(reference, **settings)["mass"], converged["mass"])
    bounds, distances = claimed(label), np.array(measured[1:])
    # The figures have two decimals, and another processor's rounding moves a percentile a little.
    assert np.all(distances <= np.maximum(1.1 * bounds, bounds + 0.006))
    assert np.all(distances > bounds / 2), "the accuracy has doubled; update the manual's figures"
    assert np.all(3 * 100 * np.percentile(converged["mass_noise"], [68, 95]) < bounds)


def test_the_reference_file_s_own_integration_agrees_within_its_noise(reference):
    converged = read(CONVERGED, "classic")
    within(reference["exact_mass"], converged["mass"], (0.02, 0.3, 1.7))
    for field in ("mass_q16", "mass_median", "mass_q84", "pt"):
        within(reference[f"exact_{field}"], converged[field], (0.005, 0.02, 0.08))
    assert np.percentile(abs(reference["exact_eta"] - converged["eta"]), 95) < 0.001
    # There the smoothing stands in for the Breit-Wigner.
    within(reference["exact_mem_mass"], read(CONVERGED, "mem")["mass"], (0.1, 0.4, 1.7))
