"""Libraries that are older than we need. pip installs none, but PYTHONPATH can put one first."""

from __future__ import annotations

import re
import sys

# The bounds of pyproject.toml, by module; a test compares them. Reading the installed metadata
# would slow every start, and would not tell which copy of a library was imported.
OLDEST = {
    "aiohttp": "3.9",
    "awkward": "2.9",
    "coffea": "2025.7",
    "correctionlib": "2.5",
    "dask_awkward": "2025.9",
    "deflate": "0.7",
    "filelock": "3.12",
    "fsspec": "2024.2",
    "matplotlib": "3.8",
    "mplhep": "0.3.50",
    "numba": "0.61",
    "numpy": "1.26",
    "pandas": "2.1.4",
    "platformdirs": "4",
    "pyarrow": "17",
    "tomli": "2",
    "tomli_w": "1",
    "tqdm": "4.60",
    "uproot": "5.6.4",
    "vector": "1.6.1",
}
# Those that every fit uses, and every reading of a file.
FOR_FITS = ("numba", "numpy", "awkward", "vector")
FOR_FILES = ("uproot", "awkward", "numpy", "fsspec", "deflate")


def _release(version: str) -> tuple[int, ...]:
    found = re.match(r"\d+(\.\d+)*", version)
    return tuple(map(int, found[0].split("."))) if found else ()


def outdated(*names: str) -> list[str]:
    """A sentence for each of these, by default all, that is imported and too old."""
    sentences = []
    for name in names or OLDEST:
        module = sys.modules.get(name)
        version = str(getattr(module, "__version__", ""))
        if name in OLDEST and () < _release(version) < _release(OLDEST[name]):
            place = next(iter(getattr(module, "__path__", ())), None)
            sentences.append(
                f"{name} {version} was imported from {place or getattr(module, '__file__', '?')}, "
                f"but svfit_numba needs {OLDEST[name]} or later; upgrade it, or unset PYTHONPATH "
                "if that puts it before a newer one"
            )
    return sentences
