"""Print constraints for pip that hold each dependency at the oldest release that is allowed."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["microscopes"]:
    name, floor = requirement.split(">=")
    print(f"{name}=={floor}")
