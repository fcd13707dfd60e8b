"""Thermal noise: its simulation, its detection, and the fit that gives kT or γ."""

from functools import cache

import numpy as np
import pytest
from movies import fit, line, plane, warned
from scipy import ndimage

import ch_inverse as ch
from benchmarks.codes import Run, differences, fourier
from benchmarks.materials import MATERIALS, altered, heated, noisy, score
from ch_inverse.grid import make_axes
from ch_inverse.inverse.fit_options import FitOptions
from ch_inverse.inverse.inference.budget import WorkBudget
from ch_inverse.inverse.inference.selection import eligible
from ch_inverse.inverse.objectives.innovations.detection import with_fluctuations
from ch_inverse.inverse.objectives.innovations.equipartition import ShortWaves
from ch_inverse.inverse.objectives.innovations.langevin import Langevin
from ch_inverse.inverse.objectives.innovations.objective import InnovationsObjective
from ch_inverse.inverse.objectives.innovations.thermal_fit import ThermalFit
from ch_inverse.inverse.objectives.weak.method import solve_weak
from ch_inverse.inverse.policy import Policy
from ch_inverse.inverse.prepared_runs import prepare_runs
from ch_inverse.inverse.spectral.material import MaterialTable
from ch_inverse.inverse.start import starting_point
from ch_inverse.parallel import world
from ch_inverse.spaces.stencils import Collocation, Differences

HOT = heated(MATERIALS["classic"], 2, 0.03)


@cache
def movie():
    return fourier(Run(HOT, (36, 36), 9, 21, 10), 300)


def fluctuates(series):
    return bool(with_fluctuations(prepare_runs([series], FitOptions(1.0, world()), True)))


@pytest.mark.parametrize(
    ("stencil", "boundary"), [(Collocation, "periodic"), (Differences, "no-flux")]
)
def test_long_steps_keep_equipartition(stencil, boundary):
    axes, energy, curvature = make_axes((32, 32), (16, 16), boundary), 0.02, 3.0
    material = MaterialTable.tabulate(
        (-2, 2), 1.0, lambda s: np.array([np.exp(s), curvature + 0 * s])
    )
    space, generator = stencil.on(axes), np.random.default_rng(0)
    solver, still = (
        Langevin(stencil, axes, material, energy, 3.0, 60),
        np.zeros((1, *space.basis.shape)),
    )
    ends = [material.half_range * solver.run(still, np.ones(1), generator)[0] for _ in range(12)]
    shares = np.mean(np.square(ends), axis=0) * 16**2 * (space.squares + curvature) / energy
    for low, high in ((1, 8), (8, 80)):
        assert shares[(space.squares > low) & (space.squares < high)].mean() == pytest.approx(
            1, abs=0.07
        )
    assert np.abs(ends)[:, 0, 0].max() < 1e-6


def test_they_are_told_from_a_cameras_noise():
    clean, generator = plane(), np.random.default_rng(0)
    white = generator.normal(size=clean.phi.shape)
    shaken = [ndimage.shift(x, generator.normal(0, 0.1, 2), mode="grid-wrap") for x in clean.phi]
    assert fluctuates(movie()) and fluctuates(noisy(movie(), 0.006, 0))
    for phi in (
        white,
        ndimage.gaussian_filter(3 * white, (0, 1, 1), mode="wrap"),
        shaken - clean.phi + white / 20,
    ):
        assert not fluctuates(altered(clean, clean.phi + phi))
    assert not fluctuates(clean)
    assert not fluctuates(differences(Run(MATERIALS["classic"], (32, 32), 5, 6, 40)))


@pytest.mark.slow
def test_interfaces_that_are_finer_than_the_pixels_do_not_pass_for_them():
    late = fourier(Run(MATERIALS["classic"], (48, 48), 8, 9, 100), 100)
    assert not fluctuates(altered(late, late.phi[:, ::2, ::2]))


@pytest.mark.slow
def test_open_edges_neither_make_white_noise_look_conserved_nor_hide_fluctuations():
    late = plane().take(range(20, 31))
    window = altered(late, late.phi, boundary="open")
    assert sum(fluctuates(noisy(window, 1.0, seed)) for seed in range(80)) <= 1
    assert fluctuates(altered(movie(), movie().phi, boundary="open"))


