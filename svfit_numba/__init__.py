"""The mass of tau pairs with the SVfit algorithms of arXiv:1603.05910.

The public interface is `__all__`, here and in `svfit_numba.formalism`. All else is private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from ._errors import SVfitError
from ._status import Status
from ._version import __version__

if TYPE_CHECKING:
    from . import formalism
    from .api.posterior import posterior_curve, posterior_samples, summarize
    from .api.reconstruct import reconstruct

__all__ = [
    "SVfitError",
    "Status",
    "__version__",
    "formalism",
    "posterior_curve",
    "posterior_samples",
    "reconstruct",
    "summarize",
]


def __getattr__(name: str) -> Any:
    """Numba and awkward load on first use, so that `svfit-run --help` need not wait for them."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "formalism":
        return importlib.import_module(".formalism", __name__)
    module = ".api.reconstruct" if name == "reconstruct" else ".api.posterior"
    return getattr(importlib.import_module(module, __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
