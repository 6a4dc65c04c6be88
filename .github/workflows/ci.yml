# What `.ci/run` does, as parallel jobs, and the examples in other languages.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tox:
    strategy:
      fail-fast: false
      matrix:
        environment: [lint, types, docs, tests]
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v6
      - uses: ./.github/actions/tox
        with:
          environment: ${{ matrix.environment }}

  languages:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v6
      - run: |
          sudo apt-get update
          sudo apt-get install -y --no-install-recommends g++ libeigen3-dev nlohmann-json3-dev octave nodejs perl
      - uses: ./.github/actions/tox
        with:
          environment: languages

  acceptance:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v6
      - uses: ./.github/actions/tox
        with:
          environment: acceptance
      - name: Put the leaderboard in the job summary
        if: ${{ !cancelled() && hashFiles('results/leaderboard.md') != '' }}
        # Its links lead to pages in the artifact, and would be dead here.
        run: sed -E 's/\[([^]]*)\]\([^)]*\.md\)/\1/g' results/leaderboard.md >> "$GITHUB_STEP_SUMMARY"
      - uses: actions/upload-artifact@v6
        if: ${{ !cancelled() }}
        with:
          name: results
          path: results
