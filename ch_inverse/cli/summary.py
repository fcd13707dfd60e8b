"""What `identify` prints, as lines of text with a style."""

from collections.abc import Iterator
from pathlib import Path

from ..fit import Fit
from ..report import words
from ..report.key_facts import key_facts
from ..report.words.interface_words import findings

type Lines = Iterator[tuple[str, str]]

_GRADES = {"good": "bold green", "fair": "bold yellow", "poor": "bold red"}


def fit_lines(fit: Fit, folder: Path) -> Lines:
    fit = fit.vouched()
    if headline := words.lead(fit):
        yield headline, "bold"
        for label, text in findings(fit):
            yield f"  {label:<21} {text}", ""
        if summary := words.lead_summary(fit):
            yield summary, ""
    if line := words.verdict_line(fit):
        yield line, _GRADES.get(fit.verdict.grade if fit.verdict else "", "bold")
    if advice := words.advice(fit):
        yield advice, "yellow"
    for warning in words.warnings(fit):
        yield f"Warning: {warning}", "yellow"
    for note in words.reader_notes(fit):
        yield f"Note: {note}", ""
    for label, text in key_facts(fit):
        yield f"  {label:<21} {text}", ""
    for change in words.next_recording(fit):
        yield f"Next recording: {change}", ""
    table = "droplets.csv" if headline and any(x.droplets for x in fit.kinetics) else "the table"
    yield f"Open {folder / 'report.html'}. Beside it are result.json, {table} and figures.", ""
