"""Both assemblies and all solvers solve the same equations."""

import subprocess
import sys

import numpy as np
import pytest
from forward_models import (
    LENGTHS,
    MESHES,
    MODEL,
    WAVES,
    assert_keeps_mass_and_loses_energy,
    run,
)

import ch_inverse as ch
from ch_inverse.fem.runtime import require_dolfinx
from ch_inverse.parallel import world

require_dolfinx()

import dolfinx  # noqa: E402

from ch_inverse.forward.checkpoint import Checkpoint  # noqa: E402
from ch_inverse.forward.solvers.equations.forms import FormEquations  # noqa: E402
from ch_inverse.forward.solvers.equations.tensor import TensorEquations  # noqa: E402
from ch_inverse.forward.solvers.equations.time_step import Kick, TimeStep  # noqa: E402
from ch_inverse.forward.solvers.nodes import BoxLayout, lay_out  # noqa: E402
from ch_inverse.forward.solvers.scheme import Scheme  # noqa: E402
from ch_inverse.forward.solvers.sparse import screened  # noqa: E402

BOUNDARIES = ["periodic", "no-flux", "periodic"]
SQUARE = ch.Domain(LENGTHS[:2], [8, 6], BOUNDARIES[:2])
STEERED = {"inner_ksp_type": "preonly"}  # An inner option asks for a general mesh's preconditioner.
FURTHER = {
    "plain": {},
    "reaction": {"reaction": "exp(-90*s/7)"},
    "noise": {"reaction": "-s^3", "thermal_energy": 0.01},
    "added": {"add_potential": "x*dx(s)^2 - exp(s)*lap(s)/99", "add_rate": "dx(s*dx(mu)) - mu^2"},
}


def step_equations(domain, assembly, mobility, further):
    """Return the equations of a step from a random field, and two random values of the unknowns."""
    layout = lay_out(domain, world())
    tensor = assembly == "tensor"
    space = layout.tensor_space(world()) if tensor else layout.dolfinx_space(world())
    nodal = np.random.default_rng(2).uniform(-0.2, 0.2, (5, layout.node_count))
    model = ch.Model(0.02, mobility, "(1 + s)*log(1 + s) - s^2", **further)
    scheme = Scheme(model, space, nodal[0])
    equations = (TensorEquations if tensor else FormEquations)(scheme, space)
    kick = Kick(np.sin(99 * np.array(space.quadrature()[0])), 0.5)
    equations.begin(TimeStep(scheme, scheme.field(scheme.initial), 0.003, kick))
    return equations, *np.reshape(list(map(space.from_nodes, nodal[1:])), (2, 2, -1))


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("cells", "further"),
    [([11], "reaction"), ([42, 41], "noise"), ([11, 4, 3], "plain")],
)
def test_sum_factorisation_gives_the_residual_that_dolfinx_assembles(cells, further):
    domain = ch.Domain(LENGTHS[: len(cells)], cells, BOUNDARIES[: len(cells)])
    results = []
    for assembly in ("tensor", "ufl"):
        equations, x, test = step_equations(domain, assembly, "exp(s)", FURTHER[further])
        loads = [*equations.residual(x)]
        equations.linearize()
        loads += [*equations.jacobian(x)]
        results.append([equations.scheme.dot(test[0], load) for load in loads])
    np.testing.assert_allclose(*results, rtol=1e-9)


@pytest.mark.parametrize("mobility", ["1.3", "exp(s) + 0.2"])
@pytest.mark.parametrize("further", FURTHER)
@pytest.mark.parametrize("assembly", ["tensor", "ufl"])
def test_the_jacobian_passes_a_taylor_test(assembly, further, mobility):
    equations, x, direction = step_equations(SQUARE, assembly, mobility, FURTHER[further])
    residual = equations.residual(x)
    equations.linearize()
    slope = equations.jacobian(direction)
    errors = [
        np.linalg.norm(equations.residual(x + h * direction) - residual - h * slope, axis=1)
        for h in (1e-3, 1e-4)
    ]
    assert (errors[1] < errors[0] / 95 + 1e-14).all()


