"""The fast path, the UFL path and the textbook solver solve the same equations."""

import numpy as np
import pytest
from forward_models import LENGTHS, MODEL, WAVES, assert_keeps_mass_and_loses_energy, run

import ch_inverse as ch
from ch_inverse.fem.runtime import require_dolfinx
from ch_inverse.parallel import world

require_dolfinx()

from ch_inverse.forward.checkpoint import Checkpoint  # noqa: E402
from ch_inverse.forward.solvers.nodes import BoxLayout  # noqa: E402
from ch_inverse.forward.solvers.noisy.fluctuations import Kick, NoisyEquations  # noqa: E402
from ch_inverse.forward.solvers.scheme import Scheme, StepEquations  # noqa: E402
from ch_inverse.forward.solvers.sparse import screened  # noqa: E402

BOUNDARIES = ["periodic", "no-flux", "periodic"]
SQUARE = ch.Domain(LENGTHS[:2], [8, 6], BOUNDARIES[:2])


@pytest.mark.parallel
@pytest.mark.parametrize("cells", [[11], [42, 41], [11, 4, 3]])
def test_sum_factorisation_equals_ufl(cells):
    domain = ch.Domain(LENGTHS[: len(cells)], cells, BOUNDARIES[: len(cells)])
    layout = BoxLayout(domain)
    fields = np.random.default_rng(1).normal(size=(3, layout.node_count))
    results = []
    for tensor in (True, False):
        space = layout.space(world(), tensor)
        u, v, w = map(space.from_nodes, fields)
        np.testing.assert_allclose(space.to_nodes(u), [] if world().rank else fields[0], atol=1e-12)
        weight = np.exp(space.values(w))
        flux = [weight * (1 + axis) * part for axis, part in enumerate(space.gradient(u))]
        loads = [
            space.mass(u),
            space.stiffness(u),
            space.source_load(weight),
            space.flux_load(flux),
        ]
        results.append([space.integral(weight), *(world().allreduce(v @ load) for load in loads)])
    np.testing.assert_allclose(*results, rtol=1e-10)


@pytest.mark.parallel
@pytest.mark.parametrize(
    "keywords", [{"assembly": "ufl"}, {"solver": "lu"}, {"solver": "textbook"}]
)
def test_every_solver_gives_the_same_series(keywords):
    expected = ch.simulate(MODEL, SQUARE, WAVES[2], end=0.004, step=5e-4)
    series, steps = run(MODEL, SQUARE, WAVES[2], end=0.004, step=5e-4, **keywords)
    np.testing.assert_allclose(series.phi, expected.phi, atol=1e-7)
    assert abs(series.frame(-1) - series.frame(0)).max() > 0.02
    assert_keeps_mass_and_loses_energy(steps)
    assert steps[-1].newton_iterations <= 3


@pytest.mark.parametrize("mobility", ["1.3", "exp(s) + 0.2"])
@pytest.mark.parametrize(("reaction", "noise"), [(None, 0), ("exp(-90*s/7)", 0), ("-s^3", 0.01)])
@pytest.mark.parametrize("tensor", [True, False])
def test_the_jacobian_passes_a_taylor_test(tensor, mobility, reaction, noise):
    layout = BoxLayout(SQUARE)
    space = layout.space(world(), tensor)
    nodal = np.random.default_rng(2).uniform(-0.2, 0.2, (5, layout.node_count))
    model = ch.Model(0.02, mobility, "(1 + s)*log(1 + s) - s^2", reaction, noise)
    scheme = Scheme(model, space, nodal[0])
    start = scheme.field(scheme.initial)
    kick = Kick(np.random.default_rng(3).normal(size=(2, len(start.values))), 0.5)
    step = scheme, start, 0.003
    equations = NoisyEquations(*step, kick) if noise else StepEquations(*step)
    x, direction = np.reshape(list(map(space.from_nodes, nodal[1:])), (2, 2, -1))
    residual = equations.residual(x)
    equations.linearize()
    slope = equations.jacobian(direction)
    errors = [
        np.linalg.norm(equations.residual(x + h * direction) - residual - h * slope, axis=1)
        for h in (1e-3, 1e-4)
    ]
    assert (errors[1] < errors[0] / 95 + 1e-14).all()


