"""Saying what a file is, where it is in a format that we do not read."""

from __future__ import annotations

from ..._errors import SVfitError

_WITH_PANDAS = "load it with pandas and save it with to_parquet"
_THROUGH_DELPHES = "run a detector simulation such as Delphes on it, whose ROOT files are read"
_FORMATS = (  # the first bytes, the suffixes, the name, and the cure
    (
        b"\x89HDF",
        (".h5", ".hdf5"),
        "an HDF5 file",
        f"{_WITH_PANDAS}, or its arrays with numpy.savez",
    ),
    (None, (".lhco",), "an LHCO file", "convert it with Delphes's lhco2root"),
    (b"<Les", (".lhe",), "a Les Houches event file", _THROUGH_DELPHES),
    (None, (".hepmc", ".hepmc3"), "a HepMC file", _THROUGH_DELPHES),
    (b"\x93NUM", (".npy",), "a single NumPy array", "save its columns by name with numpy.savez"),
    (b"ARRO", (".arrow", ".feather"), "an Arrow file", _WITH_PANDAS),
    (None, (".pkl", ".pickle"), "a pickle", _WITH_PANDAS),
    (None, (".json", ".jsonl"), "a JSON file", _WITH_PANDAS),
    (None, (".xlsx", ".xls", ".ods"), "a spreadsheet", "save it as CSV"),
    (
        b"\x1f\x8b",
        (".bz2", ".xz", ".zst"),
        "compressed",
        "unpack it; only .csv.gz and .tsv.gz are read as they are",
    ),
)


def unreadable(path: str, magic: bytes) -> SVfitError:
    if not magic:
        return SVfitError(f"{path} is empty; check the path")
    for start, suffixes, name, cure in _FORMATS:
        if (start and magic.startswith(start)) or path.lower().removesuffix(".gz").endswith(
            suffixes
        ):
            return SVfitError(f"{path} is {name}, which is not read; {cure}")
    return SVfitError(
        f"{path} is neither a ROOT, Parquet or npz file, nor named .csv or .tsv; check the "
        f"path, or "
        "rename it if it is a table of text"
    )
