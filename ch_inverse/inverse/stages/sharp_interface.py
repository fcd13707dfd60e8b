"""The stage "sharp interface": the law by which thin interfaces move."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, replace

import numpy as np

from ...errors import listed
from ...grid import Array, Axis, Interval
from ...parallel import together
from ...results import Curve, FitData, Quantity, SharpInterface
from ...results.sharp_interfaces import MECHANISMS
from ..data.scan import evenly_spaced_indices
from ..fit_options import FitOptions
from ..interfaces.pictures import outlined
from ..interfaces.segmentation import Segmentation
from ..policy import Policy
from ..sharp.mechanism import Comparison, advantage, compare_laws, main_mechanism

SECONDS, SECONDS_PER_SAMPLE = 1.5, 1e-6  # What the stage takes on the reference machine.
SHOWN_EQUATIONS = 600  # The result keeps this many for its figure.
DISAGREEMENT_Z_SCORE = 4  # Two values of K differ beyond this many standard errors.


def fit_sharp_interface(
    segmentations: Sequence[Segmentation | None],
    options: FitOptions,
    needed: bool = False,
    mobility: Curve | None = None,
) -> SharpInterface | None:
    """Return the law of motion, or None if no run ends as two distinct phases. Collective.

    Unless it is `needed`, as a fit's only result, the law also gives way to the time limit. An
    identified `mobility` tells how far K may lie from its limit.
    """
    runs, monitor = [one for one in segmentations if one], options.monitor
    samples = sum(len(one.series) * np.prod(one.series.shape) for one in runs)
    seconds = SECONDS + SECONDS_PER_SAMPLE * samples / options.comm.size
    if not runs or (not needed and monitor.seconds_left() < seconds):
        return None
    monitor.begin("sharp interface")
    runs = [one.survey(options) for one in runs]
    found = _unexplained(runs[0], options)
    if comparison := compare_laws(runs, options):
        found = _with_law(found, comparison, runs[0].axes, options, mobility)
    numbers = {name: one.value for name, one in found.quantities.items()}
    numbers |= {} if found.explained is None else {"explained": found.explained}
    monitor.record(f"named {found.mechanism or 'no mechanism'}", found.summary, **numbers)
    return found


def _peak(mobility: Curve | None, phases: Interval) -> float | None:
    """Return the mobility in the middle of an interface, over the mean of the phases."""
    if not mobility or not mobility(phases).mean() > 0:
        return None
    return float(mobility(np.mean(phases)) / mobility(phases).mean())


def disagreement(fit: FitData, law: SharpInterface | None) -> Iterator[str]:
    """Yield a warning if a fitted model implies another K than the interfaces' motion shows."""
    implied, seen = fit.properties.get("interface_diffusion"), law and law.diffusion
    if not (implied and seen and seen.standard_error):
        return
    error = np.hypot(implied.standard_error or 0, seen.standard_error)
    if abs(implied.value - seen.value) > DISAGREEMENT_Z_SCORE * error:
        yield (
            f"The curves imply K = {implied.value:.3g} for thin interfaces, but these move as with "
            f"{seen.value:.3g} ± {seen.standard_error:.2g}. Do not rely on either until "
            "a movie with larger domains settles it."
        )


def _unexplained(run: Segmentation, options: FitOptions) -> SharpInterface:
    with together(options.comm):
        first, picture = run.two_phases(run.separated[0]), outlined(run, run.separated[-1])
    summary = (
        "No law of motion could be tried. That needs five frames of two distinct phases, with "
        "interfaces that move by less than a third of their radius from frame to frame."
    )
    dark, bright = options.phases or map(float, first.phases.levels)
    return SharpInterface(
        None, None, summary, (dark, bright), first.pixel, picture, np.zeros(0), np.zeros(0)
    )


