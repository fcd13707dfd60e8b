"""The modes of a box, by matrices and by FFTs, against closed forms."""

import numpy as np
import pytest

from ch_inverse.grid import Axis
from ch_inverse.spaces.modes import Basis


@pytest.mark.parametrize("size", [16, 17, 300, 301])
@pytest.mark.parametrize("kind", [("periodic", "cell"), ("no-flux", "cell"), ("no-flux", "node")])
def test_coefficients_do_not_depend_on_the_grid(size, kind):
    axis = Axis(size, 3.0, *kind)
    k, shift = (4 * np.pi / 3, 0.7) if axis.periodic else (5 * np.pi / 3, 0.0)
    basis = Basis.complete([axis])
    values = 0.3 + 2 * np.cos(k * axis.coordinates + shift)
    modes = basis.analyse(values)
    assert np.sum(modes**2) == pytest.approx(0.09 + 2)
    np.testing.assert_allclose(basis.synthesise(modes), values, atol=1e-12)
    np.testing.assert_allclose(basis.lines[0].at(axis.coordinates) @ modes, values, atol=1e-12)
    finer = basis.up_to(np.pi * size / 3, 1.5, beyond=True)
    (slope,) = finer.gradient(finer.adopt(modes))
    x = finer.axes[0].coordinates
    np.testing.assert_allclose(slope, -2 * k * np.sin(k * x + shift), atol=1e-10)


@pytest.mark.parametrize("shape", [(260, 12), (9, 250), (8, 9, 10)])
def test_flux_analysis_is_the_adjoint_of_the_gradient(shape):
    kinds = ["periodic", "no-flux", "periodic"]
    basis = Basis.complete(
        [Axis(n, 1 + n / 7, kind) for n, kind in zip(shape, kinds, strict=False)]
    )
    generator = np.random.default_rng(0)
    modes, flux = generator.normal(size=basis.shape), generator.normal(size=(len(shape), *shape))
    direct = np.sum(basis.gradient(modes) * flux) / np.prod(shape)
    assert np.sum(modes * basis.analyse_flux(flux)) == pytest.approx(direct)
