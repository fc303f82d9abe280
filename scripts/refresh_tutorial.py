"""Run docs/tutorial.ipynb, and store its numbers and pictures. Needs the `test` extra."""

import os
import sys
from pathlib import Path

import nbclient
import nbformat

from devtools.events import ROOT

if __name__ == "__main__":
    path = ROOT / "docs" / "tutorial.ipynb"
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=path.parent, record_timing=False)
    for cell in notebook.cells:
        cell.metadata.pop("execution", None)
        if cell.cell_type == "code":  # notices and warnings name this machine's paths
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(notebook, path)
