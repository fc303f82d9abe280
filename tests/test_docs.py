"""The manual's code blocks run, page by page and in order, in an empty directory.

A comment before a block can shrink it for the test, as `test with: OLD => NEW; ...`, or name the
script that runs it instead, as `run by PATH`. One that says `saved as NAME` is written to a file.
One that says `not run: REASON` is left out.
"""

import functools
import itertools
import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from analysis import write_correction, write_data_set
from support import PUBLIC, slow_but, spawn, write_nano

from devtools.events import ROOT
from svfit_numba import Status
from svfit_numba.declared.fields import FIELDS
from svfit_numba.io import config
from svfit_numba.settings.declaration import checks_of
from svfit_numba.settings.fit import Settings

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
WITH_CODE = [page for page in PAGES if "```" in page.read_text("utf-8")]
QUICK = [ROOT / "README.md", ROOT / "docs" / "getting-started.md"]
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)```", re.DOTALL)
NEEDS = {
    "import ROOT": "ROOT",
    "coffea": "coffea",
    "tau.json.gz": "correctionlib",
    "svfit-plot": "mplhep",
    "scripts/generate_": "pythia8mc",
}


@functools.cache
def can_import(module):
    return spawn(sys.executable, "-c", f"import {module}").returncode == 0


def steps_of(blocks):
    """The language and the code of each block that the test runs."""
    for comment, language, code in blocks:
        if comment.startswith("run by "):
            assert (ROOT / comment.removeprefix("run by ")).exists()
        elif comment.startswith("not run: "):
            continue
        elif comment.startswith("saved as "):
            yield "file", (comment.removeprefix("saved as "), code)
        else:
            for change in filter(None, comment.removeprefix("test with: ").split("; ")):
                old, new = change.split(" => ")
                assert old in code
                code = code.replace(old, new)
            if "public" not in code.split() or Path("public").exists():
                yield language, code


def run_block(language, code):
    environment = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    if language == "file":
        name, text = code
        Path(name).write_text(text)
        return
    if language == "toml":
        Path("block.toml").write_text(code)
        config.load({}, "block.toml", {})
        return
    assert language in ("bash", "python")
    if language == "bash" and os.name != "posix":
        pytest.skip("needs a POSIX shell")
    command = ["bash", "-ec", code] if language == "bash" else [sys.executable, "-c", code]
    done = spawn(*command, env=environment)
    assert done.returncode == 0, code + done.stderr


@pytest.mark.parametrize("page", slow_but(QUICK, WITH_CODE), ids=lambda p: p.name)
def test_code_blocks(page, reference):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    for word, module in NEEDS.items():
        if any(word in code for _, _, code in blocks) and not can_import(module):
            pytest.skip(f"needs {module}")
    if any("g++" in code for _, _, code in blocks) and not shutil.which("g++"):
        pytest.skip("needs g++")
    shutil.copytree(ROOT / "examples", "examples")
    for name in ("scripts", "benchmarks"):
        Path(name).symlink_to(ROOT / name)
    Path("public").symlink_to(PUBLIC)
    write_nano("nano.root", reference)
    for name in ("data/2022/a.root", "data/2023/b.root"):
        Path(name).parent.mkdir(parents=True)
        shutil.copy("nano.root", name)
    if page.name == "analysis.md":
        write_data_set(reference)
    write_correction("tau.json.gz")
    python = ""
    for language, steps in itertools.groupby(steps_of(blocks), key=lambda step: step[0]):
        codes = [code for _, code in steps]
        if language == "python":  # which goes on from the page's earlier Python
            python += "".join(codes)
            codes = [python]
        for code in codes:
            run_block(language, code)


@pytest.mark.slow
def test_the_tutorial_runs(monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    pytest.importorskip("matplotlib")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", as_version=4)

    def shown():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        printed = "".join(x.text for x in outputs if x.get("name") == "stdout")
        numbers = [float(x) for x in re.findall(r"\d+\.?\d*", printed)]
        return numbers, sum("image/png" in x.get("data", {}) for x in outputs)

    stored_numbers, stored_pictures = shown()
    nbclient.execute(notebook, cwd=ROOT / "docs")
    numbers, pictures = shown()
    assert pictures == stored_pictures == 5
    assert numbers == pytest.approx(stored_numbers, rel=0.01)


def table_of(page, corner):
    """The table whose first cell is `corner`: each row's cells by their column, under its label."""
    text = (ROOT / page).read_text("utf-8").replace("`", "")
    (table,) = re.findall(rf"^\| {corner} \|.*\n(?:\|.*\n)+", text, re.MULTILINE)
    header, _, *rows = ([x.strip() for x in row.split("|")[1:-1]] for row in table.splitlines())
    return {row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows}


def test_the_readme_s_figures_are_the_benchmark_s():
    readme, speed = (table_of(page, "what is timed") for page in ("README.md", "docs/methods.md"))
    nanoaod = table_of("docs/performance.md", "cores")["1"]
    assert readme.pop("fast, real NanoAOD with 67 pairs") == {
        "time": f"{nanoaod['fast / s a file']} s a file",
        "× C++ ClassicSVfit": "–",
        "× C++ FastMTT": nanoaod["× C++ FastMTT on its 67 pairs"],
        "95 % within / %": "–",
    }
    assert {"classic", "fast"} <= set(readme)
    for label, row in readme.items():
        measured = speed[label] | {"time": f"{speed[label]['µs per event']} µs a pair"}
        assert row == {column: measured[column] for column in row}
    text = " ".join((ROOT / "README.md").read_text().split())
    break_even = nanoaod["FastMTT's pairs in that time"]
    assert f"from about {break_even} pairs a file" in text
    assert f"that distance is {speed['C++ ClassicSVfit']['95 % within / %']} %" in text
    assert ("we are slower than FastMTT" in text) == (float(break_even.replace(",", "")) > 67)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!https)(.*?)\)", page.read_text("utf-8"))
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_setting_field_and_flag_is_described():
    inputs, outputs = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("settings.md", "outputs.md")
    )
    assert [
        key for key in checks_of(Settings, config.FileSettings) if f"`{key}`" not in inputs
    ] == []
    assert [field for field in FIELDS if f"`{field.name}`" not in outputs] == []
    assert [f for f in Status if f"| {f.bit_length() - 1} | `{f.name}` |" not in outputs] == []
