"""The default solver against Newton's method with a fresh MUMPS LU in each iteration.

All solve the same equations to the same accuracy. The textbook solver starts each step from the
last φ. It is also timed with the default solver's extrapolated start, which saves it iterations.
DOLFINx assembles the residual in every row but the last.
Times are CPU seconds on one core.
"""

from pathlib import Path

from .simulation_cases import markdown, size, time_steps

SOLVERS = {
    "textbook": {"solver": "textbook"},
    "textbook, extrapolated start": {"solver": "lu"},
    # Naming the kind of preconditioner, here the default one, makes DOLFINx assemble the matrix.
    "block, assembled Jacobian": {"petsc_options": {"pc_type": "python"}},
    "block (the default)": {},
    "block, tensor assembly": {"assembly": "tensor"},
}


CASES = [(2, 64, 12, 5), (3, 12, 4, 20)]
"""Dimension, cells, steps, and the least speed-up that the default solver is to reach."""


def run(quick: bool, output: Path) -> str:
    rows = []
    for dimension, cells, steps, least in [(2, 16, 4, 1)] if quick else CASES:
        timings = {name: time_steps(dimension, cells, steps, **SOLVERS[name]) for name in SOLVERS}
        textbook = timings["textbook"]
        rows += [
            [
                size(dimension, cells),
                name,
                f"{timing.newton_iterations:.1f}",
                f"{timing.seconds:.3g}",
                f"{textbook.seconds / timing.seconds:.3g}×",
                f"{least}×" if not SOLVERS[name] else "",
                f"{abs(timing.frame - textbook.frame).max():.0e}",
            ]
            for name, timing in timings.items()
        ]
    header = ["Cells", "Solver", "Newton iterations", "Seconds a step", "Speed-up", "Target"]
    return markdown([*header, "Largest difference in φ"], rows)
