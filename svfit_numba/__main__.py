"""`python -m svfit_numba` is `svfit-run`."""

from .cli.run import main

raise SystemExit(main())
