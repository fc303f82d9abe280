"""Arrays, single pairs, files and merged batch jobs give the same bits, flags and warnings."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import tomli_w
import uproot
import vector
from reading import save
from support import assert_same

import svfit_numba as svfit
from devtools import toys
from devtools.events import INPUTS, fit, results

FORMS = ("pt eta phi m", "pt eta phi e", "px py pz e", "px py pz m", "pt eta phi")
LETTERS = {11: "e", 13: "m", 15: "t"}


def coordinates(events, n, factor=1.0):
    pt, eta, phi, m = (events[f"{name}_{n}"].astype(float) for name in ("pt", "eta", "phi", "m"))
    pt, m = factor * pt, factor * m
    found = {"pt": pt, "eta": eta, "phi": phi, "m": m, "e": np.hypot(pt * np.cosh(eta), m)}
    return found | {"px": pt * np.cos(phi), "py": pt * np.sin(phi), "pz": pt * np.sinh(eta)}


def met_in(events, cartesian, factor=1.0):
    size, angle = np.float32(factor) * events["met"], events["metphi"]
    if cartesian:
        return {"metx": size * np.cos(angle), "mety": size * np.sin(angle)}
    return {"met": size, "metphi": angle}


def as_objects(columns):
    legs = [{k[:-2]: x for k, x in columns.items() if k.endswith(f"_{n}")} for n in (1, 2)]
    names = {"met": "pt", "metphi": "phi", "metx": "px", "mety": "py"}
    names |= {"metcov00": "covXX", "metcov01": "covXY", "metcov11": "covYY"}
    return *legs, {field: columns[role] for role, field in names.items() if role in columns}


def analysis_for(seed, reference):
    """The columns, the settings, and each variation's own settings, branches and differences."""
    rng = np.random.default_rng(seed)

    def one_of(options=(False, True)):
        return options[rng.integers(len(options))]

    events = toys.select({k: reference[k] for k in INPUTS}, rng.choice(1120, 60, replace=False))
    kind, cartesian = one_of([np.float32, np.float64]), one_of()
    forms = {n: one_of(FORMS).split() for n in (1, 2)}
    columns = {k: events[k] for k in INPUTS if re.match("decayMode|pdgId|metcov(00|01|11)", k)}
    columns |= met_in(events, cartesian)
    for n, form in forms.items():
        columns |= {f"{x}_{n}": coordinates(events, n)[x].astype(kind) for x in form}
    if forms[1] == forms[2] and one_of():  # one object as both legs
        for name in forms[1]:
            columns[f"{name}_2"][:9] = columns[f"{name}_1"][:9]
    if one_of():
        columns[f"{forms[1][0]}_1"][20:22] = np.nan, -999
    own = [
        LETTERS[abs(a)] + LETTERS[abs(b)]
        for a, b in zip(events["pdgId_1"], events["pdgId_2"], strict=True)
    ]
    channel = one_of([None, "mt", "tt", own, [x[::-1] for x in own], own[::-1]])
    factor = one_of([0.97, 1.03, 1.5, 0.0])
    moved = one_of([forms[2], forms[2][:1]])
    leg = {f"{x}_2": coordinates(events, 2, factor)[x].astype(kind) for x in moved}
    step = {role: rng.normal(0, 3, 60).astype(kind) for role in ("metx", "mety")}
    scale = {"leg": "tau", "scale": one_of([1.03, 0.6, "1 + decayMode / 300"])}
    scale |= one_of([{}, {"decay_modes": [0, 1]}, {"where": f"{forms[2][0]} > 40"}])
    if forms[1][0] != forms[2][0]:
        scale.pop("where", None)
    variations = {
        "scale": (scale, {}, {}),
        "leg": ({"met_follows": True} if one_of() else {}, leg, {}),
        "both": (scale, leg, {}),
        "met": ({}, met_in(events, one_of(), factor), {}),
        "step": ({}, {}, {one_of(["add", "subtract"]): step}),
    }
    chosen = [str(name) for name in rng.permutation(list(variations)) if one_of()]
    return columns, channel, {name: variations[name] for name in chosen}


def in_python(columns, channel, variations):
    brought = {}
    for name, (plain, replaced, differences) in variations.items():
        _, leg, met = as_objects(columns | replaced)
        of_met = {"met": met} if replaced.keys() & {"met", "metx"} else {}
        brought[name] = plain | differences | (of_met or ({"leg2": leg} if replaced else {}))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = svfit.reconstruct(
            *as_objects(columns), method="fast", channel=channel, variations=brought
        )
    return {name: np.asarray(found[name]) for name in found.fields}, [
        str(x.message) for x in caught
    ]


