"""Ranks divide the work, agree on the result, and fail together."""

import json
import subprocess
import tracemalloc

import numpy as np
import pytest
from forward_models import COMMAND, launcher
from movies import fit, line, plane
from mpi4py import MPI

import ch_inverse as ch
from benchmarks.materials import MATERIALS, altered, noisy
from ch_inverse.frames import Frames
from ch_inverse.inverse.data import prepared


@pytest.mark.parallel
@pytest.mark.parametrize(("noise", "assembly"), [(0, "voxel"), (0, "ufl"), (0.3, "voxel")])
def test_all_ranks_give_the_serial_result(noise, assembly):
    series = noisy(line(), noise, seed=0)
    shared, alone = (
        fit(series, assembly=assembly, comm=c) for c in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    assert shared.method == ("refined" if noise else "weak")
    np.testing.assert_allclose(shared.mobility.value, alone.mobility.value, rtol=1e-5)
    np.testing.assert_allclose(shared.mobility.upper, alone.mobility.upper, rtol=1e-3)


@pytest.mark.parallel
def test_a_frame_that_one_rank_cannot_read_stops_all():
    def read(index):
        if index == 50:
            raise ch.InputError("Frame 50 is truncated.")
        return line().frame(index)

    with pytest.raises(ch.InputError, match="Frame 50"):
        fit(altered(line(), Frames((61, 80), read)))


def test_results_agree_on_three_and_four_ranks(tmp_path):
    series = line().take(range(10, 19))
    series.save(tmp_path / "series.npz")
    expected, gamma = fit(series, method="refined"), str(MATERIALS["alloy"].model.gamma)
    for ranks in (3, 4):
        arguments = ["identify", "series.npz", "-o", "fit", "--gamma", gamma, "--method", "refined"]
        subprocess.run(
            [*launcher(ranks), *COMMAND, *arguments], cwd=tmp_path, check=True, timeout=300
        )
        result = json.loads((tmp_path / "fit" / "result.json").read_text())
        np.testing.assert_allclose(result["mobility"]["value"], expected.mobility.value, rtol=1e-4)


def test_memory_does_not_grow_with_the_frames(monkeypatch):
    from scipy.interpolate import CubicSpline

    monkeypatch.setattr(prepared, "CACHE_BYTES", 2**19)
    between = CubicSpline(plane().times, np.tile(plane().phi, (1, 3, 3)))

    def peak(count):
        times = np.linspace(0, plane().times[-1], count)
        frames = Frames((count, 126, 108), lambda index: between(times[index]))
        tracemalloc.start()
        fit(ch.Series(frames, times, 3 * np.array(plane().length)), method="weak")
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(200) - peak(60) < 0.15 * 140 * 126 * 108 * 8
