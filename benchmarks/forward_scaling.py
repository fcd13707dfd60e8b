"""The cost of a step as the mesh grows, and on 1 rank against 2.

Each measurement is a process of its own, so that its peak memory is its own. Times are wall-clock
seconds, which need a quiet machine.
"""

import json
import os
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

from ch_inverse.parallel import world

from .simulation_cases import markdown, size, time_steps

# Dimension, cells, assembly, steps, and whether to repeat on 2 ranks.
FULL = [
    (2, 32, "auto", 20, False),
    (2, 64, "auto", 20, False),
    (2, 128, "auto", 20, True),
    (2, 256, "auto", 6, True),
    (3, 12, "auto", 20, False),
    (3, 24, "auto", 10, True),
    (3, 48, "auto", 4, True),
    (2, 64, "ufl", 6, False),
    (2, 128, "ufl", 4, True),
    (3, 16, "ufl", 4, True),
]
QUICK = [(2, 16, "auto", 4, False), (2, 32, "auto", 4, True)]


def measure(ranks, *case):
    mpirun = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    done = subprocess.run(
        [
            *[mpirun, "-n", str(ranks)] * (ranks > 1),
            sys.executable,
            "-m",
            __name__,
            json.dumps(case),
        ],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def run(quick: bool, output: Path) -> str:
    rows = []
    for dimension, cells, assembly, steps, shared in QUICK if quick else FULL:
        seconds, iterations, memory = measure(1, dimension, cells, assembly, steps)
        row = [size(dimension, cells), {"auto": "default", "ufl": "UFL assembly"}[assembly]]
        row += [f"{seconds:.3g}", f"{iterations:.0f}", f"{memory:.2f}", "", ""]
        if shared:
            halved, _, memory = measure(2, dimension, cells, assembly, steps)
            row[-2:] = f"{seconds / halved:.2f}×", f"{memory:.2f}"
        rows.append(row)
    header = ["Cells", "Path", "Seconds a step", "GMRES iterations a step", "Peak GB"]
    return markdown([*header, "Speed-up on 2 ranks", "Peak GB a rank"], rows)


def peak_gigabytes():
    """Prefer Linux's own figure: `ru_maxrss` carries over that of the process that started this."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


if __name__ == "__main__":
    dimension, cells, assembly, steps = json.loads(sys.argv[1])
    timing = time_steps(dimension, cells, steps, time.perf_counter, assembly=assembly)
    peak = max(world().allgather(peak_gigabytes()))
    if world().rank == 0:
        print(json.dumps([timing.seconds, timing.linear_iterations, peak]))
