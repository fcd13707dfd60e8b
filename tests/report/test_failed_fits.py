"""A failed fit identifies nothing, and all that is written of it says so first."""

import csv
import json
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from made_fits import curve_figure, failed_fit, full_fit, mobility

import ch_inverse as ch
from ch_inverse.cli.summary import fit_lines
from ch_inverse.fit import FailedFitWarning
from ch_inverse.report.csv_table import table_text
from ch_inverse.report.formula_export import formulas_text
from ch_inverse.report.page import page_text
from ch_inverse.report.result_json import result_text
from ch_inverse.results import Curve, Quantity, Verdict

FAILED = "The fit failed, and identifies nothing."


def test_nothing_is_marked_or_given_with_an_error():
    fit = failed_fit()
    assert fit.failed and not full_fit().failed
    document = json.loads(result_text(fit))
    assert document.keys() == json.loads(result_text(full_fit())).keys()
    assert not any(document["identified"]) and document["properties"] == {}
    assert fit.constants == {"chi": Quantity(3.0)}
    assert {row["identified"] for row in csv.DictReader(table_text(fit).splitlines())} == {"0"}


def test_a_poor_result_of_an_earlier_version_opens_whole_and_is_shown_as_failed(tmp_path):
    document = json.loads(result_text(full_fit()))
    document["verdict"]["grade"] = "poor"
    del document["verdict"]["advice"], document["units"]
    (tmp_path / "result.json").write_text(json.dumps(document))
    fit = ch.load_fit(tmp_path)
    np.testing.assert_array_equal(fit.identified, full_fit().identified)
    assert fit.failed and (fit.properties, fit.constants) == (
        full_fit().properties,
        full_fit().constants,
    )
    fit.save(tmp_path / "again")
    rows = csv.DictReader((tmp_path / "again/table.csv").read_text("utf-8-sig").splitlines())
    assert {row["identified"] for row in rows} == {"0"}
    assert ch.load_fit(tmp_path / "again").properties == fit.properties


def test_the_summary_starts_with_the_failure_its_reason_and_the_advice():
    first, second, *rest = (text for text, _ in fit_lines(failed_fit(), Path("out")))
    assert first == f"Verdict: poor. {FAILED} It misses the frames."
    assert second == "Try more frames."
    rest = "\n".join(rest)
    assert "no value of φ" in rest
    assert not any(text in rest for text in ("±", "chi", "spinodal", second))


def test_the_formulas_start_with_the_failure_and_still_parse():
    text = formulas_text(failed_fit())
    assert text.startswith(f"# {FAILED} It misses the frames.\n# Try more frames.\n")
    assert "The data determine" not in text
    assert set(tomllib.loads(text)["model"]) == {"gamma", "mobility", "potential"}


@pytest.mark.parametrize("grade", ["poor", "fair", "unchecked"])
def test_a_stored_verdict_cannot_leave_its_comment(grade):
    text = formulas_text(full_fit(verdict=Verdict(grade, "Hm.\nx = 1\x00", 0.0)))
    assert "Hm. x = 1" in text.splitlines()[0]
    assert set(tomllib.loads(text)) == {"model"}


def test_the_page_starts_with_the_failure_and_shows_no_numbers_as_known():
    text = page_text(failed_fit(), {}, "")
    places = [text.index(x) for x in (FAILED, "It misses the frames.", "Try more", "nowhere")]
    assert places == sorted(places)
    assert "<h1>No Cahn–Hilliard model was identified" in text
    assert not any(x in text for x in ("Identified Cahn", "Standard error", "spinodal", "95%"))


def test_a_figure_is_hatched_throughout_and_has_no_band_or_point():
    fit = failed_fit()
    (axes,) = curve_figure(fit, "potential_curvature").axes
    (hatched,) = axes.patches
    assert hatched.get_x() < fit.s[0] and hatched.get_x() + hatched.get_width() > fit.s[-1]
    labels = axes.get_legend_handles_labels()[1]
    assert labels == ["not identified", "data (√count)", "the fit failed"]


def test_the_model_comes_with_a_warning():
    with pytest.warns(FailedFitWarning, match="fit that failed"):
        assert failed_fit().model.mobility(0.5) == pytest.approx(mobility(0.5))


def test_a_negative_mobility_is_refused_though_nothing_is_identified():
    fit = failed_fit()
    negative = replace(fit, mobility=Curve(fit.s, np.where(fit.s < 0.4, -1.0, 1.0)))
    with pytest.raises(ch.InputError, match="mobility is negative"):
        _ = negative.model
