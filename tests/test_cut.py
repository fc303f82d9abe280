"""`--cut`: both spellings mean what their languages say, and nothing is run as code."""

import shlex
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from reading import save
from support import assert_same, write_nano

from devtools import toys
from svfit_numba import Status, SVfitError
from svfit_numba.engine import fitter
from svfit_numba.expressions.evaluation import holds
from svfit_numba.expressions.parsing import parsed
from svfit_numba.expressions.presence import settled_for

A, N = np.float32([-2, 0.5, 3, 41, np.nan]), np.uint8([0, 1, 4, 5, 200])
BIG = np.uint64(2**60) + np.arange(5, dtype=np.uint64)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a > 0 && abs(a) < 10", [1, 2]),
        ("a > 0 and np.abs(a) < 10", [1, 2]),
        ("(a > 0) & (TMath::Abs(a) < 10.f)", [1, 2]),
        ("0 < a < 10", [1, 2]),
        ("a < 0 || n == 200", [0, 4]),
        ("(a < 0) | (n == 200)", [0, 4]),
        ("!(a > 0)", [0]),
        ("not a > 0", [0]),
        ("~(a > 0) or isnan(a)", [0, 4]),
        ("a != 3", [0, 1, 3]),
        ("!n == 0", [1, 2, 3, 4]),
        ("(n & 4) != 0", [2, 3]),
        ("(n >> 2 & 0x1) == 1", [2, 3]),
        ("n + n > 300", [4]),
        ("n - 1 < 0", [0]),
        ("n / 2.0 == 0.5", [1]),
        ("(~n & 4) != 0", [0, 1, 4]),
        ("(n & ~4) == 1", [1, 3]),
        ("n in (1, 5)", [1, 3]),
        ("n not in [1, 5]", [0, 2, 4]),
        ("a^2 + 1 == 10", [2]),
        ("-a**2 == -4", [0]),
        ("pow(n, -1) == 0.25 || max(a, 1) > 40", [2, 3]),
        ("a > TMath::Pi()", [3]),
        ("big % 2 == 1", [1, 3]),
        (f"big == {2**60 + 2}", [2]),
        ("pass == true", [1]),
        ("`odd name`", [1, 2, 3, 4]),
    ],
)
def test_spellings(text, expected):
    columns = {"a": A, "n": N, "big": BIG, "pass": N, "odd name": N}
    assert np.flatnonzero(holds(parsed(text), lambda x, _: columns[x.name])).tolist() == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("pt_2 = 40", "=="),
        ("pt_2 > 40 & pt_1 > 20", "parentheses"),
        ("(pt_2 > 40", "parentheses"),
        ("pt_2 >", "missing"),
        ("pt_2 40", "missing"),
        ("abz(eta_1) < 1", "'abs'"),
        ("abs(eta_1, 2) < 1", "takes 1"),
        ("pt2 > 40", "'pt_2'"),
        ("1 > 0", "no branch"),
        ("pt_2[0] > 40", "holds no lists"),
        ("len(pt_2) > 0", "no list"),
        ("pt_2 == 'high'", "no text"),
        ("__import__('os').system('touch x')", "no function"),
        ("pt_2.__class__ > 0", "no branch"),
        ("[x for x in pt_1]", "not valid"),
        ("(" * 2000 + "met" + ")" * 2000, "not valid"),
    ],
    ids=lambda x: x[:20],
)
def test_a_wrong_cut_is_refused_before_any_fit(refusal, events, text, words):
    assert words in refusal(save(events), f"--cut {shlex.quote(text)}")


