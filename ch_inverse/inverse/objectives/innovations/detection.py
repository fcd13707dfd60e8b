"""Detection of thermal fluctuations (Cahn–Hilliard–Cook noise) in the frames.

High-order time differences remove the smooth motion of the frames and leave the noise. Thermal
noise is the divergence of a random flux, so it vanishes in the longest waves, unlike a camera's
noise. Thermal noise also fills the bulk phases, unlike the motion or the jitter of interfaces. And
it is nearly Gaussian, unlike the aliasing of interfaces that are finer than the pixels. In short
waves, its variance follows equipartition:

    ⟨|φₖ|²⟩ ∝ kT / (f′ + γk²).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ....grid import TINY, Array, Interval
from ....parallel import divide
from ....spaces.stencils import stencils_for
from ...data.noise import TIME_DIFFERENCE_FRAMES, divided_difference
from ...data.prepared import PreparedSeries
from ...data.roughness import noise_bound_from_stencil, roughness
from ...data.scan import evenly_spaced_indices
from ...policy import Policy
from ...problem import InverseProblem
from ...spectral.filters import low_pass

WANTED_SAMPLES = 6e4  # Time differences are taken until they hold this many samples.
MIN_STRETCHES = 3  # The fewest stretches of frames to difference, if the run has that many.
MAX_STRETCHES = 24  # The most stretches of frames to difference, however small the frames are.
# The bands in which fluctuations are sought, in multiples of the pattern's wave number. In the
# short one, little else changes. The long one is what a wide blur leaves above a camera's noise.
SHORT_BAND, LONG_BAND = (2.0, 4.0), (1.2, 2.4)
MAX_SEARCH_BAND = (0.4, 0.8)  # Upper limits on the band's ends, over the Nyquist wave number.
# The share of the samples that stands for the phases (the flattest), and likewise for the
# interfaces (the steepest).
PHASE_SAMPLE_SHARE = 0.3


class _Signs(NamedTuple):
    """Whether all signs of thermal noise show in a run, and the main signs as ratios of powers.

    Attributes:
        evenness: The power in the phases over the power at the interfaces.
        over_long_waves: The power in the phases over a bound on the power of the longest waves.
        persistence: The power of the highest time differences over the power of second ones.
    """

    all_show: bool
    evenness: float
    over_long_waves: float
    persistence: float


def with_fluctuations(problem: InverseProblem) -> InverseProblem | None:
    """Return the problem marked as fluctuating, if every run shows thermal noise. Collective."""
    if problem.at_rest or any(len(data) - data.first < 3 for data in problem.runs):
        return None
    if problem.two_valued:
        return None
    expected, monitor = bool(problem.options.thermal_energy), problem.options.monitor
    policy = problem.options.policy
    for place, data in enumerate(problem.runs):
        signs = _signs(data, SHORT_BAND, expected, policy)
        if data.noisy and not signs.all_show:
            long = _signs(data, LONG_BAND, expected, policy)
            signs = long if long.all_show and _rule_out_motion(long, policy) else signs
        found = signs.all_show and not _is_deterministic(data, policy)
        monitor.record(
            f"found {'' if found else 'no '}thermal fluctuations{problem.label(place)}",
            f"In the change between frames, the phases hold {signs.evenness:.2g} times the power "
            f"of the interfaces, and {signs.over_long_waves:.2g} times that of the longest waves. "
            f"{signs.persistence:.0%} of it is new in every frame."
            + " But a stencil explains it."
            * (signs.all_show and not found),
            evenness=signs.evenness,
            over_long_waves=signs.over_long_waves,
            persistence=signs.persistence,
        )
        if not found:
            return None
    # Sample by sample, fluctuations resemble shot noise, and saturated cells resemble clipping.
    problem = problem.without_sensor()
    if any(data.camera.blur for data in problem.runs):  # The samples do not show the range of φ.
        return replace(problem, fluctuates=True)
    ends = [  # The curves are fitted on the range of the samples without its extreme tails.
        np.nanquantile(data.series.frame(index), (2e-4, 1 - 2e-4))
        for data in problem.runs
        for index in evenly_spaced_indices(len(data))
    ]
    return replace(problem, fluctuates=True, reached=(float(np.min(ends)), float(np.max(ends))))


def late_stretches(data: PreparedSeries) -> list[range]:
    """Return some stretches of consecutive frames, from the later part of a run."""
    depth = min(TIME_DIFFERENCE_FRAMES, len(data) - data.first)
    starts = range(len(data) - depth, data.first - 1, -(depth // 2 + 1))
    count = int(np.clip(WANTED_SAMPLES // data.scan.sample_count, MIN_STRETCHES, MAX_STRETCHES))
    return [
        range(start, start + depth) for start in starts[: min(count, (len(starts) + 1) * 2 // 3)]
    ]


def wavenumbers_of(band: Interval, data: PreparedSeries) -> Array:
    """Return the ends of `SHORT_BAND` or `LONG_BAND` for a run."""
    highest = np.pi / data.basis.spacing * np.array(MAX_SEARCH_BAND)
    return np.minimum(data.scales.wavenumber * np.array(band), highest)


def _rule_out_motion(signs: _Signs, policy: Policy) -> bool:
    """Whether the signs are clear enough for waves in which the pattern itself moves and shakes."""
    least, most = policy.long_band_evenness
    return least < signs.evenness < most and signs.persistence > policy.min_long_band_persistence


def _signs(data: PreparedSeries, band: Interval, expected: bool, policy: Policy) -> _Signs:
    """Test a `band` of a run's waves for the signs of thermal noise.

    If fluctuations are `expected`, a falling spectrum is enough evidence that they conserve mass.
    """
    basis, shells, (low, high) = data.basis, data.grid.shells, wavenumbers_of(band, data)
    squares, weight = basis.squared_wavenumbers, data.interior(basis)
    gains = low_pass(squares, high) * (1 - low_pass(squares, low))
    inside = np.ones(basis.grid_shape, bool) if weight is None else weight > 0.5

    def measure(frames: range) -> tuple[Array, Array, float]:
        modes, times = np.array([data.recorded(n) for n in frames]), data.times[frames]
        middle = slice((len(frames) - 3) // 2, (len(frames) + 3) // 2)
        highest, second = (divided_difference(modes[x], times[x]) for x in (slice(None), middle))
        smooth = modes.mean(axis=0) * low_pass(squares, low)
        slopes = np.gradient(basis.synthesise(smooth))
        steepness = np.reshape(np.square(slopes), (-1, *inside.shape)).sum(axis=0)[inside]
        powers = basis.synthesise(gains * highest)[inside][np.argsort(steepness)] ** 2
        count = max(int(PHASE_SAMPLE_SHARE * len(powers)), 1)
        kurtosis = np.mean(powers**2) / (powers.mean() ** 2 + TINY)
        second_order = np.mean(basis.synthesise(gains * second)[inside] ** 2)
        levels = [powers[:count].mean(), powers[-count:].mean(), powers.mean(), second_order]
        return np.divide(levels, np.sum(gains**2) + TINY), data.grid.power(highest), kurtosis

    stretches = late_stretches(data)
    (in_phases, at_interfaces, whole, second_order), power, kurtosis = (
        np.mean(x, axis=0) for x in zip(*divide(data.comm, measure, stretches), strict=True)
    )
    long = slice(1, max(int(low / shells.width), 2))
    counts = np.cumsum(shells.counts[long])
    freedoms = np.maximum(len(stretches) * counts * data.grid.independent_share, 1)
    longest = np.cumsum(power[long]) / np.cumsum(data.grid.white_power[long])
    # Turn the power of the longest waves into an upper confidence bound, by the χ² distribution.
    longest *= freedoms / special.chdtri(freedoms, 1 - policy.long_wave_bound_probability)
    short = shells.wavenumbers > high
    tail = power[short] @ shells.wavenumbers[short] ** 2 / (shells.counts[short].sum() + TINY)
    finest = shells.wavenumbers > (high + shells.wavenumbers[-1]) / 2
    relative_error = np.sqrt(2 / (PHASE_SAMPLE_SHARE * len(stretches) * np.sum(gains**2) + TINY))
    falling_ratio = policy.falling_spectrum_ratio + policy.falling_spectrum_z_score * relative_error
    falls = in_phases > falling_ratio * power[finest].sum() / shells.counts[finest].sum()
    # A blur makes the spectrum of a camera's noise fall too, but from the longest waves on.
    # So does compression. But neither makes the soft interfaces fluctuate more than the phases.
    lax = falls and in_phases < policy.max_falling_phase_power_share * at_interfaces
    barely = 1 + policy.long_band_z_score * relative_error
    usual = policy.min_power_over_long_waves if band == SHORT_BAND else barely
    ratio = policy.min_falling_power_over_long_waves if lax else usual
    conserved = in_phases > longest.min() * ratio or (falls and expected)
    all_show = (
        in_phases > policy.min_phase_power_share * at_interfaces
        and conserved
        and (expected or kurtosis < policy.max_thermal_kurtosis)
        and whole > policy.min_thermal_persistence * second_order
        and tail > policy.min_equipartition_share * in_phases * low * high
    )
    ratios = np.divide(
        [in_phases, in_phases, whole], np.add([at_interfaces, longest.min(), second_order], TINY)
    ).tolist()
    return _Signs(bool(all_show), *ratios)


def _is_deterministic(data: PreparedSeries, policy: Policy) -> bool:
    """Whether the finest detail follows from the pattern, as on a coarse grid without noise."""
    stencils = stencils_for(data.basis.axes, data.grid.closed)
    unexplained = min(noise_bound_from_stencil(data, one) for one in stencils)
    return unexplained < policy.min_random_roughness_share * roughness(data)
