"""Every column of momenta is held to the same few rules, and right ones stay silent."""

import warnings

import numpy as np
import pytest
from reading import save

from devtools.events import fit

ROLES = ("pt_1", "eta_1", "phi_1", "pt_2", "eta_2", "phi_2", "met", "metphi")
ANGLES = [role for role in ROLES if "eta" in role or "phi" in role]
SPOILED = [
    *((role, lambda e, role: 0 * e[role] + e[role][0], "is the same in every") for role in ROLES),
    *((role, lambda e, role: np.ceil(e[role]), "holds whole numbers") for role in ROLES),
    *((role, lambda e, role: abs(e[role]), "has one sign") for role in ANGLES),
    ("pt_1", lambda e, _: e["pt_2"], "is pt_2"),
    ("pt_2", lambda e, _: e["met"], "is met"),
    ("phi_1", lambda e, _: e["eta_2"], "is eta_2"),
]


def said(events, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit(events, method="fast", **settings)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(("role", "spoil", "words"), SPOILED)
def test_each_rule_holds_for_each_role(mt, role, spoil, words):
    assert f"{role} {words}" in said(mt | {role: spoil(mt, role)})


def turned(events):
    """So that leg 1 is along x, and leg 2 above it."""
    angles = {x: np.angle(np.exp(1j * (events[x] - events["phi_1"]))) for x in ANGLES if "phi" in x}
    return events | {role: x * np.sign(angles["phi_2"]) for role, x in angles.items()}


def with_met_placeholders(events, value):
    absent = np.arange(len(events["met"])) % 3 == 0
    return events | {x: np.where(absent, value, events[x]) for x in events if x.startswith("met")}


@pytest.mark.parametrize(
    "change",
    [
        turned,
        lambda e: with_met_placeholders(e, -999),
        lambda e: with_met_placeholders(e, -10),
        lambda e: e | {role: np.round(e[role], 2) for role in ROLES},
        lambda e: {x: e[x][0] + 0 * e[x] for x in e} | {"met": e["met"][0] + e["met"] / 99},
    ],
)
def test_right_but_unusual_columns_are_silent(mt, change):
    assert not said(change(mt))


def test_legs_and_settings_that_do_not_go_together(run, mt, tt):
    bare = {name: x for name, x in mt.items() if name not in ("m_1", "pdgId_1", "pdgId_2")}
    assert "leg 1 is fitted as a hadronic tau, but" in said(bare, channel="tt")
    assert not said(bare, channel="mt")
    assert "whole tau" in said(tt | {"m_1": 0 * tt["m_1"] + 1.777})
    assert "which is 20 GeV" in said(mt, met_resolution=400)
    assert "variance" in said(mt, met_resolution=mt["metcov00"])
    modeless = {name: x for name, x in tt.items() if "decayMode" not in name}
    assert "given by decay mode" in said(modeless, transfer_function={"1": "paper"})
    assert not said(modeless, transfer_function="paper")
    with open("c.toml", "w") as file:
        file.write("decay_mode_codes = { 3 = 10 }")
    run(save(modeless), "--config c.toml")
    assert "[decay_mode_codes] has no effect" in run.advice
