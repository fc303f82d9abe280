"""One matcher for the names of legs, MET, channels and Python's fields."""

import awkward as ak
import ntuples as nt
import numpy as np
import pytest
from reading import BLIND, assert_close, save

import svfit_numba as svfit
from devtools import toys
from devtools.events import write
from svfit_numba.io.layouts.channels import channel_in
from svfit_numba.io.layouts.met_names import sounds_like_met


@pytest.mark.parametrize(
    ("name", "channel"),
    {
        "mt": "mt",
        "sync/etau_tree": "et",
        "muTauEventTreeFinal": "mt",
        "H2TauTauTreeProducerMuTau": "mt",
        "diTauEventTree/eventTree": "tt",
        "emTTree": "em",
        "EleMu_2018": "em",
        "tt/final/Ntuple": "tt",
        "mumuchannel": "mm",
        "eleTauEventTreeNoEleDisc": "et",
        "eleEleTree": "ee",
        "eleTree": None,
        **dict.fromkeys(("METTree", "mettree", "MissingETTree", "EMTopoJets", "TTree")),
        **dict.fromkeys(("HTauTauTree", "ttbar", "ttH_tree", "MuonTree", "Events", "Emulation")),
    }.items(),
)
def test_channels_by_whole_words(name, channel):
    assert channel_in(name) == channel


def test_a_guess_is_reported(run, mt):
    run(save(nt.sync(mt), tree="muTauEventTreeFinal"), tree="muTauEventTreeFinal")
    assert "channel: mt, guessed from the name" in run.summary


def test_a_guess_that_has_proved_wrong_gives_no_type_to_the_other_leg(refusal, mt):
    weighed = nt.sync(mt)
    assert refusal(save(weighed, tree="muTauTree"), "--legs '*_2,*_1'").endswith("--channel tm")
    stored = {name: x for name, x in weighed.items() if name not in ("m_1", "mass_1")}
    message = refusal(save(stored, tree="muTauTree"), "--legs '*_2,*_1'")
    assert message.endswith("--channel '<?>'")


def test_the_channel_chooses_among_trees_whose_legs_must_still_be_named(refusal, mt):
    stored = nt.sync(mt, "first_*", "second_*")
    write("in.root", {"et/final": stored, "mt/final": stored})
    message = refusal("in.root", "--channel mt")
    assert "mt/final" in message and "--legs" in message and "et/final" not in message


def test_a_trigger_s_met_is_not_chosen(refusal, mt):
    stored = {f"HLT_{x}" if x.startswith("met") else x: values for x, values in mt.items()}
    assert "no MET with a customary name" in refusal(save(stored))


def test_met_by_whole_words():
    mets = [
        "met",
        "MET",
        "pfMEt",
        "mvamet",
        "type1_pfMet",
        "metNoMu",
        "pfmetraw",
        "MissingET",
        "ETmiss",
        "met_p4",
    ]
    others = [
        "CalorimeterHits",
        "CALORIMETER",
        "parameter",
        "geometry",
        "metric",
        "metadata",
        "sumet",
    ]
    assert [name for name in mets + others if sounds_like_met(name)] == mets


@pytest.mark.parametrize(
    ("size", "phi", "covariance", "flag"),
    [
        ("met_met_NOSYS", "met_phi_NOSYS", "met_cov{digits}_NOSYS", ""),
        ("met_NOSYS_met", "met_NOSYS_phi", "met_NOSYS_cov{digits}", ""),
        ("type1_pfMetEt", "type1_pfMetPhi", "metcov{digits}", "--met type1_pfMet"),
        ("MET_pt_nom", "MET_phi_nom", "MET_cov{letters}", "--met MET_*_nom"),
        ("MET_T1Smear_pt", "MET_T1Smear_phi", "MET_cov{letters}", "--met MET_T1Smear"),
    ],
)
def test_spellings_of_a_met(run, mt, size, phi, covariance, flag):
    other = nt.met(toys.select(mt, slice(None, None, -1)), covariance="") if "MET" in flag else {}
    hits = dict.fromkeys(("CalorimeterHits_x", "CalorimeterHits_y"), mt["eta_1"])
    legs = nt.leg(mt, 1, "*_1") | nt.leg(mt, 2, "*_2")
    save(hits | legs | other | nt.met(mt, size, phi, covariance))
    assert_close(run("in.root", f"--channel mt {flag}"), mt)
    assert not run.advice


