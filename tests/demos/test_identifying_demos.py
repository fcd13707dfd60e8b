"""The demos of identification at a small size, started as a user starts them."""

import os

import numpy as np
import pytest
from demo_runs import colourful, start, table


def test_the_papers_figures_and_errors(tmp_path):
    folder = tmp_path / "output/paper"
    columns = table(start("paper.py", "--end 0.008", tmp_path), folder)
    assert columns["function"] == ["f′"] * 3 + ["b"] * 4 + ["f′"]
    expected = [0.019, 0.028, 0.020, 0.021, 0.035, 0.023, 0.025, 0.016]
    np.testing.assert_allclose(np.array(columns["error"], float), expected, atol=0.003)
    assert [colourful(path) > 0.005 for path in folder.glob("figure_*.png")] == [True] * 4


@pytest.mark.slow
def test_the_error_falls_with_delta(tmp_path):
    done = start("convergence.py", "--levels 3 --end 0.0016", tmp_path)
    columns = table(done, tmp_path / "output/convergence")
    for key in ("delta", "error of b", "error of f′"):
        values = np.array(columns[key], float)
        assert (values[1:] < 0.65 * values[:-1]).all(), (key, values)
    assert float(columns["error of b"][-1]) < 0.02


@pytest.mark.parametrize(
    ("dimension", "size", "limit"),
    [
        (2, "--cells 40 32 --end 0.0008", 0.045),
        (3, "--cells 22 18 14 --end 0.0008", 0.08),
    ],
)
@pytest.mark.slow
def test_a_study_on_two_ranks(dimension, size, limit, tmp_path):
    folder = tmp_path / f"output/study_{dimension}d"
    done = start("study.py", f"--dimension {dimension} {size} --methods paper", tmp_path, ranks=2)
    columns = table(done, folder)
    assert max(float(columns[key][0]) for key in ("error of b", "error of f′")) < limit
    assert (folder / "paper/result.json").exists()
    if "left out" in done.stdout and not os.environ.get("CI"):
        pytest.skip("The numbers hold, but this machine has no OpenGL for the picture.")
    assert colourful(folder / "frames.png") > 0.03


@pytest.mark.slow
def test_a_study_without_opengl_says_so_and_finishes(tmp_path):
    no_driver = {
        "VTK_DEFAULT_OPENGL_WINDOW": "vtkEGLRenderWindow",
        "__EGL_VENDOR_LIBRARY_FILENAMES": str(tmp_path / "none.json"),
    }
    arguments = "--cells 20 20 --end 0.00016 --methods paper -o here"
    done = start("study.py", arguments, tmp_path, **no_driver)
    table(done, tmp_path / "here")
    assert "apt install libegl1" in done.stdout
    assert not (tmp_path / "here/frames.png").exists()


@pytest.mark.slow
def test_a_term_of_ones_own_is_found(tmp_path):
    columns = table(start("own_term.py", "--side 20", tmp_path), tmp_path / "output/own_term")
    found = {name: float(value) for name, (value,) in columns.items()}
    assert found["fitted λ"] == pytest.approx(0.6, rel=0.01)
    assert max(value for name, value in found.items() if name.startswith("error")) < 0.015


def test_an_output_folder_that_is_a_file_gets_one_message(tmp_path):
    (tmp_path / "taken").write_text("mine")
    done = start("paper.py", "-o taken", tmp_path)
    assert done.returncode == 1
    assert "taken" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_the_microscope_stack_gives_a_model_that_forecasts(tmp_path):
    folder = tmp_path / "output/microscope"
    size = "--side 88 --frames 21 --duration 30 --photons 5000"
    columns = table(start("microscope.py", size, tmp_path), folder)
    found = {name: float(value) for name, (value,) in columns.items()}
    assert max(found["error of b"], found["error of f′"]) < 0.06
    assert found["misfit of the forecast"] < found["misfit of the last frame"]
    assert found["error of the blur"] < 0.1 and found["worst shift, pixels"] < 0.3
    assert (folder / "fit/report.html").exists() and colourful(folder / "overview.png") > 0.005


@pytest.mark.slow
def test_droplets_give_their_coefficient_and_a_forecast(tmp_path):
    folder = tmp_path / "output/droplets"
    columns = table(start("droplets.py", "", tmp_path, ranks=2), folder)
    assert columns["mechanism"] == ["diffusion"]
    assert float(columns["b"][0]) == pytest.approx(1, abs=0.1)
    assert float(columns["error of the forecast"][0]) < 0.3
    assert colourful(folder / "forecast.png") > 0.002 and (folder / "fit/droplets.csv").exists()
