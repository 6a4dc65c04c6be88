name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tox:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: .ci/run
      - name: Put the leaderboard in the job summary
        if: ${{ !cancelled() && hashFiles('results/leaderboard.md') != '' }}
        # Its links lead to pages in the artifact, and would be dead here.
        run: sed -E 's/\[([^]]*)\]\([^)]*\.md\)/\1/g' results/leaderboard.md >> "$GITHUB_STEP_SUMMARY"
      - uses: actions/upload-artifact@v6
        if: ${{ !cancelled() }}
        with:
          name: results
          path: results

  # The macOS and Windows jobs have never been run, so they do not yet block a merge.
  elsewhere:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.11", environment: lowest }
          - { os: ubuntu-latest, python: "3.14", environment: newest }
          - { os: macos-latest, python: "3.12", environment: tests }
          - { os: windows-latest, python: "3.12", environment: tests }
    runs-on: ${{ matrix.os }}
    continue-on-error: ${{ matrix.os != 'ubuntu-latest' }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install tox
      - run: python -m tox -e ${{ matrix.environment }}

  browser:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: python -m pip install tox && python -m tox -e browser
