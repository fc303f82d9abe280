"""The mass of tau pairs with the SVfit algorithms of arXiv:1603.05910.

The public interface is `__all__`, here, in `formalism` and in `compat`. All else is private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from ._errors import SVfitError
from ._status import Status
from ._version import __version__

if TYPE_CHECKING:
    from . import compat, formalism
    from .api.calibration import find_met_scale
    from .api.one_pair import prepare
    from .api.posterior import posterior_curve, posterior_samples, summarize
    from .api.products import with_products
    from .api.reconstruct import reconstruct
    from .engine.met_scale import MetScale

__all__ = [
    "MetScale",
    "SVfitError",
    "Status",
    "__version__",
    "compat",
    "find_met_scale",
    "formalism",
    "posterior_curve",
    "posterior_samples",
    "prepare",
    "reconstruct",
    "summarize",
    "with_products",
]
_MODULES = {
    "reconstruct": ".api.reconstruct",
    "prepare": ".api.one_pair",
    "find_met_scale": ".api.calibration",
    "with_products": ".api.products",
    "MetScale": ".engine.met_scale",
}


def __getattr__(name: str) -> Any:
    """Numba and awkward load on first use, so that `svfit-run --help` need not wait for them."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in ("compat", "formalism"):
        return importlib.import_module(f".{name}", __name__)
    module = _MODULES.get(name, ".api.posterior")
    return getattr(importlib.import_module(module, __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
