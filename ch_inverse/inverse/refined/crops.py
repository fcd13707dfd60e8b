"""Parts of large frames, so that a camera can be fitted within a budget of work."""

from dataclasses import replace

import numpy as np

from ...camera.stage import Box
from ...errors import InputError
from ..data.prepared import PreparedSeries
from ..problem import InverseProblem
from .plan import Segment

NARROWEST = 56  # In working steps: a crop's side, of which the margins leave about two thirds.
WORTH_CUTTING = 0.5  # A crop must save this share of the work, since it has open edges.
# Where crops lie, from 0 to 1 across the frame: apart from each other, to see the light everywhere.
PLACES = (
    (0.5, 0.5, 0.5),
    (0.1, 0.1, 0.9),
    (0.9, 0.9, 0.9),
    (0.1, 0.9, 0.1),
    (0.9, 0.1, 0.1),
    (0.5, 0.0, 0.5),
    (0.5, 1.0, 0.5),
)


def crop(data: PreparedSeries, share: float, place: int) -> Box | None:
    """Return a box of the recorded frames with about `share` of the samples, if that saves work."""
    shape = np.array(data.series.shape)
    steps = [data.working_basis.spacing / axis.spacing for axis in data.series.axes]
    sides = np.maximum(shape * share ** (1 / len(shape)), NARROWEST * np.array(steps))
    sides = np.minimum(sides, shape).astype(int)
    if len(shape) == 1 or np.prod(sides / shape) > 1 - WORTH_CUTTING:
        return None
    starts = ((shape - sides) * PLACES[place][: len(shape)]).astype(int)
    outside = data.grid.outside[data.grid.window]
    if outside[tuple(map(slice, starts, starts + sides))].mean() > 1 - WORTH_CUTTING:
        return crop(data, share, 0) if place else None
    starts += [part.start for part in data.shot.box]
    return tuple(map(slice, starts.tolist(), (starts + sides).tolist()))


def cropped(
    problem: InverseProblem, segments: list[Segment], share: float
) -> tuple[InverseProblem, list[Segment]]:
    """Give each segment about `share` of its frames, as a run of its own. Collective."""
    views: dict[tuple[int, Box | None], int] = {}
    result = []
    for place, one in enumerate(segments):
        data = problem.runs[one.run]
        box = crop(data, share, place % len(PLACES))
        sides = [part.stop - part.start for part in box or data.shot.box]
        work = one.work * float(np.prod(np.divide(sides, data.series.shape)))
        result.append(replace(one, run=views.setdefault((one.run, box), len(views)), work=work))
    if not any(box for _, box in views):
        return problem, segments
    try:
        return problem.cut_to(list(views)), result
    except InputError:  # A mask leaves some crop without an interior.
        return problem, segments
