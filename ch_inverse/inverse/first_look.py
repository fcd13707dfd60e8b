"""From series to an inverse problem: each run is scanned, steadied, prepared and checked."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from ..camera.instrument import Camera
from ..camera.optics import Blur
from ..errors import InputError
from ..functions.laws import constants_of
from ..series import Series
from .data import checks
from .data.faults.featureless import featureless
from .data.noise import measure_noise
from .data.prepared import PreparedSeries
from .data.scan import Scan, scan_series
from .data.shot import Shot
from .fit_options import FitOptions
from .problem import InverseProblem
from .sighting.survey import Sighting, sight


def first_look(series: Sequence[Series], options: FitOptions, hold_out: bool) -> InverseProblem:
    """Prepare each run, refuse what is hopeless, and gather the cautions."""
    runs, sightings, warnings = [], [], []
    for run, one in enumerate(series):
        prefix = f"{one.name}: " if len(series) > 1 else ""
        shot = replace(_recorded(one, options, prefix), run=run)
        sightings.append(sighted(shot, options))
        data, reason = least_corrected(shot, sightings[-1], options)
        if reason:
            raise type(reason)(f"{prefix}{reason}")
        runs.append(data)
    static = [data for data in runs if checks.is_static(data)]
    at_rest = options.equilibrium or static == runs
    if at_rest:
        warnings += _at_rest(options)
    elif static:
        names = ", ".join(data.series.name for data in static)
        warnings.append(f"Left out {names}: nothing changes there beyond the noise.")
        runs = [data for data in runs if data not in static]
    held_out = [data.test_frames if hold_out and not at_rest else [] for data in runs]
    return InverseProblem(options, runs, held_out, at_rest, warnings, sightings)


def steadied(series: Series, options: FitOptions) -> tuple[Scan, Camera]:
    """Return a run within the time range, as the camera that its frames show corrects it.

    This refuses nothing that has a pattern. Collective.
    """
    comm, progress = options.comm, options.progress
    scan = scan_series(series.take(options.indices(series)), comm, progress)
    shot = Shot.of(scan, measure_noise(scan, comm))
    if not featureless(scan, shot.noise, comm):
        with suppress(InputError):  # A specimen may be too thin to show its camera.
            seen = shot.through(sighted(shot, options).certain)
            return seen.scanned(comm, progress)[0], seen.camera
    return scan, shot.camera


def sighted(shot: Shot, options: FitOptions) -> Sighting:
    """Return what the frames show of their camera, with the blur that is given. Collective."""
    if not options.camera:
        return Sighting(shot.camera, shot.camera)
    found = sight(shot, options.comm)
    if not options.blur:
        return found
    blur = Blur((options.blur**2,) * len(shot.box))
    certain, suspected = (replace(one, blur=blur) for one in (found.certain, found.suspected))
    return replace(found, certain=certain, suspected=suspected)


def least_corrected(
    shot: Shot, sighting: Sighting, options: FitOptions
) -> tuple[PreparedSeries, InputError | None]:
    """Prepare a run with its certain faults corrected, and say why it is refused, if it is.

    The suspected faults are corrected too if only that saves it. Collective.
    """
    data = PreparedSeries(shot.through(sighting.certain), options.comm, options.progress)
    reason = checks.refusal(data)
    if reason and sighting.suspected.faults != sighting.certain.faults:
        with suppress(InputError):
            other = shot.through(sighting.suspected)
            better = PreparedSeries(other, options.comm, options.progress)
            if not checks.refusal(better):
                return better, None
    return data, reason


def _recorded(series: Series, options: FitOptions, prefix: str) -> Shot:
    frames, comm = options.indices(series), options.comm
    if len(frames) == 1 and len(series) > 1 and not options.equilibrium:
        frames = [max(frames[0] - 1, 0), max(frames[0], 1)]  # One time needs a difference.
    scan = scan_series(series.take(frames), comm, options.progress)
    if len(scan.series) == 1 and not options.equilibrium:
        where = " in the time range" * (len(frames) < len(series))
        raise InputError(prefix + checks.single_frame(scan, where))
    noise = measure_noise(scan, comm)
    if reason := featureless(scan, noise, comm):
        raise InputError(prefix + reason)
    return Shot.of(scan, noise)


def _at_rest(options: FitOptions) -> list[str]:
    cause = "" if options.equilibrium else " do not change beyond the noise, so they"
    cause = f"The frames{cause} are taken as an equilibrium, which "
    if terms := options.further.terms:
        cure = f"Leave out {options.further.flag}, or give moving frames."
        raise InputError(f"{cause}has no {terms[0].name}. {cure}")
    if (options.potential and not options.potential.constants) or constants_of(options.mobility):
        raise InputError(cause + "says nothing about the mobility. Give frames that change.")
    warning = cause + "cannot separate b from f′: only f′ can be found, and b = 1 stands in."
    return [] if options.mobility else [warning]
