"""Structural identifiability of further terms: could any movie tell their parameters apart?

The equation's derivatives by all unknowns are evaluated on a random field. If that by a parameter
is a combination of the others, no data can determine it. Their norms also give each parameter the
typical size that a fit needs, whatever the user's units.
"""

from dataclasses import replace

import numpy as np

from ..errors import InputError, listed
from ..functions.laws import FormulaLaw, Law, as_law, named_constant
from ..grid import TINY, Array, Axis
from ..physics.bulk import POTENTIAL
from ..physics.diffusion import MOBILITY as MOBILITY_PARAMETER
from ..physics.parameters import CurveParameter, Parameter
from ..spaces.dependence import uses_mu
from ..spaces.modes import Basis
from ..spaces.stencils import Collocation
from .problem import InverseProblem
from .rows import CURVATURE, MOBILITY, TILT, Rows
from .spectral.filters import low_pass
from .spectral.generated import Differentiated, MaterialGraph
from .spectral.material import TABLE_SIZE, MaterialTable
from .terms.chebyshev import to_unit

GRID_POINTS = {1: 256, 2: 32, 3: 12}  # Along each axis: far more points in all than unknowns.
POINTS_A_WAVE = 12  # For each wavelength of the pattern, in the random field.
DEGREE = 16  # Of the free curves here. It follows any smooth law to far better than `ALIKE`.
ALIKE = 1e-3  # A derivative is a combination of others if less than this share of it is left.
TURNOVERS = 10  # A run lasts about this many times as long as its pattern takes to change.
GENERIC = 0.37  # Of its typical size: a value of a parameter at which nothing happens to cancel.
ROUNDS = 3  # Of sizing. A constant within a term shows only once the term's amplitude is not zero.


def with_identifiable_terms(problem: InverseProblem) -> InverseProblem:
    """Return the problem with its further terms sized, or refuse a constant that cannot be told.

    F gets a tilt to fit if a term feels it. A source is not looked for if a term can imitate it.
    """
    if not problem.options.further.need_a_guess:
        return problem
    problem = _with_tilt(problem)
    further, probe = problem.options.further, _Probe(problem)
    fitted = [one for one, law in further.laws.items() if law is None or law.constants]
    typical, effects = probe.sized(fitted)
    numbers = [
        x for x in fitted if x != TILT and not (isinstance(x, CurveParameter) and further.laws[x])
    ]
    free = [one for row, one in enumerate(probe.rows.parameters[:2]) if row not in problem.laws]

    def is_hidden(parameter: Parameter, *others: Parameter) -> bool:
        return _is_combination(
            effects[parameter][0], [effects[x] for x in others if x != parameter]
        )

    for one in numbers:
        if not effects[one][0].any():
            raise InputError(
                f"{one.name} has no effect on φ, so no data can determine it. Remove it from "
                f"{further.flag}, or give the formula's constants starting values with --guess."
            )
        for rivals in ([x for x in free if x == POTENTIAL], free, numbers, [*free, *numbers]):
            if is_hidden(one, *rivals):
                names = listed([x.symbol for x in rivals if x != one])
                raise InputError(
                    f"A change of {one.name} has the same effect as one of {names}, so no data can "
                    "tell them apart. Put a number in its place, or leave that part out."
                )
    if TILT in fitted and not problem.options.potential and is_hidden(TILT, *free, *numbers):
        further = replace(further, laws={**further.laws, TILT: as_law(0, TILT.name)})
    candidates = [
        curve
        for curve in further.candidates
        if not any(is_hidden(one, curve, *free, *numbers) for one in numbers)
    ]
    options = replace(problem.options, further=replace(further, candidates=tuple(candidates)))
    return replace(problem, options=options, typical=typical)


def _with_tilt(problem: InverseProblem) -> InverseProblem:
    options, further = problem.options, problem.options.further
    if not uses_mu(problem.rows.equation.further):
        return problem
    anchor = float(np.mean([data.scan.means.mean() for data in problem.runs]))
    tilt: Law = named_constant(TILT.name)
    if isinstance(options.slope, FormulaLaw):
        tilt = options.slope.bound({"s": anchor})
    elif options.slope:
        tilt = as_law(float(options.slope(anchor)), TILT.name)
    further = replace(further, laws={**further.laws, TILT: tilt}, anchor=anchor)
    return replace(problem, options=replace(options, further=further))