@pytest.mark.parallel
def test_the_matrix_free_jacobian_is_the_one_that_dolfinx_assembles():
    domain = ch.Domain.from_gmsh(MESHES / "periodic_rectangle.msh")
    equations, x, direction = step_equations(domain, "ufl", "exp(s)", FURTHER["added"])
    equations.residual(x)
    equations.linearize()
    matrix = equations.create_matrix()
    equations.assemble_jacobian(matrix)
    operand, product = matrix.createVecs()
    operand.array_w[:] = direction.ravel()
    matrix.mult(operand, product)
    np.testing.assert_allclose(equations.jacobian(direction).ravel(), product.array_r, atol=1e-11)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_by_default_dolfinx_assembles_and_snes_solves(dimension, monkeypatch, capfd):
    calls, assemble = [], dolfinx.fem.assemble_vector
    monkeypatch.setattr(dolfinx.fem, "assemble_vector", lambda *a: calls.append(a) or assemble(*a))
    problem = MODEL, ch.Domain(LENGTHS[:dimension], 4), WAVES[dimension]
    series, steps = run(*problem, end=1e-4, step=1e-4, petsc_options={"snes_view": None})
    assert len(calls) >= 2 * sum(step.newton_iterations for step in steps) > 0
    assert "type: newtonls" in capfd.readouterr().out
    assert not series.notes


WITHOUT_DOLFINX = """
import sys
sys.modules["dolfinx"] = None
import ch_inverse as ch

problem = ch.Model(1, 2, "s^2"), ch.Domain([9], 8), "sin(x)"
print(ch.simulate(*problem, end=0.1, assembly="tensor").notes)
print(*ch.simulate(*problem, end=0.1).notes)
ch.simulate(*problem, end=0.1, assembly="ufl")
"""


def test_a_box_is_simulated_without_dolfinx_and_a_note_says_so():
    command = [sys.executable, "-c", WITHOUT_DOLFINX]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    asked, default = done.stdout.splitlines()
    assert asked == "()"
    assert 'assembly = "tensor"' in default and "DOLFINx cannot be imported" in default
    assert "ChInverseError: DOLFINx cannot be imported" in done.stderr


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("domain", "keywords", "message"),
    [
        (ch.Domain([2, 1], 4, mask="1 - x"), {}, "has a mask"),
        (ch.Domain.from_gmsh(MESHES / "periodic_rectangle.msh"), {}, "unstructured mesh"),
        (SQUARE, {"solver": "lu"}, "needs a matrix"),
    ],
)
def test_the_tensor_assembly_says_what_it_needs(domain, keywords, message):
    with pytest.raises(ch.InputError, match=message):
        ch.simulate(MODEL, domain, 0.1, end=1, assembly="tensor", **keywords)


@pytest.mark.parallel
@pytest.mark.parametrize(
    "keywords",
    [
        {"assembly": "tensor"},
        {"solver": "lu"},
        {"solver": "textbook"},
        {"petsc_options": STEERED},
        {"petsc_options": {"pc_type": "asm", "sub_pc_type": "lu"}},
        {"petsc_options": {"snes_linesearch_type": "bt", "snes_rtol": 1e-8}},
    ],
    ids=str,
)
def test_every_solver_gives_the_same_series(keywords):
    expected = ch.simulate(MODEL, SQUARE, WAVES[2], end=0.004, step=5e-4)
    series, steps = run(MODEL, SQUARE, WAVES[2], end=0.004, step=5e-4, **keywords)
    np.testing.assert_allclose(series.phi, expected.phi, atol=1e-7)
    assert abs(series.frame(-1) - series.frame(0)).max() > 0.02
    assert_keeps_mass_and_loses_energy(steps)
    assert steps[-1].newton_iterations <= 3


@pytest.mark.parametrize(
    "keywords",
    [{}, {"petsc_options": STEERED}, {"petsc_options": {"inner_pc_type": "gamg"}}],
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
    monkeypatch.setattr(BoxLayout, "has_fast_modes", lambda *_: False)
    fills, local = [], screened.LocalSolver
    monkeypatch.setattr(screened, "LocalSolver", lambda *a: fills.append(a[2]) or local(*a))
    problem = MODEL, ch.Domain(LENGTHS[: len(cells)], cells), WAVES[len(cells)]
    settings = {"end": 2 * step, "step": step, "save_at": []}
    series, steps = run(*problem, **settings)
    assert fills[-1] == fill
    count = len(fills)
    shared, best = run(*problem, **settings, petsc_options=STEERED)
    assert len(fills) == count
    np.testing.assert_allclose(series.phi, shared.phi, atol=1e-6)
    assert steps[-1].linear_iterations <= 1.5 * best[-1].linear_iterations


@pytest.mark.parallel
@pytest.mark.parametrize("assembly", ["tensor", "ufl"])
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
