"""The time and memory of `ch-inverse identify --method weak`, as the data and the ranks grow.

A small periodic movie is tiled to the size wanted, given fresh noise, and streamed from a file.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

import ch_inverse as ch
from ch_inverse.frames import Frames
from ch_inverse.parallel import world

from .forward_scaling import peak_gigabytes
from .materials import MATERIALS, movie
from .simulation_cases import markdown

MATERIAL = MATERIALS["alloy"]
# The dimension, the side, the frames, the noise, and whether to try two ranks.
FULL = [
    (2, 160, 100, 0.0, False),
    (2, 160, 1000, 0.0, False),
    (2, 512, 100, 0.0, True),
    (2, 512, 100, 0.01, True),
    (3, 64, 20, 0.0, False),
    (3, 128, 20, 0.0, True),
    (3, 128, 20, 0.01, False),
]
QUICK = [(2, 64, 20, 0.0, True)]


def write(path: Path, dimension: int, side: int, count: int, noise: float) -> None:
    tile = movie("alloy", (32,) * dimension, 31, pixels=16.0, duration=8.0)
    between = CubicSpline(tile.times, tile.phi)
    times = np.linspace(tile.times[2], tile.times[-1], count)

    def frame(index: int) -> np.ndarray:
        values = np.tile(between(times[index]), [side // 32] * dimension)
        return values + np.random.default_rng(index).normal(0, noise * MATERIAL.gap, values.shape)

    frames = Frames((count, *[side] * dimension), frame)
    ch.Series(frames, times, np.array(tile.length) * side / 32).save(path)


def measure(path: Path, ranks: int) -> tuple[float, float]:
    launcher = [shutil.which("mpirun"), "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "benchmarks.inverse_scaling", path]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def run(quick: bool, output: Path) -> str:
    rows = []
    for dimension, side, count, noise, shared in QUICK if quick else FULL:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "series.npz")
            write(path, dimension, side, count, noise)
            seconds, memory = measure(path, 1)
            row = [f"{count} of {side}{'²³'[dimension - 2]}", f"{noise:.0%}"]
            row += [f"{seconds:.1f}", f"{memory:.2f}", "", ""]
            if shared:
                halved, memory = measure(path, 2)
                row[-2:] = f"{seconds / halved:.2f}×", f"{memory:.2f}"
        rows.append(row)
    header = ["Frames", "Noise", "Seconds", "Peak GB", "Speed-up on 2 ranks", "Peak GB a rank"]
    return markdown(header, rows)


if __name__ == "__main__":
    source, start = Path(sys.argv[1]), time.perf_counter()
    fit = ch.identify(ch.load(source), gamma=MATERIAL.model.gamma, method="weak")
    fit.save(source.with_name("fit"))
    elapsed, peak = time.perf_counter() - start, max(world().allgather(peak_gigabytes()))
    if world().rank == 0:
        print(json.dumps([elapsed, peak]))
