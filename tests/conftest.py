import functools
import os

import hypothesis
import pytest
from reading import mt, refusal, run, tt  # noqa: F401

from devtools import toys
from devtools.events import INPUTS, REFERENCE, read
from svfit_numba.cli import condor, kappa, plot
from svfit_numba.cli.run import main as run_main

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None
)
hypothesis.settings.load_profile("seeded")


def pytest_collection_modifyitems(config, items):
    """Without `-m`, a slow test runs only if the command names it or its file."""
    if config.option.markexpr:
        return
    named = {(config.invocation_params.dir / x.partition("::")[0]).resolve() for x in config.args}
    kept, left_out = [], []
    for item in items:
        wanted = not item.get_closest_marker("slow") or item.path.resolve() in named
        (kept if wanted else left_out).append(item)
    config.hook.pytest_deselected(items=left_out)
    items[:] = kept


@pytest.fixture(scope="session")
def reference():
    return read(REFERENCE)


@pytest.fixture
def events(reference):
    """80 mixed events, as inputs only; a copy that a test may change."""
    columns = toys.select(
        {name: reference[name] for name in ["event", *INPUTS]}, slice(0, None, 14)
    )
    return {name: values.copy() for name, values in columns.items()}


@pytest.fixture(autouse=True)
def in_temporary_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SVFIT_DEBUG", raising=False)


class Program:
    """Runs a command-line program in this process."""

    def __init__(self, main, capfd, directory):
        self.main, self.capfd, self.directory = main, capfd, directory

    def printed(self):
        """The output and the errors, with paths and line ends as the tests write them."""
        return [x.replace(os.sep, "/").replace(os.linesep, "\n") for x in self.capfd.readouterr()]

    def __call__(self, *arguments):
        """Expects success, and returns what was printed."""
        code = self.main(list(map(str, arguments)))
        out, err = self.printed()
        assert code == 0, err
        self.warnings = "\n".join(line for line in err.splitlines() if "warning:" in line)
        return out

    def fails(self, *arguments):
        """Expects one line of error and no new files, and returns the line."""
        before = sorted(self.directory.rglob("*"))
        code = self.main(list(map(str, arguments)))
        lines = [line for line in self.printed()[1].splitlines() if "compiling" not in line]
        assert code == 1
        assert len(lines) == 1
        assert "unexpected" not in lines[0]
        assert sorted(self.directory.rglob("*")) == before
        return lines[0]


@pytest.fixture
def program(capfd, tmp_path):
    return functools.partial(Program, capfd=capfd, directory=tmp_path)


@pytest.fixture
def svfit_run(program):
    return program(run_main)


@pytest.fixture
def svfit_condor(program):
    if os.name != "posix":
        pytest.skip("jobs cannot be prepared on Windows")
    return program(condor.main)


@pytest.fixture
def svfit_plot(program):
    return program(plot.main)


@pytest.fixture
def svfit_kappa(program):
    return program(kappa.main)
