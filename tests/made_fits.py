"""Fits made from closed forms, for the tests of what a user gets back."""

from dataclasses import replace

import numpy as np

from ch_inverse.fit import Fit
from ch_inverse.grid import NO_UNITS
from ch_inverse.observation.camera import Camera
from ch_inverse.observation.fixed_pattern import PixelGains
from ch_inverse.observation.light import Light
from ch_inverse.observation.point_spread import Blur
from ch_inverse.observation.repairs import Repairs, ScanLines
from ch_inverse.observation.response import Emission, Response
from ch_inverse.observation.warp import Warp
from ch_inverse.report.figures.curves import model_panels
from ch_inverse.report.figures.drawing import drawn
from ch_inverse.report.result_json import CURVES
from ch_inverse.results import (
    CahnPlot,
    CameraRecord,
    Curve,
    Decision,
    DoubleWell,
    Forecast,
    Kinetics,
    Observability,
    Quantity,
    Regularization,
    Replay,
    SchemeRecord,
    StructureFactor,
    Verdict,
)
from ch_inverse.results.replays import thinned

MARKUP = '<img src=x onerror="document.title=1"> [bold]a & b[/x] $\\frac$ :smile:'

DECISIONS = (
    Decision("preparation", "held out 2 frames", "The run has 30 frames.", {"frames": 30}),
    Decision("solver", "found no scheme", "No grid error stands out from the noise."),
    Decision(
        "refinement",
        "rejected the blur",
        "It lowers χ² by 0.8 with 1 unknown, and 15.1 is needed.",
        {"gain": 0.8, "needed": 15.1, "unknowns": 1},
    ),
    Decision("validation", "graded the fit good", "Forecasts leave 2%.", {"unexplained": 0.02}),
    Decision("refinement", "kept the shifts", "They lower χ² by 412.", {"gain": 412.0}),
)


def mobility(s):
    return 0.3 + 2 * s * (1 - s) * np.exp(s)


def curvature(s):
    return 1 / (s * (1 - s)) - 6


def potential(s):
    return s * np.log(s) + (1 - s) * np.log(1 - s) + 3 * s * (1 - s)


def reaction(s):
    return 0.02 * np.sin(3 * (0.45 - s))


def curve_figure(fit, name):
    return drawn(model_panels(fit)[name])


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
        **{name: banded(getattr(fit, name)) for name in CURVES},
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


def microscope_fit(points=201, **changes):
    """`camera_fit` of a plane, with the rarer faults too, with repairs and with a lack of fit."""
    fit, random = camera_fit(2, points), np.random.default_rng(2)
    camera, times = fit.camera.runs[0], fit.camera.runs[0].times
    camera = replace(
        camera,
        blur=replace(camera.blur, focus=0.2 * (times - 20)),
        light=replace(camera.light, spots=np.array([[0.2, -0.3, 0.08, 0.12, -0.1]])),
        emission=Emission((0.05, 0.95), (-0.3, 0.0, 0.0)),
        warp=Warp((480.0, 320.0), 5e-4 * times, -2e-4 * times),
        response=Response((0.05, 0.95), (-0.4, 0.1, -0.02)),
        pattern=PixelGains(0.5, 1 / 0.7, random.normal(size=(48, 32)).round(1) / 100),
    )
    lines = ScanLines(0, random.normal(size=(len(times), 32)).round(1) / 50, 0.02, 2.0)
    stated = times[[0, 2, 1, *range(3, len(times))]]
    record = replace(
        fit.camera,
        runs=(camera,),
        emission=Quantity.normal(0.55, 0.03),
        response=Quantity.normal(0.43, 0.02),
        repairs=(Repairs(stated, times, (12.5,), 1.0, (((30, 44), (27, 30)),), lines),),
    )
    verdict = replace(fit.verdict, lack_of_fit=0.021, replays=(replay(2, 12),))
    return replace(fit, **{"camera": record, "verdict": verdict, **changes})


