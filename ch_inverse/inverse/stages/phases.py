"""The stage "phases": the grey scale that puts the fitted binodal where the user knows it to be."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...functions.laws import FormulaLaw, Law, constants_of
from ...grid import Array
from ...physics.equation import Equation
from ...results import Quantity
from ..estimates import MIDDLE, CurveEstimate
from ..fit_options import FitOptions
from ..further_terms import FurtherTerms
from ..monitor import SideFitMonitor
from ..prepared_runs import equilibrium_warnings
from ..solution import Failure, FittedCurves
from ..validation.assessment import assess, coexisting
from .equation_error import weak_seconds
from .formula_check import check_formulas
from .grey_scale import GreyScale
from .refit import refit
from .validation import Result, find_causes, validate

UNUSED = (
    "--phases was not used, since the data determine no binodal to set the grey scale by. All "
    "values of φ here are the grey values of the frames."
)
UNUSED_FORMULAS = " Nor were the given functions, which are in units of φ."


def apply_phases(result: Result, options: FitOptions) -> Result:
    """Return a `result` in grey values as one in units of φ, if it sets a scale. Collective.

    The user's formulas are in units of φ, so the curves are fitted again with them.
    """
    if not options.phases:
        return result
    monitor = options.monitor
    monitor.begin("phases")
    if not (scale := result.scale or _scale_of(result, options)):
        monitor.record("left φ in grey values", "The fit determines no binodal to set a scale by.")
        return result
    offset, slope = scale.line
    first_grey, second_grey = scale.binodals[0]
    monitor.record(
        f"set φ = {offset:.6g} + {slope:.6g} × grey",
        f"That puts the fitted binodal, at the grey values {first_grey:.6g} and "
        f"{second_grey:.6g}, on the given phases.",
        offset=offset,
        slope=slope,
    )
    with_formulas = (
        has_formulas(options)
        and not result.well
        and monitor.has_time_for(weak_seconds(result.first))
    )
    fitted = _refitted(result, options, scale) if with_formulas else on_scale(result.fitted, scale)
    first = replace(
        result.first, options=replace(result.first.options, monitor=SideFitMonitor(monitor))
    )
    scaled = find_causes(validate(first, fitted))
    if with_formulas:
        scaled = check_formulas(scaled, assess(*on_scale(result.fitted, scale))[0])
    if not result.well and not (with_formulas and options.potential):
        fit = replace(scaled.fit, properties=_with_given_binodal(scaled.fit.properties, scale))
        scaled = replace(scaled, fit=fit)
    return replace(scaled, well=result.well, scale=scale)


def _scale_of(result: Result, options: FitOptions) -> GreyScale | None:
    usable = not (result.fit.failed or result.has_other_physics)
    return find_scale(result.fitted, options) if usable else None


def _refitted(result: Result, options: FitOptions, scale: GreyScale) -> FittedCurves:
    """Fit with the user's formulas, as functions of the grey value, and convert the fit to φ."""
    # If the free fit needed no camera or no further term, none is offered here: it could only
    # make up for a wrong formula.
    problem, curves = result.fitted
    filmed = any(camera.faults for camera in curves.camera.runs)
    options = replace(options, camera=problem.options.camera and filmed)
    options = options if curves.rows.further else options.not_searching()
    # Raises, in units of φ, if a formula is undefined on the data's range.
    _ = scale.problem(problem, options).interval
    grey = replace(result.first, options=scale.in_grey(options))
    if grey.at_rest:  # What is said of an equilibrium depends on the formulas.
        stale = equilibrium_warnings(result.first.options)
        remarks = [text for text in grey.remarks if text not in stale]
        grey = replace(grey, remarks=[*equilibrium_warnings(options), *remarks])
    fitted = refit(grey)
    if isinstance(fitted, Failure) and grey.fluctuates:
        remarks = [*grey.remarks, str(fitted.error)]
        fitted = refit(replace(grey, fluctuates=False, unfitted_fluctuations=True, remarks=remarks))
    if isinstance(fitted, Failure):
        raise fitted.error
    problem = scale.problem(fitted.problem, options)
    curves = _with_formulas_in_place(scale.estimate(fitted.curves), problem.laws, scale)
    return FittedCurves(problem, curves)


