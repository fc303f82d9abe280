"""`svfit-run --explain`."""

import re
from pathlib import Path

import numpy as np
import pytest
from analysis import scale_table, write_correction
from ntuples import lists
from support import write_nano

from devtools.events import INPUTS, results, write

FAST = ("--method", "fast")
TES = ("--variation", "tesUp: leg=tau scale=1.03 decay_modes=0,1")


def assert_repeats(svfit_run, inputs, flags, entries, tree="events"):
    """The printed call, pasted into Python, gives every branch of the output."""
    svfit_run(*inputs, "-o", "out.root", "--force", *flags)
    stored = results("out.root", tree)
    for entry in entries:
        text = svfit_run(*inputs, "--explain", entry, *flags)
        assert "except in" not in text
        exec(text[text.index("# The same bits") :], pasted := {})
        assert "mass" in pasted["fit"].fields
        for name in pasted["fit"].fields:
            found = np.array(pasted["fit"][name], stored[name].dtype)
            assert found.tobytes() == stored[name][entry].tobytes(), (entry, name)
        assert f"{stored['mass'][entry]:.3f}" in text
    return text


@pytest.mark.parametrize(
    "flags",
    [
        ("--method", "fast,collinear", "--kappa", "auto", *TES),
        pytest.param(
            (*FAST, "--fields", "mass", "--met-scale", "auto", "--variation", "up: met=shifted"),
            marks=pytest.mark.slow,
        ),
        (*FAST, "--met-resolution", "2*sqrt(shifted)", "--hypothesis", "H"),
        (
            *FAST,
            "--correction",
            "leg=tau scale=0.97",
            "--variation",
            "up: pt_2+=step met_follows=true",
        ),
    ],
)
def test_the_call_gives_the_bits_of_a_flat_file(svfit_run, reference, flags):
    events = {name: reference[name].copy() for name in INPUTS}
    events |= {"shifted": 1.1 * events["met"], "step": 0.02 * events["pt_2"]}
    events["metcov10"] = np.float32(1.001) * events["metcov01"]
    events["pt_1"][5] = np.nan
    text = assert_repeats(
        svfit_run, [write("in.root", {"events": events})], flags, (0, 600, 1100, 5)
    )
    assert "NOT_FINITE: no result, because an input is NaN" in text


def test_mev_and_a_repair(svfit_run, events):
    entry = np.flatnonzero(events["decayMode_2"] == 1)[0]
    events["m_2"][entry] = 1.7
    for name in events:
        power = 2 if "cov" in name else int(name[:2] in ("pt", "m_") or name == "met")
        events[name] = events[name] * 1000**power
    source = write("in.root", {"events": events})
    text = assert_repeats(svfit_run, [source], (*FAST, "--units", "MeV", *TES), (70, entry))
    assert re.search(r"read .* m 1700 .*\n  fitted .* m 1.5 ", text)
    assert "MASS_REPAIRED: a leg's stored mass" in text


@pytest.mark.slow
def test_nanoaod_with_sections_and_a_correction_file(svfit_run, reference):
    pytest.importorskip("correctionlib")
    import tomli_w

    size = len(write_nano("a.root", reference)[1])
    write_nano("b.root", reference)
    write_correction("tau.json.gz")
    section = {
        "files": "b.root",
        "kappa": 2,
        "corrections": [{"leg": "tau", "scale": scale_table()}],
    }
    varied = [{"name": "up", "leg": "tau", "scale": scale_table("up")}]
    Path("c.toml").write_text(tomli_w.dumps({"variations": varied, "when": [section]}))
    flags = (*FAST, "--config", "c.toml")
    text = assert_repeats(svfit_run, ["a.root", "b.root"], flags, (1, size + 2), "Events")
    assert f"entry {size + 2}, which is entry 2 of" in text
    assert "kappa: 2\n" in text
    assert text.count("\n  corrected ") == 2  # the tau and the MET
    assert text in svfit_run("a.root", "b.root", "--explain", "2:2:2", *flags)