def kinetics(dimension=2, frames=30, units=NO_UNITS, name="series"):
    """Domains that grow as the cube root of time, after a linear stage."""
    times, k = np.linspace(0, 40, frames), np.linspace(0.01, 0.4, frames)
    sizes, some = 30 * np.maximum(times, 5) ** (1 / 3), slice(None, None, frames // 5)
    x = k * sizes[some, None] / (2 * np.pi)
    power = 0.004 * sizes[some, None] ** dimension * x**4 / (1 + x**10) - 1e-5
    spread = np.full(len(x), 0.1)
    factor = StructureFactor(times[some], k, power, spread, sizes[some], dimension, 0.06, 0.05, 8.0)
    squares = k**2 / 5
    rates = (20 - 700 * squares) * squares + 0.004 * np.sin(1e4 * k)
    numbers = Quantity(700, 21, 659, 741), Quantity(-20, 0.5, -21, -19)
    return Kinetics(
        times,
        sizes * (1 + 0.01 * np.sin(times)),
        Quantity(0.333, 0.012, 0.309, 0.357),
        (8.0, 40.0),
        np.where(times >= 8, sizes, np.nan),
        factor,
        CahnPlot((0.0, 4.0), 0.48, squares, rates, 0 * k + 0.005, *numbers),
        ("The field holds few domains at the end.",),
        name,
        units,
    )


def replay(dimension=2, pixels=24):
    """Five frames of a pattern that moves along x, with a corner that is not compared."""
    times, length = np.array([2.0, 5, 10, 20, 40]), (480.0, 320.0, 240.0)[:dimension]
    x, *others = np.ix_(*(np.linspace(0, side / 50, round(pixels * side / 480)) for side in length))
    frames = [0.5 + 0.4 * np.sin(x - t / 9 + sum(np.cos(y) for y in others)) for t in times]
    data = np.array([thinned(frame) for frame in frames]).round(2)
    difference = (0.1 * (data - 0.5)).round(3)
    difference[(..., *[slice(2)] * min(dimension, 2))] = np.nan
    return Replay(0, times, np.array([0.0, 0, 0, 10, 10]), length, data, difference)


def rich_fit(step=1, dimension=2, points=201, units=NO_UNITS, **changes):
    """`camera_fit` with kinetics, a replay and advice, at one of the three steps."""
    fit = camera_fit(dimension, points)
    fit = replace(
        fit,
        verdict=replace(fit.verdict, replays=(replay(dimension, points // 8 + 5),)),
        kinetics=(kinetics(dimension, points // 7 + 5, units),),
        next_recording=("Record twice as often.",),
        units=units,
        step=step,
    )
    if step > 1:
        verdict = replace(fit.verdict, grade="poor", summary="It misses the frames.")
        fit = replace(fit, verdict=verdict).vouched()
    if step == 2:
        values = {"mobility": 0.9, "barrier": 0.11, "binodal_low": 0.1, "binodal_high": 0.9}
        numbers = {name: Quantity(x, x / 20, 0.9 * x, 1.1 * x) for name, x in values.items()}
        formula = "0.11*(1 - ((s - 0.5)/0.4)^2)^2"
        fit = replace(fit, double_well=DoubleWell(numbers, "0.9", formula, "It predicts roughly."))
    if step == 3:
        nothing = dict.fromkeys(CURVES, Curve(fit.s, fit.s * np.nan))
        verdict = Verdict("poor", "The frames lie too far apart.", 0.01)
        unfitted = {"method": "none", "observability": None, "regularization": None, "given": {}}
        fit = replace(
            fit, verdict=verdict, camera=replace(fit.camera, fitted=False), **nothing, **unfitted
        )
    return replace(fit, **changes)


def unconfirmed_fit(provisional=True, step=3, **changes):
    """`rich_fit` that its time limit cut short, or else one that ended and could not be checked."""
    verdict = Verdict("unchecked", "No frame is left to predict.", 0.01, advice="Add frames.")
    if provisional:
        summary, advice = "The time limit cut the fit short.", "Allow more time."
        verdict = replace(verdict, summary=summary, advice=advice)
    fields = {"verdict": verdict, "warnings": (verdict.advice,), "next_recording": ()}
    return replace(rich_fit(), provisional=provisional, step=step, **fields | changes).vouched()


def with_reaction(fit):
    rate, error = reaction(fit.s), 0.001 + 0.1 * (fit.s - 0.5) ** 4
    return replace(fit, reaction=Curve(fit.s, rate, rate - error, rate + error))


def with_fluctuations(fit, identified=False, dimension=2):
    """The fit with a fitted kT, or else with a given one from which γ was `identified`."""
    return replace(
        fit,
        thermal_energy=Quantity(0.002) if identified else Quantity.normal(0.002, 5e-5),
        identified_gamma=Quantity.normal(fit.gamma, 0.012) if identified else None,
        cell_size=(10.0, 10.0, 20.0)[:dimension],
        verdict=fit.verdict and replace(fit.verdict, replays=()),
    )


def with_scheme(fit, summary="The frames follow five-point differences and first-order steps."):
    return replace(fit, scheme=SchemeRecord("differences", True, summary))


def with_causes(fit, causes=("flow", "slice")):
    """The fit at step 3, with a fair verdict and nothing identified."""
    summary = "The model misses a part of the change, as if a flow carried the pattern."
    verdict = replace(
        fit.verdict, grade="fair", summary=summary, advice="Stop the flow.", causes=causes
    )
    return replace(fit.unclaimed(), step=3, verdict=verdict)
