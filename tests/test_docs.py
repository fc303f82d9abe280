"""The manual's code blocks run, page by page and in order, in an empty directory.

A comment before a block can shrink it for the test, as `test with: OLD => NEW; ...`, or name the
script that runs it instead, as `run by PATH`. One that says `saved as NAME` is written to a file.
"""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from support import PUBLIC, spawn, write_nano

from devtools.events import ROOT
from svfit_numba import Status
from svfit_numba.declared.fields import FIELDS
from svfit_numba.io import config
from svfit_numba.settings.declaration import checks_of
from svfit_numba.settings.fit import Settings

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)```", re.DOTALL)
NEEDS = {
    "import ROOT": "ROOT",
    "coffea": "coffea",
    "svfit-plot": "mplhep",
    "scripts/generate_": "pythia8mc",
}


def run_block(language, code, earlier_python):
    environment = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    if language == "toml":
        Path("block.toml").write_text(code)
        config.load({}, "block.toml", {})
        return
    assert language in ("bash", "python")
    command = (
        ["bash", "-ec", code]
        if language == "bash"
        else [sys.executable, "-c", earlier_python + code]
    )
    done = spawn(*command, env=environment)
    assert done.returncode == 0, code + done.stderr


@pytest.mark.parametrize("page", [p for p in PAGES if "```" in p.read_text()], ids=lambda p: p.name)
def test_code_blocks(page, reference):
    blocks, python = BLOCK.findall(page.read_text()), ""
    for word, module in NEEDS.items():
        if (
            any(word in code for _, _, code in blocks)
            and spawn(sys.executable, "-c", f"import {module}").returncode
        ):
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
    for comment, language, code in blocks:
        if comment.startswith("run by "):
            assert (ROOT / comment.removeprefix("run by ")).exists()
        elif comment.startswith("saved as "):
            Path(comment.removeprefix("saved as ")).write_text(code)
        else:
            for change in filter(None, comment.removeprefix("test with: ").split("; ")):
                old, new = change.split(" => ")
                assert old in code
                code = code.replace(old, new)
            if "public" not in code.split() or Path("public").exists():
                run_block(language, code, python)
                python += code if language == "python" else ""


def test_the_tutorial_runs():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    pytest.importorskip("matplotlib")
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", as_version=4)

    def shown():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        printed = "".join(x.text for x in outputs if x.get("name") == "stdout")
        numbers = [float(x) for x in re.findall(r"\d+\.?\d*", printed)]
        return numbers, sum("image/png" in x.get("data", {}) for x in outputs)

    stored_numbers, stored_pictures = shown()
    nbclient.execute(notebook, cwd=ROOT / "docs")
    numbers, pictures = shown()
    assert pictures == stored_pictures == 4
    assert numbers == pytest.approx(stored_numbers, rel=0.01)


def rows_of(page):
    """The cells of a page's tables, by the first cell of their row."""
    lines = [x for x in (ROOT / page).read_text().splitlines() if x.startswith("| ")]
    cells = [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]
    return {row[0].replace("`", ""): row[1:] for row in cells if row[0] != "---"}


def test_the_readme_s_figures_are_the_benchmark_s():
    readme, benchmark = rows_of("README.md"), rows_of("docs/methods.md")
    header = readme.pop("what is timed")
    headlines = {label: row for label, row in readme.items() if len(row) == len(header)}
    assert len(headlines) >= 6
    for label, row in headlines.items():
        measured = dict(zip(benchmark["what is timed"], benchmark[label], strict=True))
        assert row == [measured[column] for column in header]
    performance = rows_of("docs/performance.md")
    for label in ("classic, with start-up", "fast, with start-up"):
        assert readme[label] == performance[label]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!https)(.*?)\)", page.read_text())
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_setting_field_and_flag_is_described():
    inputs, outputs = ((ROOT / "docs" / name).read_text() for name in ("settings.md", "outputs.md"))
    assert [
        key for key in checks_of(Settings, config.FileSettings) if f"`{key}`" not in inputs
    ] == []
    assert [field for field in FIELDS if f"`{field.name}`" not in outputs] == []
    assert [f for f in Status if f"| {f.bit_length() - 1} | `{f.name}` |" not in outputs] == []
