"""A series checks its description, and hands out frames."""

import numpy as np
import pytest

import ch_inverse as ch

PHI = np.arange(24.0).reshape(3, 4, 2)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"times": [0, 1]}, "3 frames but 2 times"),
        ({"times": [0, 1, 1]}, "repeat the time 1"),
        ({"times": [0, 2, 1]}, "go from 2 to 1"),
        ({"times": [0, 1, np.nan]}, "not finite"),
        ({"length": [1]}, "1 lengths"),
        ({"length": [1, -1]}, "positive"),
        ({"boundary": "periodc"}, "Did you mean 'periodic'"),
        ({"boundary": ["open"] * 3}, "3 values of boundary"),
        ({"mask": np.ones((2, 4))}, "must match a frame"),
        ({"mask": np.zeros((4, 2))}, "mask is empty"),
        ({"phi": PHI + 1j}, "real numbers"),
        ({"phi": [np.zeros(3), np.zeros(4)]}, "differ in shape"),
    ],
)
def test_bad_description_is_refused(changes, cause):
    with pytest.raises(ch.InputError, match=cause):
        ch.Series(**{"phi": PHI, "times": [0, 1, 2], "length": [2, 3], **changes})


def test_samples_lie_where_the_boundary_says():
    series = ch.Series(
        np.zeros((1, 4, 4, 5)),
        [0],
        [2, 2, 2],
        boundary=["periodic", "no-flux", "no-flux"],
        centering=["cell", "cell", "node"],
    )
    expected = [[0, 0.5, 1, 1.5], [0.25, 0.75, 1.25, 1.75], [0, 0.5, 1, 1.5, 2]]
    assert [axis.coordinates.tolist() for axis in series.axes] == expected
    assert [axis.weights.sum() for axis in series.axes] == [2, 2, 2]


def test_frames_are_masked_copies():
    series = ch.Series(PHI, [0, 0.1, 0.1 + 0.2], [2, 3], mask=PHI[0] != 3)
    series.frame(0)[:] = -1
    assert np.isnan(series.frame(0)[1, 1])
    assert series.frame(0)[0, 1] == 1
    assert series.indices_between(0.1, 0.3) == [1, 2]
    np.testing.assert_array_equal(series.take([0, -1]).phi, series.phi[[0, 2]])
