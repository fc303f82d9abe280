"""The compile cache on a farm."""

import ast
import io
import os
import shutil
import subprocess
import sys
import tokenize
from pathlib import Path

import pytest
from support import only_cache, spawn

from devtools.events import ROOT
from svfit_numba.numerics import cache

# The VEGAS kernel is the quickest to compile, and is cached like any other.
USE_A_KERNEL = """
from svfit_numba.formalism import vegas
from svfit_numba.numerics import cache
print(round(vegas(lambda x: x[0], [(0, 2)], points=500).value, 2), cache.directory())
"""


@pytest.mark.slow
def test_twenty_cold_starts_compile_once_and_damage_heals(tmp_path):
    environment = only_cache(tmp_path)
    options = {
        "env": os.environ | environment,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.STDOUT,
        "text": True,
    }
    processes = [
        subprocess.Popen([sys.executable, "-c", USE_A_KERNEL], **options) for _ in range(20)
    ]
    printed = [process.communicate()[0] for process in processes]
    assert all(f"2.0 {tmp_path}" in text for text in printed)
    assert sum("compiling" in text for text in printed) == 1

    for path in tmp_path.glob("*/*.kernel"):
        with path.open("r+b") as file:  # in the machine code
            file.seek(4096)
            file.write(bytes(4096))
    again = [spawn(sys.executable, "-c", USE_A_KERNEL, env=environment) for _ in range(2)]
    assert [("compiling" in done.stderr, done.returncode) for done in again] == [
        (True, 0),
        (False, 0),
    ]


def test_a_read_only_cache_is_used(tmp_path):
    environment = only_cache(tmp_path / "shared")
    assert "compiling" in spawn(sys.executable, "-c", USE_A_KERNEL, env=environment).stderr
    # Permissions do not stop root, so the probe for writing is made to fail.
    refusal = "import tempfile; tempfile.TemporaryFile = lambda **_: open('/nonexistent/x')"
    done = spawn(sys.executable, "-c", refusal + USE_A_KERNEL, env=environment)
    assert "2.0 None" in done.stdout and "compiling" not in done.stderr


@pytest.mark.slow
def test_no_home_and_nothing_else_to_write_to(tmp_path):
    Path("file").touch()
    environment = {
        "HOME": "/nonexistent",
        "SVFIT_CACHE_DIR": str(tmp_path / "file"),
        "TMPDIR": str(tmp_path),
    }
    environment |= {"NUMBA_CACHE_DIR": None, "XDG_CACHE_HOME": None}
    private = tmp_path / f"svfit_numba-{os.getuid()}"
    assert f"2.0 {private}" in spawn(sys.executable, "-c", USE_A_KERNEL, env=environment).stdout
    private.chmod(0o777)  # no longer to be trusted
    assert "2.0 None" in spawn(sys.executable, "-c", USE_A_KERNEL, env=environment).stdout


def test_the_key_follows_every_kernel_source(tmp_path, monkeypatch):
    """Those are the files that define a kernel, and all that they import."""
    package = Path(shutil.copytree(ROOT / "svfit_numba", tmp_path / "svfit_numba"))
    paths = [path for path in package.rglob("*.py") if "\n@Kernel\n" in path.read_text("utf-8")]
    modules = [".".join(path.relative_to(tmp_path).with_suffix("").parts) for path in paths]
    script = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    imported = [name.split(".") for name in spawn(sys.executable, "-c", script).stdout.split()]
    sources = [tmp_path.joinpath(*n).with_suffix(".py") for n in imported if n[0] == package.name]
    for_messages = ("_errors.py", "_dependencies.py", "_version.py")
    sources = [s for s in sources if s.exists() and s.name not in for_messages]
    monkeypatch.setattr(cache, "__file__", str(package / "numerics" / "cache.py"))
    keys = {cache.source_key.__wrapped__()}
    for source in sources:
        source.write_text(source.read_text("utf-8") + "\nMORE = 1\n")
        keys.add(cache.source_key.__wrapped__())
    assert len(keys) == len(sources) + 1 > 40


def code_by_python(source):
    """The tokens that Python's own parser finds outside the comments and the docstrings."""
    owners = ast.Module | ast.ClassDef | ast.FunctionDef
    described = (node for node in ast.walk(ast.parse(source)) if isinstance(node, owners))
    lines = {node.body[0].lineno for node in described if ast.get_docstring(node)}
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    return "".join(
        t.string for t in tokens if t.type != tokenize.COMMENT and t.start[0] not in lines
    )


def test_the_key_holds_all_the_code_and_none_of_the_comments():
    package = Path(cache.__file__).parent.parent
    for path in (path for pattern in cache._KERNEL_SOURCES for path in package.glob(pattern)):
        source = path.read_text(encoding="utf-8")
        kept, expected = ("".join(f(source).split()) for f in (cache.code_of, code_by_python))
        assert kept == expected, path
    before = 'def f(x):\n    """One."""\n    return x + 1, "#a"  # why\n'
    reworded = '"""New."""\n\ndef f(x):\n    """A\n\n    "b"."""\n    # a\n    return x + 1, "#a"'
    assert cache.code_of(before) == cache.code_of(reworded)
    for old, new in (("1", "2"), ("#a", "#b")):
        assert cache.code_of(before) != cache.code_of(before.replace(old, new))
