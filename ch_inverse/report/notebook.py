"""Short views of a series and of a fit in HTML, for a notebook."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

from ..grid import Array, Axis, Units
from ..results import FitData
from . import words
from .dimensions import with_unit
from .figures import drawing
from .figures.overview import fit_figure, parts_of
from .key_facts import key_facts
from .words.interface_words import findings

DOTS_AN_INCH = 100  # A notebook stores every picture, so they are smaller than the report's.


def series_html(
    name: str,
    times: Array,
    axes: Sequence[Axis],
    units: Units,
    notes: Sequence[str],
    picture: Figure | str,
) -> str:
    """`picture` shows some frames, or says why it cannot."""
    shape = " × ".join(str(axis.size) for axis in axes)
    extent = " × ".join(words.number(axis.length) for axis in axes)
    period = " to ".join(words.number(time) for time in dict.fromkeys(times[[0, -1]]))
    facts = [
        ("Frames", f"{len(times)} of {shape} samples"),
        ("Time", with_unit(period, units.time or "")),
        ("Length", with_unit(extent, units.length or "")),
        ("Boundary", ", ".join(axis.boundary for axis in axes)),
    ]
    return _view(f"Series {name}", notes, facts, picture)


def fit_html(fit: FitData) -> str:
    verdict = [words.lead_summary(fit), words.verdict_line(fit), words.advice(fit)]
    warnings = [f"Warning: {warning}" for warning in words.warnings(fit)]
    picture = fit_figure(fit) if any(parts_of(fit).values()) else ""
    facts = [*(findings(fit) if words.lead(fit) else ()), *key_facts(fit)]
    return _view(words.title(fit), [*verdict, *warnings], facts, picture, _decisions(fit))


def _decisions(fit: FitData) -> str:
    if not fit.decisions:
        return ""
    stages = (
        f"<p><b>{escape(stage)}</b></p>{_table((one.choice, one.evidence) for one in made)}"
        for stage, made in words.decisions_by_stage(fit).items()
    )
    return f"<details><summary>How the fit decided</summary>{''.join(stages)}</details>"


def _table(facts: Iterable[tuple[str, str]]) -> str:
    left = ' style="text-align: left; padding-right: 1em"'
    rows = (f"<tr><th{left}>{escape(a)}</th><td{left}>{escape(b)}</td></tr>" for a, b in facts)
    return f"<table>{''.join(rows)}</table>"


def _view(
    title: str,
    sentences: Iterable[str],
    facts: Iterable[tuple[str, str]],
    picture: Figure | str,
    closing_html: str = "",
) -> str:
    parts = [f"<p>{escape(text)}</p>" for text in sentences if text]
    parts.append(_table(facts))
    if isinstance(picture, Figure):
        with drawing.style():
            picture.set_dpi(DOTS_AN_INCH)
            source = f"data:image/png;base64,{base64.b64encode(drawing.png(picture)).decode()}"
        parts.append(f'<img alt="{escape(title)}" style="max-width: 100%" src="{source}">')
    elif picture:
        parts.append(f"<p>{escape(picture)}</p>")
    # These classes keep the notebook from setting a user's dollar signs as mathematics.
    plain = "tex2jax_ignore mathjax_ignore"
    return f'<div class="{plain}"><p><b>{escape(title)}</b></p>{"".join(parts)}{closing_html}</div>'
