"""What `identify` and `inspect` print, as lines of text with a style."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..fit import Fit
from ..inverse.inspection import Inspection
from ..report import words
from ..report.words import number
from ..results import Observability, intervals

type Lines = Iterator[tuple[str, str]]

_VISIBLE = 1e-4  # A smaller share of the range would be printed as 0.00%.
_GRADES = {"good": "bold green", "fair": "bold yellow", "poor": "bold red"}


def fit_lines(fit: Fit, folder: Path) -> Lines:
    if verdict := fit.verdict:
        yield f"Verdict: {verdict.grade}. {verdict.summary}", _GRADES.get(verdict.grade, "bold")
    for warning in words.warnings(fit):
        yield f"Warning: {warning}", "yellow"
    for note in words.reader_notes(fit):
        yield f"Note: {note}", ""
    identified = words.spans(intervals(fit.s, fit.identified))
    yield _line("Method", fit.method)
    yield _line("Identified", f"φ from {identified}" if identified else "no value of φ")
    for row in (*words.constant_rows(fit), *words.property_rows(fit)):
        error = f" ± {row.error}" if row.error else ""
        note = f" ({row.note})" if row.note else ""
        yield _line(row.name, row.value + error + note)
    yield f"Open {folder / 'report.html'}. Beside it are result.json, the table and figures.", ""


def inspection_lines(found: Inspection) -> Lines:
    series, (low, high) = found.series, found.value_range

    def with_share(value: float) -> str:
        large = value > _VISIBLE * (high - low) > 0
        share = f" ({value / (high - low):.2%} of the range)" if large else ""
        return number(value, 3) + share

    yield series.name, "bold"
    yield _line("Frames", f"{len(series)} of {' × '.join(map(str, series.shape))} samples")
    yield _line("Times", _times(series.times))
    for name, axis in zip("xyz", series.axes, strict=False):
        kind = axis.boundary if axis.periodic else f"{axis.boundary}, {axis.centering}-centred"
        yield _line(f"Axis {name}", f"length {axis.length:g}, spacing {axis.spacing:.4g}, {kind}")
    if series.mask is not None:
        yield _line("Mask", f"{series.mask.mean():.1%} inside, {series.mask_edge} edge")
    yield _line("Range of φ", words.spans([(low, high)]))
    yield _line("Missing samples", f"{100 * found.missing_fraction:.3g}%")
    yield _line("Noise", with_share(found.noise))
    if len(series) > 1:
        yield _line("Mass drift", with_share(found.mass_drift))
    pixels = found.interface_pixels
    yield _line("Interface", "none found" if pixels is None else f"{pixels:.1f} pixels across")
    if found.observability is not None:
        yield from _observability_lines(found.observability)
    both = words.spans(found.identifiable)
    yield _line("Identifiable", f"b and f′ for φ from {both}" if both else "no φ for both b and f′")
    for note in series.notes:
        yield f"Note: {note}", ""
    for warning in found.warnings:
        yield f"Warning: {warning}", "yellow"


def _observability_lines(seen: Observability) -> Lines:
    driven = words.spans(intervals(seen.s, seen.driven.any(axis=0)))
    yield _line("Out of equilibrium", f"φ from {driven}" if driven else "no value of φ")
    values = seen.independence[seen.attained.any(axis=0) & np.isfinite(seen.independence)]
    if len(seen.times) > 1 and values.size:
        yield _line("Independence", f"median {np.median(values):.2g} (0: b and f′ are confounded)")


def _times(times: np.ndarray) -> str:
    if len(times) == 1:
        return f"{times[0]:g}"
    least, most = (f"{step:.4g}" for step in (np.diff(times).min(), np.diff(times).max()))
    steps = least if least == most else f"{least} to {most}"
    return f"{times[0]:g} to {times[-1]:g}, in steps of {steps}"


def _line(label: str, text: str) -> tuple[str, str]:
    return f"  {label:<21} {text}", ""