def crowded():
    def particle(name, pt, eta, phi, charge, **more):
        fields = {"pt": pt, "eta": eta, "phi": phi, "charge": charge} | more
        return {f"{name}_{key}": np.float32([x]) for key, x in fields.items()}

    def tau(*values, jet=6):
        ids = {f"idDeepTau2018v2p5VS{x}": n for x, n in (("jet", jet), ("e", 6), ("mu", 4))}
        return particle("Tau", *values, mass=0.8, decayMode=1, **ids)

    taus = [tau(50, 0, 2, -1), tau(40, 1, 3, -1), tau(60, -1, -2, 1), tau(15, 2, 1, -1)]
    taus += [tau(70, 0.1, 0, -1), tau(90, 2, -1, -1, jet=0)]
    met = {"pt": 30, "phi": 1, "covXX": 400, "covXY": 0, "covYY": 400}
    stored = lists(particle("Muon", 35, 0, 0, 1)) | lists(*taus)
    return write(
        "in.root", {"Events": stored | {f"MET_{k}": np.float32([x]) for k, x in met.items()}}
    )


def test_why_each_candidate_lost(svfit_run):
    text = svfit_run(crowded(), "--explain", 0, *FAST)
    for expected in (
        "Muon[0] + Tau[0]: chosen",
        "Muon[0] + Tau[1]: lost by a smaller sum of pT",
        "Muon[0] + Tau[2]: lost by charges that are not opposite",
        "rejected: pt is 15 and needs at least 20",
        "Muon[0] + Tau[4]: no pair: they are 0.100 apart, and min_delta_r is 0.5",
        "unidentified: Tau_idDeepTau2018v2p5VSjet is 0",
        "Muon[0] + Tau[5]: lost by more unidentified legs",
        "Tau[0] + Tau[2]: lost by a later channel",
    ):
        assert expected in text
    assert "tt is not among the channels mt" in svfit_run(
        "in.root", "--explain", 0, *FAST, "--channel", "mt"
    )


def test_entries_without_a_fit(svfit_run, reference):
    size = len(write_nano("in.root", reference)[1])
    text = svfit_run("in.root", "--explain", 0)
    assert "there is one\nnot fitted (NO_PAIR)" in text
    text = svfit_run("in.root", "--explain", 0, "--legs", "Muon[0],Tau[0]")
    assert "Tau_pt holds 0" in text
    assert "cut event > 5\n  event = 1" in svfit_run(
        "in.root", "--explain", 1, "--cut", "event > 5"
    )
    assert "fails the pair cut" in svfit_run("in.root", "--explain", 1, "--pair-cut", "pt_2 > 4000")
    assert f"the last is {size - 1}" in svfit_run.fails("in.root", "--explain", size)
    assert "run 1, lumi 1, event 2" in svfit_run.fails("in.root", "--explain", "1:1:2")
    for bad in ("-1", "1:2", "", "x"):
        assert "run:lumi:event" in svfit_run.fails("in.root", "--explain", bad)
    Path("c.toml").write_text("explain = 0\nsummary = 's.json'")
    assert "NO_PAIR" in svfit_run("in.root", "--config", "c.toml", "-o", "out.root")
    assert "writes nothing" in svfit_run.warnings
    assert sorted(path.name for path in Path().iterdir()) == ["c.toml", "in.root"]


def test_the_pull_by_hand(svfit_run, events):
    source = write("in.root", {"events": events})
    svfit_run(source, "-o", "out.root", *FAST)
    x = {name: values[9] for name, values in (events | results("out.root")).items()}
    rest = x["met"] * np.exp(1j * x["metphi"])
    for n in (1, 2):
        rest -= (x[f"tau{n}_pt"] - x[f"pt_{n}"]) * np.exp(1j * x[f"phi_{n}"])
    a, b, xx, xy, yy = rest.real, rest.imag, x["metcov00"], x["metcov01"], x["metcov11"]
    pull = np.sqrt((yy * a * a - 2 * xy * a * b + xx * b * b) / (xx * yy - xy * xy))
    assert f"MET pull: {pull:.2f} sigma" in svfit_run(source, "--explain", 9, *FAST)
