"""Which frames enter the equation, and whether the paper's method can take them."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...functions.laws import FormulaLaw
from ...grid import Array
from ...parallel import divide
from ...series import Series
from ..problem import Problem

FEWEST_SAMPLES = 4


@dataclass(frozen=True)
class Step:
    """The equation at frame `index`, with ∂ₜφ the change since frame `before` over `duration`."""

    index: int
    before: int
    duration: float
    weight: float


def unknowns(problem: Problem) -> tuple[str, ...]:
    """Return the functions in which the equation is linear, out of b and c = b f′."""
    if problem.equilibrium or problem.mobility is not None:
        return ("interdiffusion",)
    return ("mobility",) if problem.potential is not None else ("mobility", "interdiffusion")


def check(problem: Problem) -> None:
    """Refuse what the method cannot take."""
    for name, law in (("mobility", problem.mobility), ("potential", problem.potential)):
        if isinstance(law, FormulaLaw) and law.constants:
            raise _beyond(f"cannot fit the {name}'s free constants ({', '.join(law.constants)})")
    if problem.potential is not None and (problem.equilibrium or problem.mobility is not None):
        raise InputError("Nothing is left to identify. Leave out --potential.")
    for run in problem.runs:
        if set(run.boundary) != {"periodic"}:
            raise _beyond(f"needs periodic data, and {run.name} is {', '.join(run.boundary)}")
        if run.mask is not None and not run.mask.all():
            raise _beyond(f"needs whole frames, and {run.name} has a mask")
        if min(run.shape) < FEWEST_SAMPLES:
            raise InputError(
                f"The frames of {run.name} have shape {run.shape}, and cubic splines need "
                f"{FEWEST_SAMPLES} samples along each axis. Remove the short axis."
            )


def plan(problem: Problem, run: Series) -> list[Step]:
    """Return the steps of a run, weighted by their durations. A single time is one step."""
    indices = problem.indices(run)
    if problem.equilibrium:
        return [Step(index, index, 1.0, 1 / len(indices)) for index in indices]
    if indices == [0]:
        raise InputError(
            f"The time derivative at t = {run.times[0]:g} needs an earlier frame, and {run.name} "
            "has none. Use more frames (--t-range), or --equilibrium if φ is at rest."
        )
    durations = np.diff(run.times, prepend=np.nan).tolist()
    return [
        Step(index, index - 1, durations[index], durations[index])
        for index in indices[1:] or indices
    ]


def ranges(problem: Problem, run: Series, steps: list[Step]) -> Array:
    """Return [frame, 2]: the least and greatest φ of the frames that the steps use, in order."""

    def extremes(index: int) -> tuple[float, float]:
        frame = run.frame(index)
        if np.isnan(frame).any():
            raise _beyond(f"needs whole frames, and frame {index} of {run.name} has gaps (NaN)")
        return float(frame.min()), float(frame.max())

    indices = sorted({steps[0].before, *(step.index for step in steps)})
    return np.array(divide(problem.comm, extremes, indices))


def _beyond(fault: str) -> InputError:
    return InputError(f"The paper's method {fault}. Use --method auto.")
