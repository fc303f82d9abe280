# The kernels use Numba's internals, so a new release should be tried before users meet it.
name: Newest Numba

on:
  schedule:
    - cron: "17 4 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  tests:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: pip install -e '.[test]'
      - run: pip install --upgrade --pre numba llvmlite
      - run: pytest -n 2
      - run: pytest -n 2 -m slow
