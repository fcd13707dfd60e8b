"""`result.json` holds the whole fit, strictly, and bad files get a clear message."""

import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
from made_fits import (
    MARKUP,
    bare_fit,
    camera_fit,
    full_fit,
    mobility,
    reaction,
    rich_fit,
    with_causes,
    with_fluctuations,
    with_reaction,
    with_scheme,
)

import ch_inverse as ch
from ch_inverse.grid import Units
from ch_inverse.observation.camera import Camera
from ch_inverse.report.result_json import result_text
from ch_inverse.results import CameraRecord, Curve, Quantity, SchemeRecord, Verdict

FIXTURE = Path(__file__).parents[1] / "fixtures" / "result_format_1.json"
WITH_CAMERA = FIXTURE.with_name("result_format_1_camera.json")
WITH_PHYSICS = FIXTURE.with_name("result_format_1_physics.json")
WITH_TERMS = FIXTURE.with_name("result_format_1_terms.json")
PHYSICS = ("reaction", "thermal_energy", "identified_gamma", "cell_size", "scheme")


def reloaded(fit, folder):
    (folder / "result.json").write_text(result_text(fit))
    return ch.load_fit(folder)


@pytest.mark.parametrize(
    "fit",
    [
        bare_fit(),
        bare_fit(equilibrium=True),
        rich_fit(step=1, dimension=2),
        rich_fit(step=2, dimension=1),
        rich_fit(step=3, dimension=3, units=Units("µm", "s")),
        full_fit(warnings=(MARKUP, "γ\n\udce9")),
        bare_fit(gamma_known=False, verdict=Verdict("unchecked", "", np.nan)),
        with_scheme(with_fluctuations(with_reaction(full_fit()), identified=True)),
        with_causes(with_fluctuations(full_fit(), dimension=3)),
        bare_fit(thermal_energy=Quantity(np.nan), scheme=SchemeRecord(None, True, MARKUP)),
    ],
)
def test_a_saved_fit_loads_equal(fit, tmp_path):
    np.testing.assert_equal(asdict(reloaded(fit, tmp_path)), asdict(fit))


def test_the_file_is_strict_json_with_the_promised_keys():
    s = bare_fit().s
    fit = bare_fit(
        mobility=Curve(s, s * np.nan, s - np.inf, s + np.inf),
        constants={"a": Quantity(np.float32(2), np.inf)},
        settings={"n": np.int64(3), "range": (0, np.inf), "on": np.True_, "file": Path("a")},
    )
    document = json.loads(result_text(fit), parse_constant=pytest.fail)
    assert (document["format"], document["gamma"], document["method"]) == (1, 0.37, "paper")
    assert document["s"] == s.tolist()
    assert document["mobility"] == dict.fromkeys(("value", "lower", "upper"), [None] * len(s))
    assert document["potential_curvature"]["lower"] is None
    assert json.dumps(document["identified"]) == json.dumps(fit.identified.tolist())
    assert document["warnings"] == []
    assert document["settings"] == {"n": 3, "range": [0, None], "on": True, "file": "a"}


def test_the_camera_has_readable_keys_also_where_no_fault_was_found():
    fit = camera_fit()
    camera = json.loads(result_text(fit))["camera"]
    assert camera["blur"] == {"value": 6, "standard_error": 0.11, "lower": 5.78, "upper": 6.22}
    assert camera["shifts"] == [fit.camera.runs[0].shifts.tolist()]
    assert camera["gains"][0][-1] == pytest.approx(np.exp(-40 / 90), abs=0.03)
    ideal = replace(fit, camera=CameraRecord((Camera(np.arange(3.0)),)))
    camera = json.loads(result_text(ideal))["camera"]
    assert (camera["blur"], camera["shifts"], camera["gains"]) == (None, [[[0, 0]] * 3], [[1] * 3])


