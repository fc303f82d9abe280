# Builds the wheel and the sdist, and keeps them as artifacts. It publishes nothing.
name: Build

on:
  push:
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  distributions:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.10"
      - run: pip install build twine
      - run: SVFIT_KERNELS=all python -m build && twine check --strict dist/*
      - run: pip install dist/*.whl && svfit-run examples/z.root -o out.root
      - uses: actions/upload-artifact@v4
        with:
          name: distributions
          path: dist/

  platforms:
    needs: distributions
    runs-on: ${{ matrix.system }}
    strategy:
      fail-fast: false
      matrix:
        system: [macos-latest, ubuntu-24.04-arm, windows-latest]
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: actions/download-artifact@v4
        with:
          name: distributions
          path: dist/
      - run: pip install dist/*.whl
      - run: bash .ci/compiles-nothing svfit-run examples/z.root -o out.root --method classic,fast
