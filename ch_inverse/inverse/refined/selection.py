"""The one rule by which a term of the camera stays: it explains more than chance would."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...grid import Array
from ..least_squares.normal_equations import total
from ..terms.blur import BlurTerm, ShapeTerm
from ..terms.lighting import DarkTerm, FieldTerm, LampTerm
from ..terms.scene import CameraTerm
from ..terms.shifts import ShiftTerm
from ..terms.unknowns import Unknowns
from .iterate import Iterate

CHANCE = 1e-4  # That noise alone gives a term to a movie without the fault.
LIKELY_CHANCE = 0.01  # The same once another fault has shown that there is a real camera.
# An error of the model is no chance, and some of it fits any term. So a term must also explain this
# much beside what all terms together leave unexplained beyond the noise.
BESIDE_UNEXPLAINED = 0.3
UNSETTLED = 0.1  # Of what the initial fields have yet to take, a new term can seem to explain this.
UNDETECTED_SHARE = 0.5  # Of a fault that may hide in the noise, since more often there is none.


def on_trial(every: Sequence[CameraTerm], present: Sequence[CameraTerm]) -> list[CameraTerm]:
    """Return the `present` terms and those others that can be tested beside them, in order."""
    have = {term.key: term for term in present}
    uneven = {term.run for term in present if isinstance(term, FieldTerm)}
    terms, coarse = [], set[int | None]()
    for term in every:
        waits = isinstance(term, ShapeTerm | ShiftTerm)
        if isinstance(term, FieldTerm):
            waits = term.run in coarse - uneven
            coarse.add(term.run)
        if term.key in have or not waits:
            terms.append(have.get(term.key, term))
    return terms


def needed(
    every: Sequence[CameraTerm], now: Iterate, fitted: Sequence[CameraTerm]
) -> list[CameraTerm]:
    """Return those of `every` term that the data need, with their values in `now`.

    The shape of a blur comes with its width, and the dark level with any light that varies.
    """
    best, unknowns = now.posterior.best, now.unknowns
    step, root = best.mean - unknowns.values, best.root()
    left = now.posterior.likelihood.after(step).misfit
    left -= sum(window.noise_cost for window in now.windows) / now.excess
    had = {term.key for term in fitted}
    places = {term.key: (term, own) for term, own in unknowns.places()}

    def explains(term: CameraTerm, chance: float) -> bool:
        if isinstance(term, ShiftTerm):
            found = [one.shifts for one in now.windows if one.shifts and one.run == term.run]
            if not found:
                return False
            gain = total([misfit for misfit, _ in found]).after(step).misfit / now.excess
            count = sum(count for _, count in found)
        elif term.key in places:
            own = places[term.key][1]
            gap, covariance = best.mean[own] - term.absent, root[:, own].T @ root[:, own]
            if isinstance(term, BlurTerm):  # No optics sharpen.
                gap = np.maximum(gap, 0)
            gain, count = gap @ np.linalg.solve(covariance, gap), len(gap)
        else:
            return False
        unsettled = 0 if term.key in had else UNSETTLED * now.slack
        return gain > max(
            special.chdtri(count, chance) + unsettled, count + BESIDE_UNEXPLAINED * left
        )

    current = {term.key: term for term in unknowns.camera_terms}
    every = [current.get(term.key, term) for term in every]
    tested = [x for x in every if isinstance(x, BlurTerm | LampTerm | FieldTerm | ShiftTerm)]
    real = any(term.certain or explains(term, CHANCE) for term in tested)
    kept = [term for term in tested if real and (term.certain or explains(term, LIKELY_CHANCE))]
    blurred = any(isinstance(term, BlurTerm) for term in kept)
    lit = {term.run for term in kept if isinstance(term, LampTerm | FieldTerm)}
    keys = {term.key for term in kept} | {(DarkTerm, run) for run in lit}
    keys |= {(ShapeTerm, None)} if blurred else set()
    return [term for term in every if term.key in keys]


def undetected(now: Iterate, fitted: Unknowns) -> list[Array]:
    """Return the likely shifts of the `fitted` unknowns, were the other terms of `now` free too."""
    best, names = now.posterior.best, now.unknowns.names
    own = [names.index(name) for name in fitted.names]
    others, root = np.delete(np.arange(len(names)), own), best.root()
    gap = best.mean - now.unknowns.values
    for term, part in now.unknowns.places():
        gap[part] = np.maximum(gap[part], 0) if isinstance(term, BlurTerm) else gap[part]
    directions, sizes = np.linalg.qr(root[:, others])
    shifts = directions.T @ root[:, own]
    likely = np.linalg.lstsq(sizes.T, gap[others])[0] @ shifts
    return [UNDETECTED_SHARE * shift for shift in (likely, *shifts)]
