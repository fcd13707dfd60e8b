"""Outlines and Green's functions, against geometry and solutions in closed form."""

import numpy as np
import pytest
from thin_movies import balls, movie_of

import ch_inverse as ch
from ch_inverse.grid import Axis
from ch_inverse.inverse.interfaces.segmentation import Segmentation, kind_of
from ch_inverse.inverse.policy import Policy
from ch_inverse.inverse.sharp.green import GreenGrid


def last_frame(series):
    return Segmentation(series, Policy()).last


@pytest.mark.parametrize(("shape", "radius"), [((64, 64), 5), ((64, 64), 14), ((32, 32, 32), 7)])
def test_a_ball_is_found_to_a_tenth_of_a_pixel_through_blur_uneven_light_and_noise(shape, radius):
    centre = np.array([1.3, 17.6, 15.2])[: len(shape)]  # It lies across a periodic seam.
    light = 1 - 0.3 * np.linspace(-0.6, 1, shape[-1]) ** 2
    noise = 0.02 * np.random.default_rng(0).normal(size=shape)
    frame = last_frame(movie_of([(0.4 + balls(shape, [centre], [radius], 1.1)) * light + noise]))
    outline = frame.outline
    gaps = (outline.points - centre + np.divide(shape, 2)) % shape - np.divide(shape, 2)
    distances = np.linalg.norm(gaps, axis=1)
    assert abs(distances.mean() - radius) < 0.1 and distances.std() < 0.1
    assert np.sum(gaps * outline.normals, axis=1).min() > 0.95 * radius
    mean = np.average(outline.curvatures, weights=outline.areas)
    assert mean == pytest.approx((len(shape) - 1) / radius, rel=0.02)
    assert frame.size == pytest.approx(radius, rel=0.02)
    assert frame.width == pytest.approx(np.hypot(1.1, 12**-0.5), rel=0.1)


def test_oblong_pixels_give_a_round_outline():
    grey = balls((96, 96), [(40.2, 50.7)], [20], 1.5).reshape(32, 3, 96).mean(axis=1)
    outline = last_frame(ch.Series(grey[None], [0], (96, 96))).outline
    assert np.abs(np.linalg.norm(outline.points - (40.2, 50.7), axis=1) - 20).max() < 0.3


def test_waves_that_have_not_saturated_are_not_two_phases():
    modes = np.fft.fft2(np.random.default_rng(1).normal(size=(96, 96)))
    k = np.hypot(*np.ix_(*[np.fft.fftfreq(96)] * 2))
    waves = np.fft.ifft2(modes * np.exp(-(((k - 0.06) / 0.02) ** 2))).real
    assert last_frame(movie_of([waves])) is None
    assert last_frame(movie_of([np.tanh(8 * waves / waves.std())]))


def test_masks_labels_and_grey_frames_are_told_apart():
    shares = [balls((48, 48), [(x, 24)], [6], 0.8) for x in (10, 24, 38)]
    labels = sum(n * (share > 0.5) for n, share in zip((7, 2, 300), shares, strict=True))
    assert kind_of(movie_of([labels])) == "labels"
    assert kind_of(movie_of([labels, 7 * (labels == 7)])) == "labels"
    assert kind_of(movie_of([255 * (labels > 0)])) == "mask"
    assert kind_of(movie_of([np.round(200 * sum(shares))])) == "grey"


@pytest.mark.parametrize("boundaries", [("periodic",) * 2, ("no-flux", "periodic"), ("open",) * 2])
def test_greens_functions_solve_their_equations(boundaries):
    axes = tuple(map(Axis, (16, 20), (2.0, 3.0), boundaries))
    grid, (x, y) = GreenGrid(axes), np.ix_(*(axis.coordinates for axis in axes))
    a, b = np.pi, 4 * np.pi / 3
    cos, sin, k2 = np.cos, np.sin, a**2 + b**2
    np.testing.assert_allclose(
        grid.potential(1 + k2 * cos(a * x) * cos(b * y)), cos(a * x) * cos(b * y), atol=1e-12
    )
    dipoles = grid.dipole_potential([sin(a * x) * cos(b * y), 0 * x * y])
    np.testing.assert_allclose(dipoles, -a / k2 * cos(a * x) * cos(b * y), atol=1e-12)
    # The flow of the stream function sin ax sin by is driven by minus its own viscous stress. An
    # isotropic stress only adds to the pressure.
    flow = [b * sin(a * x) * cos(b * y), -a * cos(a * x) * sin(b * y)]
    normal, pressure = -2 * a * b * cos(a * x) * cos(b * y), cos(a * x) + 0 * y
    shear = (b**2 - a**2) * sin(a * x) * sin(b * y)
    stress = {(0, 0): normal + pressure, (0, 1): shear, (1, 1): pressure - normal}
    np.testing.assert_allclose(grid.stokes_flow(stress), flow, atol=1e-12)
