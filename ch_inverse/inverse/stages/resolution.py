"""Whether the frames resolve their interfaces well enough that curves are worth fitting."""

import numpy as np

from ...parallel import together
from ..data.checks import MIN_INTERFACE_PIXELS
from ..interfaces.frame import Frame
from ..interfaces.segmentation import segmented
from ..problem import InverseProblem

GAUSSIAN_STEEPNESS = np.sqrt(2 * np.pi)  # A blurred step's range over its slope, in its widths.


def is_segmented(problem: InverseProblem) -> str | None:
    """Return why no curves are fitted, if that is clear before any other test. Collective."""
    options = problem.options
    if options.method == "sharp":
        return "The user asked for the law of motion alone."
    if not (may_skip_curves(problem) and all(data.scan.two_valued for data in problem.runs)):
        return None
    if not all(segmented(data.acquisition.raw.series, options) for data in problem.runs):
        return None
    return "The frames are masks or label images, and b and F need the values within an interface."


def is_unresolved(problem: InverseProblem) -> str | None:
    """Return why no curves are fitted, if the phases are distinct and their interfaces too thin.

    Frames from before the phases are distinct can give curves at any resolution. Collective.
    """
    options, widths = problem.options, list[float]()
    if not (frames := distinct_throughout(problem)):
        return None
    for data, last in zip(problem.runs, frames, strict=True):
        blur = (options.blur or 0) / last.pixel
        pixels = GAUSSIAN_STEEPNESS * np.sqrt(max(np.mean(last.pixel_widths**2) - blur**2, 0))
        # Exact samples of a solver's grid can give curves with fewer pixels than a camera needs.
        if pixels > (MIN_INTERFACE_PIXELS if data.noisy else options.policy.min_exact_pixels):
            return None
        widths.append(pixels)
    without = ", without the blur," * bool(options.blur)
    return (
        f"The phases are distinct from the first frame on, and an interface{without} is at most "
        f"{max(widths):.1f} pixels wide, which is too few for b and F."
    )


def distinct_throughout(problem: InverseProblem) -> list[Frame]:
    """Return each run's last frame, if all runs start and end as two distinct phases. Collective.

    The list is empty for a known solver's frames, or if the user asks for a fit of curves.
    """
    options, frames = problem.options, []
    if not may_skip_curves(problem) or any(data.acquisition.computed for data in problem.runs):
        return []
    for data in problem.runs:
        found = segmented(data.acquisition.raw.series, options)
        with together(options.comm):
            last = found.last if found and found.frame(0) else None
        if not last:
            return []
        frames.append(last)
    return frames


def may_skip_curves(problem: InverseProblem) -> bool:
    """Whether the user has asked for nothing that needs a fit of curves."""
    options = problem.options
    given = options.mobility or options.potential or options.further.terms or options.thermal_energy
    return options.method == "auto" and not (given or problem.at_rest)
