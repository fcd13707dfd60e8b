"""How a result on thin interfaces is told, stored and read back."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from thin_movies import clean, fitted

import ch_inverse as ch
from ch_inverse.cli.summary import fit_lines
from ch_inverse.report.folder import OUTPUT
from ch_inverse.report.result_json import result_text

FIXTURE = Path(__file__).parents[1] / "fixtures" / "result_format_1_droplets.json"


def told(fit, folder):
    fit.save(folder)
    page = (folder / "report.html").read_text("utf-8")
    lines = [text for text, _ in fit_lines(fit, folder)]
    assert "fail" not in " ".join(lines) and "fit failed" not in page and "Step " not in page
    return lines, page, re.findall(r'<section id="(\w+)"', page)


def test_the_result_leads_with_the_mechanism_and_the_droplets(tmp_path):
    fit = fitted("droplets")
    lines, page, sections = told(fit, tmp_path)
    assert lines[0] == "Droplets that move by diffusion" and "Diffusion K" in lines[2]
    assert sections[:3] == ["sharp", "droplets", "kinetics"]
    shown = set(re.findall(r'<img id="(\w+)"', page))
    assert shown == {path.stem for path in tmp_path.glob("*.png")}
    assert shown >= {"motion", "outlines_1", "radii_1", "ripening_1", "count_1", "tracks_1"}
    assert all(OUTPUT.fullmatch(path.name) for path in tmp_path.iterdir())
    rows = (tmp_path / "droplets.csv").read_text("utf-8").splitlines()
    assert len(rows) == 1 + fit.kinetics[0].droplets.count.sum()

    model = ch.Model(**tomllib.loads((tmp_path / "formulas.txt").read_text("utf-8"))["model"])
    s = np.linspace(-1, 1, 2001)
    energy = np.trapezoid(np.sqrt(2 * model.gamma * model.potential(s)), s)
    assert model.mobility(0) * energy / 4 == pytest.approx(
        fit.sharp_interface.diffusion.value, rel=1e-4
    )
    assert result_text(ch.load_fit(tmp_path)) == result_text(fit)


def test_without_a_mechanism_the_droplets_come_first(tmp_path):
    fit = ch.identify(clean("droplets").take(range(3)))
    lines, _, sections = told(fit, tmp_path)
    assert lines[0].startswith("Droplets, their sizes") and sections[:2] == ["droplets", "sharp"]
    fitted("flow").save(tmp_path)
    assert not (tmp_path / "droplets.csv").exists() and (tmp_path / "outlines_1.png").exists()


def test_a_stored_result_opens_whole():
    fit, stored = ch.load_fit(FIXTURE), json.loads(FIXTURE.read_text("utf-8"))
    again = json.loads(result_text(fit))
    assert all(again[key] == stored[key] for key in ("sharp_interface", "kinetics"))
    assert fit.sharp_interface.mechanism == "diffusion"
    assert fit.kinetics[0].droplets.radii(0).mean() == pytest.approx(
        stored["kinetics"][0]["droplets"]["mean_radius"][0]
    )


@pytest.mark.parametrize(
    "damage",
    [
        lambda x: x["sharp_interface"].update(mechanism="magic"),
        lambda x: x["sharp_interface"].update(phases=[1]),
        lambda x: x["kinetics"][0]["droplets"].update(count=[1]),
        lambda x: x["kinetics"][0]["droplets"]["table"].update(
            fate=x["sharp_interface"]["observed"]
        ),
    ],
)
def test_a_damaged_result_is_refused(damage, tmp_path):
    damage(stored := json.loads(FIXTURE.read_text("utf-8")))
    (tmp_path / "result.json").write_text(json.dumps(stored), "utf-8")
    with pytest.raises(ch.InputError, match="is damaged"):
        ch.load_fit(tmp_path)
