"""The pair rule prefers identified objects, and `identified` requires them."""

from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from reading import save

from devtools import toys

# By version: the branches of a true tau and of a fake, and likewise of a muon.
TAUS = {
    "levels": ({f"idDeepTau2018v2p5VS{x}": (4, int(x == "jet") or 4) for x in ("jet", "e", "mu")}),
    "bitmask": (
        {f"idDeepTau2017v2p1VS{x}": (15, int(x == "jet") or 15) for x in ("jet", "e", "mu")}
    ),
    "before DeepTau": {"idMVAoldDM": (7, 0), "idAntiEle": (1, 1), "idAntiMu": (1, 1)},
}
MUONS = {"looseId": (1, 1), "pfRelIso04_all": (0.02, 1.7)}


def nano(tt, taus=TAUS["levels"], muons=MUONS):
    """Each true pair, with a harder fake tau and a muon from a b jet, both of either charge."""
    size, (one, two, met) = len(tt["met"]), toys.objects(tt)
    fake = one | {"pt": one["pt"] + 100, "eta": 0 * one["eta"], "phi": -two["phi"]}

    def collection(*objects):
        fields = [name for name in objects[0] if name != "pdgId"]
        each = {f: np.stack([np.broadcast_to(x[f], size) for x in objects], 1) for f in fields}
        return ak.from_regular(ak.zip(each))

    true, false = ({name: values[i] for name, values in taus.items()} for i in (0, 1))
    soft = {"pt": 12.0, "eta": 2.0, "phi": one["phi"], "charge": 1}
    return {f"MET_{name}": values for name, values in met.items()} | {
        "Tau": collection(
            one | true | {"charge": 1}, two | true | {"charge": -1}, fake | false | {"charge": 1}
        ),
        "Muon": collection(soft | {name: values[1] for name, values in muons.items()}),
    }


@pytest.fixture
def pairs(tt):
    return toys.select(tt, (tt["pt_2"] > 20) & (abs(tt["eta_1"]) < 2.5) & (abs(tt["eta_2"]) < 2.5))


def is_true(out):
    return (out["channel"] == 225) & (out["index_1"] + out["index_2"] == 1)


@pytest.mark.parametrize("version", TAUS)
@pytest.mark.parametrize("flags", ["", "--identified"])
def test_fakes_do_not_displace_the_true_pair(run, pairs, version, flags):
    path = save(nano(pairs, TAUS[version]), tree="Events")
    assert is_true(run(path, flags, "Events")).all()
    assert not run.advice and "unidentified" not in run.summary
    assert is_true(run(path, "--pair-ranking kinematics", "Events")).mean() < 0.1


def test_no_event_loses_its_pair_unless_identification_is_required(run, pairs):
    failing = dict.fromkeys(TAUS["levels"], (0, 0))
    path = save(nano(pairs, failing), tree="Events")
    assert run(path, "", "Events")["valid"].all()
    assert f"{len(pairs['met'])} pairs with an unidentified leg" in run.summary
    assert not run(path, "--identified", "Events")["valid"].any()


def test_identified_also_rejects_two_prongs_and_jets_as_seeds(run, pairs):
    place = np.arange(len(pairs["met"])) % 3
    pairs["decayMode_1"] = np.where(place == 1, 5, pairs["decayMode_1"])
    seeded = {"idDecayModeNewDMs": (place != 2, place >= 0)}
    path = save(nano(pairs, TAUS["levels"] | seeded), tree="Events")
    assert is_true(run(path, "", "Events")).all()
    np.testing.assert_array_equal(run(path, "--identified", "Events")["valid"], place == 0)


@pytest.mark.parametrize(("name", "limit"), [("Tau", 2.5), ("Muon", 2.4)])
def test_the_acceptance_ends_on_both_sides_of_the_detector(run, pairs, name, limit):
    side = np.resize([-1.02, -0.98, 0.98, 1.02], len(pairs["met"]))
    stored = nano(pairs)
    stored[name]["eta"] = 0 * stored[name].eta + limit * side
    out = run(save(stored, tree="Events"), "--channel mt", "Events")
    np.testing.assert_array_equal(out["index_1"] >= 0, abs(side) < 1)


def test_identified_names_the_branch_that_is_missing(run, refusal, pairs):
    path = save(nano(pairs, muons={"pfRelIso04_all": MUONS["pfRelIso04_all"]}), tree="Events")
    assert "Muon_looseId or Muon_mediumId" in refusal(path, "--identified")
    assert is_true(run(path, "", "Events")).all()
    assert is_true(run(path, "--identified --channel tt", "Events")).all()
    run(save(pairs), "--identified")
    assert "no pair rule runs" in run.advice


@pytest.mark.parametrize(
    ("cut", "kept", "warned"),
    [
        ("{ max = 0.15 }", False, False),
        ("{ min = 1, max = 2 }", True, False),
        ("{ min = 2 }", False, False),
        ("0.15", True, True),
    ],
)
def test_upper_bounds(run, pairs, cut, kept, warned):
    Path("c.toml").write_text(f"[nanoaod.Muon]\npfRelIso04_all = {cut}")
    out = run(save(nano(pairs), tree="Events"), "--config c.toml --channel mt", "Events")
    assert (out["valid"].any(), "{ max = 0.15 }" in run.advice) == (kept, warned)


