"""The cost of a step as the mesh grows, and on 1 rank against 2. Then that of a whole command.

Times are wall-clock seconds, which need a quiet machine. Each is the least of a few runs.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from .processes import launched, measured, report
from .simulation_cases import markdown, size, time_steps

# Dimension, cells, assembly, steps, and whether to repeat on 2 ranks.
FULL = [
    (2, 64, "auto", 12, False),
    (2, 128, "auto", 8, True),
    (2, 256, "auto", 4, True),
    (3, 12, "auto", 12, False),
    (3, 24, "auto", 4, True),
    (2, 256, "tensor", 4, True),
    (3, 24, "tensor", 6, False),
    (3, 48, "tensor", 3, True),
]
QUICK = [(2, 16, "auto", 4, True)]
RUNS = 2
NAMES = {"auto": "default", "tensor": "tensor"}

PFHUB = """
[model]
gamma = 2
mobility = "5"
potential = "5*(s - 0.3)^2*(0.7 - s)^2"
[domain]
length = [200, 200]
cells = [{cells}, {cells}]
boundary = "no-flux"
[initial]
phi = '''0.5 + 0.01*(cos(0.105*x)*cos(0.11*y) + (cos(0.13*x)*cos(0.087*y))^2 \
+ cos(0.025*x - 0.15*y)*cos(0.07*x - 0.02*y))'''
[time]
end = {end}
[solver]
assembly = "{assembly}"
"""


def whole_command(cells: int, end: float, assembly: str, runs: int) -> list[str]:
    """Return the row of PFHub's benchmark 1b, from the start of Python to the saved frames."""
    with tempfile.TemporaryDirectory() as folder:
        case, output = Path(folder, "case.toml"), Path(folder, "run.npz")
        case.write_text(PFHUB.format(cells=cells, end=end, assembly=assembly), encoding="utf-8")

        def seconds(ranks: int) -> float:
            start = time.perf_counter()
            launched(ranks, "-m", "ch_inverse", "simulate", case, "-o", output)
            return time.perf_counter() - start

        alone, shared = np.min([[seconds(1), seconds(2)] for _ in range(runs)], axis=0)
    return [size(2, cells), f"{end:g}", NAMES[assembly], f"{alone:.3g}", f"{alone / shared:.2f}×"]


def run(quick: bool, output: Path) -> str:
    rows, runs = [], 1 if quick else RUNS
    for *case, shared in QUICK if quick else FULL:
        dimension, cells, assembly, _ = case
        ranks = (1, 2) if shared else (1,)
        found = [[measured(__name__, n, json.dumps(case)) for n in ranks] for _ in range(runs)]
        (seconds, iterations, memory), *others = np.min(found, axis=0)
        row = [size(dimension, cells), NAMES[assembly]]
        row += [f"{seconds:.3g}", f"{iterations:.0f}", f"{memory:.2f}", "", ""]
        for halved, _, memory in others:
            row[-2:] = f"{seconds / halved:.2f}×", f"{memory:.2f}"
        rows.append(row)
    header = ["Cells", "Assembly", "Seconds a step", "GMRES iterations a step", "Peak GB"]
    steps = markdown([*header, "Speed-up on 2 ranks", "Peak GB a rank"], rows)
    cases = [(16, 1, "auto")] if quick else [(128, 10, "auto"), (128, 10, "tensor")]
    commands = [whole_command(*case, runs) for case in cases]
    header = [
        "Cells of PFHub 1b",
        "To t",
        "Assembly",
        "Seconds of the whole command",
        "Speed-up on 2 ranks",
    ]
    return f"{steps}\n\n{markdown(header, commands)}"


if __name__ == "__main__":
    dimension, cells, assembly, steps = json.loads(sys.argv[1])
    timing = time_steps(dimension, cells, steps, time.perf_counter, assembly=assembly)
    report(timing.seconds, timing.linear_iterations)
