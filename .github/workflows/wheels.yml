# Build the wheels on Linux, and try each on the systems that it is for.
name: Wheels

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  build:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-dotnet@v4
        with:
          dotnet-version: 10.0.x
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: make wheels build
      - name: Save the results that each wheel must repeat
        run: PYTHONPATH=python build/python tests/wheels/exercise.py save dist/expected.npz
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist

  test:
    needs: build
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.13"]
        system: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, windows-2025]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/setup-dotnet@v4
        if: runner.os != 'Linux'
        with:
          dotnet-version: 10.0.x
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist
      - name: Install the wheel that pip chooses, and then what it depends on
        run: |
          python -m pip install --no-index --no-deps --find-links dist epsf-net
          python -m pip install "epsf-net[frames]"
      - run: python tests/wheels/exercise.py compare dist/expected.npz
      - run: epsf demo
      - name: Measure in worker processes
        run: epsf measure epsf-demo/night --epsf epsf-demo/model/epsf.fits --workers 2 -o again