def test_a_suffix_on_some_fields_of_list_elements(run, tt):
    taus = nt.lists(nt.leg(tt, 1, "tau_*"), nt.leg(tt, 2, "tau_*"))
    save({name.replace("pt", "pt_NOSYS"): x for name, x in taus.items()} | nt.met(tt))
    for more in ("", "--branch pt_1=tau_pt_NOSYS[0]"):
        assert_close(run("in.root", f"--legs tau[0],tau[1] --channel tt {more}"), tt)


def test_a_layout_is_detected_in_any_case(run, events):
    assert_close(run(save({name.upper(): x for name, x in nt.flaf(events).items()})), events)


def test_two_levels_of_columns_from_pandas(run, refusal, tt):
    pandas = pytest.importorskip("pandas")
    columns = {
        (f"Tau{f.title()}", n - 1): tt[f"{f}_{n}"] for f in ("pt", "eta", "phi") for n in (1, 2)
    }
    pandas.DataFrame(columns | {("METPt", 0): tt["met"], ("METPhi", 0): tt["metphi"]}).to_parquet(
        "in.parquet"
    )
    found = run("in.parquet", "--legs Tau[0],Tau[1] --channel tt --met-resolution 12")
    assert_close(found, tt | {"decayMode_1": -1, "decayMode_2": -1}, **BLIND)
    cure = refusal("in.parquet", "--channel tt --met-resolution 12").partition("--legs ")[2]
    guessed = run("in.parquet", "--channel tt --met-resolution 12 --legs " + cure.split()[-1])
    np.testing.assert_array_equal(np.sort(guessed["mass"]), np.sort(found["mass"]))


def test_python_s_fields_are_matched_alike(mt):
    objects = toys.objects(mt)
    expected = svfit.reconstruct(*objects, method="fast")
    for kind in (dict, ak.Array):
        renamed = [kind({f"{k.upper()}_NOSYS": x for k, x in each.items()}) for each in objects]
        np.testing.assert_array_equal(
            svfit.reconstruct(*renamed, method="fast").mass, expected.mass
        )


@pytest.mark.parametrize(
    ("form", "letters"), [("{}_p4", "XYZE"), ("{}_p4_", "xyzt"), ("{}.", "xyze")]
)
def test_components_named_by_their_axes(run, tt, form, letters):
    stored = {"met": tt["met"], "metphi": tt["metphi"]}
    for n in (1, 2):
        pt, eta, phi, m = (tt[f"{f}_{n}"].astype(float) for f in ("pt", "eta", "phi", "m"))
        parts = (
            pt * np.cos(phi),
            pt * np.sin(phi),
            pt * np.sinh(eta),
            np.hypot(pt * np.cosh(eta), m),
        )
        stored |= {form.format(f"tau{n}") + x: part for x, part in zip(letters, parts, strict=True)}
        stored[form.format(f"tau{n}") + "dm"] = tt[f"decayMode_{n}"]
    legs = ",".join(form.format(f"tau{n}").rstrip("_.") for n in (1, 2))
    flags = f"--legs {legs} --channel tt --met-resolution 12 --tau-mass unknown"
    assert_close(run(save(stored, "in.npz"), flags), tt, **BLIND)


def test_a_position_is_no_momentum(refusal, tt):
    stored = tt | {f"vertex{n}_{axis}": tt["pt_1"] for n in (1, 2) for axis in "xyz"}
    assert "no object 'vertex1'" in refusal(save(stored), "--legs vertex1,vertex2")


@pytest.mark.parametrize(
    ("pattern", "size", "form"),
    [
        ("MET_*_nom", "MET_pt_nom", "MET_{}_nom"),
        ("met*_puppi", "met_puppi", "met{}_puppi"),
        ("*_puppi", "met_puppi", "met{}_puppi"),
        ("PuppiMET", "pt_PuppiMET", "{}_PuppiMET"),
    ],
)
def test_the_covariance_is_found_as_its_met_is(run, tt, pattern, size, form):
    expected = run(save(tt))
    own = {name: x for name, x in tt.items() if name.startswith("met")}
    stored = tt | {name: 2 * x for name, x in own.items()}
    stored |= {form.format(name[3:]) if name != "met" else size: x for name, x in own.items()}
    np.testing.assert_array_equal(run(save(stored), f"--met '{pattern}'")["mass"], expected["mass"])
