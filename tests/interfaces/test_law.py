"""The law of motion of thin interfaces, on movies from an independent phase-field solver."""

from dataclasses import replace

import numpy as np
import pytest
from thin_movies import CASES, clean, filmed, fitted

import ch_inverse as ch
from benchmarks.codes import Run, fourier
from benchmarks.materials import Material
from benchmarks.microscope import Microscope
from benchmarks.thin_interfaces import ENERGY
from ch_inverse.inverse.fit_options import FitOptions
from ch_inverse.inverse.interfaces.segmentation import segmented
from ch_inverse.inverse.policy import Policy
from ch_inverse.inverse.stages.sharp_interface import disagreement, fit_sharp_interface
from ch_inverse.parallel import lone_rank
from ch_inverse.results import Curve, Quantity


def assert_law(fit, name, mechanisms, tolerance=0.08, scale=1):
    law = fit.sharp_interface
    assert (fit.method, fit.step, law.mechanism) == ("sharp", 3, mechanisms[0]), law.summary
    assert not (fit.failed or fit.verdict.causes or fit.identified.any())
    for key, truth in CASES[name].truth.items():
        if key not in mechanisms:
            assert getattr(law, key) is None
            continue
        quantity = getattr(law, key)
        assert quantity.value == pytest.approx(scale * truth, rel=tolerance)
        assert quantity.lower < scale * truth < quantity.upper
        assert quantity.standard_error < 2 * tolerance * quantity.value


@pytest.mark.parametrize(
    ("name", "mechanisms"),
    [
        ("droplets", ["diffusion"]),
        ("walls", ["diffusion"]),
        ("connected", ["diffusion"]),
        ("flow", ["flow"]),
        ("relaxation", ["relaxation"]),
        ("mixed", ["diffusion", "flow"]),
    ],
)
def test_each_mechanism_is_named_with_its_coefficient(name, mechanisms):
    assert_law(fitted(name), name, mechanisms, 0.15 if name == "walls" else 0.08)


@pytest.mark.parametrize(
    ("fraction", "conserved", "named"),
    [(0.3, True, True), (0.12, True, False), (0.12, False, True)],
)
def test_a_few_droplets_that_ripen_by_relaxation_may_be_a_section(fraction, conserved, named):
    relaxing = {"mobility": (0, 0), "relaxation": 1, "conserved": conserved, "steps": 20}
    case = replace(
        CASES["droplets"], duration=100 if conserved else 30, fraction=fraction, **relaxing
    )
    law = ch.identify(case.movie(), method="sharp").sharp_interface
    if named:
        assert law.relaxation.lower < case.truth["relaxation"] < law.relaxation.upper, law.summary
    else:
        assert not law.mechanism and "a section through a few spheres" in law.summary


def test_unequal_mobilities_are_told_apart():
    law = fitted("unequal").sharp_interface
    found = [law.diffusion_dark.value, law.diffusion_bright.value, law.diffusion.value]
    np.testing.assert_allclose(found, np.array([1.5, 0.5, 1]) * ENERGY / 4, rtol=0.12)
    assert fitted("connected").sharp_interface.diffusion_dark is None


@pytest.mark.parametrize("mobility", [(1.6, 0.4), (0.4, 1.6)])
def test_around_droplets_the_coefficient_is_that_of_the_matrix(mobility):
    case = replace(CASES["droplets"], duration=4000 / mobility[0], mobility=mobility, steps=80)
    movie = Microscope(blur=0.7, noise=0.08, dark=-1.5).film(case.movie())
    found = ch.identify(movie).sharp_interface.diffusion
    assert found.lower < case.truth["diffusion"] < found.upper < 2 * found.lower
    assert found.value == pytest.approx(case.truth["diffusion"], rel=0.25)


