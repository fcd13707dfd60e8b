"""Cahn's plot: the rates at which the waves of a faint pattern grow.

While φ is near its mean, the power S of the modes in any band obeys

    d log S / dt = −2 b f′ ⟨k²⟩ − 2 γb ⟨k⁴⟩.

No pattern is faint enough for that to be exact, so both numbers may change in proportion to the
variance, and are given as they would be at none.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import stdtrit

from ...grid import TINY, Array, Indices, Mask
from ...parallel import Comm
from ...results import QUANTILES_95, Z_95, CahnPlot, Quantity
from .bands import Bands, measure_bands
from .spectra import Spectra

FEWEST_FRAMES = 3  # It takes two intervals to see that the rates stay the same.
MOST_FRAMES = 30  # They are dense at first, since the stage may be short.
SATURATED = 0.8  # No frame is tried after the variance has reached this share of its largest.
LEAST_GROWTH = 1.3  # The variance must grow by this factor. Late in coarsening it hardly does.
CLEAR = 4  # A band's power must be this many times its error from the noise, in every frame,
LEAST_SHARE = 1e-3  # and this share of the whole.
FEWEST_BANDS = 5  # Each is left out in turn, and the rest must still test a law of two numbers.
DRIVEN = 2e-3  # The strong waves drive the weak ones, by about this share of the whole power.
MOST_MISFIT = 0.2  # The share of the change of log S that the law may leave, beyond the noise.
MOST_SLOWING = 0.3  # The rates may differ by this share from those at no amplitude,
SLOWING_DOUBT = 0.25  # and this share of that correction counts as an error.
MOST_ERROR = 0.3  # Numbers with a larger relative error are not given.
REDUNDANT = 1e-11  # A combination of terms with this share of their squares is rounding.


class _Candidate(NamedTuple):
    error: float
    plot: CahnPlot


def cahn_plot(spectra: Spectra, comm: Comm) -> CahnPlot | None:
    """Return the plot of the linear stretch with the least error, if there is one. Collective."""
    if (frames := _early_frames(spectra)) is None:
        return None
    bands = measure_bands(spectra, frames, comm)
    stages = [_stage(bands, count) for count in range(FEWEST_FRAMES, len(frames) + 1)]
    best = min(filter(None, stages), key=lambda stage: stage.error, default=None)
    return best.plot if best and best.error < MOST_ERROR else None


def _early_frames(spectra: Spectra) -> Indices | None:
    variance = np.where(np.isfinite(spectra.domain_size), spectra.variance, np.nan)
    if np.isnan(variance).all():
        return None
    peak = int(np.nanargmax(variance))
    first = int(np.nanargmin(variance[: peak + 1]))  # Till then, the shortest waves were dying out.
    count = max(1 + int(np.argmax(variance[first:] >= SATURATED * variance[peak])), FEWEST_FRAMES)
    if first + count > len(variance) or variance[peak] < LEAST_GROWTH * variance[first]:
        return None
    spaced = np.geomspace(1, count, MOST_FRAMES).round().astype(int) - 1
    return first + np.union1d(spaced, range(FEWEST_FRAMES))


def _stage(bands: Bands, count: int) -> _Candidate | None:
    """Fit the first `count` frames, or return None if they do not follow the law."""
    times, variance = bands.times[:count], bands.variance[:count]
    total = np.abs(bands.power[:count]).sum(axis=1, keepdims=True)
    least = np.maximum(CLEAR * np.sqrt(bands.doubt[:count]), LEAST_SHARE * total)
    used = np.all(bands.power[:count] > least, axis=0)
    if used.sum() < FEWEST_BANDS or variance[-1] < LEAST_GROWTH * variance[0]:
        return None
    power = bands.power[:count, used]
    doubt = bands.doubt[:count, used] / power**2
    weights = 1 / (doubt + (DRIVEN * total / power) ** 2)
    rows = _about_their_means(np.r_[_terms(bands, count, used), np.log(power)[None]], weights)
    values, chance, scatter = _regress(rows, weights)

    law, slowing = values[:2], values[2:4] * np.mean(variance / variance[-1])
    rest, change = rows[-1] - np.tensordot(values, rows[:-1], 1), np.tensordot(law, rows[:2], 1)
    freedom = 1 - (len(values) + used.sum()) / power.size
    misfit, noise = np.sum(weights * rest**2), max(freedom, 0) * np.sum(weights * doubt)
    follows = misfit - noise < MOST_MISFIT**2 * np.sum(weights * change**2)
    if not (follows and law[0] < 0 < law[1] and np.all(np.abs(slowing / law) < MOST_SLOWING)):
        return None
    scatter *= np.sqrt(max(1 - noise / (misfit + TINY), 0))  # The rest is in `chance`.
    errors = np.hypot.reduce([chance[:2], scatter[:2], SLOWING_DOUBT * slowing])
    interdiffusion, gamma_mobility = map(Quantity.normal, law.tolist(), errors.tolist())

    elapsed = _about_their_means(times[:, None] - times[0] + 0 * power, weights)
    leverage = np.sum(weights * elapsed**2, axis=0)
    squares = np.average(bands.second[:count, used], 0, weights)
    rates = np.sum(weights * elapsed * rest, axis=0) / leverage / 2
    rates -= (law[0] + law[1] * squares) * squares
    span, rate_errors = (float(times[0]), float(times[-1])), 0.5 / np.sqrt(leverage)
    plot = CahnPlot(span, bands.mean, squares, rates, rate_errors, gamma_mobility, interdiffusion)
    return _Candidate(float(np.max(errors / np.abs(law))), plot)


def _terms(bands: Bands, count: int, used: Mask) -> Array:
    """Return [term, frame, band]: what log S is made of, with b f′, γb and their changes first."""
    power, second, fourth = (x[:count, used] for x in (bands.power, bands.second, bands.fourth))
    amplitude = bands.variance[:count, None] / bands.variance[count - 1]
    faintness = bands.counts[used] * bands.variance[0] / power
    thermal = second * faintness
    rates = np.array([second, fourth, amplitude * second, amplitude * fourth, thermal])
    growth = cumulative_trapezoid(-2 * rates, bands.times[:count], axis=1, initial=0)
    gains = np.eye(count)[count if bands.steady else 1 :, :, None] + 0 * power
    return np.r_[growth, faintness[None], gains]  # The noise that was taken off may be a bit off.


def _about_their_means(values: Array, weights: Array) -> Array:
    return values - np.sum(weights * values, axis=-2, keepdims=True) / weights.sum(axis=0)


def _regress(rows: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return the factors that make the last row of the others, and two kinds of standard error.

    The first is what the weights imply. The second is that of leaving out each band in turn, since
    a band that departs from the law does so in all its frames.
    """
    sizes = np.sqrt(np.sum(weights * rows**2, axis=(1, 2))) + TINY
    scaled = rows / sizes[:, None, None]
    parts = np.einsum("itb,jtb->bij", weights * scaled, scaled)
    grams = np.r_[parts.sum(axis=0)[None], parts.sum(axis=0) - parts]
    inverses = np.linalg.pinv(grams[:, :-1, :-1], REDUNDANT, hermitian=True)
    values, *others = (inverses @ grams[:, :-1, -1:])[..., 0] * sizes[-1] / sizes[:-1]
    scatter = np.std(others, axis=0) * np.sqrt(len(others) - 1)
    scatter *= stdtrit(len(others) - 2, QUANTILES_95[1]) / Z_95
    return values, np.sqrt(inverses[0].diagonal()) / sizes[:-1], scatter
