"""The time, memory and error of `ch-inverse identify`, as the data and the ranks grow.

A small periodic movie is tiled to the size wanted, given fresh noise, and streamed from a file.
Times are wall-clock seconds of the whole command, which need a quiet machine.
"""

import contextlib
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import ch_inverse as ch
from ch_inverse.cli import app, launch
from ch_inverse.frames import Frames

from .materials import MATERIALS, movie, score
from .microscope import Microscope
from .processes import measured, report
from .simulation_cases import markdown, size


@dataclass(frozen=True)
class Case:
    """Frames of a `side` that is a multiple of the `tile`'s, without the `skipped` first ones."""

    frames: int
    side: int
    noise: float
    ranks: int = 1
    tile: tuple[int, ...] = (64, 64)
    material: str = "alloy"
    camera: bool = False
    skipped: int = 0
    timing: dict = field(default_factory=lambda: {"pixels": 20.0})

    def __str__(self) -> str:
        remark = " behind a camera" * self.camera + ", late and far apart" * bool(self.skipped)
        return f"{self.frames} of {size(len(self.tile), self.side)}{remark}"


SPACE = {"tile": (32, 32, 32), "timing": {"pixels": 16.0, "duration": 8.0}}
LATE = {"tile": (128, 128), "skipped": 1, "timing": {"pixels": 20.0, "duration": 120.0}}
FULL = [
    Case(100, 128, 0.01, ranks=2),
    Case(100, 512, 0.0, ranks=2),
    Case(100, 512, 0.02, ranks=2),
    Case(100, 512, 0.01, ranks=2, camera=True),
    Case(200, 1024, 0.02),
    Case(30, 64, 0.02, ranks=2, **SPACE),
    Case(30, 128, 0.02, **SPACE),
    Case(3, 256, 0.0, ranks=2, material="blend", **LATE),
]
QUICK = [Case(12, 32, 0.0, ranks=2, tile=(32, 32), timing={"pixels": 20.0, "duration": 4.0})]


def write(case: Case, path: Path) -> ch.Series:
    """Save the movie, and return its clean tile."""
    material, repeats = MATERIALS[case.material], [case.side // side for side in case.tile]
    tile = movie(case.material, case.tile, case.frames + case.skipped, **case.timing)
    tile = tile.take(range(case.skipped, len(tile)))
    noise = case.noise * material.gap

    def frame(index: int) -> np.ndarray:
        values = np.tile(tile.frame(index), repeats)
        deviation = 0 if case.camera else noise
        return values + np.random.default_rng(index).normal(0, deviation, values.shape)

    frames = Frames((case.frames, *[case.side] * len(repeats)), frame)
    series = ch.Series(frames, tile.times, np.multiply(tile.length, repeats))
    if case.camera:
        faults = {"blur": 1.0, "drift": 6.0, "jitter": 0.3, "bleach": 0.1, "corners": 0.1}
        series = Microscope(**faults, noise=noise, margin=8).film(series)
    series.save(path)
    return tile


def rows_of(case: Case, folder: Path) -> list[list]:
    path, model, rows = folder / "series.npz", MATERIALS[case.material].model, []
    clean = write(case, path)
    for method in ("auto", "weak") if case.noise and not case.camera else ("auto",):
        arguments = ["identify", path, "--gamma", model.gamma, "--method", method, "-o"]
        seconds, memory = timed(1, *arguments, folder / method)
        fit = ch.load_fit(folder / method)
        error = score(fit, model, clean).error
        name = f"`{method}`" + f": {fit.method}" * (method == "auto")
        row = [case, f"{case.noise:.0%}", name, f"{error[0]:.2%} / {error[1]:.2%}"]
        row += [f"{seconds:.0f}", f"{memory:.2f}", "", ""]
        if case.ranks > 1 and method == "auto":
            shared, memory = timed(case.ranks, *arguments, folder / "shared")
            row[-2:] = f"{seconds / shared:.2f}×", f"{memory:.2f}"
        rows.append(row)
    return rows


def timed(ranks: int, *arguments: object) -> tuple[float, float]:
    start = time.perf_counter()
    (memory,) = measured(__name__, ranks, *arguments)
    return time.perf_counter() - start, memory


def run(quick: bool, output: Path) -> str:
    rows = []
    for case in QUICK if quick else FULL:
        with tempfile.TemporaryDirectory() as folder:
            rows += rows_of(case, Path(folder))
    header = ["Frames", "Noise", "Method", "Error", "Seconds", "Peak GB"]
    return markdown([*header, "Speed-up on 2 ranks", "Peak GB a rank"], rows)


if __name__ == "__main__":
    launch.spare_memory_work()
    with contextlib.redirect_stdout(None):
        if status := app.run(sys.argv[1:]):
            sys.exit(status)
    report()