def test_the_keys_of_the_optional_terms_are_always_there():
    plain = json.loads(result_text(full_fit()))
    assert [plain[key] for key in PHYSICS] == [None] * 5 and plain["verdict"]["causes"] == []
    fit = with_fluctuations(with_reaction(full_fit(gamma_known=False)), identified=True)
    document = json.loads(result_text(fit))
    assert document["reaction"].keys() == document["mobility"].keys()
    assert document["thermal_energy"].keys() == {"value", "standard_error", "lower", "upper"}
    assert document["gamma"] == document["identified_gamma"]["value"] == 0.37
    assert document["gamma_known"] is True and document["cell_size"] == [10, 10]


def test_images_are_stored_compactly():
    fit = full_fit(pixels=128)
    without = replace(fit, verdict=replace(fit.verdict, forecasts=()))
    assert len(result_text(fit)) - len(result_text(without)) < 8 * 2 * 128 * 85


def test_an_equilibrium_that_only_the_settings_record_is_still_known(tmp_path):
    document = json.loads(FIXTURE.read_text("utf-8"))
    assert "equilibrium" not in document and not ch.load_fit(FIXTURE).equilibrium
    document["settings"]["equilibrium"] = True
    (tmp_path / "result.json").write_text(json.dumps(document))
    assert ch.load_fit(tmp_path).equilibrium


def test_format_1_still_loads():
    fit = ch.load_fit(FIXTURE)
    assert fit.model.mobility(0.5) == pytest.approx(mobility(0.5))
    assert fit.constants["chi"].standard_error == 0.0123
    assert fit.observability.attained.shape == (2, 9)
    assert fit.verdict.forecasts[1].simulated[0, 2] == pytest.approx(
        0.5 + 0.43 * np.tanh(3 * np.sin(np.cos(4)) * np.cos(8))
    )


def test_a_file_of_the_first_release_is_at_step_1_and_has_no_camera():
    fit = ch.load_fit(FIXTURE)
    assert (fit.step, fit.kinetics, fit.camera, fit.verdict.replays) == (1, (), CameraRecord(), ())


def test_a_file_with_camera_kinetics_and_replay_still_loads():
    fit = ch.load_fit(WITH_CAMERA)
    (camera,), (kinetics,), (replay,) = fit.camera.runs, fit.kinetics, fit.verdict.replays
    assert (fit.step, fit.model.mobility(0.3), fit.camera.blur.value) == (2, 0.9, 6)
    assert (camera.shifts[-1].tolist(), camera.limits) == ([37, 21], (-np.inf, 0.97))
    assert camera.light.dark_level == pytest.approx(-0.2)
    assert (kinetics.growth_exponent.value, kinetics.linear_stage.mean) == (0.333, 0.48)
    assert replay.data[0, 0, 0] == round(0.5 + 0.4 * np.sin(1 - 2 / 9), 2)
    assert np.isnan(replay.simulated[0, 0, 0])


@pytest.mark.parametrize("file", [FIXTURE, WITH_CAMERA])
def test_a_file_without_the_optional_terms_has_none(file):
    fit = ch.load_fit(file)
    assert [getattr(fit, key) for key in PHYSICS] == [None] * 5 and fit.verdict.causes == ()
    assert (fit.model.reaction, fit.model.thermal_energy) == (None, 0)


def test_a_file_with_reaction_noise_and_scheme_still_loads():
    fit = ch.load_fit(WITH_PHYSICS)
    assert fit.model.reaction(0.5) == pytest.approx(reaction(0.5))
    assert (fit.model.thermal_energy, fit.identified_gamma.standard_error) == (0.002, 0.012)
    assert (fit.cell_size, fit.verdict.causes) == ((10, 10), ("flow", "slice"))
    assert (fit.scheme.space, fit.scheme.first_order) == ("differences", True)


