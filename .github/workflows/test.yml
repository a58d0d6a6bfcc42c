# This workflow passes actionlint, but it has never been run. So far the project is tested on Linux only.
name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    name: ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - name: Install make
        if: runner.os == 'Windows'
        run: choco install make --no-progress
      - name: Lint
        run: make lint PYTHON=python
      # The runners have no real ECGs. With CI set, a test that needs them would fail instead of skipping.
      - name: Test
        run: env -u CI make test PYTHON=python
