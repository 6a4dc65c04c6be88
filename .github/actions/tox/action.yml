name: Run a tox environment
description: Runs one environment of tox.ini, and keeps the compiled kernels for the next run.

inputs:
  environment:
    description: The name of the environment.
    required: true
  python:
    description: The version of Python.
    default: "3.11"

runs:
  using: composite
  steps:
    - uses: actions/setup-python@v6
      with:
        python-version: ${{ inputs.python }}
        cache: pip
    # Numba itself discards what no longer fits, so an older cache is safe to restore.
    - uses: actions/cache@v4
      with:
        path: ${{ runner.temp }}/numba
        key: numba-${{ runner.os }}-${{ inputs.environment }}-${{ hashFiles('filters/**/*.py', 'models/**/*.py') }}
        restore-keys: numba-${{ runner.os }}-${{ inputs.environment }}-
    - run: python -m pip install tox && python -m tox -e "$ENVIRONMENT"
      shell: bash
      env:
        ENVIRONMENT: ${{ inputs.environment }}
        NUMBA_CACHE_DIR: ${{ runner.temp }}/numba
