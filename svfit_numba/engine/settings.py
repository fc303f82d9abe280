"""Prepared fits and dask graphs that were pickled up to release 1.2 look for `Settings` here."""

from ..settings.fit import Settings

__all__ = ["Settings"]
