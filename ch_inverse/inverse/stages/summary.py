"""The stage "summary": what is claimed, the kinetics, and advice for the next movie."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import SolverError
from ...fit import Fit
from ...observation.camera import Camera
from ...results import CameraRecord, Quantity
from ...series import Series
from ..fit_options import FitOptions
from ..solution import Failure
from ..validation.assessment import without_curves
from .next_recording import next_recording
from .phases import unused_phases_warning
from .run_summaries import RunSummary, summarize_runs
from .validation import Result

STEP_CHOICES = {
    1: ("claimed b and f′ as curves", "They are identified on {share:.0%} of the range of φ."),
    2: ("claimed only a double well", "The curves are not identified, but the well predicts."),
    3: ("claimed only the kinetics", "No curve is identified, and no double well stands in."),
}


def summarize(runs: Sequence[Series], options: FitOptions, result: Result) -> Fit:
    """Return the fit that the user gets. The camera of a fit that failed is not believed."""
    options.monitor.begin("summary")
    fit, first, scale, prepared = result.fit, result.first, result.scale, result.fitted.problem.runs
    if fit.failed or result.has_other_physics:
        cameras = [calibration.likely for calibration in first.calibrations]
        fit = replace(fit, camera=_unfitted_camera(cameras, fit, options))
        prepared = (scale.problem(first, first.options) if scale else first).runs
    if result.well:
        fit = replace(fit.unclaimed(), step=2, double_well=result.well).with_term_curves({})
    elif not fit.identified.any():
        fit = replace(fit.unclaimed(), step=3)
    choice, evidence = STEP_CHOICES[fit.step]
    share = result.identified_share
    options.monitor.record(
        choice, evidence.format(share=share), step=fit.step, identified_share=share
    )
    return _with_kinetics(fit, summarize_runs(runs, options, prepared, scale), options, bool(scale))


def kinetics_only(runs: Sequence[Series], options: FitOptions, failure: Failure) -> Fit:
    """Return step 3 in place of an error, or raise the error if it may lie in what the user gave.

    Domains that grow show that the frames are neither noise nor in reverse order. Collective.
    """
    error = failure.error
    if isinstance(error, SolverError) and (options.petsc_options or options.alpha):
        raise error
    options.monitor.begin("summary")
    summaries = summarize_runs(runs, options)
    growths = [one.growth for one in summaries]
    if not all(growths):
        raise error
    first, last = np.median([growth for growth in growths if growth], axis=0)
    reason = (
        f"No fit could be made. {error} But the domains grow, from {first:.3g} to {last:.3g}, "
        "so the frames are neither noise nor in reverse order, and their kinetics stand."
    )
    options.monitor.record(STEP_CHOICES[3][0], reason, step=3, first_size=first, last_size=last)
    fit = without_curves([x.scan for x in summaries], [x.noise for x in summaries], options, reason)
    fit = replace(fit, camera=_unfitted_camera([one.camera for one in summaries], fit, options))
    return _with_kinetics(fit, summaries, options, scaled=False)


def _unfitted_camera(cameras: Sequence[Camera], fit: Fit, options: FitOptions) -> CameraRecord:
    blur = Quantity(options.blur) if options.blur else None
    return CameraRecord(tuple(cameras), blur=blur, grey_scale=fit.camera.grey_scale)


def _with_kinetics(
    fit: Fit, summaries: Sequence[RunSummary], options: FitOptions, scaled: bool
) -> Fit:
    unused = [unused_phases_warning(options)] if options.phases and not scaled else []
    return replace(
        fit,
        camera=replace(fit.camera, repairs=tuple(one.repairs for one in summaries)),
        warnings=(*unused, *fit.warnings),
        kinetics=tuple(one.kinetics for one in summaries),
        next_recording=next_recording(fit, summaries),
    )
