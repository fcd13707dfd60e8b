"""The model that refinement starts from."""

from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from ...errors import SolverError
from ...grid import Array
from ...parallel import divide
from ..data.movie import Movie
from ..parameters import Parameters
from ..rollout import Rollout
from ..solution import Solution
from ..spectral import weigh
from ..study import Study
from .descent import material_of

DEGREE = 7
TRUSTED = 0.08  # The weak form's expected error up to which no other start is tried.
MOST_STEPS = 400


def starting_point(study: Study, weak: Solution) -> tuple[Parameters, Array]:
    """Return the weak result at a low degree or, if that is in doubt, the best of a few models.

    b is kept well above zero, since a mobility that nearly vanishes makes sharp fields.
    """
    parameters, unknowns = weak.parameters.with_degree(DEGREE, weak.unknowns)
    mobility, curvature = weak.curves
    mobility = np.maximum(mobility, min(weak.relative_error, 0.3) * np.median(mobility))
    movie, gamma = study.movies[0], study.problem.gamma
    pair = _liveliest(movie, study.training(0))
    mobilities, curvatures = [mobility], [curvature]
    if weak.relative_error > TRUSTED:
        # A constant mobility of the observed pace, and a double well of the observed wavelength.
        rate = Rollout(movie, pair).change / movie.spread / np.ptp(movie.times[pair])
        pace = rate / (gamma * movie.wavenumber**4)
        well = gamma * movie.wavenumber**2 * (3 * parameters.unit(weak.s) ** 2 - 1)
        if parameters.laws[0] is None:
            mobilities += [np.full_like(mobility, factor * pace) for factor in (0.3, 1, 3)]
        if parameters.laws[1] is None:
            curvatures += [2 * well, 5 * well]
    models = []
    for curves in product(mobilities, curvatures):
        sizes = (float(np.mean(curves[0])), parameters.sizes[1])
        scaled = replace(parameters, sizes=sizes)
        series = scaled.nearest(np.array(curves), weak.s)
        models.append((scaled, np.where(scaled.owners < 0, unknowns, series)))
    if len(models) == 1:
        return models[0]
    misfits = divide(study.problem.comm, lambda model: _misfit(study, pair, *model), models)
    return models[int(np.argmin(misfits))]


def _liveliest(movie: Movie, frames: list[int]) -> list[int]:
    """Return two frames between which φ moves fast, once its first pattern has settled."""
    stations = [frames[place] for place in movie.pace.stations(frames, 0.3 * movie.spread)]
    pairs = list(pairwise(stations))
    pairs = pairs[len(pairs) > 1 :]
    speeds = [movie.pace.distance(*pair) / np.ptp(movie.times[list(pair)]) for pair in pairs]
    return list(pairs[int(np.argmax(speeds))])


def _misfit(study: Study, pair: list[int], parameters: Parameters, unknowns: Array) -> float:
    movie, material = study.movies[0], material_of(study.problem, parameters, unknowns)
    rollout = Rollout(movie, pair)
    scheme = rollout.first_scheme(material)
    if scheme.steps.sum() > MOST_STEPS:
        scheme = replace(scheme, steps=np.array([MOST_STEPS]))
    basis = scheme.basis
    try:
        end = rollout.propagator(scheme, material).run(rollout.start(basis, material))[-1]
        gap = weigh(
            basis, rollout.compared(basis), end - material.scaled(movie.smooth(pair[1], basis))
        )
    except SolverError:
        return np.inf
    return float(np.nan_to_num(np.linalg.norm(gap), nan=np.inf))
