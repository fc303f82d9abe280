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
        ("n / 2 == 0.5", [1]),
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
