"""Thermal noise, against what the distribution exp(−E/kT) and linear theory predict."""

import numpy as np
import pytest
from forward_models import MESHES, MODEL, WAVES, run, varied

import ch_inverse as ch
from ch_inverse.fem.runtime import require_dolfinx
from ch_inverse.functions.laws import TableLaw
from ch_inverse.parallel import world

require_dolfinx()

from ch_inverse.forward.solvers.newton import Newton, StepFailed  # noqa: E402
from ch_inverse.forward.solvers.noisy.wiener import WienerProcess  # noqa: E402

KT = 0.1
HARMONIC = ch.Model(0.5, 1.7, "2*s^2", thermal_energy=KT)
NOISY = varied(MODEL, thermal_energy=1e-3)
PLANE = ch.Domain([24, 24], 24, samples=96)
BRIEF = {"end": 3e-4, "step": 1e-4, "save_at": []}


def long_run(*problem, **keywords):
    """Gather statistics with the faster assembly. Other tests hold the default to its noise."""
    return ch.simulate(*problem, **keywords, assembly="tensor")


def waves(frames):
    """Return the Fourier coefficients of frames on `PLANE`, and their wave numbers."""
    k = 2 * np.pi * np.fft.fftfreq(96, 0.25)
    return np.fft.fft2(frames, norm="forward"), np.hypot(k[:, None], k)


def bands(values, k, edges):
    return [values[..., np.digitize(k, edges) == band].mean() for band in range(1, len(edges))]


@pytest.mark.parametrize("value", [-1, np.nan, np.inf, True, False, None, "0.1"])
def test_a_bad_thermal_energy_is_refused(value):
    with pytest.raises(ch.InputError, match=r"thermal_energy must be .* 0 for no noise"):
        varied(MODEL, thermal_energy=value)


@pytest.mark.parametrize("seed", [-1, 0.5, True, None])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(ch.InputError, match="seed must be a whole number"):
        ch.simulate(NOISY, ch.Domain(2, 4), 0, end=1, seed=seed)


def test_every_wave_has_its_share_of_energy_under_long_steps():
    series = long_run(HARMONIC, PLANE, 0.2, end=90, step=0.3, save_every=0.3)
    phi, k = waves(series.phi[10:])
    shares = abs(phi) ** 2 * 24**2 * (0.5 * k**2 + 4) / KT
    np.testing.assert_allclose(bands(shares, k, [0.1, 1, 2, 3]), 1, atol=0.04)


def test_waves_forget_at_their_own_rates_under_automatic_steps():
    series = long_run(HARMONIC, PLANE, 0, end=1, save_every=0.01, tolerance=1e-3)
    phi, k = waves(series.phi[15:])
    shares = (phi[1:] * phi[:-1].conj()).real * 24**2 * (0.5 * k**2 + 4) / KT
    exact = np.exp(-0.01 * 1.7 * k**2 * (0.5 * k**2 + 4))
    assert bands(shares, k, [2, 3]) == pytest.approx(bands(exact, k, [2, 3]), abs=0.04)
    stiff = phi[:, k > 6]
    assert abs(np.vdot(stiff[1:], stiff[:-1])) < 0.05 * abs(np.vdot(stiff, stiff))


def test_a_nonlinear_model_obeys_equipartition():
    """For any energy, a wave's amplitude times the force on it averages to kT."""
    model = ch.Model(2, 1, "s^4", thermal_energy=0.3)
    frames = long_run(model, PLANE, 0, end=150, step=0.5, save_every=1.5).phi[10:]
    (phi, k), (force, _) = waves(frames), waves(4 * frames**3)
    shares = (phi.conj() * (2 * k**2 * phi + force)).real * 24**2 / 0.3
    np.testing.assert_allclose(bands(shares, k, [0.5, 1.5, 3]), 1, atol=0.05)


def test_a_variable_mobility_leaves_the_equilibrium_alone():
    """Without the drift of the noise, φ would be 0.006 lower at the cells' ends than between."""
    model = ch.Model(0.5, "exp(2*s)", "2*s^2", thermal_energy=KT)
    start = ch.simulate(HARMONIC, ch.Domain(600, 600), 0, end=100, step=50, save_at=[])
    settings = {"start": 0, "end": 0.3, "step": 2e-3, "save_every": 2e-3}
    series = ch.simulate(model, ch.Domain(600, 600), start, **settings)
    assert abs((series.phi[:, ::2] - series.phi[:, 1::2]).mean()) < 0.002
    k = 2 * np.pi * np.fft.rfftfreq(1200, 0.5)
    shares = abs(np.fft.rfft(series.phi[30:], norm="forward")) ** 2 * 600 * (0.5 * k**2 + 4) / KT
    assert bands(shares, k, [1, 2.5]) == pytest.approx([1], abs=0.1)


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["walls", "mask", "mesh"])
def test_each_node_but_one_holds_half_of_kt_and_the_mass_is_kept(kind):
    if kind == "walls":
        domain, nodes = ch.Domain([2, 1.5, 1], [5, 4, 3], "no-flux"), 11 * 9 * 7
    elif kind == "mask":
        domain, nodes = ch.Domain([2, 1.5], 12, mask="1 - y"), 24 * 17
    else:
        domain = ch.Domain.from_gmsh(MESHES / "periodic_rectangle.msh")
        nodes = 2 * domain.cells[0]  # By Euler's formula on a torus.
    model = ch.Model(0.5, 1.7, "2*(s - 1)^2", thermal_energy=KT)
    _, steps = run(model, domain, 1, end=0.1, save_every=0.01, tolerance=0.1)
    energies = [step.energy for step in steps if step.time > 0.015]
    assert np.mean(energies) == pytest.approx((nodes - 1) * KT / 2, rel=0.06)
    assert np.ptp([step.mass for step in steps]) < 1e-12


