name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  checks:
    name: Lint, manual, cross-compilation, wheel check and tests
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: .ci/run
      - uses: actions/upload-artifact@v6
        with:
          name: manual
          path: doc/_build

  lowest:
    name: Tests at the lowest versions
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make test-lowest

  # Without the Makefile, which assumes a POSIX layout, and without PyTorch, whose tests then skip.
  tests:
    name: Tests on ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        # The newest Python for which POT has wheels. The job "wheels" tests later ones in part.
        python: ["3.11", "3.14"]
        include:
          # The same options as for the wheels; pyproject.toml has the reasons.
          - { os: ubuntu-latest, meson: -Dopenmp=enabled }
          - { os: macos-latest, meson: -Dopenmp=disabled }
          - { os: windows-latest, meson: --vsenv }
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install ".[test]" "--config-settings=setup-args=${{ matrix.meson }}"
      # Not `python -m pytest`, under which the sources would shadow the install.
      - run: pytest

  # Each wheel is tested as it is built; see [tool.cibuildwheel] in pyproject.toml.
  wheels:
    name: Wheels on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 120
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-15-intel, macos-latest, windows-latest]
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python -m pip install "cibuildwheel==4.*"
      - run: python -m cibuildwheel --output-dir wheelhouse
      - uses: actions/upload-artifact@v6
        with:
          name: wheels-${{ matrix.os }}
          path: wheelhouse/*.whl
          if-no-files-found: error
