# The environments that are too slow for every commit, or that depend on others' releases.
name: Weekly

on:
  schedule:
    - cron: "17 4 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  tox:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.11", environment: lowest }
          - { os: ubuntu-latest, python: "3.14", environment: newest }
          - { os: ubuntu-latest, python: "3.11", environment: browser }
          - { os: ubuntu-latest, python: "3.11", environment: manual }
          - { os: ubuntu-latest, python: "3.11", environment: corpus }
          - { os: ubuntu-latest, python: "3.11", environment: packages }
          - { os: ubuntu-latest, python: "3.11", environment: learned }
          - { os: ubuntu-latest, python: "3.11", environment: trust }
          - { os: macos-latest, python: "3.12", environment: tests }
          - { os: windows-latest, python: "3.12", environment: tests }
    runs-on: ${{ matrix.os }}
    # The macOS and Windows jobs have never been run, so they do not yet fail the workflow.
    continue-on-error: ${{ matrix.os != 'ubuntu-latest' }}
    timeout-minutes: 180
    steps:
      - uses: actions/checkout@v6
      - uses: ./.github/actions/tox
        with:
          environment: ${{ matrix.environment }}
          python: ${{ matrix.python }}
