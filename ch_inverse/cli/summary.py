"""What `identify` prints, as lines of text with a style."""

from collections.abc import Iterator
from pathlib import Path

from ..fit import Fit
from ..report import words
from ..report.dimensions import units_in_words, with_unit
from ..results import intervals

type Lines = Iterator[tuple[str, str]]

_GRADES = {"good": "bold green", "fair": "bold yellow", "poor": "bold red"}


def fit_lines(fit: Fit, folder: Path) -> Lines:
    if verdict := fit.verdict:
        finding = f"{words.FAILED} " * fit.failed + verdict.summary
        yield f"Verdict: {verdict.grade}. {finding}", _GRADES.get(verdict.grade, "bold")
    if advice := words.advice(fit):
        yield advice, "yellow"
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
        yield _line(row.name, with_unit(row.value + error, row.unit) + note)
    if units := units_in_words(fit):
        yield _line("Units", units)
    yield f"Open {folder / 'report.html'}. Beside it are result.json, the table and figures.", ""


def _line(label: str, text: str) -> tuple[str, str]:
    return f"  {label:<21} {text}", ""
