"""The optional terms among which a fit by simulation selects, each without any effect at first."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..observation.dust import Dust
from ..observation.fixed_pattern import FixedPattern
from ..observation.light import (
    FINER_DEGREES,
    SMOOTH_DEGREES,
    DarkLevel,
    FlatField,
    LampLevels,
    units_of_degree,
)
from ..observation.motion import FrameShifts
from ..observation.point_spread import SHAPE_COUNT, BlurShape, BlurWidth, FocusDrift
from ..observation.response import Bend, BendShape, Emission, Response
from ..observation.warp import Turn, Warp, Zoom
from ..parameter_block import ParameterBlock
from .data.prepared import PreparedSeries
from .inference.unknowns import Unknowns
from .problem import InverseProblem

SOURCE_TRIAL_DEGREE = 2  # A source on trial is a parabola. Any other shape has a share in one.
MAX_LAMP_KNOTS = 9  # Of the lamp's broken line. The frames' means give the levels in between.


class CameraCandidates(NamedTuple):
    """`every` block that the cameras may have, and those `present` in the prepared frames."""

    every: list[ParameterBlock]
    present: list[ParameterBlock]


class ExcludedBlur(BlurWidth):
    """A blur that the options rule out. It is tried all the same, so it cannot pass for a grid."""

    name = "blur, which the options keep out of the fit"

    @property
    def linear(self) -> bool:
        return True


def source_candidates(problem: InverseProblem, unknowns: Unknowns) -> list[ParameterBlock]:
    """Return the curve of each source term that the fit looks for."""
    zeros = (replace(problem.free_curve(x), interval=unknowns.interval) for x in problem.candidates)
    return [curve.with_degree(SOURCE_TRIAL_DEGREE) for curve in zeros]


def camera_candidates(problem: InverseProblem) -> CameraCandidates:
    options = problem.options
    every, present = _blur_blocks(problem), list[ParameterBlock]()
    if not options.camera:
        return CameraCandidates(every, present)
    if options.blur:
        present += every
    elif every and (blur := problem.runs[0].camera.blur):  # The frames alone suggest it.
        present += [x.of_variance(blur.variances[0]) for x in every if isinstance(x, BlurWidth)]
    widths = [block for block in every if isinstance(block, BlurWidth) and not block.linear]
    for run, data in enumerate(problem.runs):
        own = _run_blocks(problem, run)
        every, present = every + own.every, present + own.present
        if own.every:
            every += _warp_blocks(problem, data)
            for width in widths:
                every += FocusDrift.blocks(data.times, width.unit, data.acquisition.run)
    return CameraCandidates(every + _grey_curve_blocks(problem), present)


def _grey_curve_blocks(problem: InverseProblem) -> list[ParameterBlock]:
    """Return the bends of the grey scale. They keep the ends of the frames' range."""
    if problem.options.response == 1 or not all(x.may_bend for x in problem.calibrations):
        return []
    ranges, blocks = np.concatenate([data.ranges for data in problem.runs]), list[ParameterBlock]()
    for kind in (Emission, Response):
        straight = kind((float(ranges.min()), float(ranges.max())))
        blocks += [
            Bend(np.zeros(1), straight, optional=True),
            BendShape(np.zeros(len(straight.bends) - 1), straight, optional=True),
        ]
    return blocks


def _warp_blocks(problem: InverseProblem, data: PreparedSeries) -> list[ParameterBlock]:
    """Return the rotation and the zoom of a plane. Frames that stay periodic have neither."""
    axes, run = data.acquisition.raw.series.axes, data.acquisition.run
    if len(axes) != 2 or any(x.periodic for x in axes) or not problem.calibrations[run].may_drift:
        return []
    still = Warp.none(axes, len(data))
    unit = 2 / (data.scales.core_band * max(still.lengths))
    return [x for kind in (Turn, Zoom) for x in kind.blocks(data.times, unit, run, still=still)]


def _blur_blocks(problem: InverseProblem) -> list[ParameterBlock]:
    runs, options = problem.runs, problem.options
    dimension, *others = {len(data.series.axes) for data in runs}
    if others:
        return []
    core_band, pattern = np.mean([(x.scales.core_band, x.scales.wavenumber) for x in runs], axis=0)
    wavenumber = float(min(0.7 * core_band, 2 * pattern))  # A blur shows best at about this.
    if options.camera and options.blur != 0:
        width = BlurWidth.of(wavenumber, dimension, options.blur)
        return [width, BlurShape(np.zeros(SHAPE_COUNT), optional=True)]
    filmed = any(data.noisy and not data.acquisition.computed for data in runs)
    return [ExcludedBlur.of(wavenumber, dimension, None)] if filmed else []


def _run_blocks(problem: InverseProblem, place: int) -> CameraCandidates:
    """Return the blocks of one run's light and stage. A fault that is certain is not optional."""
    data = problem.runs[place]
    run, camera, size = data.acquisition.run, data.camera, data.scales.spread
    calibration, dimension = problem.calibrations[run], len(data.series.axes)
    if (seen := calibration.light) is None:
        return CameraCandidates([], [])
    even = replace(seen, levels=0 * seen.levels, field=0 * seen.field, spots=None)

    def flat_field(degrees: tuple[int, ...]) -> FlatField:
        zeros = np.zeros(len(units_of_degree(dimension, degrees)))
        return FlatField(zeros, size, even, degrees, run=run, optional=True)

    knots = _lamp_knots(data, problem.training(place), problem.options.policy.segment_motion)
    hats = np.array([np.interp(data.times, data.times[knots], x) for x in np.eye(len(knots))[1:]])
    levels, steady = seen.levels[knots[1:]], 0 * data.times
    lamp = LampLevels(
        -levels / size, size, even, hats, levels, calibration.doubt, steady, run=run, optional=True
    )
    dark, smooth = (
        DarkLevel(np.zeros(1), size, even, run=run, optional=True),
        flat_field(SMOOTH_DEGREES),
    )
    still, scale = np.zeros((len(data), dimension)), 1 / data.scales.core_band
    stage = FrameShifts(np.zeros(0), still, scale, run=run, optional=True)

    present: list[ParameterBlock] = [dark] if camera.light else []
    if camera.light and camera.light.levels.any():
        flicker, optional = seen.levels - levels @ hats, not calibration.certain.light
        present.append(replace(lamp, values=0 * levels, flicker=flicker, optional=optional))
    if camera.light and camera.light.field.any():
        values = np.tensordot(smooth.polynomials, camera.light.field, dimension) / size
        present.append(replace(smooth, values=values))
    if camera.light and seen.spots is not None:
        present.append(Dust.of(seen.spots, size, even, run))
    if camera.pattern:
        present.append(FixedPattern(np.zeros(0), camera.pattern, run=run))
    if camera.shifts is not None:
        optional = calibration.certain.shifts is None
        present.append(replace(stage, shifts=camera.shifts, optional=optional))
    every: list[ParameterBlock] = [dark, lamp, smooth, flat_field(FINER_DEGREES)]
    return CameraCandidates([*every, stage] if calibration.may_drift else every, present)


def _lamp_knots(data: PreparedSeries, frames: Sequence[int], motion: float) -> list[int]:
    """Return frame 0, and the last frames of some or all of the segments."""
    places = data.trajectory.keyframes(frames, motion * data.scales.spread)
    places = [*places[1 : -1 : 1 + len(places) // MAX_LAMP_KNOTS], places[-1]]
    return sorted({0, *(frames[place] for place in places)})
