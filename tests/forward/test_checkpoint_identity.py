"""A checkpoint of another run is refused with all that differs, and nothing that does not."""

import shutil

import numpy as np
import pytest
from forward_models import MODEL, ROOT, WAVES, run, varied

import ch_inverse as ch

FIXTURES = ROOT / "tests/fixtures"
TERMS = {"reaction": "1 - 3*s", "thermal_energy": 1e-3, "add_potential": "0.125"}
STORED = {
    "model": varied(MODEL, **TERMS),
    "domain": ch.Domain(2, 6),
    "initial": ch.Noise(0.1, 0.3, seed=1),
    "end": 0.002,
    "step": 2.5e-4,
    "save_every": 1e-3,
    "seed": 10**15,
}
"""The run that wrote the fixture of format 3."""


def model(**changes):
    laws = {"gamma": MODEL.gamma, "mobility": MODEL.mobility, "potential": MODEL.potential}
    return {"model": ch.Model(**laws | TERMS | changes)}


def refusal(folder, format, settings):
    folder = shutil.copytree(FIXTURES / f"checkpoint_format_{format}", folder / "run")
    with pytest.raises(ch.InputError) as caught:
        ch.simulate(**settings, checkpoint=folder)
    return str(caught.value).partition("it differs in the ")[2].partition(" Delete it")[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": ch.Noise(0.1, 0.3, seed=2)}, "initial field."),
        ({"domain": ch.Domain(2, 8)}, "domain."),
        ({"seed": 7}, "seed. The seed was 1000000000000000, and is now 7."),
        ({"step": 1e-4}, "step. The step was 0.00025, and is now 0.0001."),
        ({"tolerance": 0.01}, "tolerance. Only this run has the tolerance."),
        ({"start": 0.001}, "start. The start was 0.0, and is now 0.001."),
        ({"end": 0.001}, "end. It has reached t = 0.002, and the end is now 0.001."),
        (
            {"save_every": 2e-3},
            "times of the frames. They were 0, 0.001, 0.002, and are now 0, 0.002.",
        ),
        (model(gamma=0.03), "gamma. The gamma was 0.02, and is now 0.03."),
        (model(mobility=1), "mobility."),
        (model(potential="s^2") | {"initial": 0.4}, "potential and the initial field."),
        (model(reaction=None), "reaction. Only the checkpoint has the reaction."),
        (model(thermal_energy=0), "thermal energy. Only the checkpoint has the thermal energy."),
        (model(add_rate="-s"), "added rate. Only this run has the added rate."),
        (
            model(add_potential="0.1251"),
            "added potential. The added potential was 0.125, and is now 0.1251.",
        ),
    ],
)
def test_the_refusal_says_what_differs(tmp_path, changes, message):
    assert refusal(tmp_path, 3, STORED | changes) == message


def test_the_refusal_is_as_exact_for_earlier_formats(tmp_path):
    earlier = STORED | model(add_potential=None)
    assert refusal(tmp_path / "noisy", 2, earlier) == "initial field."
    plain = earlier | {"model": MODEL, "step": None}
    assert refusal(tmp_path / "plain", 1, plain) == "initial field."
    added = plain | {"model": varied(MODEL, add_rate="-s"), "initial": WAVES[1]}
    assert refusal(tmp_path / "added", 1, added).startswith("added rate.")


def test_format_3_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "checkpoint_format_3", tmp_path / "run")
    longer = STORED | {"end": 0.004}
    series, steps = run(**longer, checkpoint=folder)
    assert steps[0].time == 0.002
    np.testing.assert_allclose(series.phi, ch.simulate(**longer).phi, atol=1e-5)


def test_a_run_records_its_added_terms(tmp_path):
    ch.simulate(**STORED | {"end": 1e-3}, checkpoint=tmp_path)
    assert "add_potential='0.125'" in (tmp_path / "run.txt").read_text("utf-8")
    with np.load(tmp_path / "state.npz") as state:
        assert (state["format"], state["identity/added potential"]) == (3, "0.125")
