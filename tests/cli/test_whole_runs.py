"""From a case file to a fit and back, through the command alone."""

import tomllib

import numpy as np
import pytest

import ch_inverse as ch
from ch_inverse.cli.app import run

MODEL = """
[model]
gamma = 0.02
mobility = "0.7 + 0.2*s"
potential = "0.3*(s^2 - 1)^2"
"""

SET_UP = """
[domain]
length = [3.0]
cells = [64]
boundary = "periodic"

[initial]
phi = "0.2*sin(4*pi*x/3) + 0.1*cos(2*pi*x) + 0.05"

[time]
end = 0.3
step = 0.002
save_every = 0.004
"""


def simulated(folder, model):
    (folder / "case.toml").write_text(model + SET_UP)
    assert run(["simulate", str(folder / "case.toml"), "-o", str(folder / "run.npz")]) == 0
    return folder / "run.npz"


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("data"), MODEL)


def test_the_exported_formulas_simulate_the_data_again(data, tmp_path, capsys):
    assert run(["identify", str(data), "-o", str(tmp_path / "fit"), "--gamma", "0.02"]) == 0
    assert "Verdict: good" in capsys.readouterr().out
    fit = ch.load_fit(tmp_path / "fit")
    assert fit.mobility(0.5) == pytest.approx(0.8, rel=0.02)
    assert fit.properties["spinodal_high"].value == pytest.approx(3**-0.5, rel=0.02)
    formulas = (tmp_path / "fit" / "formulas.txt").read_text()
    assert tomllib.loads(formulas)["model"]["gamma"] == 0.02
    again = ch.load(simulated(tmp_path, formulas))
    assert abs(again.phi - ch.load(data).phi).max() < 0.02


def test_inspect(data, capsys):
    assert run(["inspect", str(data)]) == 0
    out = capsys.readouterr().out
    for expected in (
        "76 of 128 samples",
        "0 to 0.3, in steps of 0.004",
        "length 3, spacing 0.02344, periodic",
        "Noise",
        "Mass drift",
        "pixels across",
        "b and f′ for φ from -0.",
    ):
        assert expected in out


def test_inspect_a_single_frame_with_missing_samples(data, tmp_path, capsys):
    phi = ch.load(data).phi[-1:]
    phi[0, 5::32] = np.nan
    np.savez(tmp_path / "[one].npz", phi=phi, t=[0.3], length=[3.0])
    assert run(["inspect", str(tmp_path / "[one].npz"), "--boundary", "open"]) == 0
    out = capsys.readouterr().out
    for expected in (
        "[one].npz",
        "1 of 128 samples",
        "open, cell-centred",
        "3.12%",
        "no φ for both",
    ):
        assert expected in out
