"""Case files, and the command that runs them."""

import shutil

import imageio.v3 as imageio
import made_fits
import numpy as np
import pytest
from forward_models import MESHES, MODEL, WAVES, varied

import ch_inverse as ch
from ch_inverse.cli.app import run
from ch_inverse.forward.case import read_case

SECTIONS = {
    "model": 'gamma = 0.02\nmobility = "0.7 + 0.4*s + 0.5*s^2"\n'
    'potential = "0.6*(s**2 - 0.8)**2 + 0.1*s**3"',
    "domain": 'length = [2, 1.5]\ncells = [6, 4]\nboundary = ["periodic", "no-flux"]',
    "initial": f'phi = "{WAVES[2]}"',
    "time": "end = 0.002\nstep = 5e-4  # a comment\nsave_every = 1e-3",
}
DOMAIN = ch.Domain([2, 1.5], [6, 4], ["periodic", "no-flux"])


def text(**changes):
    return "\n\n".join(f"[{name}]\n{body}" for name, body in (SECTIONS | changes).items()) + "\n"


@pytest.fixture
def command(tmp_path):
    """Return a function that runs a case, and gives the exit status."""

    def simulate(content, *flags):
        case = tmp_path / "case.toml"
        case.write_bytes(content if isinstance(content, bytes) else content.encode())
        return run(["simulate", str(case), "-o", str(tmp_path / "out.npz"), *flags])

    return simulate


def test_added_terms_and_their_constants_are_keys_of_the_model(command, tmp_path):
    added = 'add_potential = "G*y"\nadd_rate = "-k*(s - 0.3)"\nconstants = {k = 20, G = 0.5}'
    assert command(text(model=f"{SECTIONS['model']}\n{added}")) == 0
    model = varied(MODEL, add_potential="0.5*y", add_rate="-20*(s - 0.3)")
    series = ch.simulate(model, DOMAIN, WAVES[2], end=0.002, step=5e-4, save_every=1e-3)
    np.testing.assert_allclose(ch.load(tmp_path / "out.npz").phi, series.phi, atol=1e-8)


@pytest.fixture(scope="module")
def expected():
    return ch.simulate(MODEL, DOMAIN, WAVES[2], end=0.002, step=5e-4, save_every=1e-3)


@pytest.mark.parametrize(
    "content",
    [
        text(),
        "format = 1\n" + text(solver='method = "Auto"\npetsc = {ksp_gmres_restart = 60}'),
        text().replace("\n", "\r\n").encode("utf-16"),
        text().upper().replace("SAVE_EVERY", "Save-Every").encode("utf-8-sig"),
        text().replace("0.02", "0,02").replace('"periodic"', "“periodic”"),
    ],
    ids=["plain", "solver", "utf-16", "upper case", "word processor"],
)
def test_the_command_writes_a_series_that_loads_unaided(command, tmp_path, expected, content):
    assert command(content) == 0
    series = ch.load(tmp_path / "out.npz")
    assert series.axes[1] == expected.axes[1]
    assert (series.length, series.boundary) == (expected.length, expected.boundary)
    np.testing.assert_allclose(series.times, [0, 0.001, 0.002])
    np.testing.assert_allclose(series.phi, expected.phi, atol=1e-12)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["case.toml", "out.npz"]


def test_a_frame_of_a_file_is_continued(command, tmp_path, expected):
    expected.save(tmp_path / "past.npz")
    assert command(text(domain="", initial='file = "past.npz"\nframe = 1')) == 0
    series = ch.load(tmp_path / "out.npz")
    np.testing.assert_allclose(series.times, [0.001, 0.002])
    np.testing.assert_allclose(series.phi, expected.phi[1:], atol=1e-7)


def test_a_bare_array_covers_the_domain(command, tmp_path):
    x, y = np.arange(40)[:, None] / 20, (np.arange(30) + 0.5) / 20
    np.save(tmp_path / "start.npy", 0.3 * np.sin(np.pi * x) * np.cos(2 * np.pi * y / 3))
    assert command(text(initial='file = "start.npy"')) == 0
    x, y = np.ix_(*(axis.coordinates for axis in DOMAIN.axes))
    exact = 0.3 * np.sin(np.pi * x) * np.cos(2 * np.pi * y / 3)
    np.testing.assert_allclose(ch.load(tmp_path / "out.npz").frame(0), exact, atol=1e-5)


