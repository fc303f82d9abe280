"""What a new output field could break: varied fits, and the job directories of older releases."""

import numpy as np
import pytest
from support import assert_same

from devtools.events import ROOT, read
from svfit_numba.api.objects import settings_and_columns
from svfit_numba.declared.fields import FIELDS, Field, Group
from svfit_numba.declared.methods import METHODS, SAMPLERS
from svfit_numba.engine.columns import check
from svfit_numba.engine.fitter import Fitter
from svfit_numba.methods.rows import Pairs
from svfit_numba.settings import outputs

RUNS = [{"method": name} for name in METHODS] + [{"sampler": name} for name in SAMPLERS]
MET = {"pt": 31.0, "phi": 1.3, "covXX": 210.0, "covXY": 15.0, "covYY": 260.0}


def three_prongs(pt, eta, phi, charge):
    leg = {"pt": pt, "eta": eta, "phi": phi, "mass": 1.1, "decayMode": 10, "charge": charge}
    for i, (share, by_eta, by_phi) in enumerate(
        [(0.4, 0.02, 0), (0.3, -0.012, 0.02), (0.3, -0.014, -0.02)], 1
    ):
        leg |= {
            f"pion{i}_pt": pt * share,
            f"pion{i}_eta": eta + by_eta,
            f"pion{i}_phi": phi + by_phi,
        }
    return leg


def spared_by_mass_only(given):
    """For each field of a method: whether it is the same if only the mass is asked for."""
    legs = three_prongs(42.0, 0.4, 0.3, 1), three_prongs(33.0, -0.6, 2.4, -1)
    settings, columns = settings_and_columns(*legs, MET, given)
    fitter, (name,) = Fitter(settings), settings.method
    checked = check({role: np.float32([x]) for role, x in columns.items()}, fitter.rules[name])
    with fitter.method(name) as method:
        whole, short = (
            method.fit(Pairs(checked.table, checked.keys[:1]), mass_only).values[:, 0]
            for mass_only in (False, True)
        )
    rows = {field: fitter.rows[field.name] for field in outputs.fields_of(settings, name)}
    assert all(np.isfinite(whole[row]) or field.may_be_nan for field, row in rows.items())
    return {field: whole[row].tobytes() == short[row].tobytes() for field, row in rows.items()}


@pytest.mark.parametrize("spin", [False, True])
def test_a_field_needs_momenta_if_and_only_if_a_method_skips_it(spin):
    """Wrongly false, it makes varied fits fail. Wrongly true, it makes them slow."""
    found = [spared_by_mass_only(given) for given in ([{"spin": True}] if spin else RUNS)]
    for field in FIELDS:
        spared = [each[field] for each in found if field in each]
        if spared or (field.group == Group.SPIN) == spin:
            assert spared, f"no run has {field.name}"
            assert field.needs_momenta == (not all(spared)), field.name


@pytest.mark.parametrize("stored", ["format1", "format2"])
@pytest.mark.parametrize(
    "fields", [(*FIELDS, Field("new", Group.ESTIMATE)), FIELDS[:-20]], ids=["more", "fewer"]
)
def test_old_parts_are_merged_with_the_fields_that_they_have(
    svfit_condor, monkeypatch, stored, fields
):
    monkeypatch.setattr(outputs, "FIELDS", fields)
    jobs = ROOT / "tests" / "data" / stored / "jobs"
    svfit_condor("merge", jobs, "-o", "merged.root")
    parts = [read(path) for path in sorted(jobs.glob("parts/*.root"))]
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    assert_same(read("merged.root"), joined)