@pytest.mark.parallel
def test_a_known_temperature_gives_gamma_with_its_error_in_the_bands():
    result = ch.identify(noisy(movie(), 0.005, 0), thermal_energy=HOT.model.thermal_energy)
    gamma, scored = result.identified_gamma, score(result, HOT.model, movie())
    assert (result.method, result.verdict.grade, result.gamma) == ("thermal", "good", gamma.value)
    assert abs(gamma.value - 2) < 3 * gamma.standard_error < 0.25
    assert result.verdict.noise == pytest.approx(0.005, rel=0.2)
    assert (scored.error < [0.15, 0.04]).all() and (scored.error < scored.width).all()
    assert scored.width.min() > 1.9 * gamma.standard_error / 2
    assert result.cell_size == pytest.approx([axis.spacing for axis in movie().axes])
    assert result.reaction is None and not warned(result, "γ = 1")
    assert not warned(result, "have a memory")


def test_further_terms_are_tested_on_the_same_noisy_paths_and_whatever_work_is_left(monkeypatch):
    problem = with_fluctuations(prepare_runs([movie()], FitOptions(2.0, world()), False))
    start, budget = starting_point(problem, solve_weak(problem)), WorkBudget(problem.options)
    thermal = ThermalFit(problem, start, [ShortWaves(problem.runs[0]).baths()[0].bath], budget)
    assert thermal.descend().done
    budget.limit = 0
    blocks = eligible(thermal.candidates(), thermal.unknowns.keys)
    objective = InnovationsObjective(problem, thermal.baths, problem.samples)
    afresh = objective.linearize(thermal.unknowns.with_blocks(blocks))
    monkeypatch.delattr(Langevin, "run")
    assert thermal.probe(blocks).data_gain == pytest.approx(afresh.data_gain, rel=1e-3)


@pytest.mark.slow
def test_the_stencil_and_the_temperature_of_a_line_between_walls():
    hot = heated(MATERIALS["alloy"], 1, 0.01)
    clean = differences(Run(hot, (256,), 8, 21, 12), walls=True)
    energy = hot.model.thermal_energy
    result = fit(clean, thermal_energy=2 * energy, reaction="none")
    assert result.settings["stencil"] == ["differences"] and result.identified_gamma is None
    found = result.thermal_energy
    assert abs(found.value - energy) < 3 * found.standard_error < 0.25 * energy
    assert score(result, hot.model, clean).coverage.mean() > 0.8
    assert warned(result, "the fluctuations show kT")


def test_a_temperature_without_fluctuations_gives_no_gamma():
    result = ch.identify(line(), thermal_energy=1.0)
    assert not (result.gamma_known or result.thermal_energy)
    assert warned(result, "--thermal-energy was not used")


def test_a_formula_cannot_wait_for_gamma():
    with pytest.raises(ch.InputError, match="Identify γ without the formula"):
        ch.identify(movie(), thermal_energy=1.0, mobility=5)


def test_the_papers_method_is_told_of_them():
    result = fit(movie(), "classic", method="paper")
    assert result.verdict.causes == ("thermal",) and not result.identified.any()


@pytest.mark.slow
def test_a_fit_that_fails_on_them_is_not_good_without_them():
    faint = fourier(Run(heated(MATERIALS["classic"], 1, 0.001), (256,), 9, 41, 12), 300)
    result = fit(faint, "classic", method="weak", policy=Policy(max_thermal_iterations=0))
    assert result.verdict.causes == ("thermal",) and not result.identified.any()
    assert result.verdict.grade == "fair" and warned(result, "could not be fitted")


def test_spins_that_were_not_averaged_get_the_cure_and_no_false_cause():
    clean = movie().take(range(8, 21))
    draws = np.random.default_rng(0).uniform(*np.quantile(clean.phi, [0.1, 0.9]), clean.phi.shape)
    result = ch.identify(altered(clean, np.sign(clean.phi - draws)), thermal_energy=1.0)
    assert (result.step, result.verdict.causes) == (3, ("resolution",))
    assert "coarse_grain" in result.verdict.advice and len(result.kinetics[0].times) == 13
    assert result.next_recording == (result.verdict.advice,)
