name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  # A clone has no real files beside it, so the tests that read them skip.
  TMEXPLORE_NO_SHARED: "1"

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: bash .ci/run

  wheel:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip wheel --no-deps --wheel-dir dist .
      - run: python -m pip install -c constraints.txt "$(echo dist/*.whl)[test]"
      - name: Remove the source, so that the tests import the wheel
        run: rm -r tmexplore
      - run: python -m pytest -n 2 --dist loadgroup @tests/quick.txt
        env:
          OMP_NUM_THREADS: "1"