def test_the_same_bits_for_a_tenth_of_the_work(run, events, monkeypatch):
    flags, kept = "--method classic --variation 'up: leg=tau scale=1.03'", events["pt_2"] > 150
    whole, sizes, block = run(save(events), flags), [], fitter.Fitter._fit_block

    def counted(*arguments):
        sizes.append((done := block(*arguments)).events)
        return done

    monkeypatch.setattr(fitter.Fitter, "_fit_block", counted)
    cut = run("in.root", f"{flags} --cut 'pt_2 > 150'")
    assert sum(sizes) == kept.sum() > 3
    assert_same(toys.select(cut, kept), toys.select(whole, kept))
    rest = toys.select(cut, ~kept)
    for name in ("status", "classic_status", "status_up"):
        assert (rest[name] == (Status.NO_PAIR | Status.OUTSIDE_CUT).value).all()
    assert np.isnan(rest["mass_up"]).all() and not rest["valid"].any()
    assert f"{(~kept).sum()} outside the cut" in run.summary and "0 failed" in run.summary
    run("in.root", "--cut 'pt_2 < 0'")
    assert "no entry passes the cut" in run.advice


def test_list_elements_that_an_event_lacks(run, refusal, reference):
    pairs, has_tau = write_nano("nano.root", reference)

    def inside(cut):
        out = run("nano.root", f"--cut '{cut}'", "Events")
        outside = out["status"] & Status.OUTSIDE_CUT.value > 0
        assert (out["index_1"][outside] == -1).all() and (out["channel"][outside] == 0).all()
        return (~outside).tolist()

    hard = pairs["pt_2"] > 60
    assert inside("Tau_pt[0] > 60") == inside("Tau.pt[0] > 60") == (has_tau & hard).tolist()
    assert inside("!(Tau_pt[0] > 60)") == (has_tau & ~hard).tolist()
    assert inside("nTau == 0 || Tau_pt[0] > 60") == (~has_tau | hard).tolist()
    assert inside("len(Tau_pt) > 0") == inside("Tau_pt.size()") == has_tau.tolist()
    assert "Tau_pt[0]" in refusal("nano.root", "--cut 'Tau_pt > 60'")


def test_a_column_of_text(run, events):
    names = np.where(events["met"] > 50, "high", "low")
    path = save(events | {"region": ak.Array(names.tolist())}, "in.parquet")
    assert run(path, """--cut 'region == "high"'""")["valid"].tolist() == (names == "high").tolist()


def test_the_scan_and_the_met_scale_heed_it(run, svfit_kappa, reference):
    kept = reference["pt_2"] > 50
    save(reference, "all.root"), save(toys.select(reference, kept), "some.root")
    cut, some = (
        run("all.root", "--met-scale auto --cut 'pt_2 > 50'"),
        run("some.root", "--met-scale auto"),
    )
    assert_same(toys.select(cut, kept), some)
    Path("c.toml").write_text('cut = "pt_2 > 50"')
    scans = [
        svfit_kappa("--signal", path, "--background", path, "--kappas", 4, *more)
        for path, more in (("all.root", ("--config", "c.toml")), ("some.root", ()))
    ]
    assert scans[0] == scans[1]


def test_parsing_runs_nothing():
    with pytest.raises(SVfitError):
        parsed("open('x', 'w')")
    assert not Path("x").exists()


def test_a_dry_run_counts_the_entries_that_pass(svfit_run, events):
    passing = np.count_nonzero(events["pt_1"] > 50)
    printed = svfit_run(save(events), "--dry-run", "--cut", "pt_1 > 50")
    assert f"{passing} of the first 80 entries pass the cut, and {passing} of them have" in printed


def inside(out):
    return (out["status"] & Status.OUTSIDE_CUT.value == 0).tolist()


