"""Install exactly the lower bound of each dependency, for `tox -e lowest`."""

import subprocess
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
pins = [requirement.replace(">=", "==") for requirement in project["dependencies"]]
sys.exit(subprocess.call([sys.executable, "-m", "pip", "install", ".[test]", *pins]))