@pytest.mark.parametrize("cut", ["{}", "{ min = 2, max = 1 }", "{ maximum = 1 }"])
def test_a_cut_that_cannot_be_meant(refusal, pairs, cut):
    Path("c.toml").write_text(f"[nanoaod.Muon]\npfRelIso04_all = {cut}")
    assert "pfRelIso04_all" in refusal(save(nano(pairs), tree="Events"), "--config c.toml")


@pytest.mark.parametrize(("muons", "taus"), [("mu", "tau"), ("Muons", "Taus")])
def test_collections_under_other_names(run, pairs, muons, taus):
    stored = nano(pairs)
    stored[muons], stored[taus] = stored.pop("Muon"), stored.pop("Tau")
    assert run(save(stored, tree="Events"), "--channel mt", "Events")["valid"].all()


@pytest.mark.parametrize("version", ["levels", "bitmask"])
@pytest.mark.parametrize(
    ("cut", "kept"),
    [
        ('{jets} = {{ min = "VVVLoose", max = "VLoose" }}', {2}),
        ('{jets} = {{ max = "Loose" }}', {0, 1, 2}),
        ("flag = false", {2}),
        ("charge = [1]", {0, 2}),
        ("abs_eta = {{ min = 0.0001 }}", {0, 1}),
    ],
)
def test_cuts_for_a_region_of_fakes(run, pairs, version, cut, kept):
    """The fake tau is the third. Each tau in turn is made the hardest."""
    jets, found = next(iter(TAUS[version])), set()
    Path("c.toml").write_text(f"[nanoaod.Tau]\n{cut.format(jets=jets)}")
    for hardest in range(3):
        stored = nano(pairs, TAUS[version] | {"flag": (True, False)})
        stored["Tau"]["pt"] = stored["Tau"].pt + 1e3 * (ak.local_index(stored["Tau"]) == hardest)
        stored["Tau"]["charge"] = stored["Tau"].charge * 1.0
        stored["Muon"]["charge"] = stored["Muon"].charge * 0
        flags = "--config c.toml --channel mt --pair-ranking kinematics"
        found |= set(run(save(stored, tree="Events"), flags, "Events")["index_2"].tolist())
    assert found - {-1} == kept


OF_2012 = dict.fromkeys(("idDecayMode", "idIsoVLoose", "idAntiEleLoose", "idAntiMuLoose"), (1, 1))


@pytest.mark.parametrize("failed", OF_2012)
def test_the_open_data_of_cms(run, pairs, failed):
    muons = {"tightId": (1, 0), "pfRelIso04_all": (0.02, -999.0)}
    path = save(nano(pairs, OF_2012 | {failed: (1, 0)}, muons), tree="Events")
    for flags in ("", "--identified"):
        assert is_true(run(path, flags, "Events")).all()
        assert "cannot" not in run.summary and not run.advice


@pytest.mark.parametrize(
    ("taus", "leptons"),
    [
        ({"isTightID": (1, 0)}, {"isTightID": (1, 0)}),
        ({"isTight": (1, 0)}, {"isLooseID": (1, 1), "isLooseIso": (1, 0), "isTightID": (1, 1)}),
    ],
)
def test_the_open_data_of_atlas(run, pairs, taus, leptons):
    stored = nano(pairs, taus, leptons | {"type": (13, 13)})
    stored["lep"], stored["tau"] = stored.pop("Muon"), stored.pop("Tau")
    for flags in ("", "--identified"):
        assert is_true(run(save(stored), flags)).all()
        assert "atlas" in run.summary and "cannot" not in run.summary


@pytest.mark.parametrize("taus", [{}, {"idAntiMu": (1, 1)}])
def test_taus_that_cannot_be_identified(run, refusal, pairs, taus):
    path = save(nano(pairs, taus), tree="Events")
    run(path, "--channel mt", "Events")
    assert f"the taus of Tau cannot be {'fully ' * bool(taus)}identified" in run.summary
    assert "with an unidentified leg" in run.summary and "--identified" not in run.summary
    assert "--identified needs the branch Tau_id" in refusal(path, "--identified")


@pytest.mark.parametrize(("apart", "counted"), [(0.3, True), (0.02, False), (0.6, False)])
def test_identified_pairs_that_are_too_close_are_counted(run, pairs, apart, counted):
    pairs |= {"eta_1": 0 * pairs["eta_1"] + 1, "eta_2": 0 * pairs["eta_1"] + 1 + apart}
    pairs["phi_2"] = pairs["phi_1"]
    path = save(nano(pairs), tree="Events")
    run(path, "", "Events")
    assert (f"{len(pairs['met'])} pairs rejected by min_delta_r" in run.summary) == counted
    if counted:
        assert is_true(run(path, "--min-delta-r 0.1", "Events")).all()
        assert "--min-delta-r" not in run.summary
