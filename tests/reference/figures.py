"""The figures by which a reference fit is judged.

This prints today's, for all cases or for those named, in the layout of `recorded.toml`:

    python -m tests.reference.figures [CASE ...]
"""

import json
import sys
from operator import attrgetter
from typing import Any

import numpy as np

import ch_inverse as ch

from .cases import CASES, Case

CURVES = ("mobility", "potential_curvature", "reaction")
HEADER = """\
# What the fits of cases.py gave. To record anew, after a change that is meant to move them:
#     python -m tests.reference.figures > tests/reference/recorded.toml
# error: relative to the truth; for a curve, in L² between the 1% and 99% quantiles of φ.
# width: half of the 95% band or interval, measured in the same way.
# coverage: the share of a curve whose band holds the truth.
"""


def choices(fit: ch.Fit) -> dict[str, Any]:
    """Return what the fit decided: its method and grade, and the terms that it kept."""
    scheme = fit.scheme
    terms = [
        *fit.camera.runs[0].faults,
        *([f"grid: {scheme.space}"] if scheme and scheme.space else []),
        *(["first-order steps"] if scheme and scheme.first_order else []),
        *(["reaction"] if fit.reaction else []),
        *(["thermal energy"] if fit.thermal_energy else []),
    ]
    return {"method": fit.method, "grade": fit.verdict.grade, "terms": sorted(terms)}


def accuracy(fit: ch.Fit, case: Case) -> dict[str, dict[str, float]]:
    """Return the figures of each curve and number that both the truth and the fit have."""
    s, figures = np.linspace(*np.nanquantile(case.clean.phi, [0.01, 0.99]), 200), {}
    for name in CURVES:
        curve, law = getattr(fit, name), getattr(case.material.model, name)
        if curve and law:
            lower, upper = (np.interp(s, curve.s, edge) for edge in (curve.lower, curve.upper))
            coverage = float(np.mean((lower <= law(s)) & (law(s) <= upper)))
            figures[name] = _relative(law(s), curve(s), lower, upper) | {"coverage": coverage}
    for attribute, truth in case.truths.items():
        if found := attrgetter(attribute)(fit):
            name = attribute.rpartition(".")[2]
            figures[name] = _relative(truth, found.value, found.lower, found.upper)
    return figures


def _relative(truth: Any, value: Any, lower: Any, upper: Any) -> dict[str, float]:
    size, error, band = map(np.linalg.norm, (truth, value - truth, upper - lower))
    return {"error": float(error / size), "width": float(band / 2 / size)}


def main(names: list[str]) -> None:
    print(HEADER, end="")
    for name in names or CASES:
        case = CASES[name]()
        fit = case.fit()
        print(f"\n[{name}]")
        for key, choice in choices(fit).items():
            print(f"{key} = {json.dumps(choice)}")
        for key, figures in accuracy(fit, case).items():
            entries = ", ".join(f"{figure} = {value:.2g}" for figure, value in figures.items())
            print(f"accuracy.{key} = {{ {entries} }}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
