"""Starting a demo as a user does, and reading what it writes."""

import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import imageio.v3 as imageio
import numpy as np

DEMOS = Path(__file__).parents[1] / "demos"
MPIRUN = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")


def start(script, arguments, folder, ranks=1, **environment):
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, DEMOS / script, *arguments.split()]
    options = {"capture_output": True, "text": True, "timeout": 900}
    return subprocess.run(command, cwd=folder, env=os.environ | environment, **options)


def table(done, folder):
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(str(folder.resolve())) == 1
    with (folder / "errors.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {key: [row[key] for row in rows] for key in rows[0]}


def colourful(path):
    pixels = imageio.imread(path)[..., :3].astype(int)
    return np.mean(np.ptp(pixels, axis=-1) > 40)
