"""Movies that cannot give b and F end in a fit that says what they do give."""

import json
import re

import numpy as np
import pytest
from movies import fit, line, line_fit, warned
from mpi4py import MPI
from patterns import AGES, defined_size, self_similar
from spoilt import eight_bits, evolve, series, waves, with_noise

import ch_inverse as ch
from benchmarks.materials import altered, noisy
from ch_inverse.cli.app import run
from ch_inverse.errors import UnfittableError
from ch_inverse.inverse.policy import Policy
from ch_inverse.inverse.stages import double_well, equation_error, refinement
from ch_inverse.report.result_json import result_text

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def unrelated():
    return np.array([self_similar((96, 96), [age], seed=n)[0] for n, age in enumerate(AGES)])


def assert_no_claims(result, step=3):
    assert result.step == step and not result.identified.any() and not result.properties
    assert (result.double_well is None) == (step == 3)


def told(result, words):
    return any(words in sentence for sentence in result.next_recording)


@pytest.fixture
def no_second_search(monkeypatch):
    monkeypatch.setattr(double_well, "fit_double_well", lambda *_: pytest.fail("Step 2 was tried."))


def test_a_sound_movie_reaches_the_curves_and_has_its_kinetics(no_second_search):
    result = fit(line())
    assert result.step == 1 and result.double_well is None and not result.next_recording
    np.testing.assert_allclose(result.kinetics[0].domain_size, ch.kinetics(line()).domain_size)


def test_a_run_that_is_left_out_still_has_its_kinetics():
    rest = altered(line(), line().phi[[-1] * 3], times=[0, 1, 2])
    result = fit([rest, line()], method="weak")
    assert warned(result, "Left out") and [len(x.times) for x in result.kinetics] == [3, 61]


def test_unrelated_frames_whose_domains_grow_end_in_a_report(tmp_path, capsys):
    series(unrelated(), AGES).save(tmp_path / "run.npz")
    assert run(["identify", str(tmp_path / "run.npz"), "-o", str(tmp_path), "--camera=none"]) == 0
    assert "the kinetics alone" in capsys.readouterr().out
    result, document = ch.load_fit(tmp_path), json.loads((tmp_path / "result.json").read_text())
    assert_no_claims(result)
    assert result.method == "none" and "unrelated" in result.verdict.summary
    assert document.keys() >= json.loads(result_text(line_fit("weak"))).keys()
    assert set(document["mobility"]["value"]) == {None} and len(result.camera.runs) == 1
    np.testing.assert_allclose(result.kinetics[0].domain_size, defined_size(unrelated()), 0.01)
    assert told(result, "There are 8 frames") and told(result, "Record from the quench")


def test_unrelated_frames_whose_domains_do_not_grow_stay_refused():
    with pytest.raises(ch.InputError, match="unrelated"):
        ch.identify(series(unrelated()[::-1], AGES), camera="none")


@pytest.mark.parallel
@pytest.mark.parametrize("error", [np.linalg.LinAlgError, UnfittableError])
def test_a_method_that_fails_on_growing_domains_steps_down(error, monkeypatch):
    def fail(problem):
        raise error("No.")

    monkeypatch.setattr(equation_error, "solve_weak", fail)
    result = ch.identify(series(self_similar((64, 64)), AGES), comm=MPI.COMM_WORLD)
    assert_no_claims(result)
    assert result.failed and "But the domains grow" in result.verdict.summary
    with pytest.raises(ch.InputError, match="none to simulate"):
        _ = result.model


def test_a_projection_gives_its_kinetics_alone(no_second_search):
    volume = evolve(waves((24, 24, 24)), 200, 11)[4:]
    result = ch.identify(series(with_noise(volume.mean(axis=3), 0.01), range(80, 201, 20)))
    assert_no_claims(result)
    assert result.failed and not result.camera.fitted and len(result.camera.runs) == 1
    assert result.verdict.causes == ("slice",) or told(result, "If it is thicker")
    assert np.isfinite(result.kinetics[0].domain_size).all()


@pytest.mark.parametrize("fault", ["a function of φ explains", "under 1.5 pixels"])
def test_no_long_search_is_made_where_no_simulation_is_like_the_frames(fault, monkeypatch):
    monkeypatch.setattr(refinement, "fit_by_shooting", lambda *_: pytest.fail("It was refined."))
    if "pixels" in fault:
        phi = evolve(waves((96, 96)), 400, 21)[8:].reshape(-1, 16, 6, 16, 6).mean(axis=(2, 4))
    else:
        phi = self_similar((96, 96), first=30) + self_similar((96, 96), first=8, seed=1) / 2
    result = ch.identify(series(with_noise(phi, 0.02)), camera="none")
    assert_no_claims(result)
    assert warned(result, fault) and told(result, "times finer") == ("pixels" in fault)


@pytest.mark.parallel
def test_few_noisy_frames_give_a_double_well_and_no_curve():
    result = fit(noisy(line("classic"), 0.02, seed=0).take([10, 20, 30, 40]), "classic")
    assert_no_claims(result, step=2)
    truth = {"mobility": 5, "barrier": 0.008, "binodal_low": 0.3, "binodal_high": 0.7}
    truth |= {"interface_width": 20**0.5, "interface_energy": 0.4**3 * 20**0.5 / 6}
    truth["interface_diffusion"] = truth["mobility"] * truth["interface_energy"] / 0.4**2
    for name, number in result.double_well.numbers.items():
        assert abs(number.value - truth[name]) < 3 * number.standard_error < 0.4 * truth[name]
    wells = [result.double_well.numbers[f"binodal_{side}"].value for side in ("low", "high")]
    heights = result.model.potential([*wells, np.mean(wells)])
    np.testing.assert_allclose(heights, [0, 0, 0.008], atol=1e-3)
    mobility = result.double_well.numbers["mobility"]  # The curves keep their own, wide bands.
    assert (
        np.median(result.mobility.upper - result.mobility.lower) > mobility.upper - mobility.lower
    )


def test_a_double_well_that_misses_the_frames_is_not_given():
    never_enough = Policy(min_identified_share=2)
    result = fit(line("glass").take(range(30)), "glass", policy=never_enough)
    assert result.step == 1 and result.double_well is None
    assert "rejected a constant b with a double well" in [x.choice for x in result.decisions]


def test_the_next_recording_is_told_what_was_measured():
    phi = eight_bits(with_noise(evolve(waves((96,)), 90, 10), 0.15), -0.9, 0.9)
    result = ch.identify(series(phi), method="paper")
    (share,) = re.findall(r"([\d.]+)% of the samples are clipped", " ".join(result.next_recording))
    assert float(share) == pytest.approx(100 * np.isin(phi, [0, 255]).mean(), abs=1)
    assert told(result, "The noise is") and told(result, "There are 10 frames")
    assert not any(told(result, words) for words in ("blur", "stage", "from the quench"))
