"""Compile kernels into the wheel, so that users need not wait for a compiler.

SVFIT_KERNELS chooses which: `usual` (the default) for `classic` and `fast`, `native` for every
kernel on this platform, `all` for a release, which adds the other platforms, or `none`. An editable
install gets none. What a wheel lacks is compiled on first use.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class KernelHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        wanted = os.environ.get("SVFIT_KERNELS") or "usual"
        if wanted not in ("usual", "native", "all", "none"):
            self.app.abort(f"SVFIT_KERNELS must be usual, native, all or none, not '{wanted}'")
        self.scratch = tempfile.TemporaryDirectory()
        if version == "editable" or wanted == "none":
            return
        root = Path(self.scratch.name)
        command = [sys.executable, "-B", "-m", "svfit_numba.engine.precompile", str(root), wanted]
        environment = os.environ | {"SVFIT_CACHE_DIR": str(root), "OPENBLAS_NUM_THREADS": "1"}
        if subprocess.run(command, cwd=self.root, env=environment).returncode:
            if wanted != "usual":
                self.app.abort(f"compiling failed, and SVFIT_KERNELS={wanted} needs every kernel")
            self.app.display_warning("compiling failed; the kernels will be compiled on first use")
        for path in root.glob("*/*.kernel"):
            inside = path.relative_to(root).as_posix()
            build_data["force_include"][str(path)] = f"svfit_numba/compiled/{inside}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.scratch.cleanup()