@pytest.mark.parametrize(
    "keywords",
    [{}, {"assembly": "ufl"}, {"assembly": "ufl", "petsc_options": {"inner_pc_type": "gamg"}}],
    ids=["modal", "cholesky", "multigrid"],
)
def test_iterations_stay_flat_as_the_mesh_is_refined(keywords):
    counts = []
    for cells in (12, 48):
        domain = ch.Domain(LENGTHS[:2], cells)
        _, steps = run(MODEL, domain, WAVES[2], end=6e-4, step=2e-4, **keywords)
        assert_keeps_mass_and_loses_energy(steps)
        counts.append(steps[-1].linear_iterations)
    assert 0 < counts[1] <= min(counts[0] + 5, 20)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("cells", "step", "fill"), [([40, 30], 1e-4, 1), ([40, 30], 1e-3, None), ([8, 7, 6], 1e-4, 0)]
)
def test_factors_of_each_ranks_own_part_serve_as_well_as_shared_ones(
    cells, step, fill, monkeypatch
):
    if fill is None:
        monkeypatch.setattr(screened, "_FARTHEST_INCOMPLETE", 0)
    fills, local = [], screened.LocalSolver
    monkeypatch.setattr(screened, "LocalSolver", lambda *a: fills.append(a[2]) or local(*a))
    problem = MODEL, ch.Domain(LENGTHS[: len(cells)], cells), WAVES[len(cells)]
    settings = {"end": 2 * step, "step": step, "assembly": "ufl", "save_at": []}
    series, steps = run(*problem, **settings)
    assert fills[-1] == fill
    count = len(fills)
    shared, best = run(*problem, **settings, petsc_options={"inner_ksp_type": "preonly"})
    assert len(fills) == count
    np.testing.assert_allclose(series.phi, shared.phi, atol=1e-6)
    assert steps[-1].linear_iterations <= 1.5 * best[-1].linear_iterations


@pytest.mark.parallel
@pytest.mark.parametrize("assembly", ["auto", "ufl"])
def test_only_the_first_rank_holds_whole_fields_during_a_run(assembly, tmp_path, monkeypatch):
    sizes, append, save = [], Checkpoint.append, Checkpoint.save_state
    monkeypatch.setattr(Checkpoint, "append", lambda s, x: sizes.append(x.size) or append(s, x))
    monkeypatch.setattr(
        Checkpoint, "save_state", lambda s, x: sizes.append(x["phi"].size) or save(s, x)
    )
    settings = {"end": 1e-3, "step": 5e-4, "assembly": assembly}
    series = ch.simulate(MODEL, SQUARE, WAVES[2], **settings, checkpoint=world().bcast(tmp_path))
    assert set(sizes) == {0 if world().rank else BoxLayout(SQUARE).node_count}
    np.testing.assert_array_equal(series.phi, ch.simulate(MODEL, SQUARE, WAVES[2], **settings).phi)


@pytest.mark.parallel
def test_lu_takes_over_where_a_vanishing_mobility_stalls_gmres():
    model = ch.Model(0.002, "1.5*(1 - s^2)^2", "(1 - s^2)^2/4")
    problem = model, ch.Domain([1, 1], 14, "no-flux"), "tanh((0.6 - sqrt(x^2 + 2*y^2))/0.063)"
    series, steps = run(*problem, end=0.02, tolerance=1e-3, save_every=0.01)
    assert max(step.linear_iterations for step in steps) > 100
    assert steps[-1].linear_iterations == steps[-1].newton_iterations
    assert_keeps_mass_and_loses_energy(steps)
    expected = ch.simulate(*problem, end=0.02, tolerance=1e-3, save_every=0.01, solver="lu")
    np.testing.assert_allclose(series.phi, expected.phi, atol=1e-3)  # Their steps differ.


def test_petsc_options_pass_through(capfd):
    options = {"-ksp_type": "bcgs", "ksp_view": None}
    changed = ch.simulate(MODEL, SQUARE, WAVES[2], end=2e-4, step=1e-4, petsc_options=options)
    assert "type: bcgs" in capfd.readouterr().out
    plain = ch.simulate(MODEL, SQUARE, WAVES[2], end=2e-4, step=1e-4)
    assert not capfd.readouterr().out
    np.testing.assert_allclose(changed.phi, plain.phi, atol=1e-7)


@pytest.mark.parallel
def test_a_bad_petsc_option_gets_a_message():
    with pytest.raises(ch.InputError, match="nonsense"):
        ch.simulate(MODEL, SQUARE, WAVES[2], end=1e-4, petsc_options={"ksp_type": "nonsense"})


@pytest.mark.parallel
def test_a_failed_step_is_retried_smaller():
    model = ch.Model(0.002, "4*s*(1 - s)", "s*log(s) + (1 - s)*log(1 - s) + 3.2*s*(1 - s)")
    series, steps = run(model, ch.Domain(1.0, 48), "0.5 + 0.001*cos(2*pi*x)", end=0.5, step=0.1)
    sizes = np.array([step.size for step in steps[1:]])
    assert (sizes[1:] < 0.6 * sizes[:-1]).any()
    assert_keeps_mass_and_loses_energy(steps)
    assert 0 < series.frame(-1).min() < 0.1
    assert "shorter step" in series.notes[0]


@pytest.mark.parallel
@pytest.mark.parametrize("keywords", [{"step": 1e-3}, {"tolerance": 1e-3}])
@pytest.mark.parametrize("potential", ["-s^2 - s^4", "sqrt(0.5 - s)^5/100 - s^2"])
def test_a_hopeless_run_stops_and_keeps_its_frames(potential, keywords):
    model = ch.Model(0.02, 1.3, potential)
    with pytest.raises(ch.SolverError, match=r"cannot get past t = 0\.0") as stop:
        ch.simulate(model, ch.Domain(2.0, 8), "0.2*cos(pi*x)", end=1, save_every=0.01, **keywords)
    kept = stop.value.series
    assert 3 <= len(kept) <= 10
    assert np.isfinite(kept.phi).all()
