"""Print a requirement for the oldest release that pyproject.toml allows of each dependency."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
python = f">={sys.version_info.major}.{sys.version_info.minor}"
if project["requires-python"] != python:
    sys.exit(f"Run this with the oldest Python of {project['requires-python']}.")
for requirement in project["dependencies"]:
    if not re.fullmatch(r"[\w.\[\]-]+>=[\d.]+", requirement):
        sys.exit(f"Write the dependency {requirement!r} as name>=version.")
    print(requirement.replace(">=", "=="))
