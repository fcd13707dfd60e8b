"""Taylor tests of each link of the camera, from φ to the misfit of the recorded frames."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from spoilt import BOX, LINE, PLANE, separating, series

from benchmarks.microscope import Microscope
from ch_inverse.inverse.candidates import camera_candidates
from ch_inverse.inverse.fit_options import FitOptions
from ch_inverse.inverse.inference.unknowns import Unknowns
from ch_inverse.inverse.objectives.shooting.segment.misfit import SegmentMisfit
from ch_inverse.inverse.prepared_runs import prepare_runs
from ch_inverse.inverse.simulation.camera_columns import CameraColumns
from ch_inverse.inverse.simulation.noise_weights import LineWeights
from ch_inverse.inverse.simulation.observation_operator import ObservationOperator
from ch_inverse.inverse.simulation.simulator import Simulator
from ch_inverse.observation.dust import Dust
from ch_inverse.observation.light import DarkLevel, FlatField, LampLevels, Light
from ch_inverse.observation.link import Images
from ch_inverse.observation.motion import Motion
from ch_inverse.observation.point_spread import Blur, BlurShape, BlurWidth, FocusDrift
from ch_inverse.observation.repairs import ScanLines
from ch_inverse.observation.response import Bend, BendShape, Emission, Response, Saturation
from ch_inverse.observation.warp import Turn, Warp, Zoom
from ch_inverse.parallel import world

KINDS = (BlurWidth, BlurShape, DarkLevel, LampLevels, FlatField)
RARE_KINDS = (Bend, BendShape, FocusDrift, Dust)
SPECKS = np.array([[0.2, -0.3, 0.12, 0.13, -0.2], [-0.5, 0.4, 0.1, 0.11, -0.1]])
FRAMES = [5, 6, 7, 8]


@cache
def setting(shape, margin=0, dusty=False):
    """Return the prepared frames, and the true material with every block of a camera."""
    microscope = Microscope(jitter=0.5, flicker=0.03, dark=-1.5, noise=0.003, margin=margin)
    film = microscope.film(series(separating(shape), np.linspace(0, 90, 16)))
    problem = prepare_runs([film], FitOptions(2.0, world()), hold_out=False)
    s = np.linspace(*problem.interval, 30)
    unknowns = Unknowns.of_material(problem.interval, (1.0, 1.0), {}).with_degree(2)
    unknowns = unknowns.resembling(np.array([1 + 0 * s, 3 * s**2 - 1]), s)
    every, present = camera_candidates(problem)
    if dusty:
        present.append(Dust.of(SPECKS, 1.0, next(x.even for x in every if type(x) is DarkLevel), 0))
    return problem.runs[0], unknowns.with_blocks([*every, *present])


def direction(unknowns, kind):
    chance = np.random.default_rng(0).normal(size=len(unknowns.values))
    return chance * unknowns.marked({x.key for x in unknowns.blocks if isinstance(x, kind)})


@cache
def faulty(shape, margin=0, kinds=KINDS):
    """Return a setting away from an ideal camera, where some derivatives vanish, linearized."""
    data, unknowns = setting(shape, margin, Dust in kinds)
    unknowns = unknowns.moved(0.01 * direction(unknowns, kinds))
    unknowns = unknowns.moved(0.1 * unknowns.marked({(BlurWidth.name, None)}))
    material, basis = unknowns.material(2), data.working_basis
    states = np.array([material.scaled(data.smooth(index, basis)) for index in FRAMES])
    operator = ObservationOperator(Simulator(data, FRAMES), basis, material)
    return data, unknowns, states, operator.linearized(unknowns.chain(0, data.camera), states)


def assert_second_order(output, slope):
    """`output(h)` moves, and `slope` is its derivative at 0."""
    sizes = [np.linalg.norm(output(h) - output(0) - h * slope) for h in (4e-3, 2e-3, 1e-3)]
    assert sizes[0] < 1e-11 or np.log2(np.divide(sizes[:-1], sizes[1:])).min() > 1.9
    assert np.linalg.norm(output(1e-3) - output(0)) > 1e-7


@pytest.mark.parametrize("shape", [LINE, PLANE, BOX])
@pytest.mark.parametrize("kind", [Emission, Blur, Motion, Light, Response, Saturation])
def test_the_slope_of_each_link_passes_the_taylor_test(shape, kind):
    *_, linear = faulty(shape)
    link = Saturation(-2, 2) if kind is Saturation else linear.links.get(kind.name)
    if kind in (Emission, Response):
        link = kind((-1, 1), (0.4, -0.1, 0.05))
    images = linear.chain.inputs[Light.name]
    push = images.with_modes(np.random.default_rng(0).normal(size=images.modes.shape) / 100)
    rise = push
    if slope := link.slope(images):
        rise = Images(
            push.view,
            slope.factor * (push.modes if slope.on_modes else push.samples),
            slope.on_modes,
        )
    assert_second_order(
        lambda h: link.forward(images.with_modes(images.modes + h * push.modes)).samples,
        rise.samples,
    )


@pytest.mark.parametrize(
    ("shape", "kind"), [*product([LINE, PLANE, BOX], KINDS), *product([PLANE], RARE_KINDS)]
)
def test_each_block_passes_the_taylor_test(shape, kind):
    data, unknowns, _, linear = faulty(shape, 0, KINDS if kind in KINDS else KINDS + RARE_KINDS)
    blocks = [(block, own) for block, own in unknowns.link_blocks(0) if isinstance(block, kind)]
    assert blocks
    for block, own in blocks:
        name, turn = block.link, direction(unknowns, kind) * unknowns.marked({block.key})
        link, images = linear.links[name], linear.chain.inputs[name]
        changes = block.link_derivatives(link, images).items()

        def output(h, name=name, turn=turn, images=images):
            return unknowns.moved(h * turn).chain(0, data.camera)[name].forward(images).samples

        assert_second_order(output, sum(turn[own][place] * x.samples for place, x in changes))


@pytest.mark.parametrize("kind", [Turn, Zoom])
def test_the_derivative_of_a_warp_is_that_of_its_splines(kind):
    data, unknowns, _, linear = faulty(PLANE, 2)
    turn, images = direction(unknowns, kind), linear.chain.inputs[Warp.name]
    images = Images(replace(images.view, warps=np.zeros(len(FRAMES))), images.modes, in_modes=True)
    slope = sum(
        turn[own][place] * change.samples
        for block, own in unknowns.link_blocks(0)
        if isinstance(block, kind)
        for place, change in block.link_derivatives(linear.links[Warp.name], images).items()
    )
    after, before = (
        unknowns.moved(h * turn).chain(0, data.camera)[Warp.name].forward(images).samples
        for h in (1e-3, -1e-3)
    )
    assert np.linalg.norm((after - before) / 2e-3 - slope) < 0.01 * np.linalg.norm(slope)


def test_weights_for_stripes_are_their_own_transpose_and_spare_what_varies_along_a_line():
    data, _ = setting(PLANE)
    basis, lines = data.basis, ScanLines(0, np.zeros((len(data), PLANE[1])), 0.03, 3.0)
    weigh = LineWeights(data, lines, basis, np.ones((2, *basis.grid_shape)))
    one, other = np.random.default_rng(0).normal(size=(2, 2, *basis.shape))
    assert np.sum(weigh(one) * other) == pytest.approx(np.sum(one * weigh(other)), rel=1e-5)
    x, y = 2 * np.pi * (np.indices(basis.grid_shape).T / basis.grid_shape).T
    striped, wavy = (basis.analyse(np.array([field] * 2)) for field in (np.cos(3 * y), np.cos(x)))
    np.testing.assert_allclose(weigh(striped), striped / np.sqrt(1 + 9 * PLANE[0]), atol=1e-4)
    np.testing.assert_allclose(weigh(wavy), wavy, atol=1e-4)


@pytest.mark.parametrize("shape", [LINE, PLANE, BOX])
def test_a_frame_s_own_shift_and_level_pass_the_taylor_test(shape):
    data, _, _, linear = faulty(shape)
    way, light = np.array([1, -0.6, 0.8])[: len(shape)], linear.links[Light.name]
    images = linear.chain.inputs[Light.name]
    by_level = light.frame_derivatives(images)[0].samples
    assert_second_order(
        lambda h: replace(light, levels=light.levels + h).forward(images).samples, by_level
    )
    still = np.zeros((len(data), len(shape)))
    images = Images(replace(images.view, offsets=still[FRAMES]), images.modes, in_modes=True)
    by_shift = [x.samples for x in Motion(still).frame_derivatives(images)]
    assert_second_order(
        lambda h: Motion(still + h * way).forward(images).samples, np.tensordot(way, by_shift, 1)
    )


@pytest.mark.parametrize(("shape", "margin"), [(LINE, 0), (LINE, 2), (PLANE, 0)])
def test_an_observation_through_a_camera_has_its_derivative_and_its_transpose(shape, margin):
    _, unknowns, states, linear = faulty(shape, margin)
    operator, chain = linear.operator, linear.links
    linear = operator.linearized(chain, states)
    CameraColumns(unknowns, linear)
    assert linear.nuisance.count == 3 * len(shape) + 2
    change, load = np.random.default_rng(0).normal(size=(2, 3, *states.shape))
    applied = linear.apply(change)
    assert np.sum(applied * load) == pytest.approx(np.sum(change * linear.transpose(load)))
    # The residual is formed on the sensor's pixels, and its derivative on the simulation's grid.
    rise = [operator.residual(chain, states + x) - operator.residual(chain, states) for x in change]
    gap = linear.projected(np.array(rise)) - applied
    assert np.linalg.norm(gap) < (0.04 if margin else 1e-3) * np.linalg.norm(applied)


@pytest.mark.parametrize("margin", [0, 2])
@pytest.mark.parametrize("kind", [BlurWidth, LampLevels, FlatField])
def test_a_segment_predicts_the_misfit_of_another_camera(kind, margin):
    """This runs through the recorded frames, the weights and the zone of an open edge."""
    segment, unknowns, misfit = settled_segment(margin)
    step = 0.01 * direction(unknowns, kind)
    costs = [segment.try_step(unknowns, 2, sign * step, 1) for sign in (-1, 0, 1)]
    assert np.diff(costs, 2) / 2 == pytest.approx(step @ misfit.matrix @ step, rel=0.1)


@cache
def settled_segment(margin):
    data, unknowns = setting(LINE, margin)
    simulator = Simulator(data, FRAMES)
    segment = SegmentMisfit(simulator, simulator.resolve(unknowns.material(2), 0.01, np.inf))
    for _ in range(3):
        segment.linearize(unknowns, 2)
        segment.try_step(unknowns, 2, 0 * unknowns.values, 1)
        segment.take_step()
    parts = segment.linearize(unknowns, 2).parts
    return segment, unknowns, sum(parts[1:], parts[0])
