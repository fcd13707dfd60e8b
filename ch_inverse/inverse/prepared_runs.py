"""From series to an inverse problem: each run is scanned, calibrated, prepared and checked."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import InputError, UnfittableError
from ..functions.laws import constants_of
from ..observation.point_spread import Blur
from ..series import Series
from .data import checks
from .data.acquisition import Acquisition
from .data.calibration.from_frames import Calibration, calibrate
from .data.faults.featureless import featureless
from .data.noise import measure_noise
from .data.prepared import PreparedSeries
from .data.repairs.order import true_order
from .data.repairs.overlays import find_overlays
from .data.repairs.stripes import find_scan_lines
from .data.scan import Scan, scan_series
from .fit_options import FitOptions
from .interfaces.segmentation import without_labels
from .problem import InverseProblem


def prepare_runs(
    series: Sequence[Series], options: FitOptions, hold_out: bool
) -> InverseProblem | UnfittableError:
    """Prepare each run. Raise on bad input, and return the error if no fit can follow a run."""
    runs, calibrations, warnings = [], [], []
    for run, one in enumerate(series):
        prefix = f"{one.name}: " if len(series) > 1 else ""
        data, calibration, reason = prepare_run(one, _recorded(one, options, prefix, run), options)
        calibrations.append(calibration)
        if isinstance(reason, UnfittableError):
            return UnfittableError(f"{prefix}{reason}")
        if reason:
            raise InputError(f"{prefix}{reason}")
        runs.append(data)
    static = [data for data in runs if checks.is_static(data)]
    at_rest = options.equilibrium or static == runs
    if at_rest:
        warnings += equilibrium_warnings(options)
    elif static:
        names = ", ".join(data.series.name for data in static)
        warnings.append(f"Left out {names}: nothing changes there beyond the noise.")
        runs = [data for data in runs if data not in static]
    held_out = [data.test_frames if hold_out and not at_rest else [] for data in runs]
    return InverseProblem(options, runs, held_out, at_rest, warnings, calibrations)


def prepare_run(
    series: Series, recorded: Acquisition, options: FitOptions
) -> tuple[PreparedSeries, Calibration, InputError | None]:
    """Mend, calibrate and prepare a run. Also return any reason to refuse it. Collective."""
    options = _for_frames(recorded, options)
    acquisition = _with_mended_pixels(series, recorded, options)
    data, reason = _least_corrected(
        acquisition, found := _calibrated(acquisition, options), options
    )
    if options.camera and (order := true_order(data.trajectory, data.first)):
        acquisition = acquisition.repaired(
            series, acquisition.repairs.reordered(*order), options.comm
        )
        found = _calibrated(acquisition, options)
        data, reason = _least_corrected(acquisition, found, options)
    return data, found, reason


def _for_frames(acquisition: Acquisition, options: FitOptions) -> FitOptions:
    """Return options that look for no camera in masks, whose grey values are not a camera's."""
    return replace(options, camera=False, response=None) if acquisition.raw.two_valued else options


def _with_mended_pixels(
    series: Series, acquisition: Acquisition, options: FitOptions
) -> Acquisition:
    """Undo a known response, hide the overlays, and then take out the stripes."""
    comm = options.comm
    if (power := options.response or 1) != 1:
        _check_black_level(acquisition, power)
        acquisition = acquisition.repaired(series, replace(acquisition.repairs, power=power), comm)
    if options.camera and (overlays := find_overlays(acquisition.raw, comm)):
        repairs = replace(acquisition.repairs, overlays=overlays)
        acquisition = acquisition.repaired(series, repairs, comm)
    if options.camera and (lines := find_scan_lines(acquisition.raw, comm)):
        repairs = replace(acquisition.repairs, scan_lines=lines)
        acquisition = acquisition.repaired(series, repairs, comm)
    return acquisition


def _check_black_level(acquisition: Acquisition, power: float) -> None:
    darkest = float(np.nanquantile(acquisition.raw.series.frame(-1), 0.02))
    if darkest < -3 * acquisition.noise.deviation:
        raise InputError(
            f"--response {power:g} needs grey values that are 0 at black, and these go down to "
            f"{darkest:.3g}. Leave out --phi-range and give --phases, or use --response auto."
        )


def steadied(series: Series, options: FitOptions) -> tuple[Scan, Acquisition]:
    """Return a run within the time range, corrected for the camera calibrated from its frames.

    Unlike `prepare_runs`, this function refuses no run that has a pattern. Collective.
    """
    comm, progress = options.comm, options.progress
    scan = scan_series(without_labels(series.take(options.indices(series)), comm), comm, progress)
    acquisition = Acquisition.of(scan, measure_noise(scan, comm))
    options = _for_frames(acquisition, options)
    if not featureless(scan, acquisition.noise, comm):
        with suppress(InputError):  # A specimen may be too thin to show its camera.
            acquisition = _with_mended_pixels(series, acquisition, options)
            seen = acquisition.through(_calibrated(acquisition, options).certain)
            return seen.scanned(comm, progress)[0], seen
    return acquisition.raw, acquisition


def _calibrated(acquisition: Acquisition, options: FitOptions) -> Calibration:
    """Return the camera's calibration from the frames, with any given blur. Collective."""
    if not options.camera:
        return Calibration(acquisition.camera, acquisition.camera)
    found = calibrate(acquisition, options.policy, options.comm)
    return (
        found.with_blur(Blur((options.blur**2,) * len(acquisition.box))) if options.blur else found
    )


def _least_corrected(
    acquisition: Acquisition, calibration: Calibration, options: FitOptions
) -> tuple[PreparedSeries, InputError | None]:
    """Prepare a run with its certain faults corrected. Also return any reason to refuse the run.

    The suspected faults are corrected too if the run would otherwise be refused. Collective.
    """
    data = PreparedSeries(acquisition.through(calibration.certain), options.comm, options.progress)
    reason = checks.refusal(data)
    if reason and calibration.suspected.faults != calibration.certain.faults:
        with suppress(InputError):
            other = acquisition.through(calibration.suspected)
            better = PreparedSeries(other, options.comm, options.progress)
            if not checks.refusal(better):
                return better, None
    return data, reason


def _recorded(series: Series, options: FitOptions, prefix: str, run: int) -> Acquisition:
    frames, comm = options.indices(series), options.comm
    if len(frames) == 1 and len(series) > 1 and not options.equilibrium:
        frames = [max(frames[0] - 1, 0), max(frames[0], 1)]  # A rate needs two frames.
    scan = scan_series(without_labels(series.take(frames), comm), comm, options.progress)
    if len(scan.series) == 1 and not options.equilibrium:
        where = " in the time range" * (len(frames) < len(series))
        raise InputError(prefix + checks.single_frame(scan, where))
    noise = measure_noise(scan, comm)
    if reason := featureless(scan, noise, comm):
        raise InputError(prefix + reason)
    return replace(Acquisition.of(scan, noise), run=run)


def equilibrium_warnings(options: FitOptions) -> list[str]:
    """Return what the user is told of frames at rest, or refuse options that need motion."""
    cause = "" if options.equilibrium else " do not change beyond the noise, so they"
    cause = f"The frames{cause} are taken as an equilibrium, which "
    if terms := options.further.terms:
        cure = f"Leave out {options.further.flag}, or give moving frames."
        raise InputError(f"{cause}has no {terms[0].name}. {cure}")
    if (options.potential and not options.potential.constants) or constants_of(options.mobility):
        raise InputError(cause + "says nothing about the mobility. Give frames that change.")
    warning = cause + "cannot separate b from f′: only f′ can be found, and b = 1 stands in."
    return [] if options.mobility else [warning]
