"""`svfit-plot`, `svfit-kappa` and the sample generator."""

import sys
from pathlib import Path

import numpy as np
import pytest
import uproot

from devtools import toys
from devtools.events import REFERENCE, ROOT, fit, read, results, write
from svfit_numba.cli import figures
from svfit_numba.cli.metrics import resolution, separation

HIGGS, Z = ROOT / "examples" / "higgs.root", ROOT / "examples" / "z.root"


@pytest.fixture
def drawn(monkeypatch):
    """The axes of each saved figure."""
    pytest.importorskip("mplhep")
    axes, save = [], figures.save
    monkeypatch.setattr(figures, "save", lambda ax, *rest: axes.append(ax) or save(ax, *rest))
    return axes


def test_plots_of_an_output_without_the_visible_mass(svfit_run, svfit_plot, drawn):
    svfit_run(REFERENCE, "-o", "a.root", "--method", "fast", "--fields", "mass")
    svfit_plot("mass", "a.root", "-o", "mass.png")
    svfit_plot("response", "a.root", "-o", "response.png", "--bins", 1)
    for axes in drawn:
        assert [text.get_text().split()[-1] for text in axes.get_legend().get_texts()] == ["fast"]
    assert len(drawn) == 2


def test_mass_and_response_plots(svfit_run, svfit_plot, drawn):
    svfit_run(REFERENCE, "-o", "a$b.root", "--method", "fast,collinear", "--entries", "100:")
    svfit_plot("mass", "a$b.root", "-o", "mass.pdf", "--range", 0, 500, "--bins", 10)
    svfit_plot("response", "a$b.root", "-o", "response.png", "--bins", 1)
    assert (
        Path("mass.pdf").read_bytes().startswith(b"%PDF")
        and Path("response.png").read_bytes()[1:4] == b"PNG"
    )
    masses = results("a$b.root")["mass"]
    assert [text.get_text().split()[-1] for text in drawn[0].get_legend().get_texts()] == [
        "fast",
        "collinear",
        "visible",
    ]
    np.testing.assert_allclose(
        drawn[0].patches[0].get_data().values, np.histogram(masses, 10, (0, 500))[0] / 1020
    )
    assert drawn[1].containers[0][0].get_ydata() == pytest.approx(
        [np.median(masses / read(REFERENCE)["gen_mass"][100:])]
    )


def test_plots_of_parquet_and_of_joined_outputs(svfit_run, svfit_plot, drawn, events):
    pytest.importorskip("pyarrow")
    source = write("in.root", {"events": events | {"gen_mass": events["met"]}})
    for name in ("out.parquet", "out.root"):
        svfit_run(source, "-o", name, "--method", "fast")
        svfit_plot("response", name, "-o", f"{name}.png")
    first = read("out.root")  # as hadd leaves it: all entries, and one file's metadata
    write(
        "joined.root", {"events": toys.joined([first, first | {"svfit_mass": 1e4 + events["met"]}])}
    )
    with uproot.update("joined.root") as file:
        file["svfit_metadata"] = str(uproot.open("out.root")["svfit_metadata"])
    svfit_plot("mass", "joined.root", "-o", "mass.png", "--range", 0, 2e4, "--bins", 2)
    np.testing.assert_allclose(drawn[-1].patches[0].get_data().values, [0.5, 0.5])
    assert "hadd" in svfit_plot.fails("response", "joined.root", "-o", "x.png")


def test_the_posterior_plot(svfit_plot, drawn, events):
    svfit_plot("posterior", write("in.root", {"events": events}), "--entry", 7, "-o", "one.png")
    peaks = [line.get_xdata()[line.get_ydata().argmax()] for line in drawn[0].lines[:2]]
    assert peaks == pytest.approx(
        [fit(events)["mass"][7], fit(events, kappa=0)["mass"][7]], rel=0.003
    )
    x = {name: values[7] for name, values in (events | fit(events)).items()}
    bar = drawn[0].containers[0].lines[2][0].get_segments()[0][:, 0]
    assert bar == pytest.approx([x["mass_q16"], x["mass_q84"]])
    lines = {line.get_label().partition(":")[0]: line for line in drawn[0].figure.axes[1].lines}
    for label, size, phi in (
        ("leg 1", "pt_1", "phi_1"),
        ("leg 2", "pt_2", "phi_2"),
        ("MET", "met", "metphi"),
    ):
        tip = complex(*lines[label].get_xydata()[1])
        assert tip == pytest.approx(x[size] * np.exp(1j * x[phi]), rel=1e-5)


def test_plot_errors(svfit_run, svfit_plot, events, monkeypatch):
    events["met"][0] = -1
    svfit_run(write("in.root", {"events": events}), "-o", "out.root", "--method", "fast")
    assert "not an output" in svfit_plot.fails("mass", "in.root", "-o", "x.png")
    assert ".png" in svfit_plot.fails("mass", "out.root", "-o", "x.doc")
    assert "no branch 'gen_mass'" in svfit_plot.fails("response", "out.root", "-o", "x.png")
    assert "OUT_OF_RANGE" in svfit_plot.fails("posterior", "in.root", "-o", "x.png")
    assert "--entry" in svfit_plot.fails("posterior", "in.root", "-o", "x.png", "--entry", 80)
    monkeypatch.setitem(sys.modules, "mplhep", None)
    assert "svfit-numba[plot]" in svfit_plot.fails("mass", "out.root", "-o", "x.png")


def test_the_figures_of_merit_on_gaussians():
    signal, background = np.random.default_rng(0).normal([[125], [90]], [[12], [9]], (2, 200_000))
    assert resolution(signal) == pytest.approx((125, 12 / 125, 12 / 125), rel=0.02)
    assert separation(signal, background) == pytest.approx(35 / 15, rel=0.02)


def test_the_kappa_scan(svfit_kappa):
    lines = svfit_kappa("--signal", HIGGS, "--background", Z, "--kappas", "0,4").splitlines()
    free, penalised = (
        [float(word.rstrip("%")) for word in line.split() if word != "+-"] for line in lines[3:5]
    )
    assert penalised[1] == pytest.approx(
        np.median(fit(read(HIGGS), method="fast", kappa=4)["mass"]), abs=0.06
    )
    assert free[2] > penalised[2] and free[5] > penalised[5]  # the bias and the Z tail
    assert "--kappas" in svfit_kappa.fails("--signal", HIGGS, "--background", Z, "--kappas", "a")


@pytest.mark.slow
def test_generated_samples_are_seeded_and_consistent():
    pytest.importorskip("pythia8mc")
    import generate_samples

    one, again, other = (
        generate_samples.generate(generate_samples.PROCESSES["A500"], n, seed)
        for n, seed in ((120, 1), (5, 1), (5, 2))
    )
    assert list(one["met"][:5]) == list(again["met"]) != list(other["met"])
    assert np.median(one["gen_mass"]) == pytest.approx(500, rel=1e-3)
    assert np.median(fit(one, method="fast")["mass"]) == pytest.approx(480, rel=0.08)