def test_a_file_with_added_terms_still_loads(tmp_path):
    model = ch.load_fit(WITH_TERMS).model
    assert (str(model.add_potential), str(model.add_rate)) == ("0.8*dx(s)**2", "0.008 - 0.02*s")
    with pytest.raises(ch.InputError, match="only numbers, names"):
        _ = ch.load_fit(changed(WITH_TERMS, "given add_rate", "s.__class__", tmp_path)).model


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("step", 4),
        ("camera runs 0 shifts", [[0, 0]]),
        ("camera runs 0 light levels", [None] * 9),
        ("camera runs 0 blur shape", [0]),
        ("camera grey_scale", 1),
        ("kinetics 0 domain_size", [1]),
        ("kinetics 0 structure_factor power", [[1]]),
        ("kinetics 0 structure_factor dimension", 4),
        ("double_well numbers", {}),
        ("verdict replays 0 length", [1]),
        ("verdict replays 0 data palette", [0]),
    ],
)
def test_a_damaged_part_is_refused(path, value, tmp_path):
    with pytest.raises(ch.InputError, match="is damaged"):
        ch.load_fit(changed(WITH_CAMERA, path, value, tmp_path))


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("reaction lower", [0], "reaction has 1 values in place of 9"),
        ("thermal_energy", 0.002, ""),
        ("thermal_energy value", -1, "thermal_energy is negative"),
        ("identified_gamma value", None, "identified_gamma is not positive"),
        ("gamma_known", False, "gamma is identified but not known"),
        ("cell_size", 10, "cell_size is not the array"),
        ("cell_size", [10, 0], "cell_size is not positive"),
        ("cell_size", [10] * 4, "the number of axes"),
        ("scheme space", "waves", "the scheme's space is none of"),
        ("scheme", {"space": None}, "the key 'first_order' is missing"),
        ("verdict causes", "flow", "the causes are not a list"),
        ("verdict causes", [1], "the causes are not a list"),
    ],
)
def test_a_damaged_optional_term_is_refused(path, value, message, tmp_path):
    with pytest.raises(ch.InputError, match=f"is damaged: {message}"):
        ch.load_fit(changed(WITH_PHYSICS, path, value, tmp_path))


def changed(file, path, value, folder):
    entry = document = json.loads(file.read_text())
    *parents, last = (int(key) if key.isdigit() else key for key in path.split())
    for key in parents:
        entry = entry[key]
    entry[last] = value
    (folder / "result.json").write_text(json.dumps(document))
    return folder


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "Update ch-inverse"),
        ({"format": "1"}, "not a saved fit"),
        ({"gamma": -1}, "gamma is not positive"),
        ({"s": [1, 0]}, "s does not rise"),
        ({"identified": [True]}, "identified has 1 values in place of 9"),
        ({"mobility": {"value": [1] * 9}}, "the key 'lower' is missing"),
        ({"verdict": 3}, "is damaged"),
        ({"constants": []}, "is damaged"),
    ],
)
def test_a_changed_file_is_refused(change, message, tmp_path):
    (tmp_path / "result.json").write_text(json.dumps(json.loads(FIXTURE.read_text()) | change))
    with pytest.raises(ch.InputError, match=message):
        ch.load_fit(tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot be read"),
        (b"", "cut short"),
        (FIXTURE.read_bytes()[:900], "cut short"),
        (b"\x89PNG\xff", "not JSON"),
        (b"[]", "not a saved fit"),
        (FIXTURE.read_bytes().replace(b'base64":"eJ', b'base64":"AA'), "is damaged"),
    ],
    ids=["missing", "empty", "truncated", "binary", "list", "corrupt array"],
)
def test_another_file_is_refused(content, message, tmp_path):
    if content is not None:
        (tmp_path / "result.json").write_bytes(content)
    with pytest.raises(ch.InputError, match=message):
        ch.load_fit(tmp_path)


def test_a_curve_that_was_not_fitted_gives_nan():
    s = np.linspace(0, 1, 5)
    assert np.isnan(Curve(s, s * np.nan)([0.2, 0.4])).all()
    assert Curve(s, 2 * s)(0.2) == pytest.approx(0.4)