@pytest.mark.parametrize("seed", [0, 2, 10])
def test_a_few_jittery_masks_are_neither_refused_nor_given_a_false_mechanism(seed):
    """Their noisy curvature makes diffusion hard to test, which must not count against it."""
    camera = Microscope(blur=0.7, noise=0.1, dark=-1.5, margin=5, jitter=1.5)
    masks = camera.film(clean("droplets"), seed).mapped(lambda x: 255.0 * (x > 0))
    for frames in (range(7), range(0, 11, 2)):
        fit = ch.identify(masks.take(frames), method="sharp")
        assert {*fit.sharp_interface.quantities} <= {"diffusion"}
        assert fit.kinetics[0].droplets.count[0] > 5


def test_a_window_behind_a_faulty_camera_in_other_units():
    movie = filmed("connected", margin=3, drift=3, jitter=0.7, bleach=0.2, corners=0.3)
    grey, length = 900 * (movie.phi + 1.6).clip(0) ** 0.8, 1e-9 * np.array(movie.length)
    fit = ch.identify(ch.Series(grey, 1e-3 * movie.times, length, boundary="open"))
    assert_law(fit, "connected", ["diffusion"], scale=1e-24)
    assert fit.camera.runs[0].faults == ("shifts",)


def test_a_hole_and_uneven_times():
    movie = filmed("connected").take([0, 1, 2, 4, 5, 7, 10])
    mask = np.ones(movie.shape, bool)
    mask[20:45, 30:36] = False
    fit = ch.identify(ch.Series(movie.phi, movie.times, movie.length, mask=mask, mask_edge="open"))
    assert_law(fit, "connected", ["diffusion"])


def test_a_mask_gives_the_law_and_is_refused_with_a_wrong_boundary():
    mask = clean("connected").mapped(lambda x: 255.0 * (x < 0))
    assert_law(ch.identify(mask), "connected", ["diffusion"], tolerance=0.12)
    with pytest.raises(ch.InputError, match="not periodic"):
        ch.identify(ch.Series(mask.phi[:, :50, :50], mask.times, (120, 120)))


def test_a_volume_gives_its_coefficient_and_its_sections_no_mechanism():
    movie = filmed("volume")
    assert_law(ch.identify(movie, method="sharp"), "volume", ["diffusion"])
    for depth in (3, 15, 27):
        plane = ch.Series(movie.phi[..., depth], movie.times, movie.length[:2])
        fit = ch.identify(plane, method="sharp")
        assert fit.failed and not fit.sharp_interface.mechanism
        assert not fit.sharp_interface.quantities


def test_frames_in_reverse_order_or_too_few_get_no_mechanism():
    movie = filmed("connected")
    law = ch.identify(ch.Series(movie.phi[::-1], movie.times, movie.length)).sharp_interface
    assert not law.mechanism and "backwards in time" in law.summary
    fit = ch.identify(movie.take(range(4)), interface_energy=1)
    assert fit.sharp_interface.explained is None and "five frames" in fit.verdict.summary
    assert "--interface-energy was not used" in fit.warnings[0]
    with pytest.raises(ch.InputError, match="gave no model"):
        _ = fit.model


def test_the_interface_energy_gives_the_mobility_and_the_viscosity():
    fit = ch.identify(filmed("mixed"), interface_energy=ENERGY, phases=(0, 1))
    # With half the gap between the phases, the same K takes a quarter of the mobility.
    for quantity, truth in (
        (fit.sharp_interface.mobility, 0.25),
        (fit.sharp_interface.viscosity, 200),
    ):
        assert quantity.value == pytest.approx(truth, rel=0.1)
        assert quantity.lower < truth < quantity.upper
    assert not fit.warnings
    with pytest.raises(ch.InputError, match="has no flow"):
        _ = fit.model


def test_a_blur_that_makes_thin_interfaces_look_resolved_ends_the_search_and_names_no_cause():
    fit = ch.identify(filmed("connected", blur=1.6), policy=Policy(trial_work=2e8))
    assert_law(fit, "connected", ["diffusion"], tolerance=0.12)
    choices = [decision.choice for decision in fit.decisions]
    assert "withdrew the curves and their diagnosis" in choices
    assert sum(choice.startswith("ended a") for choice in choices) == 1
    known = ch.identify(filmed("connected", blur=1.6), blur=1.6 * 2.4)
    assert_law(known, "connected", ["diffusion"])
    assert not any(decision.stage == "refinement" for decision in known.decisions)


