"""Reading LHAPDF6 sets, with each reader that is installed."""

import importlib.util
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from devtools.events import fit
from svfit_numba import SVfitError, formalism
from svfit_numba.engine import pdf as _pdf
from svfit_numba.physics import gluon

INFO = """SetDesc: "a toy gluon"
SetIndex: 999999
Format: lhagrid1
DataVersion: 1
NumMembers: 2
Particle: 2212
Flavors: [1, 2, 21]
OrderQCD: 0
FlavorScheme: variable
NumFlavors: 5
ErrorType: replicas
XMin: 1e-7
XMax: 1
QMin: 2
QMax: 1e5
MZ: 91.1876
AlphaS_MZ: 0.13
AlphaS_OrderQCD: 0
AlphaS_Type: ipol
AlphaS_Qs: [2, 20, 200, 2000, 1e5]
AlphaS_Vals: [0.3, 0.17, 0.12, 0.09, 0.07]
"""


def toy_gluon(x, q, member=0):
    return (1 + member) * x**-0.3 * (1 - x) ** 5 * np.log(q)


def write_set(parent):
    directory = Path(parent) / "Toy"
    directory.mkdir(parents=True)
    (directory / "Toy.info").write_text(INFO)
    xs, qs = (
        np.r_[np.geomspace(1e-7, 0.1, 60)[:-1], np.linspace(0.1, 1, 70)],
        np.geomspace(2, 1e5, 30),
    )
    for member in (0, 1):
        axes = [" ".join(f"{value:.8e}" for value in axis) for axis in (xs, qs)]
        rows = [f"0.1 0.2 {toy_gluon(x, q, member):.8e}" for x in xs for q in qs]
        lines = ["PdfType: central", "Format: lhagrid1", "---", *axes, "1 2 21", *rows, "---", ""]
        (directory / f"Toy_{member:04d}.dat").write_text("\n".join(lines))
    return directory.absolute()


@pytest.fixture(params=["lhapdf", "neopdf"])
def reader(request, monkeypatch):
    if importlib.util.find_spec(request.param) is None:
        pytest.skip(f"{request.param} is not installed")
    if request.param == "neopdf":
        monkeypatch.setitem(sys.modules, "lhapdf", None)


def test_sets_by_name_path_and_member(reader, monkeypatch):
    directory = write_set("sets")
    monkeypatch.setenv("LHAPDF_DATA_PATH", f"/nowhere:{directory.parent}")
    x, q = np.geomspace(1e-5, 0.7, 50), np.geomspace(5, 9000, 50)
    for name, member in (
        ("Toy", 0),
        ("Toy/1", 1),
        ("sets/Toy", 0),
        (str(directory / "Toy_0001.dat"), 1),
    ):
        found = np.exp(gluon.log_x_gluon(_pdf.gluon_table(name), x, np.log(q)))
        np.testing.assert_allclose(found, toy_gluon(x, q, member), rtol=0.004)


def test_the_set_reaches_sigma_and_the_fit(reader, events):
    directory = write_set("sets")
    assert formalism.cross_section(125, pdf=f"{directory}/1").value / formalism.cross_section(
        125, pdf=directory
    ).value == pytest.approx(4, rel=1e-4)
    plain, doubled, default = (
        fit(events, method="mem", pdf=pdf)["log_likelihood"]
        for pdf in (directory, f"{directory}/1", None)
    )
    np.testing.assert_allclose(plain, doubled, atol=0.02)  # P is normalised
    assert np.median(abs(plain - default)) > 0.03


@pytest.mark.parametrize("damage", [lambda text: text[: len(text) // 2], lambda text: "nonsense\n"])
def test_malformed_sets(reader, capfd, damage):
    directory = write_set("sets")
    grid = directory / "Toy_0000.dat"
    grid.write_text(damage(grid.read_text()))
    with pytest.raises(SVfitError, match=f"{directory} is malformed"):
        formalism.cross_section(125, pdf=directory)
    with pytest.raises(SVfitError, match=r"lacks Toy_0007\.dat"):
        formalism.cross_section(125, pdf=f"{directory}/7")
    assert capfd.readouterr().err == ""


def test_without_any_reader(monkeypatch):
    for module in ("lhapdf", "neopdf"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(SVfitError, match=r"pip install 'svfit-numba\[pdf\]'"):
        formalism.cross_section(125, pdf=write_set("sets"))


def test_optional_keys_and_the_reader_s_reason(monkeypatch):
    pytest.importorskip("neopdf")
    monkeypatch.setattr(_pdf, "_lhapdf", lambda: None)
    whole, bare, broken = map(write_set, "abc")
    (bare / "Toy.info").write_text(re.sub("(SetIndex|SetDesc|DataVersion|ErrorType).*\n", "", INFO))
    np.testing.assert_array_equal(_pdf.gluon_table(str(bare)), _pdf.gluon_table(str(whole)))
    (broken / "Toy.info").write_text(INFO.replace("XMin", "Other"))
    with pytest.raises(SVfitError, match="XMin"):
        _pdf.gluon_table(str(broken))
