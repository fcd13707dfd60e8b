"""The stage "preparation": from series to an inverse problem, with a record of what they show."""

from collections.abc import Sequence

from ...errors import UnfittableError, listed
from ...series import Series
from ..fit_options import FitOptions
from ..identifiability import with_identifiable_terms
from ..prepared_runs import prepare_runs
from ..problem import InverseProblem
from ..solution import Failure


def prepare(runs: Sequence[Series], options: FitOptions) -> InverseProblem | Failure:
    """Read, calibrate and check each run, and size the further terms. Collective."""
    options.monitor.begin("preparation")
    problem = prepare_runs(runs, options, hold_out=options.method != "paper")
    if isinstance(problem, UnfittableError):
        return Failure(problem)
    for place in range(len(problem.runs)):
        _record(problem, place)
    if problem.at_rest:
        evidence = (
            "The user says so." if options.equilibrium else "Nothing changes beyond the noise."
        )
        options.monitor.record("took the frames as an equilibrium", evidence)
    if problem.samples > options.policy.preview_above_samples:  # The plan is still far off.
        per_sample = 6e-6 if problem.distorted else 1e-6  # Seconds on the reference machine.
        options.monitor.expect("Fitting", per_sample * problem.samples / options.comm.size)
    return with_identifiable_terms(problem)


def _record(problem: InverseProblem, place: int) -> None:
    data, suffix, monitor = problem.runs[place], problem.label(place), problem.options.monitor
    noise, spread, held_out = data.noise.deviation, data.scales.spread, problem.held_out[place]
    monitor.record(
        f"took the frames{suffix} as {'noisy' if data.noisy else 'free of noise'}",
        f"The noise is {noise:.3g}, and the pattern's standard deviation is {spread:.3g}.",
        noise=noise,
        spread=spread,
    )
    for fault, finding in data.acquisition.repairs.findings():
        monitor.record(f"mended the {fault}{suffix}", finding)
    certain = data.camera.faults
    calibration = problem.calibrations[data.acquisition.run]
    if suspected := [fault for fault in calibration.suspected.faults if fault not in certain]:
        evidence = "The frames suggest it, but only a fit can tell it from what the material does."
        monitor.record(f"suspected the camera{suffix} of: {listed(suspected)}", evidence)
    if certain:
        evidence = "The frames alone show it, and no material behaves like that."
        monitor.record(f"allowed for the camera{suffix}: {listed(certain)}", evidence)
    if held_out:
        times = listed([f"{time:g}" for time in data.times[held_out]])
        monitor.record(
            f"held out the frames at t = {times}{suffix}",
            f"A run of {len(data)} frames can spare {len(held_out)} for the verdict.",
            frames=len(data),
            held_out=len(held_out),
        )
