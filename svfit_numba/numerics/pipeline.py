"""Numba pipelines that leave out what we do not need.

Numba optimises every helper and generates its machine code, and then does both again in each
caller. And `machine_code.py` generates a kernel's own. Skipping all that shortens compiling.
It touches Numba's internals, so releases of Numba that it was not tested with get the standard
pipeline, and the same results.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numba
from numba.core import codegen, compiler

_TESTED = (0, 61) <= tuple(numba.version_info.short) <= (0, 68)
# Each of these passes walks the whole function, for features of Python that no helper uses.
_UNNEEDED = {
    *("WithLifting", "InlineClosureLikes", "RewriteSemanticConstants", "DeadBranchPrune"),
    *(
        "RewriteDynamicRaises",
        "MakeFunctionToJitFunction",
        "InlineInlinables",
        "FindLiterallyCalls",
    ),
    *("LiteralUnroll", "LiteralPropagationSubPipelinePass", "NopythonRewrites", "InlineOverloads"),
    "DumpParforDiagnostics",
}


class _UnbuiltLibrary(codegen.JITCodeLibrary):
    """LLVM code that can be linked into a caller, but not called."""

    _finalized = False

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _HelperLibrary(_UnbuiltLibrary):
    def add_ir_module(self, module: Any) -> None:
        """LLVM would copy large helpers into each caller too, which only lengthens compiling."""
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass


class _KernelCompiler(compiler.Compiler):
    library = _UnbuiltLibrary

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = self.library(self.state.targetctx.codegen(), "unbuilt")


class _HelperCompiler(_KernelCompiler):
    library = _HelperLibrary

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in _UNNEEDED]
        pipeline.finalize()
        return [pipeline]


HelperCompiler = _HelperCompiler if _TESTED else compiler.Compiler
KernelCompiler = _KernelCompiler if _TESTED else compiler.Compiler