def on_scale(fitted: FittedCurves, scale: GreyScale) -> FittedCurves:
    problem, curves = fitted
    return FittedCurves(scale.problem(problem, problem.options), scale.estimate(curves))


def has_formulas(options: FitOptions) -> bool:
    """Whether the user has given functions that cannot be used without a grey scale."""
    return in_grey_values(options) is not options


def unused_phases_warning(options: FitOptions) -> str:
    return UNUSED + UNUSED_FORMULAS * has_formulas(options)


def in_grey_values(options: FitOptions) -> FitOptions:
    """Return the options that hold before `--phases` has set a scale.

    Of the given functions, only a constant b holds on any scale.
    """
    if not options.phases:
        return options
    law = options.mobility
    mobility = law if isinstance(law, FormulaLaw) and not law.varies else None
    further = options.further
    if mobility is law and options.potential is None and not further.terms:
        return options
    guesses = {name: x for name, x in options.guesses.items() if name in constants_of(mobility)}
    sources = Equation(further.terms).curves
    searching = FurtherTerms(candidates=(*further.candidates, *sources))
    return replace(options, mobility=mobility, potential=None, further=searching, guesses=guesses)


def find_scale(fitted: FittedCurves, options: FitOptions) -> GreyScale | None:
    """Return the scale of a fit in grey values, if it determines a binodal. Collective."""
    binodals = coexisting(*fitted)
    return None if binodals is None else GreyScale.of(options, binodals)


def _with_formulas_in_place(
    estimate: CurveEstimate, laws: dict[int, Law], scale: GreyScale
) -> CurveEstimate:
    """Correct the errors of the given `laws`, by row, after `scale` has converted an estimate.

    A function without constants is exact on any scale. For the other functions, the uncertainty of
    the scale is added to the errors of their constants: each draw of the scale shifts the curves,
    and least squares gives the change of the constants that matches the shift.
    """
    if not laws or estimate.draws is None:
        return estimate
    values = {name: quantity.value for name, quantity in estimate.constants.items()}
    draws, s = estimate.draws.copy(), estimate.s[MIDDLE]
    moved = scale(scale.greys(s, 400))  # 400 draws give the added error to 4%.
    shifts: list[Array] = []
    slopes: list[Array] = []
    for row, law in laws.items():
        if isinstance(law, FormulaLaw) and law.constants:
            curve = law.evaluate(s, values)
            size = np.linalg.norm(curve)
            shifts.append(np.nan_to_num(law.evaluate(moved, values) - curve) / size)
            slopes.append(np.array([law.derivative(x).evaluate(s, values) for x in values]) / size)
        else:
            draws[:, row] = estimate.curves[row]
    constants = dict(estimate.constants)
    if slopes:
        matrix = np.nan_to_num(np.hstack(slopes))
        sizes = np.linalg.norm(matrix, axis=1)
        changes = np.hstack(shifts) @ np.linalg.pinv(matrix / sizes[:, None]) / sizes
        for name, scale_error in zip(values, np.sqrt(np.mean(changes**2, axis=0)), strict=True):
            error = float(np.hypot(constants[name].standard_error or 0, scale_error))
            constants[name] = Quantity.normal(values[name], error)
    return replace(estimate, draws=draws, constants=constants)


def _with_given_binodal(properties: dict[str, Quantity], scale: GreyScale) -> dict[str, Quantity]:
    """Return the properties with the binodal and its error as they were given."""
    given = zip(("binodal_low", "binodal_high"), sorted(scale.phases), strict=True)
    quantity = partial(Quantity.normal, error=scale.error) if scale.error else Quantity
    return properties | {name: quantity(value) for name, value in given if name in properties}
