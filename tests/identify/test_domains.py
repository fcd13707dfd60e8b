"""Walls, windows, masks and missing pixels."""

import numpy as np
import pytest
from movies import assert_accurate, errors, fit, line, plane, prepared, warned

import ch_inverse as ch
from benchmarks.materials import altered, movie, noisy


def wide():
    return movie("alloy", (64, 56), 31, pixels=18.0, duration=10.0)


def test_walls():
    assert_accurate(fit(plane("no-flux")), plane("no-flux"), 0.01)


@pytest.mark.slow
def test_noisy_line_between_walls():
    series = line(boundary="no-flux")
    assert_accurate(fit(noisy(series, 0.3, seed=0)), series, 0.04)


def test_walls_with_samples_on_them():
    series = line(boundary="no-flux")
    data = prepared(series)
    modes = data.basis.lines[0].at(np.linspace(0, series.length[0], 81))
    phi = np.array([modes @ data.coefficients(index) for index in range(len(series))])
    assert_accurate(fit(altered(series, phi, centering="node")), series, 0.003)
    assert warned(ch.inspect(altered(series, phi)), "Try --centering node")


def test_walls_on_one_axis_and_unequal_pixels():
    series = plane("no-flux")
    data = prepared(series)
    mirrored = data.basis.lines[1].at(np.arange(110) / 55 * series.length[1])
    across = data.basis.lines[0].at(series.axes[0].coordinates)
    phi = np.array([across @ data.coefficients(n) @ mirrored.T for n in range(len(series))])
    length = series.length[0], 2 * series.length[1]
    assert_accurate(
        fit(altered(series, phi, length=length, boundary=["no-flux", "periodic"])), series, 0.01
    )


def window(series):
    length = np.array(series.length) * (52, 47) / series.shape
    return altered(series, series.phi[:, 3:55, 6:53], length=length, boundary="open")


@pytest.mark.slow
def test_window_declared_periodic_or_walled_names_the_flag():
    cropped = window(wide())
    with pytest.raises(ch.InputError, match=r"not periodic along x.*--boundary"):
        fit(altered(cropped, cropped.phi, boundary="periodic"))
    walled = ch.inspect(altered(cropped, cropped.phi, boundary="no-flux"))
    assert warned(walled, "--boundary open")


def test_what_lies_outside_a_mask_does_not_matter():
    x, y = np.indices(wide().shape)
    disc = (x - 31) ** 2 + (y - 27) ** 2 < 26**2
    phi = np.where(disc, wide().phi, 1e6)
    result = fit(altered(wide(), phi, mask=disc, mask_edge="open"), method="weak")
    assert_accurate(result, wide(), 0.04)


def test_dead_pixels_and_a_lost_frame():
    phi, generator = wide().phi, np.random.default_rng(0)
    phi[:, generator.random(wide().shape) < 0.01] = np.nan
    phi[generator.random(phi.shape) < 0.01] = np.nan
    phi[14] = np.nan
    result = fit(altered(wide(), phi), method="weak")
    assert errors(result, wide()).max() < 0.02
    assert warned(result, "almost wholly missing")
    assert not warned(result, "mass drifts")


def test_mask_too_thin_for_derivatives_is_refused():
    strip = np.zeros(plane().shape, bool)
    strip[10:18] = True
    with pytest.raises(ch.InputError, match="larger window or mask"):
        fit(altered(plane(), plane().phi, mask=strip))
