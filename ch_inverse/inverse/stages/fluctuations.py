"""The stage "fluctuations": with thermal noise in φ, only the innovations are unbiased."""

from dataclasses import replace

from ...errors import InputError, SolverError
from ...observation.point_spread import Blur
from ..inference.stops import Status, Stop
from ..objectives.innovations.detection import with_fluctuations
from ..objectives.innovations.equipartition import ShortWaves
from ..objectives.innovations.method import fit_innovations
from ..problem import InverseProblem
from ..solution import Attempt, Failure, FittedCurves, Solution
from ..start import starting_point
from .equation_error import weak_start
from .tabulation import tabulate


def fit_fluctuations(problem: InverseProblem) -> tuple[InverseProblem, FittedCurves | None]:
    """Return the problem as it is now understood, and the curves if it fluctuates. Collective."""
    monitor = problem.options.monitor
    monitor.begin("fluctuations")
    if not (fluctuating := with_fluctuations(problem)):
        return problem, None
    if problem.options.method == "paper":
        return replace(problem, unfitted_fluctuations=True), None
    fluctuating = _with_spectral_blur(fluctuating)
    solution, stop = fit_thermal(fluctuating)
    if solution:
        return fluctuating, tabulate(solution)
    assert stop is not None
    monitor.record("gave up fitting the fluctuations", f"The search ended because {stop.reason}.")
    if stop.status is Status.NO_MODEL:  # The noise is a camera's after all.
        return problem, None
    remark = f"φ seems to fluctuate, but that could not be fitted: {stop.reason}."
    return replace(problem, remarks=[*problem.remarks, remark], unfitted_fluctuations=True), None


def _with_spectral_blur(problem: InverseProblem) -> InverseProblem:
    """Start from the blur that the fluctuations' spectrum shows, unless the options settle it.

    A blur shows that a camera took the frames. So φ goes on beyond any clipped values, which it
    would not in the full cells of a lattice or under a solver's clamp.
    """
    options, dimension = problem.options, len(problem.runs[0].series.axes)
    if not options.camera or options.blur == 0:
        return problem
    filmed = problem.with_clipping_filled()
    if options.blur:
        return filmed
    if not (width := min(data.once(ShortWaves).blur for data in filmed.runs)):
        return problem
    evidence = f"The fluctuations' spectrum falls as through a Gaussian of the width {width:.2g}."
    options.monitor.record("started with a blur", evidence, width=width)
    blur = Blur((width**2,) * dimension)
    calibrations = [one.with_blur(blur) for one in problem.calibrations]
    cameras = [replace(data.camera, blur=blur) for data in problem.runs]
    return replace(filmed, calibrations=calibrations, reached=None).through(cameras)


def fit_thermal(problem: InverseProblem) -> Attempt:
    """Fit the innovations, from the weak form's result. Collective."""
    options = problem.options
    formulas = options.mobility or options.potential or options.further.need_a_guess
    if options.thermal_energy and not options.gamma_known and formulas:
        raise InputError(
            "A given mobility, potential or term is in units that depend on γ, which "
            "--thermal-energy is yet to give. Identify γ without the formula, and then give "
            "both, with --gamma."
        )
    clipped = max(data.scan.clipped * bool(data.camera.blur) for data in problem.runs)
    if clipped > options.policy.max_thermal_clipping:
        reason = f"{clipped:.0%} of the samples are clipped. Record or save with more room"
        return Attempt(None, Stop(Status.FAILED, reason))
    start = weak_start(replace(problem, options=options.not_searching()))
    if isinstance(start, Failure):
        return Attempt(None, Stop(Status.FAILED, str(start.error).rstrip(".")))
    corrected, weak = start.best
    biased = Solution(replace(corrected, fluctuates=False, unfitted_fluctuations=True), weak)
    options.monitor.offer(lambda: biased)
    try:
        attempt = fit_innovations(
            replace(corrected, options=options), starting_point(corrected, weak)
        )
    except SolverError as error:
        return Attempt(None, Stop(Status.FAILED, str(error).rstrip(".")))
    cut_short = attempt.stop and attempt.stop.status is Status.OUT_OF_TIME
    return attempt._replace(solution=attempt.solution or biased) if cut_short else attempt