def _with_law(
    found: SharpInterface,
    comparison: Comparison,
    axes: Sequence[Axis],
    options: FitOptions,
    mobility: Curve | None,
) -> SharpInterface:
    law, main = comparison.best, main_mechanism(comparison.best)
    shown = evenly_spaced_indices(len(law.observed), SHOWN_EQUATIONS)
    explained = max(1 - law.unexplained, 0.0)
    found = replace(found, observed=law.observed[shown], predicted=law.predicted[shown])
    if law.noise_share > options.policy.max_motion_noise:
        summary = (
            "No mechanism is named, since most of the interfaces' motion is noise, or is too fast "
            "for the frames to follow."
        )
        if any(axis.boundary == "open" for axis in axes):
            summary += (
                " Open edges leave little to tell from a few droplets. If only the matrix lies "
                "around them, give --boundary no-flux."
            )
        return replace(found, summary=summary)
    found = replace(found, explained=explained)
    if objection := _objection(comparison, len(axes), options.policy):
        return replace(found, summary=objection)

    numbers = comparison.quantities(_peak(mobility, found.phases))
    rival = max(1 - comparison.rival.unexplained, 0)
    others = [name for name in MECHANISMS if name in numbers and name != main]
    share = f"{explained:.0%}" if explained < 0.99 else "over 99%"
    summary = (
        f"The interfaces move by {main}{f', and also by {listed(others)}' if others else ''}. In "
        f"frames that were kept out of the fit, this law predicts {share} of the motion "
        f"beyond its noise, and the best law without {main} {rival:.0%}."
    )
    if "relaxation" in numbers:
        last = comparison.last
        speed = last.mean_speed + numbers["relaxation"].value * last.mean_curvature
        found = replace(found, uniform_speed=speed)
    if energy := options.interface_energy:
        found = replace(found, interface_energy=energy)
        numbers |= _material(numbers, energy, np.ptp(found.phases))
    return replace(found, mechanism=main, summary=summary, **numbers)  # type: ignore[arg-type]


def _objection(comparison: Comparison, dimension: int, policy: Policy) -> str | None:
    """Return why the best law is not accepted, if it is not."""
    law, rival = comparison.best, comparison.rival
    main, explained = main_mechanism(law), max(1 - law.unexplained, 0)
    if explained < policy.min_explained_motion:
        section = ", or a view into a sample that is thicker than a domain" * (dimension == 2)
        return (
            f"No mechanism describes the motion: the best law predicts {explained:.0%} of it in "
            f"frames that were kept out of the fit, and {policy.min_explained_motion:.0%} is "
            f"needed. Other physics can do that, or errors of the outlines{section}."
        )
    if (law.values < 0).all():
        return (
            f"The interfaces move as by {main}, but backwards in time. If the frames are in "
            "reverse order, reverse them or give their times with --times."
        )
    least = policy.min_rival_ratio_in_plane if dimension == 2 else policy.min_rival_ratio
    if advantage(law, rival, policy) < least:
        return (
            f"The frames do not tell {main} from {main_mechanism(rival)}, which predict "
            f"{explained:.0%} and {max(1 - rival.unexplained, 0):.0%} of the motion. A field with "
            "more droplets or domains would."
        )
    if dimension == 2 and (comparison.ripening_droplets or np.inf) < policy.min_relaxing_discs:
        return (
            "The droplets move as by relaxation, but so can a section through a few spheres that "
            f"ripen by diffusion. A field with {policy.min_relaxing_discs} droplets would tell."
        )
    if not comparison.determined:
        return f"The motion suggests {main}, but too few interfaces show to give its coefficient."
    return None


def _material(numbers: dict[str, Quantity], energy: float, gap: Array) -> dict[str, Quantity]:
    """Return b = K Δφ²/σ and η = σ / (σ/η), as far as their coefficients were found."""
    found = {}
    if diffusion := numbers.get("diffusion"):
        found["mobility"] = Quantity(*(float(gap**2 / energy * x) for x in astuple(diffusion)))
    if (flow := numbers.get("flow")) and flow.standard_error and flow.lower and flow.upper:
        error = energy * flow.standard_error / flow.value**2
        upper = energy / flow.lower if flow.lower > 0 else None
        found["viscosity"] = Quantity(energy / flow.value, error, energy / flow.upper, upper)
    return found