def as_files(columns, channel, variations):
    stored, config = dict(columns), {"method": "fast", "variations": {}}
    for name, (plain, replaced, differences) in variations.items():
        own = config["variations"][name] = dict(plain)
        for key, arrays in ({"branches": replaced} if replaced else differences).items():
            own[key] = {role: f"{name}{i}" for i, role in enumerate(arrays)}
            stored |= {own[key][role]: values for role, values in arrays.items()}
    if isinstance(channel, list):
        names, stored["kind"] = np.unique(channel, return_inverse=True)
        config["channel_codes"] = {str(code): str(name) for code, name in enumerate(names)}
        config["branches"] = {"channel": "kind"}
    elif channel:
        config["channel"] = channel
    Path("c.toml").write_text(tomli_w.dumps(config))
    return save(stored), "--config", "c.toml", "--force"


def metadata(path):
    with uproot.open(path) as file:
        return json.loads(file["svfit_metadata"])


def without_places(sentences):
    return sorted(re.sub(r"^\S+:events: |--", "", x).replace("-", "_") for x in sentences)


# Hypothesis would also draw on the constants of whichever modules are loaded, and so not repeat.
@pytest.mark.parametrize("seed", range(12))
def test_every_way_in_agrees(svfit_run, svfit_condor, reference, seed):
    columns, channel, variations = analysis = analysis_for(seed, reference)
    expected, said = in_python(*analysis)
    assert expected["valid"].sum() > 30

    arguments = as_files(*analysis)
    svfit_run(*arguments, "-o", "run.root")
    assert_same(results("run.root"), expected)
    assert without_places(metadata("run.root")["warnings"]) == without_places(said)

    svfit_condor("prepare", *arguments, "-o", "farm.root", "-d", "jobs", "--events-per-job", 25)
    for job in range(3):
        svfit_condor("work", "jobs", job)
    svfit_condor("merge", "jobs")
    assert_same(results("farm.root"), expected)
    assert without_places(metadata("farm.root")["warnings"]) == without_places(said)
    for key in ("counts", "effects"):
        assert metadata("farm.root")[key] == metadata("run.root")[key]

    scales = {name: x for name, (x, *brought) in variations.items() if not any(brought)}
    for i in (0, 20, 21, 30, 31):
        own = channel[i] if isinstance(channel, list) else channel
        pair = svfit.prepare(method="fast", channel=own, variations=scales)
        found = vars(pair(*(toys.select(x, i) for x in as_objects(columns))))
        np.testing.assert_array_equal([*found.values()], [expected[name][i] for name in found])


def with_an_energy(mt):
    stored = {name: values for name, values in mt.items() if name != "m_2"}
    return stored | {"e_2": coordinates(mt, 2)["e"]}, np.float32(0.99) * mt["pt_2"]


@pytest.mark.parametrize(
    "flags",
    ["--variation 'v: pt_2=low_pt'", "--branch pt_2=low_pt", "--branch tau_pt=low_pt"],
)
def test_another_pt_keeps_the_mass_that_the_old_energy_gave(run, mt, flags):
    stored, lower = with_an_energy(mt)
    stored = {re.sub("(.*)_2", r"tau_\1", name): values for name, values in stored.items()}
    out = run(save(stored | {"low_pt": lower}), f"--legs '*_1,tau' {flags}")
    expected = fit(mt | {"pt_2": lower}, method="fast")["mass_median"]
    found = run("in.root", f"--legs '*_1,tau' {flags} --variation-fields mass_median")
    assert out["valid"].all()
    np.testing.assert_allclose(found.get("mass_median_v", out["mass_median"]), expected, rtol=1e-4)


def test_so_does_a_four_vector_that_computes_its_mass(mt):
    stored, lower = with_an_energy(mt)
    one, two, met = as_objects(stored)
    nominal, varied = (vector.zip(two | {"pt": pt.astype(float)}) for pt in (two["pt"], lower))
    found = svfit.reconstruct(one, nominal, met, method="fast", variations={"v": {"leg2": varied}})
    expected = fit(mt | {"pt_2": lower}, method="fast")["mass"]
    assert np.quantile(abs(found.mass_v / expected - 1), 0.95) < 1e-3


def test_components_beside_an_inherited_size_and_angle(mt):
    one, two, met = toys.objects(mt)
    moved = as_objects(met_in(mt, True, 1.1))[2]
    cartesian = {x: coordinates(mt, 2, 1.1)[x] for x in ("px", "py", "pz")}
    variations = {"a": {"met": met | moved}, "b": {"met": moved}, "c": {"leg2": two | cartesian}}
    variations["d"] = {"leg2": cartesian}
    found = svfit.reconstruct(one, two, met, method="fast", variations=variations)
    assert found.mass_a.tolist() == found.mass_b.tolist() != found.mass.tolist()
    assert found.mass_c.tolist() == found.mass_d.tolist() != found.mass.tolist()
    with pytest.raises(svfit.SVfitError, match="all of metx, mety"):
        svfit.reconstruct(one, two, met, variations={"a": {"met": met | {"px": moved["px"]}}})