class _Probe:
    """A random field with the range and the wavelength of the data, and a generic material."""

    def __init__(self, problem: InverseProblem) -> None:
        self._problem, self.rows = problem, problem.rows.adding(*problem.candidates)
        data, wavenumber = problem.runs[0], problem.wavenumber
        count, spacing = GRID_POINTS[len(data.series.axes)], 2 * np.pi / wavenumber / POINTS_A_WAVE
        self._stencil = Collocation.on(
            [Axis(count, count * spacing, "no-flux")] * len(data.series.axes)
        )
        basis: Basis = self._stencil.basis
        chance = np.random.default_rng(0).standard_normal(basis.shape)
        field = basis.synthesise(chance * low_pass(basis.squared_wavenumbers, 2 * wavenumber))
        self._state = basis.analyse(2 * (field - field.min()) / np.ptp(field) - 1)
        # The coordinates are stretched over the frames, so that a local term is met somewhere.
        lengths = [axis.length for axis in data.shot.raw.series.axes]
        self._places = np.ix_(*((np.arange(count) + 0.5) / count * x for x in lengths))

        self._s = np.linspace(*problem.interval, TABLE_SIZE)
        self._speed = TURNOVERS * data.scales.spread / np.ptp(data.times)
        unit, gamma = to_unit(problem.interval, self._s), problem.options.gamma
        self._curves = np.array([problem.start(one, self._s) for one in self.rows.parameters])
        self._curves[MOBILITY] = (1 + GENERIC * unit) / (gamma * wavenumber**4)
        self._curves[CURVATURE] = gamma * wavenumber**2 * (3 * unit**2 - 1)
        plain = self._effects([MOBILITY_PARAMETER], Rows())[MOBILITY_PARAMETER][0]
        self._curves[MOBILITY] *= self._speed * gamma * wavenumber**4 / np.linalg.norm(plain)

    def sized(
        self, fitted: list[Parameter]
    ) -> tuple[dict[Parameter, float], dict[Parameter, Array]]:
        """Return the typical size of each fitted parameter, and the effects of all unknowns."""
        typical: dict[Parameter, float] = {}
        for _ in range(ROUNDS):
            for one, effect in self._effects(fitted, self.rows).items():
                if one not in typical and effect[0].any():
                    typical[one] = self._speed / float(np.linalg.norm(effect[0]))
                    if not self._curves[self.rows.index(one)].any():
                        self._curves[self.rows.index(one)] = GENERIC * typical[one]
        others = [*self.rows.parameters[:2], *self._problem.candidates]
        return typical, self._effects([*fitted, *others], self.rows)

    def _effects(self, parameters: list[Parameter], rows: Rows) -> dict[Parameter, Array]:
        """Return the derivatives of ∂ₜφ by each parameter's polynomials, as [degree, mode]."""
        interval, gamma = self._problem.interval, self._problem.options.gamma
        material = MaterialTable.tabulate(
            interval, gamma, lambda _: self._curves[: len(rows)], rows
        )
        units = material.units(1.0, 1.0, self._stencil.dimension)
        nodes = MaterialGraph(self._stencil, material, units, float, lambda: self._places)
        rate = Differentiated(nodes, [nodes.change(nodes.equation)])
        (value,), record = rate.at(self._state, record=True)
        effects = {}
        for one in parameters:
            changes = material.polynomials(one, DEGREE + 1, gamma)
            (effect,) = rate.tangent(record, None, rate.prepared(changes.entries(units, float)))
            found = (
                np.zeros((1, value.size)) if effect is None else effect[1].reshape(-1, value.size)
            )
            effects[one] = found * material.half_range
        if not all(np.isfinite(x).all() for x in (value, *effects.values())):
            raise InputError(
                f"The formula of {self._problem.options.further.flag} is undefined on a part of "
                f"the data's range, {interval[0]:.4g} to {interval[1]:.4g}. Check it, and give its "
                "constants starting values with --guess."
            )
        return effects


def _is_combination(effect: Array, others: list[Array]) -> bool:
    columns = np.vstack([0 * effect, *others]).T
    columns = columns / (np.linalg.norm(columns, axis=0) + TINY)
    left = effect - columns @ np.linalg.lstsq(columns, effect)[0]
    return bool(np.linalg.norm(left) <= ALIKE * np.linalg.norm(effect))
