"""What `inspect` promises and prints, and the first look at degenerate data."""

import numpy as np
import pytest
from spoilt import LINE, PLANE, evolve, lit, separating, series, shifted, waves

import ch_inverse as ch
from ch_inverse.cli.inspect import inspection_lines

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def printed(data):
    return "\n".join(text for text, _ in inspection_lines(ch.inspect(data)))


def test_the_range_is_printed_as_an_upper_limit():
    text = printed(series(separating(LINE)))
    assert "at most b and f′ for φ from -0.9" in text
    assert "Identifiable" not in text


@pytest.mark.parametrize(
    "phi",
    [
        lambda: evolve(0.03 + waves(LINE), 6, 16, conserved=False),
        lambda: lit(separating(LINE), np.linspace(1, 0.7, 16)),
        lambda: separating(LINE)[:, ::4],
        lambda: shifted(separating(PLANE), 3 * np.arange(16)),
    ],
    ids=["Allen–Cahn", "bleaching", "coarse", "drift"],
)
def test_no_range_is_given_where_no_fit_is_to_be_expected(phi):
    assert ch.inspect(series(phi())).identifiable == ()
    assert "no φ for both b and f′ (see the warnings)" in printed(series(phi()))


def test_units_are_printed_where_they_are_known():
    text = printed(series(separating(LINE), units=("µm", "s")))
    assert "0 to 15 s, in steps of 1 s" in text
    assert "length 96 µm, spacing 1 µm, periodic" in text
    text = printed(series(separating(LINE)[:1], units=(None, "min")))
    assert " 0 min\n" in text and "length 96, spacing 1, periodic" in text


@pytest.mark.parametrize(("size", "length"), [(1e75, 1), (1e-75, 1), (1e29, 1e-20), (1, 1e20)])
def test_extreme_units_change_nothing(size, length):
    phi = separating(LINE)
    found = ch.inspect(ch.Series(size * phi, range(16), [96 * length]))
    expected = ch.inspect(series(phi))
    np.testing.assert_allclose(np.divide(found.identifiable, size), expected.identifiable)
    assert found.warnings == expected.warnings


@pytest.mark.parametrize("look", [ch.inspect, ch.identify])
@pytest.mark.parametrize(
    ("size", "length", "step", "cure"),
    [
        *((size, 1, 1, "Rescale φ") for size in (1e150, 1e-150, 1e307, 1e-320)),
        (1, 1e-150, 1, "unit of length"),
        (1, 1, 1e150, "unit of time"),
        (np.nan, 1, 1, "NaN or infinite"),
    ],
)
def test_magnitudes_beyond_the_arithmetic_are_refused(look, size, length, step, cure):
    with pytest.raises(ch.InputError, match=cure):
        look(ch.Series(size * separating(LINE), step * np.arange(16), [length]))


def test_one_huge_sample_is_a_spike():
    phi = separating(PLANE)
    phi[-1, 9, 9] = -np.finfo(float).max
    found = ch.inspect(series(phi))
    assert found.warnings[0].startswith("1 single")
    assert found.value_range[0] > -2


@pytest.mark.parametrize("frames", [1, 2, 6])
@pytest.mark.parametrize("shape", [(8,), (8, 9), (8, 8, 8)])
def test_degenerate_frames_give_finite_figures(shape, frames):
    wave = np.cos(np.pi * np.indices(shape)[0] / 4)
    patterns = [0 * wave, wave, np.exp(-300 * (1 - wave)), np.where(wave > 0.9, 1, 0)]
    for pattern in patterns:
        for heights in (np.ones(frames), np.geomspace(1, 1e-200, frames)):
            phi = np.multiply.outer(heights, pattern)
            text = printed(series(phi, np.geomspace(1e-50, 1, frames)))
            assert not {"nan", "inf", "unknown"} & set(text.split())
            assert "no φ for both" in text
