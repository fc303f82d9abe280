"""One config with [[when]] sections serves simulation and data of several eras."""

import json
import re
from pathlib import Path

import ntuples as nt
import numpy as np
import pytest
from analysis import write_data_set
from reading import save
from support import assert_same

from devtools import toys
from devtools.events import ROOT, fit, read, results

SECTIONS = """
method = "fast"
variations.all = { leg = "tau", scale = 1.01 }
[[when]]
has = "truth"
kappa = 6
corrections = [{ leg = "tau", scale = 0.98 }]
variations.mc = { leg = "tau", scale = "truth" }
[[when]]
files = "mc/b*"
kappa = 2
corrections = [{ leg = "muon", scale = 1.01 }]
[[when]]
lacks = "truth"
cut = "trigger > 0"
"""


@pytest.fixture
def inputs(mt):
    Path("c.toml").write_text(SECTIONS)
    for name in ("mc", "data"):
        Path(name).mkdir()
    simulated = mt | {"truth": 0 * mt["met"] + 1.02}
    stored = {"data/a": mt | {"trigger": 0 * mt["met"] + 1}, "mc/a": simulated, "mc/b": simulated}
    stored["data/empty"] = toys.select({"pt_1": mt["pt_1"]}, slice(0))
    return [save(columns, f"{name}.root") for name, columns in stored.items()]


def test_each_input_gets_its_sections_and_all_get_the_same_branches(svfit_run, inputs, mt):
    svfit_run(*inputs, "-o", "out/", "--config", "c.toml")
    assert not svfit_run.warnings
    data, a, b, empty = (results(f"out/{name}") for name in inputs)
    assert list(data) == list(a) == list(b) == list(empty)
    tau, muon = {"leg": "tau", "scale": 0.98}, {"leg": "muon", "scale": 1.01}
    own = {}, {"kappa": 6, "corrections": [tau]}, {"kappa": 2, "corrections": [tau, muon]}
    for found, settings in zip((data, a, b), own, strict=True):
        np.testing.assert_array_equal(found["mass"], fit(mt, method="fast", **settings)["mass"])
    np.testing.assert_array_equal(data["mass_mc"], data["mass"])
    assert np.median(a["mass_mc"] / a["mass"]) > 1.001 < np.median(data["mass_all"] / data["mass"])

    svfit_run(*inputs, "-o", "joined.root", "--config", "c.toml")
    assert_same(results("joined.root"), {k: np.concatenate([data[k], a[k], b[k]]) for k in a})
    svfit_run(inputs[1], "-o", "flag.root", "--config", "c.toml", "--kappa", 2)
    expected = fit(mt, method="fast", kappa=2, corrections=[tau])["mass"]
    np.testing.assert_array_equal(results("flag.root")["mass"], expected)
    assert "[[when]] 2 (files mc/b*) applies to no input" in svfit_run.warnings


def with_two_mets(mt, name):
    other = {f"raw{x}": mt[x] for x in mt if x.startswith("met")} | {"rawmet": 1.2 * mt["met"]}
    return save(mt | other, name)


@pytest.mark.parametrize("order", ["abc", "bac", "bca"])
def test_a_section_s_met_stays_with_its_inputs(svfit_run, mt, order):
    Path("c.toml").write_text('method = "fast"\n[[when]]\nfiles = "a.root"\nmet = "rawmet"')
    names = [with_two_mets(mt, f"{name}.root") for name in order]
    svfit_run(*names, "-o", "out.root", "--config", "c.toml")
    own = (mt | {"met": 1.2 * mt["met"]} if name == "a" else mt for name in order)
    expected = np.concatenate([fit(each, method="fast")["mass"] for each in own])
    np.testing.assert_array_equal(results("out.root")["mass"], expected)


def test_explain_reads_each_input_of_a_data_set_as_its_friend_does(svfit_run, mt):
    raw = {f"raw{x}" if x.startswith("met") else x: values for x, values in mt.items()}
    names = save(mt, "a.root"), save(raw | {"rawmet": 1.2 * mt["met"]}, "b.root")
    svfit_run(*names, "-o", "out/", "--method=fast")
    said = svfit_run(*names, "-o", "out/", "--method=fast", "--explain", len(mt["met"]) + 2)
    assert "which is entry 2 of" in said and f"{results('out/b.root')['mass'][2]:.2f}" in said


def test_a_misspelt_pattern_and_a_repeated_correction_draw_warnings(svfit_run, inputs):
    section = '[[when]]\nfiles = {}\ncorrections = [{{ leg = "tau", scale = 0.98 }}]\n'
    Path("c.toml").write_text(section.format(["mc/a*", "cm/b*"]) + section.format(["mc/*"]))
    svfit_run(*inputs[1:3], "-o", "out/", "--config", "c.toml", "--method=fast")
    assert "cm/b* in [[when]] 1 (files mc/a*, cm/b*) applies to no input" in svfit_run.warnings
    assert "mc/a.root:events: correction 2 repeats an earlier one" in svfit_run.warnings


def test_an_input_that_is_added_by_itself_gets_the_branches_of_the_others(svfit_run, mt):
    Path("c.toml").write_text('method = "fast"\n[[when]]\nhas = "truth"\nall_variations = true')
    shifts = {f"pt_2_tes{x}": factor * mt["pt_2"] for x, factor in (("Up", 1.02), ("Down", 0.98))}
    names = save(mt | shifts | {"truth": mt["met"]}, "mc.root"), save(mt, "data.root")
    for name in names:
        svfit_run(name, "-o", "out/", "--config", "c.toml")
    assert "mass_tesUp" in (expected := list(results("out/mc.root")))
    assert list(results("out/data.root")) == expected
    Path("out/data.root").write_bytes(b"root, and then damaged")
    svfit_run(*names, "-o", "out/", "--config", "c.toml", "--force")
    assert list(results("out/data.root")) == expected
    svfit_run("data.root", "-o", "out/", "--config", "c.toml", "--force")
    assert list(results("out/data.root")) == expected


