"""A step's equations as UFL forms: DOLFINx assembles the residual, and UFL derives the Jacobian."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any

import dolfinx
import dolfinx.fem.petsc
import ufl
from ufl.algorithms import expand_derivatives, extract_type
from ufl.classes import Grad, Zero

from ....errors import InputError
from ....fem.assembled import UflSpace
from ....fem.jit import compiled
from ....fem.matrix_free import MatrixFree
from ....grid import Array
from ....physics.equation import Equation
from ....spaces.forms import FormSpace, OrderTooHigh, Ufl
from ..averages import StepMean
from ..scheme import Scheme
from .petrov_galerkin import StepEquations, Values, white_noise
from .time_step import TimeStep


class FormEquations(StepEquations):
    """`StepEquations` on a DOLFINx mesh.

    Attributes:
        forms: The two linear forms of the residual.
        is_matrix_free: Whether `jacobian` serves, which leaves out integrals over walls.
    """

    has_matrix = True

    def __init__(self, scheme: Scheme, space: UflSpace) -> None:
        super().__init__(scheme)
        self._space = space
        self._numbers: dict[Ufl, Callable[[TimeStep], float]] = {}
        self._fields: dict[Ufl, Callable[[TimeStep], Array]] = {}
        self._laws: dict[Ufl, StepMean] = {}
        self._start, self._change, self._mu = (space.function() for _ in range(3))
        self._test, self._trial = ufl.TestFunction(space.space), ufl.TrialFunction(space.space)
        try:
            self.forms = self._weak_forms(scheme.model.equation)
        except OrderTooHigh:
            for term in scheme.further.terms:
                self._refuse_if_too_high(Equation().adding(term))
            raise
        self._residual = compiled(self.forms)
        self._in_residual = _coefficients(self.forms)
        self.is_matrix_free = not any(map(_wall_integrals, self.forms))

    def begin(self, step: TimeStep) -> None:
        self._start_values = step.start.values
        self._space.assign(self._start, step.start.phi)
        for number, value in self._numbers.items():
            number.value = value(step)
        self._at_points = {field: values(step) for field, values in self._fields.items()}
        self._fill(self._fields)

    def residual(self, x: Array) -> Array:
        self._space.assign(self._change, x[0])
        self._space.assign(self._mu, x[1])
        self._change_values = self._space.cells.values(self._change.x.array)
        self._fill(self._evaluate_laws(self._in_residual))
        return self._space.assemble(self._residual)

    def linearize(self) -> None:
        self._evaluate_laws(self._only_in_jacobian)
        self._action.update(self._at_points)

    def jacobian(self, direction: Array) -> Array:
        return self._action(direction)

    def create_matrix(self) -> Any:
        """Return a PETSc matrix with room for the Jacobian."""
        return dolfinx.fem.petsc.create_matrix(self._compiled_blocks)

    def assemble_jacobian(self, matrix: Any) -> None:
        """Set a `matrix` to the Jacobian at the point of the last `residual`."""
        self._fill(self._evaluate_laws(self._only_in_jacobian))
        matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(matrix, self._compiled_blocks)
        matrix.assemble()

    def _number(self, value: Callable[[TimeStep], float]) -> Ufl:
        self._numbers[number := dolfinx.fem.Constant(self._space.mesh, 0.0)] = value
        return number

    def _field(self, values: Callable[[TimeStep], Array]) -> Ufl:
        self._fields[field := self._space.at_points()] = values
        return field

    def _law(self, mean: StepMean) -> Ufl:
        self._laws[field := self._space.at_points()] = mean
        return field

    def _weak_forms(self, equation: Equation) -> list[ufl.Form]:
        space, noise = self._space, None
        if self.scheme.model.thermal_energy:
            axes = range(space.dimension)
            noise = ufl.as_vector([self._field(partial(white_noise, axis=axis)) for axis in axes])
        symbols = FormSpace(space.mesh, {}, noise)

        def with_values(values: Values) -> FormSpace:
            symbols.values = values
            return symbols

        residual = self._symbolic_residual(
            equation, with_values, self._start, self._change, self._mu
        )
        balance, wall = symbols.weak(residual.balance, self._test)
        balance += residual.duration * symbols.weak_divergence(residual.flux, self._test)
        return [
            self._form(balance, wall),
            self._form(*symbols.weak(residual.potential, self._test)),
        ]

    def _form(self, in_cells: Ufl, on_walls: Ufl) -> ufl.Form:
        form = in_cells * self._space.dx
        if self._space.has_walls and not isinstance(on_walls, Zero):
            if extract_type(on_walls, ufl.Coefficient) & self._laws.keys():
                raise OrderTooHigh("a mixed derivative needs a law's values on a wall")
            form += on_walls * self._space.ds
        form = expand_derivatives(form)
        # Values at quadrature points have no gradient, so that of a law needs the chain rule.
        gradients = extract_type(form, Grad)
        laws = [(Grad(law), mean) for law, mean in self._laws.items() if Grad(law) in gradients]
        return ufl.replace(form, {gradient: self._gradient(mean) for gradient, mean in laws})

    def _gradient(self, mean: StepMean) -> Ufl:
        slopes = (mean.by_start, self._start), (mean.by_change, self._change)
        parts = (self._law(slope) * Grad(function) for slope, function in slopes if slope)
        return sum(parts, ufl.zero(self._space.dimension))

    def _refuse_if_too_high(self, equation: Equation) -> None:
        try:
            self._weak_forms(equation)
        except OrderTooHigh as reason:
            term = equation.terms[-1]
            raise InputError(
                f"DOLFINx cannot assemble the {term.name} {term.written}: {reason}. "
                'Only assembly = "tensor", on a whole box, takes derivatives of any order. For '
                "DOLFINx, write the term with at most second derivatives, which enter linearly."
            ) from None

    @cached_property
    def _blocks(self) -> list[list[ufl.Form]]:
        """The derivatives of each of the `forms` by δ and by μ/σ."""
        laws = [(law, x.by_change) for law, x in self._laws.items() if law in self._in_residual]
        slopes = {law: self._law(slope) for law, slope in laws if slope}
        return [
            [
                expand_derivatives(ufl.derivative(form, self._change, self._trial, slopes)),
                expand_derivatives(ufl.derivative(form, self._mu, self._trial)),
            ]
            for form in self.forms
        ]

    @cached_property
    def _compiled_blocks(self) -> list[list[Any]]:
        return compiled([[None if x.empty() else x for x in row] for row in self._blocks])

    @cached_property
    def _action(self) -> MatrixFree:
        return MatrixFree(self._space, self._blocks, self._test, self._trial)

    @cached_property
    def _only_in_jacobian(self) -> set[Ufl]:
        return _coefficients(form for row in self._blocks for form in row) - self._in_residual

    def _evaluate_laws(self, wanted: set[Ufl]) -> list[Ufl]:
        """Evaluate those of the `wanted` coefficients that are laws, and return them."""
        laws = [law for law in self._laws if law in wanted]
        for law in laws:
            self._at_points[law] = self._laws[law](self._start_values, self._change_values)
        return laws

    def _fill(self, coefficients: Iterable[Ufl]) -> None:
        for coefficient in coefficients:
            self._space.fill(coefficient, self._at_points[coefficient])


def _coefficients(forms: Iterable[ufl.Form]) -> set[Ufl]:
    return {coefficient for form in forms for coefficient in form.coefficients()}


def _wall_integrals(form: ufl.Form) -> tuple[ufl.Integral, ...]:
    return tuple(form.integrals_by_type("exterior_facet"))