def test_the_seed_and_the_start_choose_the_noise():
    def last(**keywords):
        return ch.simulate(NOISY, ch.Domain(2, 8), 0, **BRIEF | keywords).frame(-1)

    np.testing.assert_array_equal(last(), last(seed=0))
    for other in (last(seed=1), last(start=3e-4, end=6e-4)):
        assert (other - last()).std() > last().std() / 2


@pytest.mark.parallel
@pytest.mark.parametrize("keywords", [{"assembly": "tensor"}, {"solver": "lu"}])
def test_every_solver_and_kind_of_law_has_the_same_noise(keywords):
    s, problem = np.linspace(-2, 2, 9), (ch.Domain([2, 1.5], [5, 4]), WAVES[2])
    mobility = TableLaw.through(s, MODEL.mobility(s))
    model = ch.Model(0.02, mobility, lambda s: MODEL.potential(s), thermal_energy=1e-3)
    expected = ch.simulate(NOISY, *problem, **BRIEF).phi
    np.testing.assert_allclose(
        ch.simulate(model, *problem, **BRIEF, **keywords).phi, expected, atol=1e-5
    )
    assert abs(expected - ch.simulate(MODEL, *problem, **BRIEF).phi).max() > 0.02


@pytest.mark.parallel
@pytest.mark.parametrize(
    "domain",
    [
        ch.Domain([24, 20], [40, 30]),  # Its points fill more than one stream.
        ch.Domain([2, 1.5], 6, mask="1 - y"),
        ch.Domain.from_gmsh(MESHES / "periodic_rectangle.msh"),
    ],
    ids=["box", "mask", "mesh"],
)
def test_one_rank_has_the_noise_of_all(domain):
    comm, model = world(), varied(MODEL, reaction="1 - s", thermal_energy=1e-3)
    shared, alone = (
        ch.simulate(model, domain, 0.1, end=2e-6, step=1e-6, save_at=[], comm=ranks).frame(-1)
        for ranks in (comm, comm.Split(comm.rank))
    )
    assert np.nanstd(shared) > 1e-4
    np.testing.assert_allclose(shared, alone, atol=1e-11, rtol=0)


def test_the_noise_of_a_point_does_not_depend_on_the_others():
    numbers, some = np.arange(30_000), np.array([29_000, 5, 17_000, 2])
    whole, part = (WienerProcess(4, 0.0, n, np.ones(len(n)), 3) for n in (numbers, some))
    np.testing.assert_array_equal(part.increment(7, 0.1), whole.increment(7, 0.1)[:, some])


def test_a_failed_step_keeps_its_noise(monkeypatch):
    model = ch.Model(1e-3, 1, 0, thermal_energy=KT)  # So slow that φ only adds up the noise.
    problem, settings = (model, ch.Domain(40, 40), 0), {"end": 1e-4, "step": 1e-4}
    expected, solve = ch.simulate(*problem, **settings).frame(-1), Newton.step

    def fussy(self, start, size, *rest):
        if size > 2e-5:
            raise StepFailed("it is too long")
        return solve(self, start, size, *rest)

    monkeypatch.setattr(Newton, "step", fussy)
    series, steps = run(*problem, **settings)
    assert steps[-1].newton_iterations == 8
    np.testing.assert_allclose(series.frame(-1), expected, atol=1e-3 * expected.std())


def test_the_halves_of_an_increment_are_white_noise():
    noise = WienerProcess(0, 0.0, np.arange(20_000), np.full(20_000, 0.25), 2)
    halves = np.vstack(noise.halves(3, 1, 0.5, noise.increment(3, 0.5)))
    np.testing.assert_allclose(np.cov(halves), np.eye(4), atol=0.04)


def test_weak_noise_gives_the_run_without_noise():
    problem = ch.Domain(2, 16), WAVES[1]
    expected = ch.simulate(varied(MODEL, reaction="-s"), *problem, end=0.1, save_at=[]).phi
    model = varied(MODEL, reaction="-s", thermal_energy=1e-16)
    np.testing.assert_allclose(
        ch.simulate(model, *problem, end=0.1, save_at=[]).phi, expected, atol=1e-3
    )


def test_noise_at_the_zero_of_a_mobility_keeps_the_steps_long():
    model = ch.Model(2, "1 - s^2", "s^4/4 - s^2/2", thermal_energy=0.03)
    series, steps = run(model, ch.Domain(32, 32, "no-flux"), "tanh(x/2 - 8)", end=9, step=0.3)
    assert abs(series.phi).max() > 1
    assert len(steps) < 50