def test_a_saved_fit_is_a_model(command, tmp_path):
    fit = made_fits.bare_fit()
    fit.save(tmp_path / "fit")
    initial = f"{fit.s.mean()} + {0.1 * np.ptp(fit.s)} * cos(pi*x)"
    assert command(text(model='fit = "fit"\nseed = 7', initial=f'phi = "{initial}"')) == 0
    truth = ch.Model(fit.gamma, made_fits.mobility, made_fits.potential)
    expected = ch.simulate(truth, DOMAIN, initial, end=0.002, step=5e-4, save_every=1e-3).phi
    change = abs(expected[-1] - expected[0]).max()
    assert abs(ch.load(tmp_path / "out.npz").phi - expected).max() < 1e-4 * change


def test_a_case_has_a_reaction_and_seeded_noise(command, tmp_path, capsys):
    parts = '\nreaction = "1 - s"\nthermal_energy = 1e-3\nseed = 7'
    assert command(text(model=SECTIONS["model"] + parts)) == 0
    assert "the mass from 0.3 to 0.3053" in capsys.readouterr().out  # 3 − 2.7 exp(−0.002)
    model = varied(MODEL, reaction="1 - s", thermal_energy=1e-3)
    expected = ch.simulate(model, DOMAIN, WAVES[2], end=0.002, step=5e-4, save_every=1e-3, seed=7)
    np.testing.assert_allclose(ch.load(tmp_path / "out.npz").phi, expected.phi, atol=1e-10)


def test_noise_masks_and_meshes(tmp_path):
    picture = np.zeros((4, 6), np.uint8)
    picture[:, 1:4] = 255
    imageio.imwrite(tmp_path / "mask.png", picture)
    shutil.copy(MESHES / "periodic_rectangle.msh", tmp_path / "torus.msh")

    def read(**changes):
        (tmp_path / "case.toml").write_text(text(**changes))
        return read_case(tmp_path / "case.toml")

    assert read(initial="mean = 0.1\namplitude = 0.05\nseed = 7").initial == ch.Noise(0.1, 0.05, 7)
    assert read(domain='mesh = "torus.msh"').domain.periodic == (True, True)
    for mask in ('mask_file = "mask.png"', 'cells = [6, 4]\nmask = "0.5 - abs(x - 0.83)"'):
        domain = read(domain=f"length = [2, 1.5]\n{mask}").domain
        np.testing.assert_array_equal(domain.mask, picture.T > 0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text().replace("mobility", "mobilty"), "Did you mean 'mobility'"),
        (text().replace("[domain]", "[domian]"), "Did you mean 'domain'"),
        (text(time="end = 1\ngamma = 2"), "belongs under [model]"),
        (text(time="end = 1\nseed = 2"), "belongs under [model] or [initial]"),
        (text(model=SECTIONS["model"] + "\nseed = 2"), "Add thermal_energy"),
        (text(model=SECTIONS["model"] + "\nthermal_energy = -1"), "0 for no noise"),
        (text(model='fit = "fit"\nreaction = "-s"'), "fit excludes reaction"),
        (text(time="end = 1\nEND = 2"), "twice"),
        (text(time="step = 1"), "[time] lacks end"),
        (text(time='end = "soon"'), "must be a number"),
        (text(time="end = true"), "must be a number"),
        (text(time="end = 1" + "0" * 400), "too large"),
        (text(initial="phi = sin(x)"), "not valid TOML"),
        (text(initial='phi = "__import__(1)"'), "Unknown function"),
        (text(initial='phi = 0.1\nfile = "a.npz"'), "file excludes phi"),
        (text(initial='file = "none.npz"'), "none.npz"),
        (text(model='fit = "none"'), "cannot be read"),
        (text(domain="length = [1, 1, 1]\ncells = 100000"), "exceeds the limit"),
        (text(domain='length = [1, 1]\ncells = 8\nboundary = "open"'), "identification only"),
        (text(time="end = 1", solver='petsc = {ksp_type = "nonsense"}'), "nonsense"),
        ("format = 2\n" + text(), "Upgrade"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("#" * 2**21, "larger than"),
        ("", "[model] lacks"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_bad_case_gets_one_message_and_leaves_nothing(
    command, tmp_path, capsys, content, message
):
    assert command(content) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]


def test_a_hopeless_case_keeps_its_frames_and_spares_an_earlier_result(command, tmp_path, capsys):
    content = text(
        model='gamma = 0.02\nmobility = 1.3\npotential = "-s^2 - s^4"',
        time="end = 1\nstep = 1e-3\nsave_every = 1e-3",
    )
    (tmp_path / "out.npz").write_text("earlier")
    assert command(content) == 1
    assert "out-partial-1.npz" in capsys.readouterr().err
    assert len(ch.load(tmp_path / "out-partial-1.npz")) > 3
    assert (tmp_path / "out.npz").read_text() == "earlier"
