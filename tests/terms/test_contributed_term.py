"""The example of docs/adding_a_term.md works as that page says, and so does a term with a curve."""

import csv
import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import ch_inverse as ch
from benchmarks.codes import Run, fourier
from benchmarks.materials import MATERIALS
from ch_inverse.cli.app import run
from ch_inverse.physics import registry
from ch_inverse.physics.parameters import CurveParameter, Dimension
from ch_inverse.physics.term import Term

PAGE = Path(__file__).parents[2] / "docs/adding_a_term.md"
TERM, USE = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)


def test_the_pages_term_is_simulated_fitted_and_exported(monkeypatch, tmp_path):
    names = {"__name__": "ch_inverse.physics.sedimentation", "__package__": "ch_inverse.physics"}
    exec(TERM, names)
    monkeypatch.setattr(registry, "OPTIONAL", [*registry.OPTIONAL, names["Sedimentation"]()])
    exec(USE, names := {"ch": ch})
    fit, series = names["fit"], names["series"]
    assert fit.constants["body_force"].value == pytest.approx(0.01, rel=0.003)
    # b is linear, so the force carries the pattern along x at the speed g b′.
    wave, time = np.fft.rfft(series.phi)[:, 4], series.times[10]
    shift = -np.angle(wave[10] / wave[0]) * 15 / (2 * np.pi)
    assert shift == pytest.approx(0.01 * 8 * time, rel=0.01)

    fit.save(tmp_path / "fit")
    exported = (tmp_path / "fit/formulas.txt").read_text("utf-8")
    assert tomllib.loads(exported)["model"]["body_force"] == fit.constants["body_force"].value
    assert ch.load_fit(tmp_path / "fit").model.body_force == fit.constants["body_force"].value
    assert "Body force g" in (tmp_path / "fit/report.html").read_text("utf-8")
    rest = '[domain]\nlength = [60]\ncells = [60]\n[initial]\nphi = "0.5"\n[time]\nend = 1\n'
    (tmp_path / "case.toml").write_text(exported + rest, "utf-8")
    assert run(["simulate", str(tmp_path / "case.toml"), "-o", str(tmp_path / "out.npz")]) == 0


COEFFICIENT = CurveParameter("relaxation", "L", Dimension(gamma=-1, length=2, time=-1))


class Relaxation(Term):
    name, parameters, written = "relaxation", (COEFFICIENT,), "(−L(φ) μ)"

    def rate(self, fields, space):
        return -space.value(COEFFICIENT) * fields.mu


def test_a_curve_gets_its_band_key_columns_unit_and_figure(monkeypatch, tmp_path):
    monkeypatch.setattr(registry, "OPTIONAL", [*registry.OPTIONAL, Relaxation()])
    movie = fourier(
        Run(MATERIALS["glass"], (128,), 16, 31, 10), 100, add_rate=lambda o: -(1 + o.s / 2) * o.mu
    )
    movie = ch.Series(movie.phi, movie.times, movie.length, units=("nm", "s"))
    ch.identify(movie, gamma=0.4, relaxation="auto", method="weak").save(tmp_path)
    document = json.loads((tmp_path / "result.json").read_text("utf-8"))
    s, curve = np.array(document["s"]), document["relaxation"]
    inside = np.abs(s) < 0.7
    assert np.array(curve["value"])[inside] == pytest.approx(1 + s[inside] / 2, rel=0.02)
    assert np.mean(((curve["lower"] < 1 + s / 2) & (1 + s / 2 < curve["upper"]))[inside]) > 0.9
    with (tmp_path / "table.csv").open(encoding="utf-8") as file:
        assert {"relaxation_upper", "relaxation in nm²/([γ]·s)"} <= {*next(csv.reader(file))}
    assert (tmp_path / "relaxation.png").exists()
    assert ch.load_fit(tmp_path).model.relaxation(0.4) == pytest.approx(1.2, rel=0.02)
