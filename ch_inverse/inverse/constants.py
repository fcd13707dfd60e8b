"""Starting values for the free constants of a formula, from a fit that used no formula."""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from ..errors import InputError
from ..functions.laws import FormulaLaw, Law
from ..grid import Array
from .parameters import Parameters
from .solution import Solution
from .study import has_constants

STARTS = 12


def with_formulas(
    free: Solution, laws: tuple[Law | None, Law | None], guesses: dict[str, float]
) -> Parameters:
    """Return the parameters of `laws`, their constants set so that they resemble `free`."""
    rows = [which for which, law in enumerate(laws) if has_constants(law)]
    formulas = [law for law in laws if isinstance(law, FormulaLaw)]
    names = sorted({name for law in formulas for name in law.constants})
    s, target = free.s[5:-5:2], free.curves[rows, 5:-5:2]
    sizes = np.sqrt(np.mean(target**2, axis=1, keepdims=True))
    doubt = free.curve_draws.std(axis=0)[rows, 5:-5:2] + 0.01 * sizes
    plain = replace(free.parameters, laws=laws, constants=dict.fromkeys(names, (0.0, 1.0)))
    series = np.zeros(np.sum(plain.owners >= 0))

    def residual(values: Array) -> Array:
        curves = plain.curves(np.r_[series, values], s)[rows]
        return np.nan_to_num((curves - target) / doubt, nan=1e60, posinf=1e60, neginf=1e60).ravel()

    def slopes(values: Array) -> Array:
        jacobian = plain.jacobian(np.r_[series, values], s)[len(series) :, rows] / doubt
        return np.nan_to_num(jacobian, posinf=0, neginf=0).reshape(len(names), -1).T

    generator = np.random.default_rng(0)
    best = None
    for attempt in range(1 if set(names) <= set(guesses) else STARTS):
        pool = np.r_[generator.uniform(s[0], s[-1], 4), generator.uniform(-3, 3, 3), sizes.ravel()]
        start = generator.choice(pool, len(names)) if attempt else np.ones(len(names))
        start = np.array([guesses.get(name, own) for name, own in zip(names, start, strict=True)])
        with np.errstate(all="ignore"):
            for _ in range(3):  # Each round gains some orders of magnitude on a far start.
                found = least_squares(
                    residual, start, slopes, method="lm", x_scale="jac", max_nfev=60
                )
                start = found.x
        if best is None or found.cost < 0.99 * best.cost:
            best = found
    assert best is not None
    reach = np.sqrt(np.mean((slopes(best.x) * (doubt / sizes).reshape(-1, 1)) ** 2, axis=0))
    if not best.cost < 1e100 or not reach.all():
        raise InputError(
            f"No values of {', '.join(names)} were found for which the formula is defined on the "
            "data's range and depends on them all. Give starting values with --guess NAME=VALUE."
        )
    scaled = zip(names, best.x, 1 / reach, strict=True)
    return replace(plain, constants={name: (float(x), float(step)) for name, x, step in scaled})


def formula_warnings(free: Solution, bound: Solution) -> tuple[str, ...]:
    """Say if the formulas cannot follow the data, or cannot tell their constants apart."""
    found = []
    for which, name in enumerate(("mobility", "potential")):
        if has_constants(bound.parameters.laws[which]):
            gap, doubt, size = (
                np.linalg.norm(values[which, 10:-10])
                for values in (
                    bound.curves - free.curves,
                    free.curve_draws.std(axis=0),
                    free.curves,
                )
            )
            if gap > 4 * doubt and gap > 0.02 * size:
                found.append(
                    f"The formula for the {name} differs by {gap / size:.0%} from a fit without "
                    "it, far more than the noise explains. Its form is probably wrong, and then "
                    "so are its constants and their errors."
                )
    spreads = bound.draws[:, bound.parameters.owners < 0].std(axis=0)
    loose = [name for name, x in zip(bound.parameters.constants, spreads, strict=True) if x > 10]
    if loose:
        found.append(
            f"The data do not determine {', '.join(loose)} separately. Fix one of them in the "
            "formula."
        )
    return tuple(found)