def test_a_variation_that_is_taken_out_leaves_every_friend(svfit_run, inputs):
    svfit_run(*inputs, "-o", "out/", "--config", "c.toml")
    Path("c.toml").write_text(re.sub("variations.mc.*", "", SECTIONS))
    svfit_run(*inputs, "-o", "out/", "--config", "c.toml", "--skip-existing", "--force")
    assert not any("mass_mc" in results(f"out/{name}") for name in inputs)


def test_sections_that_change_the_branches_or_the_channel(svfit_run, mt, tt):
    names = save(nt.nano(mt), "a.root"), save(nt.nano(mt), "b.root")
    Path("c.toml").write_text('method = "fast"\n[[when]]\nfiles = "b.root"\nhypothesis = "H"')
    svfit_run(*names, "-o", "out/", "--config", "c.toml")
    assert "other branches than out/a.root, such as logl_H" in svfit_run.warnings
    taus = nt.lists(*(nt.leg(tt, n, "Tau_*") | {"Tau_charge": 3 - 2 * n} for n in (1, 2)))
    save(taus | nt.met(tt), "b.root")
    Path("c.toml").write_text('channel = "mt"\n[[when]]\nfiles = "b.root"\nchannel = "tt"')
    svfit_run(*names, "-o", "joined.root", "--config", "c.toml", "--method=fast")
    assert "it lacks" not in svfit_run.warnings


def test_the_dry_run_and_resuming(svfit_run, inputs):
    shown = svfit_run(*inputs, "-o", "out/", "--config", "c.toml", "--dry-run")
    assert re.findall(r"settings of \[\[when\]\] (\d)", shown) == ["3", "1", "1", "2"]
    svfit_run(*inputs, "-o", "out/", "--config", "c.toml")
    Path("d.toml").write_text(shown.replace("trigger > 0", "trigger > 0.5"))
    resumed = svfit_run(*inputs[1:3], "-o", "out/", "--config", "d.toml", "--skip-existing")
    assert "left 2 complete outputs" in resumed


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ("kappa = 3", "files, has or lacks"),
        ('files = "data\\nano*"', "'single' quotes"),
        ('has = "met"\nkapa = 3', "Did you mean 'kappa'"),
        ('has = "met"\nthreads = 2', "above the first"),
        ('has = "met"\nfields = "mass"', "-o DIR/"),
    ],
)
def test_a_wrong_section(refusal, mt, section, words):
    Path("c.toml").write_text(f"[[when]]\n{section}\n")
    assert words in refusal(save(mt), "--config c.toml")


@pytest.mark.parametrize("output", ["farm/", "farm.root"])
def test_batch_jobs_give_the_same_bits(svfit_run, svfit_condor, inputs, output):
    svfit_run(*inputs, "-o", output.replace("farm", "local"), "--config", "c.toml")
    svfit_condor(
        "prepare", *inputs, "-o", output, "-d", "j", "--config", "c.toml", "--events-per-job", 400
    )
    for job in range(len(json.loads(Path("j/manifest.json").read_text())["jobs"])):
        svfit_condor("work", "j", job)
    svfit_condor("merge", "j")
    for path in [f"farm/{name}" for name in inputs] if output == "farm/" else [output]:
        assert_same(results(path), results(path.replace("farm", "local")))


def test_the_manual_s_analysis_gives_one_chain(svfit_run, reference):
    pytest.importorskip("correctionlib")
    write_data_set(reference)
    page = (ROOT / "docs" / "analysis.md").read_text("utf-8")
    Path("c.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    svfit_run("nano/**/*.root", "-o", "friends/", "--config", "c.toml")
    assert not svfit_run.warnings
    friends = {str(path): read(path, "Events") for path in Path("friends").rglob("*.root")}
    assert len(friends) == 6 and len({tuple(friend) for friend in friends.values()}) == 1
    for path, friend in friends.items():
        moved = (friend["svfit_mass_tesUp"] != friend["svfit_mass"])[friend["svfit_valid"]]
        assert len(moved) > 100 and (moved.mean() > 0.8 if "mc" in path else not moved.any())
    svfit_run("nano/data/**/*.root", "-o", "friends/", "--config", "c.toml", "--force")
    assert all(list(read(path, "Events")) == list(friend) for path, friend in friends.items())


def test_a_slip_in_has_is_refused(refusal, mt):
    assert "has(decayMode_2)" in refusal(save(mt), "--cut '!has(decaymode_2) || pt_1 > 30'")


def test_an_input_without_one_direction_is_named_and_counts_as_untouched(svfit_run, inputs):
    Path("c.toml").write_text(
        'method = "fast"\nvariations.tesUp = { leg = "tau", scale = 1.01 }\n'
        '[[when]]\nfiles = "mc/b*"\nvariations.tesDown = { leg = "tau", scale = 0.99 }'
    )
    flags = *inputs[1:3], "-o", "out/", "--config", "c.toml"
    assert "the variation 'tesDown': each tau times 0.99" in svfit_run(*flags, "--dry-run")
    svfit_run(*flags, "--summary", "summary.json")
    assert "'tesDown': only the opposite direction applies" in svfit_run.warnings
    effects = json.loads(Path("summary.json").read_text())["variations"]
    assert (effects["tesUp"]["touched"], effects["tesDown"]["touched"]) == (1, 0.5)
