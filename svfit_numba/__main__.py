"""`python -m svfit_numba` is `svfit-run`."""

from .cli.run import start

raise SystemExit(start())
