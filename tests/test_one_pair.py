"""`prepare`, and `fields`: both must give the bits of the whole fit of an array."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from types import MappingProxyType

import awkward as ak
import numpy as np
import pytest

import svfit_numba as svfit
from devtools import toys
from devtools.events import REFERENCE, fit, results
from svfit_numba.numerics import cache, narrow
from svfit_numba.numerics.lanes import NARROW

SETTINGS = [
    {},
    {"method": "fast"},
    {"method": "fast", "precision": 0.003, "fields": "mass"},
    {"method": "fast", "transfer_function": "study", "hypothesis": "H,Z"},
    {"method": "fastmtt"},
    {"method": "mem", "samples": 2048},
    {"method": "fast,collinear", "variations": {"up": {"leg": "tau", "scale": 1.03}}},
]


def pairs_of(events):
    objects = toys.objects(events)
    return [
        [{name: values[i].item() for name, values in each.items()} for each in objects]
        for i in range(len(events["met"]))
    ]


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_one_pair_has_the_bits_of_an_array(events, settings):
    events["pt_1"][3], events["metcov00"][5] = np.nan, -1
    events["phi_2"][7], events["eta_2"][7] = events["phi_1"][7] + 0.1, events["eta_1"][7]
    whole, fit_pair = (
        svfit.reconstruct(*toys.objects(events), **settings),
        svfit.prepare(**settings),
    )
    single = [vars(fit_pair(*pair)) for pair in pairs_of(events)]
    assert set(single[0]) == set(whole.fields) and not single[3]["valid"]
    for name in whole.fields:
        np.testing.assert_array_equal([x[name] for x in single], ak.to_numpy(whole[name]), name)


def test_a_prepared_fit_serves_threads_and_other_processes(events):
    fit_pair, pairs = svfit.prepare(method="fast"), pairs_of(events)
    expected = [fit_pair(*pair).mass for pair in pairs]
    copy = pickle.loads(pickle.dumps(fit_pair))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda pair: copy(*pair).mass, pairs)) == expected


def test_dicts_are_read_like_other_mappings(events):
    """Plain dicts take a shorter way, which must follow a change of their keys and values."""
    fit_pair, (one, two, met) = svfit.prepare(method="fast"), pairs_of(events)[0]
    bare = {key: x for key, x in two.items() if key != "mass"}
    assert bare != two
    for leg in (two, dict(reversed(two.items())), bare, two | {"mass": None}, two | {"pt": 1e60}):
        general = fit_pair(*map(MappingProxyType, (one, leg, met)))
        np.testing.assert_equal(vars(fit_pair(one, leg, met)), vars(general))
    with pytest.raises(svfit.SVfitError, match="leg 2 has no pt"):
        fit_pair(one, two | {"pt": None}, met)


def test_the_wide_kernel_stands_in_where_python_cannot_start_itself(events, monkeypatch, caplog):
    pair = pairs_of(events)[0]
    expected, load = vars(svfit.prepare(method="fast")(*pair)), cache.load
    monkeypatch.setattr(cache, "load", lambda name: None if f"_{NARROW}." in name else load(name))
    monkeypatch.setattr(narrow, "_narrow", narrow._Narrow)
    monkeypatch.setattr(sys, "executable", "")
    np.testing.assert_equal(vars(svfit.prepare(method="fast")(*pair)), expected)
    assert "single pairs will be slower" in caplog.text


class Branches:
    """Like an object of NanoAOD-tools."""

    def __init__(self, values):
        self.values = values

    def __getattr__(self, name):
        if name not in self.values:
            raise RuntimeError(f"Unknown branch {name}")
        return self.values[name]


def test_objects_that_raise_on_unknown_attributes(events):
    fit_pair, pair = svfit.prepare(method="fast"), pairs_of(events)[0]
    np.testing.assert_equal(vars(fit_pair(*map(Branches, pair))), vars(fit_pair(*pair)))
    assert svfit.reconstruct(*map(Branches, pair), method="fast").mass == fit_pair(*pair).mass


def test_arrays_are_sent_to_reconstruct(events):
    with pytest.raises(svfit.SVfitError, match="call reconstruct"):
        svfit.prepare()(*toys.objects(events))


@pytest.mark.parametrize("method", ["classic", "fast", "fastmtt"])
@pytest.mark.parametrize("fields", ["mass", "pt,mass"])
def test_fewer_fields_have_the_same_bits(svfit_run, reference, method, fields):
    svfit_run(REFERENCE, "-o", "out.root", "--method", method, "--fields", fields)
    few, whole = results("out.root"), fit(reference, method=method)
    assert set(few) - {"event"} == {*fields.split(","), "valid", "status"}
    for name in (*fields.split(","), "valid"):
        np.testing.assert_array_equal(few[name], whole[name], name)


def test_an_unknown_field_is_refused(svfit_run):
    assert "mass" in svfit_run.fails(REFERENCE, "-o", "out.root", "--fields", "mas")
