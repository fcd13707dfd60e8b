"""Print constraints for pip that hold each dependency at the oldest release that is allowed."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["microscopes"] + extras["particles"]:
    name, floor = requirement.split(">=")
    print(f"{name}=={floor}")