@pytest.mark.parametrize("name", ["relaxation", pytest.param("unequal", marks=pytest.mark.slow)])
def test_the_model_with_the_same_limit_forecasts_the_movie(name):
    fit, movie = fitted(name), filmed(name)
    start = ch.segment(movie.take([0]), fit.sharp_interface.phases)
    domain = ch.Domain(movie.length, movie.shape)
    steps = {"end": movie.times[4], "tolerance": 1e-3, "assembly": "tensor"}
    forecast = ch.simulate(fit.model, domain, start, **steps).frame(-1)[::2, ::2]
    first, last = clean(name).frame(0), clean(name).frame(4)
    assert np.abs(forecast - last).mean() < 0.35 * np.abs(first - last).mean()


def test_the_curves_imply_the_coefficient_that_the_motion_shows():
    """The same material is filmed just after a quench, and late with thin interfaces."""
    material = Material(ch.Model(1.5, "1 - 0.5*s", "(s^2 - 1)^2/4"), 0.0, 2.0)
    quench = fourier(Run(material, (64, 64), 12, 31, 12))
    fit = ch.identify(quench, gamma=1.5)
    implied, seen = (
        fit.properties["interface_diffusion"],
        fitted("unequal").sharp_interface.diffusion,
    )
    assert fit.step == 1 and implied.value == pytest.approx(ENERGY / 4, rel=0.02)
    assert seen.lower < implied.value < seen.upper
    assert seen.value == pytest.approx(implied.value, rel=0.12)


def test_bad_options_are_refused():
    movie = clean("connected")
    with pytest.raises(ch.InputError, match="--interface-energy must be a positive"):
        ch.identify(movie, interface_energy=-1)
    with pytest.raises(ch.InputError, match="--method sharp fits no curves"):
        ch.identify(movie, method="sharp", mobility="1")
    line = ch.Series(movie.phi[:, 0], movie.times, movie.length[:1])
    with pytest.raises(ch.InputError, match="--method sharp needs planes or volumes"):
        ch.identify(line, method="sharp")
    with pytest.raises(ch.InputError, match="planes or volumes"):
        ch.segment(line)


@pytest.mark.parallel
def test_all_ranks_find_what_one_finds():
    from mpi4py import MPI

    movie = filmed("droplets", margin=2, jitter=0.5)
    together, alone = (ch.identify(movie, comm=x) for x in (MPI.COMM_WORLD, MPI.COMM_SELF))
    np.testing.assert_allclose(
        together.sharp_interface.observed, alone.sharp_interface.observed, atol=1e-6
    )
    ours, theirs = (fit.kinetics[0].droplets.table for fit in (together, alone))
    np.testing.assert_allclose(ours.centre, theirs.centre, atol=1e-6)
    assert len(together.sharp_interface.observed) and (ours.droplet == theirs.droplet).all()


def test_curves_that_contradict_the_motion_are_doubted():
    law = fitted("connected").sharp_interface
    for factor, count in ((1.05, 0), (1.5, 1)):
        implied = {"interface_diffusion": Quantity.normal(factor * law.diffusion.value, 1e-3)}
        assert len([*disagreement(replace(fitted("connected"), properties=implied), law)]) == count


def test_the_interval_of_k_allows_for_a_mobility_that_peaks_in_the_interfaces():
    case, options = replace(CASES["droplets"], bump=2, steps=80), FitOptions(1.5, lone_rank())
    s, runs = np.linspace(-1, 1, 21), [segmented(case.movie(), options)]
    unknown, peaked, flat = (
        fit_sharp_interface(runs, options, mobility=mobility).diffusion
        for mobility in (None, Curve(s, 1 + 2 * (1 - s**2)), Curve(s, 1 + 0 * s))
    )
    assert (unknown.value, unknown.upper) == (flat.value, flat.upper)
    assert unknown.value / 2 < unknown.lower < ENERGY / 4 < flat.lower
    assert peaked.lower == pytest.approx(unknown.lower, rel=0.02)
