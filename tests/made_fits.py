"""Fits made from closed forms, for the tests of what a user gets back."""

from dataclasses import replace

import numpy as np

from ch_inverse.camera.instrument import Camera
from ch_inverse.camera.light import Light
from ch_inverse.camera.optics import Blur
from ch_inverse.fit import Fit
from ch_inverse.results import (
    CameraRecord,
    Curve,
    Forecast,
    Observability,
    Quantity,
    Regularization,
    Verdict,
)

MARKUP = '<img src=x onerror="document.title=1"> [bold]a & b[/x] $\\frac$ :smile:'


def mobility(s):
    return 0.3 + 2 * s * (1 - s) * np.exp(s)


def curvature(s):
    return 1 / (s * (1 - s)) - 6


def potential(s):
    return s * np.log(s) + (1 - s) * np.log(1 - s) + 3 * s * (1 - s)


def bare_fit(points=201, **changes):
    """A Flory–Huggins fit without any optional part."""
    s = np.linspace(0.04, 0.96, points)
    fit = Fit(
        gamma=0.37,
        gamma_known=True,
        method="paper",
        mobility=Curve(s, mobility(s)),
        potential_curvature=Curve(s, curvature(s)),
        potential=Curve(s, potential(s)),
        interdiffusion=Curve(s, mobility(s) * curvature(s)),
        gauge="F′ vanishes at s = 0.5",
        identified=(s > 0.08) & (s < 0.94),
    )
    return replace(fit, **changes)


def failed_fit(**changes):
    """`full_fit` with a poor verdict."""
    verdict = replace(
        full_fit().verdict, grade="poor", summary="It misses the frames.", advice="Try more frames."
    )
    return full_fit(**{"verdict": verdict, "warnings": (verdict.advice,), **changes}).vouched()


def full_fit(points=201, pixels=48, **changes):
    """The same with every part, and forecasts of a line and of a plane."""
    fit = bare_fit(points)
    s, times = fit.s, np.geomspace(0.1, 40, points // 4)
    reach = 0.46 * np.tanh(times[:, None] / 9 + 0.1)
    alphas = np.logspace(-9, -1, 9)

    def banded(curve):
        error = np.ptp(curve.value) * (0.02 + 3 * (s - 0.5) ** 4)
        return Curve(s, curve.value, curve.value - error, curve.value + error)

    x, y = np.ogrid[0 : 9 : pixels * 1j, 0 : 6 : 2 * pixels // 3 * 1j]
    plane = 0.5 + 0.43 * np.tanh(3 * np.sin(2 * x + np.cos(y)) * np.cos(2 * y))
    noisy = plane + 0.01 * np.sin(1e4 * x * x + 7e3 * y * y * x)
    noisy[:2, :2] = np.nan
    fit = replace(
        fit,
        method="refined",
        **{
            name: banded(getattr(fit, name))
            for name in ("mobility", "potential_curvature", "potential", "interdiffusion")
        },
        warnings=("The first interval is not resolved, and was dropped.",),
        given={"potential": "s*ln(s) + (1 - s)*ln(1 - s) + chi*(s - s^2)"},
        constants={"chi": Quantity(3.0, 0.0123, 2.9759, 3.0241)},
        properties={
            "spinodal_low": Quantity(0.211325, 0.002, 0.2074, 0.2152),
            "binodal_low": Quantity(0.07072, 0.004, 0.063, 0.079),
            "binodal_high": Quantity(0.92928, 0.003, 0.9234, 0.9351),
            "interface_energy": Quantity(0.1712),
        },
        regularization=Regularization(
            1e-5, "L-curve", alphas, 0.01 + alphas**0.5, 5 + 1e-6 / alphas
        ),
        observability=Observability(
            s,
            times,
            abs(s - 0.5) < reach,
            abs(s - 0.5) < 0.9 * reach,
            np.sin(np.pi * s) ** 2 / 2,
            (0.1 + (2 * s - 1) ** 4) / (0.1 + (2 * s - 1) ** 4).sum(),
        ),
        verdict=Verdict(
            "good",
            "The model predicts frames that it has not seen as closely as their noise allows.",
            0.01,
            0.0104,
            0.082,
            True,
            (
                Forecast(1.0, 2.5, (480.0,), noisy[:, 0], plane[:, 0]),
                Forecast(20.0, 40.0, (480.0, 320.0), noisy, plane.astype("float32")),
            ),
        ),
        settings={
            "reader_notes": ["Time is the last axis."],
            "knots": 12,
            "weak": {"cutoff": 0.25, "held_out": [3, 7]},
        },
    )
    return replace(fit, **changes)


def faulty_camera(dimension=2, frames=9):
    """A camera with every fault, for a field of side 480."""
    times, random = np.linspace(0, 40, frames), np.random.default_rng(1)
    shifts = np.outer(times, [0.3, -0.1, 0.05][:dimension]) + 25 * (times[:, None] > 22)
    gains = np.exp(-times / 90) + 0.01 * random.normal(size=frames) * (times > 0)
    field = np.zeros((3,) * dimension)
    for axis in range(dimension):
        np.moveaxis(field, axis, 0)[(slice(1, 3), *[0] * (dimension - 1))] = 0.02, -0.06
    blur = Blur((36.0, 36.0, 144.0)[:dimension], (-0.1, 0.2, 0.0))
    light = Light(0.5, 1 / 0.7, 0.7 * (gains - 1), field)
    return Camera(times, blur, shifts, light, (1e-5, 2e-4), (-np.inf, 0.97))


def camera_fit(dimension=2, points=201, **changes):
    """`full_fit` of a movie from `faulty_camera`."""
    camera, k = faulty_camera(dimension), np.linspace(0, 0.6, points // 4)
    passed = camera.blur.transfer([k, *[np.zeros(1)] * (dimension - 1)]).ravel()
    record = CameraRecord(
        runs=(camera,),
        fitted=True,
        blur=Quantity(6.0, 0.11, 5.78, 6.22),
        blur_z=Quantity(12.0, 0.5, 11.0, 13.0) if dimension == 3 else None,
        transfer=Curve(k, passed, passed * (1 - k / 2), passed * (1 + k / 2)),
        dark_level=Quantity(-0.2, 0.02, -0.24, -0.16),
        grey_scale=(0.1, 0.8),
        advice=("Record a frame with the shutter closed, which gives the dark level.",),
    )
    fit = full_fit(points, camera=record)
    field = {"shape": [[48, 32, 24][:dimension]], "length": [[480.0, 320.0, 240.0][:dimension]]}
    return replace(fit, **{"settings": fit.settings | field, **changes})
