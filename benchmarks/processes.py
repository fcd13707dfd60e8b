"""A measurement in processes of its own, so that its peak memory is its own."""

import json
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

from ch_inverse.parallel import world


def launched(ranks: int, *arguments: object) -> str:
    """Run Python with these arguments, and return what it prints."""
    mpirun = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    command = [*[mpirun, "-n", ranks] * (ranks > 1), sys.executable, *arguments]
    return subprocess.run(
        list(map(str, command)),
        cwd=Path(__file__).parents[1],
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout


def measured(module: str, ranks: int, *arguments: object) -> list[float]:
    """Run a module, and return what it gives to `report`, and then a rank's peak gigabytes."""
    return json.loads(launched(ranks, "-m", module, *arguments).splitlines()[-1])


def report(*figures: float) -> None:
    peak = max(world().allgather(_peak_gigabytes()))
    if world().rank == 0:
        print(json.dumps([*figures, peak]))


def _peak_gigabytes() -> float:
    """Prefer Linux's own figure: `ru_maxrss` carries over that of the process that started this."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
