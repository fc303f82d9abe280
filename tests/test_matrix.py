"""tests/matrix.py at a size that shows a fault in one event of a hundred, of any one setting."""

import matrix
import numpy as np
import pytest

from devtools import toys
from devtools.events import fit

SIZE = 240
FAMILIES = {
    name: [
        e for e in matrix.ESTIMATORS if (e["method"] in ("classic", "fast")) == (name == "cSVfit")
    ]
    for name in ("cSVfit", "others")
}


@pytest.mark.parametrize("family", FAMILIES)  # those that share long runs stay in one process
def test_every_method_under_every_pair_of_settings(family):
    assert [fault for each in FAMILIES[family] for fault in matrix.faults(each, SIZE, 0)] == []


def test_every_setting_is_in_the_matrix():
    used = {key for each in matrix.ESTIMATORS for case in matrix.cases(each) for key in case}
    assert set(matrix.VARIED) - used == {"pdf"}  # which needs files; see test_pdf.py


def test_the_matrix_sees_a_fault_in_one_event_of_a_hundred(monkeypatch):
    right, rng = matrix.fitted, np.random.default_rng(0)

    def spoilt(objects, settings):
        result = right(objects, settings)
        factor = np.where(rng.random(len(result["mass"])) < 0.01, 1.1, 1)
        return result | {"mass": result["mass"] * factor}

    monkeypatch.setattr(matrix, "fitted", spoilt)
    assert list(matrix.faults({"method": "collinear"}, 10 * SIZE, 0))


@pytest.mark.parametrize("method", ["classic", "fast", "mem"])
def test_a_prompt_leg_leaves_no_spike_at_the_tau_s_kinematic_end(reference, method):
    """A plain float64 integral gives the median 98.6."""
    result = fit(toys.select(reference, [960]), method=method, prompt_leg=1)
    assert result["mass_median"][0] == pytest.approx(98.6, rel=0.01 if method != "mem" else 0.03)