@pytest.mark.parametrize(
    ("text", "expected", "cure"),
    [
        ("n / 2 == 0.5", [1], "trunc"),
        ("(n - 2) % 3 == 1", [0], "fmod"),
        ("n ^ 2 == 16", [2], "xor"),
        ("~n", [0], "!a"),
        ("0 < a < n", [1, 2], None),
        ("a > 1 == n > 1", [], "&&"),
        ("big * 16 > big", [0, 1, 2, 3, 4], "wrap"),
        ("(n - 2) % 2 == 0", [0, 2, 4], None),
        ("fmod(n - 2, 3) == -1 || xor(n, 1) == 4", [1, 3], None),
        (" + ".join(["n"] * 148) + " == 148", [1], None),
        (" || ".join(f"n == {i}" for i in range(100, 800)), [4], None),
    ],
    ids=lambda x: str(x)[:20],
)
def test_a_warning_where_root_would_select_others(text, expected, cure):
    columns, said = {"a": A, "n": N, "big": BIG}, []
    expression = settled_for(parsed(text), bool)
    passed = holds(expression, lambda x, _: columns[x.name], said.append)
    assert np.flatnonzero(passed).tolist() == expected
    assert cure in said[0] if cure else not said


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("(a > 0) ^ (b > 0)", "xor"),
        ("a == 010", "octal"),
        ("has(a > 1)", "one branch"),
        ("+".join("a" * 151), "150 levels"),
        ("!" * 5000 + "a", "150 levels"),
        ("a||" * 4000 + "a", "10,000"),
    ],
    ids=lambda x: x[:20],
)
def test_refusals_say_what_to_write(text, words):
    with pytest.raises(SVfitError, match=words):
        parsed(text)


def test_cuts_over_lists_and_on_the_pair(run, refusal, reference):
    pairs, has_tau = write_nano("nano.root", reference)
    hard = has_tau & (pairs["pt_2"] > 60)
    alone = run("nano.root", "", "Events")["index_2"] < 0
    for flag, text, expected in (
        ("cut", "sum(Tau_pt > 60) >= 1", hard),
        ("cut", "Sum$(Tau_pt) > 60 && ROOT::VecOps::Any(Tau_pt > 0 * Muon_pt[0])", hard),
        ("cut", "All(Tau_pt > 60)", hard | ~has_tau),
        ("cut", "!has(Tau_genPartFlav) || any(Tau_genPartFlav == 5)", has_tau),
        ("cut", "!has(Tau_other) || any(Tau_other == 5)", has_tau | True),
        ("pair-cut", "pt_2 > 60 && genPartFlav_2 == 5 && abs(pdgId_1) == 13", hard | alone),
        ("pair-cut", "!has(other_2) && met > 40", (pairs["met"] > 40) | alone),
    ):
        assert inside(run("nano.root", f"--{flag} '{text}'", "Events")) == expected.tolist()
    assert "different lengths" in refusal("nano.root", "--cut 'any(Tau_pt > Muon_pt)'")
    assert "Tau_genPartFlav" in refusal("nano.root", "--pair-cut 'genPartFlv_2 == 5'")
    near, far = (run("nano.root", f"--min-delta-r {x}", "Events")["valid"] for x in (0.5, 3))
    assert 0 < far.sum() < near.sum()


def test_a_pair_cut_joins_the_cut(run, events):
    both = run(save(events), "--cut 'pt_1 > 30 && pt_2 > 40'")
    assert_same(run("in.root", "--cut 'pt_1 > 30' --pair-cut 'pt_2 > 40'"), both)


def test_what_a_cut_has_done_is_no_finding(run, reference):
    path = save(reference | {"forward": (reference["eta_2"] > 0) & (reference["eta_2"] < 3)})
    for flags in ("--cut forward", "--pair-cut '0 < eta_2 < 3'"):
        run(path, flags)
        assert not run.advice
    run(save(reference | {"eta_2": abs(reference["eta_2"]) % 3}), "--cut 'pt_1 > 30'")
    assert "polar angle" in run.advice


def test_warnings_reach_the_user(run, events):
    path = save(events | {"n": np.arange(80, dtype="i4")})
    for flags in ("--cut 'n / 10 == 1'", """--variation 'up: leg=tau scale=1.1 where="n/10==1"'"""):
        run(path, flags)
        assert "trunc" in run.advice


def test_truth_values_and_late_text_in_a_csv(run, reference):
    late = np.arange(len(reference["met"])) >= 500
    columns = reference | {"iso": late, "year": np.where(late, "2016APV", "2018")}
    rows = [columns, *zip(*columns.values(), strict=True)]
    Path("t.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    for cut in ("iso", 'iso == "True"', 'year != "2018"'):
        assert inside(run("t.csv", f"--cut '{cut}'")) == late.tolist()
