"""The rarer faults of a microscope and the repairs of a movie, in `result.json` and on the page."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from made_fits import microscope_fit

import ch_inverse as ch

FIXTURES = Path(__file__).parents[1] / "fixtures"
STORED = FIXTURES / "result_format_1_microscope.json"


def test_all_of_it_is_saved_drawn_and_told(tmp_path):
    fit = microscope_fit()
    fit.save(tmp_path)
    loaded = ch.load_fit(tmp_path)
    np.testing.assert_equal(asdict(loaded.camera), asdict(fit.camera))
    assert loaded.verdict.lack_of_fit == fit.verdict.lack_of_fit
    assert {"grey_curves.png", "pattern_1.png"} <= {path.name for path in tmp_path.iterdir()}
    page = (tmp_path / "report.html").read_text()
    assert "Mended before the fit: overlay, stripes, repeated frames, swapped frames." in page
    assert "1.15° by the last frame" in page and "-0.80% by the last frame" in page


def test_a_stored_file_still_loads():
    fit = ch.load_fit(STORED)
    (camera,), (repairs,) = fit.camera.runs, fit.camera.repairs
    assert (camera.emission.bends, camera.response.bends) == ((-0.3, 0, 0), (-0.4, 0.1, -0.02))
    assert (camera.warp.turns[-1], camera.warp.zooms[-1]) == pytest.approx((0.02, -0.008))
    assert (camera.blur.focus[-1], camera.light.spots[0, -1]) == (4, -0.1)
    assert camera.pattern.field.shape == (48, 32) and repairs.scan_lines.levels.shape == (9, 32)
    assert (repairs.repeats, repairs.overlays) == ((12.5,), (((30, 44), (27, 30)),))
    assert (fit.camera.response.value, fit.verdict.lack_of_fit) == (0.43, 0.021)


def test_a_file_from_before_these_keys_has_none_of_the_faults():
    record = ch.load_fit(FIXTURES / "result_format_1_camera.json").camera
    camera = record.runs[0]
    assert not any((record.repairs, record.response, camera.warp, camera.pattern, camera.emission))


@pytest.mark.parametrize(
    ("part", "key", "value"),
    [
        ("warp", "turns", [0.0]),
        ("response", "ends", [1, 1]),
        ("blur", "focus", [None] * 9),
        ("light", "spots", [[0.1, 0.2]]),
    ],
)
def test_a_damaged_camera_is_refused(part, key, value, tmp_path):
    document = json.loads(STORED.read_text())
    document["camera"]["runs"][0][part][key] = value
    (tmp_path / "result.json").write_text(json.dumps(document))
    with pytest.raises(ch.InputError, match="is damaged"):
        ch.load_fit(tmp_path)
