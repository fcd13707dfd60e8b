"""Thermal fluctuations and the faults of a camera, fitted together."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import ch_inverse as ch
from benchmarks import filmed_fluctuations
from benchmarks.codes import Run, fourier
from benchmarks.materials import MATERIALS, altered, heated, score
from benchmarks.microscope import Microscope
from ch_inverse.inverse.candidates import camera_candidates
from ch_inverse.inverse.fit_options import FitOptions
from ch_inverse.inverse.objectives.innovations.detection import with_fluctuations
from ch_inverse.inverse.objectives.innovations.equipartition import ShortWaves
from ch_inverse.inverse.objectives.innovations.forecast import HeatBath, NoisyForecast
from ch_inverse.inverse.objectives.innovations.objective import NOT_THERMAL, InnovationsObjective
from ch_inverse.inverse.objectives.innovations.scores import _derivatives
from ch_inverse.inverse.objectives.weak.method import solve_weak
from ch_inverse.inverse.prepared_runs import prepare_runs
from ch_inverse.inverse.stages.fluctuations import _with_spectral_blur, fit_thermal
from ch_inverse.observation.light import FlatField
from ch_inverse.parallel import world
from ch_inverse.spaces.stencils import Collocation

HOT = heated(MATERIALS["classic"], 2, 0.03)


@cache
def clean():
    return fourier(Run(HOT, (40, 40), 11, 17, 8), 300)


@cache
def wide():
    return fourier(Run(HOT, (64, 64), 12, 17, 8), 200)


def prepared(series):
    return prepare_runs([series], FitOptions(HOT.model.gamma, world()), False)


def true_unknowns(problem):
    unknowns = solve_weak(problem).unknowns
    unknowns = unknowns.without({block.key for block in unknowns.optional}).with_degree(3)
    s = np.linspace(*unknowns.interval, 101)
    curves = HOT.model.mobility(s), HOT.model.potential_curvature(s)
    return unknowns.resembling(np.array(curves), s)


def true_bath(problem, unknowns):
    """The bath after one look at the frames, which gives it the white noise and Kalman gains."""
    bath = HeatBath(Collocation, HOT.model.thermal_energy / HOT.model.gamma, 0.0)
    return InnovationsObjective(problem, [bath], 1e4).linearize(unknowns).baths[0]


def fitted(microscope, clean=clean):
    fit = ch.identify(microscope.film(clean()), gamma=HOT.model.gamma)
    scored = score(fit, HOT.model, clean())
    assert (fit.method, fit.verdict.grade) == ("thermal", "good") and fit.camera.fitted
    assert scored.error.max() < 0.12 and scored.coverage.min() > 0.9
    assert fit.thermal_energy.lower < HOT.model.thermal_energy < fit.thermal_energy.upper
    return fit


def test_a_blur_is_found_and_measured():
    camera, width = fitted(Microscope(blur=0.8, noise=0.002)).camera, 0.8 * clean().axes[0].spacing
    assert camera.runs[0].faults == ("blur",)
    assert camera.blur.lower < width < camera.blur.upper < 1.2 * width


@pytest.mark.slow
def test_a_wide_blur_does_not_hide_the_fluctuations():
    assert fitted(Microscope(blur=1.0, noise=0.002)).camera.runs[0].faults == ("blur",)


@pytest.mark.slow
def test_drift_and_bleaching_are_found_and_measured():
    microscope = Microscope(drift=3, bleach=0.2, dark=-0.2, noise=0.002)
    camera = fitted(microscope).camera.runs[0]
    assert camera.faults == ("shifts", "light over time")
    np.testing.assert_allclose(camera.pixels(clean().axes), microscope.shifts(clean()), atol=0.5)
    np.testing.assert_allclose(camera.light.gains, microscope.gains(clean()), atol=0.08)


def test_the_derivative_by_the_flat_field_is_that_of_the_filtered_forecast():
    problem = with_fluctuations(prepared(Microscope(noise=0.02, dark=-1).film(clean())))
    field = next(x for x in camera_candidates(problem).every if isinstance(x, FlatField))
    unknowns = true_unknowns(problem).with_blocks([field])
    data, bath, gamma = problem.runs[0], true_bath(problem, unknowns), HOT.model.gamma
    assert bath.gains.values[1] < 0.8

    def forecast(at):
        return NoisyForecast(data, 9, 10, at.material(gamma), bath, at.chain(0, data.camera))

    step = 0.01 * np.eye(len(unknowns.values))[-1]
    ahead, behind = (forecast(unknowns.moved(x)) for x in (step, -step))
    measured = (ahead.residual(ahead.quiet) - behind.residual(behind.quiet)) / 0.02
    derived = _derivatives(forecast(unknowns), unknowns, unknowns.material_derivatives(gamma))[-1]
    long = data.basis.squared_wavenumbers < data.scales.wavenumber**2
    assert np.linalg.norm((derived - measured)[long]) < 0.3 * np.linalg.norm(measured[long])


def test_a_wide_blur_leaves_them_in_waves_where_shaking_lines_do_not_pass_for_them():
    assert with_fluctuations(prepared(Microscope(blur=1.4, noise=0.006).film(wide())))
    calm = fourier(Run(MATERIALS["classic"], (64, 64), 12, 17, 8), 30)
    shifts = 0.1 * np.random.default_rng(0).normal(size=(len(calm), 64, 1))
    shaken = altered(calm, calm.phi + shifts * np.gradient(calm.phi, axis=2))
    for series in (calm, shaken):
        assert not with_fluctuations(prepared(Microscope(blur=1.4, noise=0.002).film(series)))


def test_open_edges_show_neither_a_grid_nor_a_misfit_of_the_spectrum():
    problem = prepared(Microscope(blur=1.0, noise=0.001, margin=1).film(wide()))
    problem = _with_spectral_blur(with_fluctuations(problem))
    assert [one.bath.stencil for one in ShortWaves(problem.runs[0]).baths()] == [Collocation]
    problem = with_fluctuations(prepared(Microscope(margin=1).film(wide())))
    unknowns = true_unknowns(problem)
    objective = InnovationsObjective(problem, [true_bath(problem, unknowns)], problem.samples)
    assert objective.linearize(unknowns).mismatch < problem.options.policy.close_thermal_mismatch


def test_saturated_samples_are_filled_in_only_behind_a_blur():
    blurred = Microscope(blur=0.9, noise=0.003)
    whole = blurred.film(wide()).phi[8]
    problem = with_fluctuations(prepared(replace(blurred, clipped=0.04).film(wide())))
    cut, filled = (x.runs[0].series.frame(8) for x in (problem, _with_spectral_blur(problem)))
    assert np.array_equal(filled[cut < cut.max()], whole[cut < cut.max()])
    assert (filled - cut).sum() == pytest.approx((whole - cut).sum(), rel=0.7)
    full_cells = with_fluctuations(prepared(Microscope(clipped=0.04).film(wide())))
    assert _with_spectral_blur(full_cells) is full_cells


@pytest.mark.slow
def test_heavy_clipping_is_named_and_nothing_is_claimed():
    film = Microscope(blur=0.9, noise=0.003, clipped=0.12).film(wide())
    fit = ch.identify(film, gamma=HOT.model.gamma)
    assert fit.verdict.causes == ("thermal",) and not fit.identified.any()
    assert any("12% of the samples are clipped" in text for text in fit.warnings)


@pytest.mark.slow
def test_open_edges_with_blur_drift_and_fading_uneven_light():
    faults = {"blur": 0.8, "drift": 3, "bleach": 0.2, "corners": 0.15}
    fit = fitted(Microscope(**faults, dark=-0.2, noise=0.002, margin=1), wide)
    assert fit.camera.runs[0].faults == (
        "blur",
        "shifts",
        "light over time",
        "light over the field",
    )


@pytest.mark.slow
def test_a_cameras_gamma_is_undone():
    film = Microscope(blur=0.8).film(wide())
    bent = (film.phi - 0.15) ** 0.6 + np.random.default_rng(0).normal(0, 0.002, film.phi.shape)
    fit = ch.identify(altered(film, bent), gamma=HOT.model.gamma, phases=(0.3, 0.7))
    assert (fit.method, fit.camera.runs[0].faults) == ("thermal", ("blur", "nonlinear response"))
    scored = score(fit, HOT.model, wide())
    assert scored.error.max() < 0.12 and scored.coverage.min() > 0.9


@pytest.mark.slow
def test_a_nonlinear_emission_is_neither_a_reaction_nor_a_drift_of_the_mass():
    film = Microscope(blur=0.9, noise=0.003).film(altered(wide(), np.exp(2 * wide().phi - 1) / 2))
    fit = ch.identify(film, gamma=HOT.model.gamma, phases=(0.3, 0.7))
    assert fit.method == "thermal" and fit.reaction is None
    assert fit.camera.runs[0].faults == ("nonlinear emission", "blur")
    assert not any("mass drifts" in text for text in fit.warnings)
    assert score(fit, HOT.model, wide()).coverage.min() > 0.9


@pytest.mark.slow
def test_a_drift_that_the_frames_alone_do_not_show_is_found_in_a_small_field():
    film = Microscope(drift=1.0, noise=0.002).film(clean())
    assert "shifts" not in prepared(film).calibrations[0].suspected.faults
    assert fitted(Microscope(drift=1.0, noise=0.002)).camera.runs[0].faults == ("shifts",)


def test_noise_that_only_seems_conserved_is_given_up_as_a_cameras():
    calm = fourier(Run(MATERIALS["classic"], (40, 40), 11, 17, 8), 30)
    problem = replace(prepared(Microscope(noise=0.01).film(calm)), fluctuates=True)
    assert fit_thermal(problem) == (None, NOT_THERMAL)


@pytest.mark.slow
def test_strong_uneven_light_does_not_drive_the_blur_out_of_the_fit():
    material, microscope, series = filmed_fluctuations.draw(6)
    fit = ch.identify(microscope.film(series, 6), gamma=material.model.gamma)
    assert fit.camera.runs[0].faults == ("blur", "shifts", "light over the field")
    assert score(fit, material.model, series).coverage.min() > 0.9
