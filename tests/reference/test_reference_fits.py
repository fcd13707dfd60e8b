"""Each route of a fit keeps its recorded choices, errors, band widths and coverage."""

import tomllib
from pathlib import Path

import pytest

from .cases import CASES
from .figures import accuracy, choices

RECORDED = tomllib.loads(Path(__file__).with_name("recorded.toml").read_text("utf-8"))
FACTOR = 2  # An error may grow by this factor, and a band may grow or shrink by it.
MAX_ERROR_OVER_WIDTH = 1.5  # Whatever was recorded, a band must account for the error.
MAX_COVERAGE_LOSS = 0.2  # The share of a curve that may leave its band.


def departures(now, recorded):
    """Yield the names of the figures of one curve or number that are out of bounds."""
    # A single number can lie near the truth by luck, so anywhere in its interval will do.
    lucky = 0 if "coverage" in recorded else recorded["width"]
    if not now["error"] <= max(FACTOR * recorded["error"], lucky):
        yield "error"
    if not now["error"] < MAX_ERROR_OVER_WIDTH * now["width"]:
        yield "error over width"
    if not recorded["width"] / FACTOR <= now["width"] <= FACTOR * recorded["width"]:
        yield "width"
    if "coverage" in recorded and not now["coverage"] >= recorded["coverage"] - MAX_COVERAGE_LOSS:
        yield "coverage"


@pytest.mark.parametrize("name", CASES | RECORDED)
def test_the_fit_is_as_recorded(name):
    case, recorded = CASES[name](), RECORDED[name]
    fit = case.fit()
    assert choices(fit) == {key: value for key, value in recorded.items() if key != "accuracy"}
    if fit.reaction:
        assert not any("mass drifts" in warning for warning in fit.warnings)
    now, before = accuracy(fit, case), recorded["accuracy"]
    assert now.keys() == before.keys()
    changes = [
        f"{key} is out of bounds in {figures}: {now[key]}, and was {before[key]}"
        for key in before
        if (figures := list(departures(now[key], before[key])))
    ]
    assert not changes, "\n".join(changes)
