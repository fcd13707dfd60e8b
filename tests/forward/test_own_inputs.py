"""No output replaces a file that its run has read."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from forward_models import MESHES, MODEL
from made_fits import bare_fit

import ch_inverse as ch
from ch_inverse.cli.app import run as run_command
from ch_inverse.cli.simulate import _unused
from ch_inverse.parallel import world

PHI = 0.1 * np.cos(np.arange(16) * np.pi / 4).reshape(2, 8)
LAWS = 'model = {gamma = 0.02, mobility = 1, potential = "s^2"}\n'
BOX, UNIFORM = "domain = {length = [2], cells = [4]}\n", "initial = {phi = 0.1}\n"
XDMF = """<Xdmf Version="3.0"><Domain><Grid>
<Topology TopologyType="2DCoRectMesh" Dimensions="5 5"/>
<Geometry GeometryType="ORIGIN_DXDY">
<DataItem Dimensions="2">0 0</DataItem><DataItem Dimensions="2">0.5 0.5</DataItem></Geometry>
<Attribute Name="phi" Center="Cell">
<DataItem Format="Binary" Dimensions="4 4" Precision="8">heavy.bin</DataItem></Attribute>
</Grid></Domain></Xdmf>"""


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    movie = ch.Series(PHI, [0, 1e-6], [2])
    movie.save("own.npz")
    movie.save("own.pvd")
    Path("renamed.pvd").write_bytes(Path("own.pvd").read_bytes())
    Path("sub").mkdir()
    Path("soft.npz").symlink_to("own.npz")
    Path("hard.npz").hardlink_to("own.npz")
    np.savez("mask.npz", mask=np.arange(8) > 0)
    shutil.copy(MESHES / "periodic_rectangle.msh", "mesh.msh")
    Path("light.xdmf").write_text(XDMF)
    np.linspace(0, 0.1, 16).tofile("heavy.bin")
    Path("out.npz.checkpoint").mkdir()
    np.save("out.npz.checkpoint/frame-0.npy", PHI[0])
    for name in ("case.toml", "mesh.msh", "heavy.bin"):
        Path(f"{name}.npz").symlink_to(name)


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(
    ("case", "output"),
    [
        *(
            ('initial = {file = "own.npz"}', name)
            for name in ("own.npz", "sub/../own.npz", "soft.npz", "hard.npz")
        ),
        ('initial = {file = "soft.npz"}', "own.npz"),
        ('initial = {file = "own.pvd"}', "own.pvd"),
        ('initial = {file = "renamed.pvd"}', "own.pvd"),
        ('initial = {file = "own_frames"}', "own.pvd"),
        ('initial = {file = "light.xdmf"}', "heavy.bin.npz"),
        ('initial = {file = "own.npz", mask = "mask.npz"}', "mask.npz"),
        (UNIFORM + 'domain = {length = [2], mask_file = "mask.npz"}', "mask.npz"),
        (UNIFORM + 'domain = {mesh = "mesh.msh"}', "mesh.msh.npz"),
        (UNIFORM + BOX, "case.toml.npz"),
        (BOX + 'initial = {file = "out.npz.checkpoint/frame-0.npy"}', "out.npz"),
    ],
)
def test_the_command_refuses_to_replace_an_input(inputs, capsys, case, output):
    Path("case.toml").write_text(f"{LAWS}time = {{end = 2e-6}}\n{case}")
    before = contents()
    assert run_command(["simulate", "case.toml", "-o", output, "--restart"]) == 1
    assert "is an input of this run" in capsys.readouterr().err
    assert contents() == before


def test_an_earlier_output_that_is_no_input_is_replaced(inputs):
    Path("case.toml").write_text(LAWS + 'time = {end = 2e-6}\ninitial = {file = "own.pvd"}')
    assert run_command(["simulate", "case.toml", "-o", "own.npz"]) == 0
    assert ch.load("own.npz").times[-1] == 2e-6


def test_a_partial_result_replaces_no_frames(inputs):
    Path("own.pvd").unlink()
    assert _unused(Path("own.pvd")) == Path("own-partial-1.pvd")


@pytest.mark.parallel
def test_a_result_is_not_saved_over_its_initial_field(tmp_path):
    path = world().bcast(tmp_path) / "own.npz"
    ch.Series(PHI, [0, 1e-6], [2]).save(path)
    movie = ch.load(path)
    for domain, initial in ((ch.Domain(2, 4), movie.take([0])), (ch.Domain.like(movie), 0.1)):
        with pytest.raises(ch.InputError, match=r"own\.npz is an input of this run"):
            ch.simulate(MODEL, domain, initial, end=1e-6, step=1e-6).save(path)
    np.testing.assert_array_equal(ch.load(path).phi, PHI)


def test_a_checkpoint_does_not_replace_frames_of_the_user(tmp_path):
    for index, frame in enumerate(PHI):
        np.save(tmp_path / f"frame-{index}.npy", frame)
    movie = ch.load(tmp_path, length=[2], dt=1e-6)
    for initial, message in ((movie, "an input of this run"), (0.1, "not part of a checkpoint")):
        with pytest.raises(ch.InputError, match=message):
            ch.simulate(MODEL, ch.Domain(2, 4), initial, end=2e-6, checkpoint=tmp_path)
    np.testing.assert_array_equal(ch.load(tmp_path, length=[2], dt=1e-6).phi, PHI)


def test_a_fit_does_not_replace_its_data(tmp_path, capsys):
    bare_fit().save(tmp_path)
    np.savetxt(table := tmp_path / "table.csv", PHI, delimiter=",")
    reading = ["--length", "2", "--dt", "1", "--axes", "t,x"]
    assert run_command(["identify", str(table), "-o", str(tmp_path), *reading]) == 1
    assert "table.csv is an input of this run" in capsys.readouterr().err
