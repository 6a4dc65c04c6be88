"""Bring the generated files up to date: the JSON schema, and the league's tuned entries.

The arguments are those of tune_league.py.
"""

import subprocess
import sys
from pathlib import Path

import score_league
import tune_league

SCHEMA = Path(__file__).parents[1] / "docs" / "experiment.schema.json"

if __name__ == "__main__":
    if tune_league.main():
        score_league.main()
    SCHEMA.write_bytes(subprocess.check_output([sys.executable, "-m", "filterbench", "schema"]))
    print(f"wrote {SCHEMA.name}")
