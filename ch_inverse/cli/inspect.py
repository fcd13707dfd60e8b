"""`ch-inverse inspect`, and what it prints. Numerics are imported late, so that help is quick."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from .console import progress_bars, say
from .reading import Reading

if TYPE_CHECKING:
    from ..inverse.inspection import Inspection
    from ..series import Series

type Rows = Iterator[tuple[str, str]]

_VISIBLE = 1e-4  # A smaller share of the range would be printed as 0.00%.


def inspect(*data: Path, reading: Reading | None = None) -> None:
    """Show what was read, its noise, and what may spoil a fit.

    Args:
        data: A series, the files or folder of its frames, or several series.
    """
    import ch_inverse as ch

    for index, series in enumerate((reading or Reading()).load(data)):
        with progress_bars() as progress:
            found = ch.inspect(series, progress=progress)
        if index:
            say("")
        for text, style in inspection_lines(found):
            say(text, style)


def inspection_lines(found: "Inspection") -> Iterator[tuple[str, str]]:
    """Yield each line of text with its style."""
    yield found.series.name, "bold"
    for label, text in (*_read(found.series), *_measured(found), *_observable(found)):
        yield f"  {label:<21} {text}", ""
    for note in found.series.notes:
        yield f"Note: {note}", ""
    for warning in found.warnings:
        yield f"Warning: {warning}", "yellow"


def _read(series: "Series") -> Rows:
    length, time = (f" {name}" if name else "" for name in series.units)
    times = series.times
    yield "Frames", f"{len(series)} of {' × '.join(map(str, series.shape))} samples"
    if len(series) == 1:
        yield "Times", f"{times[0]:g}{time}"
    else:
        gaps = times[1:] - times[:-1]
        steps = " to ".join(dict.fromkeys(f"{step:.4g}" for step in (gaps.min(), gaps.max())))
        yield "Times", f"{times[0]:g} to {times[-1]:g}{time}, in steps of {steps}{time}"
    for name, axis in zip("xyz", series.axes, strict=False):
        kind = axis.boundary if axis.periodic else f"{axis.boundary}, {axis.centering}-centred"
        sizes = f"length {axis.length:g}{length}, spacing {axis.spacing:.4g}{length}"
        yield f"Axis {name}", f"{sizes}, {kind}"
    if series.mask is not None:
        yield "Mask", f"{series.mask.mean():.1%} inside, {series.mask_edge} edge"


def _measured(found: "Inspection") -> Rows:
    from ..report.words import number, spans

    low, high = found.value_range

    def with_share(value: float) -> str:
        large = value > _VISIBLE * (high - low) > 0
        share = f" ({value / (high - low):.2%} of the range)" if large else ""
        return number(value, 3) + share

    yield "Range of φ", spans([(low, high)])
    yield "Missing samples", f"{100 * found.missing_fraction:.3g}%"
    yield "Noise", with_share(found.noise)
    if len(found.series) > 1:
        yield "Mass drift", with_share(found.mass_drift)
    if found.interface_pixels is not None:
        yield "Interface", f"{found.interface_pixels:.1f} pixels across"


def _observable(found: "Inspection") -> Rows:
    import numpy as np

    from ..report.words import spans
    from ..results import intervals

    if (seen := found.observability) is not None:
        driven = spans(intervals(seen.s, seen.driven.any(axis=0)))
        yield "Out of equilibrium", f"φ from {driven}" if driven else "no value of φ"
        values = seen.independence[seen.attained.any(axis=0) & np.isfinite(seen.independence)]
        if len(seen.times) > 1 and values.size:
            yield "Independence", f"median {np.median(values):.2g} (0: b and f′ are confounded)"
    if both := spans(found.identifiable):
        yield "Observable", f"at most b and f′ for φ from {both}; a fit may find less, or nothing"
    else:
        yield "Observable", "no φ for both b and f′" + " (see the warnings)" * bool(found.warnings)
