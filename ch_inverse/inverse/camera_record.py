"""What a fit tells of its camera: the numbers with their errors, and what would settle the rest."""

from dataclasses import replace

import numpy as np

from ..errors import listed
from ..grid import Array
from ..results import QUANTILES_95, Z_95, CameraRecord, Curve, Quantity
from .estimates import CurveEstimate, ParameterEstimate
from .problem import InverseProblem
from .sighting.remarks import corrections
from .terms.blur import BlurTerm
from .terms.lighting import DarkTerm

TRANSFER_DRAWS = 200  # Enough for the band of a curve that is only shown.
TRANSFER_POINTS = 41  # Up to
TRANSFER_REACH = 1.5  # this multiple of the core band, beyond which no frame tells of it.


def with_camera(
    problem: InverseProblem, curves: CurveEstimate, fitted: ParameterEstimate | None
) -> CurveEstimate:
    """Add the record of the cameras. Unless they were `fitted`, no curve rests on a faulty one."""
    cameras = [one.certain for one in problem.sightings]
    for data in problem.runs:
        cameras[data.shot.run] = data.camera
    record = CameraRecord(tuple(cameras), fitted=fitted is not None)
    if fitted:
        return replace(curves, camera=_with_numbers(record, problem, fitted))
    if width := problem.options.blur:
        record = replace(record, blur=Quantity(width))
    curves = replace(curves, camera=record)
    if not any(data.camera.distorts for data in problem.runs):
        return curves
    faults = listed(list(dict.fromkeys(x for data in problem.runs for x in data.camera.faults)))
    warning = (
        f"The camera ({faults}) was not fitted with the material, so the bands leave out what it "
        "does, and no value of φ counts as identified."
    )
    told = [text for data in problem.runs for text in corrections(data)]
    warnings = (*curves.warnings, *told, warning)
    return replace(curves, warnings=warnings, supported=np.zeros_like(curves.supported))


def _with_numbers(
    record: CameraRecord, problem: InverseProblem, fitted: ParameterEstimate
) -> CameraRecord:
    samples = np.vstack([fitted.unknowns.values, fitted.biased_draws])
    for term, own in reversed(list(fitted.unknowns.places())):
        if isinstance(term, BlurTerm):
            widths = np.sqrt(np.maximum(term.variances(samples[:, own]), 0)).T
            error = fitted.least_error
            blur = Quantity(float(widths[0, 0])) if term.given else _quantity(widths[0], error)
            blur_z = _quantity(widths[2], error) if len(widths) == 3 else None
            transfer = _transfer(problem, fitted, samples[: 1 + TRANSFER_DRAWS])
            record = replace(record, blur=blur, blur_z=blur_z, transfer=transfer)
        if isinstance(term, DarkTerm):
            contrasts = term.contrasts(samples[:, own])
            known = np.ptp(np.sign(np.quantile(contrasts, QUANTILES_95))) == 0
            level = _quantity(term.pivot - 1 / contrasts, 0) if known else None
            record = replace(record, dark_level=level)
    return record


def _quantity(samples: Array, least_error: float) -> Quantity:
    """Return the first sample, with the spread of the others and a least relative error."""
    value, ends = float(samples[0]), np.quantile(samples[1:], QUANTILES_95)
    below, above = np.hypot(ends - value, Z_95 * least_error * value).tolist()
    return Quantity(value, (below + above) / 2 / Z_95, value - below, value + above)


def _transfer(problem: InverseProblem, fitted: ParameterEstimate, samples: Array) -> Curve:
    data, rows = problem.runs[0], []
    k = np.linspace(0, TRANSFER_REACH * data.scales.core_band, TRANSFER_POINTS)
    for values in samples:
        blur = fitted.unknowns.at(values).camera(-1, data.camera).blur
        assert blur is not None
        rows.append(blur.transfer([k, *[np.zeros(1)] * (len(blur.variances) - 1)]).ravel())
    lower, upper = np.quantile(rows, QUANTILES_95, axis=0)
    return Curve(k, rows[0], np.minimum(lower, rows[0]), np.maximum(upper, rows[0]))
