"""The stage "summary": what is claimed, the kinetics, and advice for the next movie."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError, SolverError
from ...fit import Fit
from ...observation.camera import Camera
from ...parallel import together
from ...results import CameraRecord, Quantity, SharpInterface
from ...series import Series
from ..fit_options import FitOptions
from ..interfaces.segmentation import Segmentation
from ..problem import InverseProblem
from ..solution import Failure
from ..validation.assessment import without_curves
from .next_recording import next_recording
from .phases import unused_phases_warning
from .resolution import may_skip_curves
from .run_summaries import RunSummary, summarize_runs
from .sharp_interface import disagreement, fit_sharp_interface
from .validation import Result

STEP_CHOICES = {
    1: ("claimed b and f′ as curves", "They are identified on {share:.0%} of the range of φ."),
    2: ("claimed only a double well", "The curves are not identified, but the well predicts."),
    3: ("claimed only the kinetics", "No curve is identified, and no double well stands in."),
}


def summarize(
    runs: Sequence[Series], options: FitOptions, result: Result, final: bool = True
) -> Fit:
    """Return the fit that the user gets. The camera of a fit that failed is not believed.

    Only a `final` fit gets the law of its interfaces' motion.
    """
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
    summaries = summarize_runs(runs, options, prepared, scale)
    if not (final and options.method == "auto") or fit.equilibrium:
        return _with_kinetics(fit, summaries, options, bool(scale))
    with together(options.comm):
        late = all(one.phases and one.phases.frame(0) for one in summaries)
    wanted = late or fit.step > 1 or options.interface_energy
    mobility = fit.mobility if fit.step == 1 else None
    law = fit_sharp_interface(_phases(summaries), options, mobility=mobility) if wanted else None
    misfits = fit.step == 3 and fit.verdict and fit.verdict.grade in ("fair", "poor")
    if law and law.mechanism and late and misfits and may_skip_curves(first):
        # Thin interfaces behind a blur make curves misfit too, and a cause for that would be false.
        reason = "The phases are distinct from the first frame on, and gave no b and F as curves."
        options.monitor.record("withdrew the curves and their diagnosis", reason)
        return _curveless(
            law, summarize_runs(runs, options, first.runs) if scale else summaries, options, reason
        )
    fit = replace(fit, sharp_interface=law, warnings=(*fit.warnings, *disagreement(fit, law)))
    return _with_kinetics(fit, summaries, options, bool(scale))


def interfaces_only(
    runs: Sequence[Series], options: FitOptions, problem: InverseProblem, reason: str
) -> Fit:
    """Return the law of motion and the kinetics, without curves for a `reason`. Collective."""
    options.monitor.begin("summary")
    options.monitor.record("fitted no curves", reason, step=3)
    summaries = summarize_runs(runs, options, problem.runs)
    law = fit_sharp_interface(_phases(summaries), options, needed=True)
    if not law and options.method == "sharp":
        raise InputError(
            "--method sharp needs planes or volumes whose last frame shows two distinct phases. "
            "Leave it out, or end the movie at such a frame with --t-range."
        )
    return _curveless(law, summaries, options, reason)


def _curveless(
    law: SharpInterface | None, summaries: Sequence[RunSummary], options: FitOptions, reason: str
) -> Fit:
    """Return a fit that has no curves for a `reason`. Its verdict is on the `law`, if given."""
    fit = without_curves([x.scan for x in summaries], [x.noise for x in summaries], options, reason)
    # The search for other faults of a camera assumes that the interfaces are resolved.
    cameras = [
        Camera(x.camera.times, shifts=x.camera.shifts) if law else x.camera for x in summaries
    ]
    fit = replace(fit, camera=_unfitted_camera(cameras, fit, options))
    if law and fit.verdict:
        good = (law.explained or 0) >= options.policy.good_explained_motion
        grade = "poor" if not law.mechanism else "good" if good else "fair"
        verdict = replace(
            fit.verdict, grade=grade, summary=f"{law.summary} {reason}", held_out=True
        )
        mended = tuple(text for one in summaries for _, text in one.repairs.findings())
        fit = replace(fit, method="sharp", verdict=verdict, warnings=mended, sharp_interface=law)
    return _with_kinetics(fit, summaries, options, scaled=bool(law))


def _phases(summaries: Sequence[RunSummary]) -> list[Segmentation | None]:
    return [one.phases for one in summaries]


def kinetics_only(runs: Sequence[Series], options: FitOptions, failure: Failure) -> Fit:
    """Return step 3 in place of an error, or raise the error if it may lie in what the user gave.

    Domains that grow show that the frames are neither noise nor in reverse order. Collective.
    """
    error = failure.error
    if isinstance(error, SolverError) and (options.petsc_options or options.alpha):
        raise error
    options.monitor.begin("summary")
    summaries = summarize_runs(runs, options)
    wanted = options.method in ("auto", "sharp")
    law = fit_sharp_interface(_phases(summaries), options) if wanted else None
    if law and law.mechanism:
        return _curveless(law, summaries, options, f"No curves could be fitted. {error}")
    growths = [one.growth for one in summaries]
    if not all(growths):
        raise error
    first, last = np.median([growth for growth in growths if growth], axis=0)
    reason = (
        f"No fit could be made. {error} But the domains grow, from {first:.3g} to {last:.3g}, "
        "so the frames are neither noise nor in reverse order, and their kinetics stand."
    )
    options.monitor.begin("summary")
    options.monitor.record(STEP_CHOICES[3][0], reason, step=3, first_size=first, last_size=last)
    return replace(_curveless(None, summaries, options, reason), sharp_interface=law)


def _unfitted_camera(cameras: Sequence[Camera], fit: Fit, options: FitOptions) -> CameraRecord:
    blur = Quantity(options.blur) if options.blur else None
    return CameraRecord(tuple(cameras), blur=blur, grey_scale=fit.camera.grey_scale)


def _with_kinetics(
    fit: Fit, summaries: Sequence[RunSummary], options: FitOptions, scaled: bool
) -> Fit:
    unused = [unused_phases_warning(options)] if options.phases and not scaled else []
    law = fit.sharp_interface
    if options.interface_energy and not (law and (law.mobility or law.viscosity)):
        unused.append(
            "--interface-energy was not used: it gives b or η only for interfaces that move by "
            "diffusion or by flow."
        )
    return replace(
        fit,
        camera=replace(fit.camera, repairs=tuple(one.repairs for one in summaries)),
        warnings=(*unused, *fit.warnings),
        kinetics=tuple(one.kinetics for one in summaries),
        next_recording=next_recording(fit, summaries),
    )
