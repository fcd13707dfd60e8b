"""The titles of a table's columns, and the units in or under them."""

import re
from itertools import pairwise

from .separators import EMPTY, split

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_ALIASES = {"φ": "phi", "points:0": "x", "points:1": "y", "points:2": "z"}
AXES = ("t", "time", "x", "y", "z", "phi")
_BRACKETS = r"(?:\((?:[^()]|\([^()]*\))*+\)|\[[^\[\]]*\])"
# Between spaces, a title is quoted, or is "t = 0.5 s", or is a word with what follows in brackets.
_SPACED = re.compile(
    rf'"[^"]*"|(?i:t|time) ?= ?{_NUMBER}(?:,\d+)?(?: ?[^\W\d]++(?! ?=))?(?!\S)'
    rf"|[^\s(\[]++(?:\s*{_BRACKETS})*+\S*|\S+"
)
# What ends a title of COMSOL's, as in "c (1) @ t=0.5 s, k=2". A word before the next @ is no unit.
_SETTING = (
    rf"[\w.]+ ?= ?{_NUMBER}(?:,\d+(?:[eE][-+]?\d+)?(?=[\s;]|,\s|$))?"
    rf'(?: ?(?:[\w/*^%°]|\([^\s,()]*\))++(?![^\s,;|"])(?!\s*{_BRACKETS}?\s*@))?'
)
_SETTINGS = re.compile(rf"@ ?(?:\d+: ?)?{_SETTING}(?:[,;] ?{_SETTING})*")
_LEADING = re.compile(rf'[\s,;|"]*([^\s,;|"(\[]+(?: ?{_BRACKETS})?)')


def plain_name(title: str) -> str:
    """Return "t" for "T (s)", "t [s]" or "t/s"."""
    name = re.split(r"[(\[/]", title.strip(EMPTY).lstrip("% ").lower())[0].strip(" _")
    return _ALIASES.get(name, name)


def find_header(above: list[str], delimiter: str | None, width: int) -> tuple[list[str], list[str]]:
    """Return the titles, and a unit for each.

    Of the lines that are as wide as the table, the titles are the one that names most axes.
    """
    lines = [re.sub(r'^("?)[#%/ ]+', r"\1", line.lstrip(" ")) for line in above]
    choices = {
        n: found for n, line in enumerate(lines) if (found := _titles(line, delimiter, width))
    }
    if not choices:
        return [], []
    best = max(reversed(choices), key=lambda n: sum(plain_name(x) in AXES for x in choices[n]))
    under = split(lines[best + 1], delimiter) if lines[best + 1 :] else []
    under = [*under, *[""] * width] if len(under) <= width else [""] * width
    titles = choices[best]
    return titles, [_unit(x) or cell.strip("()[] ") for x, cell in zip(titles, under, strict=False)]


def _titles(line: str, delimiter: str | None, width: int) -> list[str]:
    for sign in (delimiter, ",", None):
        titles = split(line, sign) if sign else [x.strip('"') for x in _SPACED.findall(line)]
        whole = "@" not in line or all("@" in x[1:] for x in titles if "=" in x or "@" in x)
        short = len(titles) == width - 1 and sign == delimiter and sign
        if whole and (len(titles) == width or short):
            return [*titles, ""][:width]
    return _comsol_titles(line, width)


def _comsol_titles(line: str, width: int) -> list[str]:
    """COMSOL quotes no title, though they hold spaces and commas. The coordinates come first."""
    ends = [0, *(found.end() for found in _SETTINGS.finditer(line))]
    titles = [line[start:stop] for start, stop in pairwise(ends)]
    coordinates: list[str] = []
    while titles and len(coordinates) + len(titles) < width:
        found = _LEADING.match(titles[0])
        if not found or titles[0][found.end() :].lstrip().startswith("@"):
            return []
        coordinates.append(found[1])
        titles[0] = titles[0][found.end() :]
    titles = [title.strip(EMPTY) for title in (*coordinates, *titles)]
    return titles if len(titles) == width else []


def _unit(title: str) -> str:
    found = re.search(r"[(\[/]\s*(?:in )?([^()\[\]]*)[)\]]?$", title.strip(EMPTY))
    return found[1].strip() if found else ""
