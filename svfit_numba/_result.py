"""Results pickled with release 1.0 look for their behaviour under this module's name."""

from .api.result import BEHAVIOR

__all__ = ["BEHAVIOR"]
