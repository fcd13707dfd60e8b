"""Compiling survives kills, damage, concurrency and unusable folders, or names the cure."""

import os
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from forward_models import COMMAND, launcher

import ch_inverse as ch
from ch_inverse import build_cache
from ch_inverse.fem.runtime import require_dolfinx
from ch_inverse.parallel import world

CASE = """
model = {gamma = 0.02, mobility = 1, potential = "s^2"}
domain = {length = [2], cells = [6]}
initial = {phi = 0.25}
time = {end = 1e-4, step = 1e-4}
solver = {assembly = "ufl"}
"""
MEASURE = """
import signal
import ch_inverse as ch
from ch_inverse.fem.runtime import require_dolfinx
from ch_inverse.parallel import world

signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background jobs ignore it.

def main():
    require_dolfinx()
    import dolfinx, ufl
    from ch_inverse.fem.jit import compiled
    mesh = dolfinx.mesh.create_interval(world(), 4, [0, 3])
    length = dolfinx.fem.assemble_scalar(compiled(1 * ufl.dx(mesh)))
    assert abs(world().allreduce(length) - 3) < 1e-12

ch.run_script(main)
"""
WITHOUT_ACCOUNT = "import os, pwd; del os.environ['HOME']; pwd.getpwuid = {}.__getitem__"


def start(folder, command=(sys.executable, "-c", MEASURE), **variables):
    """Start a process whose cache and temporary files are in `folder`. None unsets a variable."""
    (folder / "tmp").mkdir(exist_ok=True)
    places = {"XDG_CACHE_HOME": folder / "cache", "TMPDIR": folder / "tmp"}
    given = os.environ | places | variables
    environment = {name: str(value) for name, value in given.items() if value is not None}
    return subprocess.Popen(
        command, env=environment, stderr=subprocess.PIPE, text=True, start_new_session=True
    )


def outcome(process):
    message = process.communicate(timeout=300)[1]
    return process.returncode, message


def slow_compiler(folder):
    """Return a CC that leaves a file when it starts, and then waits for the file `go`."""
    (folder / "cc.sh").write_text(
        f"cd {shlex.quote(str(folder))}; touch started-$PPID\n"
        'while [ ! -e go ]; do sleep 0.02; done; cd "$OLDPWD"; exec cc "$@"'
    )
    return shlex.join(["sh", str(folder / "cc.sh")])


def wait_for_compiler(folder, process):
    while not (folder / f"started-{process.pid}").exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)


def cut_short(folder):
    (library,) = folder.rglob("*.so")
    os.truncate(library, library.stat().st_size // 4)


def test_killed_compilations_hold_up_no_later_ones_not_even_two_at_once(tmp_path):
    compiler = slow_compiler(tmp_path)
    for kill in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL):
        process = start(tmp_path, CC=compiler)
        wait_for_compiler(tmp_path, process)
        os.killpg(process.pid, kill)
        assert outcome(process)[0] in (130, -kill)
    leftovers = list((tmp_path / "cache").rglob("unfinished-*"))
    assert len(leftovers) == 2  # Ctrl-C leaves nothing.
    os.utime(leftovers[0], (0, 0))

    both = [start(tmp_path, CC=compiler) for _ in range(2)]
    for process in both:
        wait_for_compiler(tmp_path, process)
    (tmp_path / "go").touch()
    assert [outcome(process) for process in both] == [(0, "")] * 2
    assert list((tmp_path / "cache").rglob("unfinished-*")) == leftovers[1:]


def test_ranks_share_a_compilation_and_repeat_it_if_it_is_cut_short(tmp_path):
    assert outcome(start(tmp_path)) == (0, "")
    cut_short(tmp_path / "cache")
    assert outcome(start(tmp_path, [*launcher(2), sys.executable, "-c", MEASURE])) == (0, "")
    assert len(list((tmp_path / "cache").rglob("*.so"))) == 1
    assert outcome(start(tmp_path, CC="false")) == (0, "")


def test_a_kernel_that_is_cut_short_is_compiled_again(tmp_path):
    (source := tmp_path / "answer.c").write_text("int answer(void) { return 42; }")
    script = (
        "from pathlib import Path; from ch_inverse.compiler import load_library\n"
        f"assert load_library([Path({str(source)!r})]).answer() == 42"
    )
    for _ in range(2):
        assert outcome(start(tmp_path, [sys.executable, "-c", script])) == (0, "")
        cut_short(tmp_path / "cache")


@pytest.mark.parametrize(("ranks", "before"), [(2, ""), (1, WITHOUT_ACCOUNT)])
def test_an_unusable_home_is_done_without(tmp_path, ranks, before):
    (home := tmp_path / "home").write_text("a file")
    command = [*launcher(ranks), sys.executable, "-c", before + MEASURE]
    process = start(tmp_path, command, HOME=home, XDG_CACHE_HOME=None, XDG_CONFIG_HOME=None)
    assert outcome(process) == (0, "")
    assert not list((tmp_path / "tmp").glob("ch-inverse-*"))


def test_without_a_compiler_every_rank_stops_with_one_message(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    command = [*launcher(2), *COMMAND, "simulate", tmp_path / "case.toml", "-o", tmp_path / "a.npz"]
    status, message = outcome(start(tmp_path, command, CC=tmp_path / "missing"))
    assert (status, len(message.splitlines())) == (1, 1)
    assert "needs a C compiler" in message and 'assembly = "tensor"' in message
    assert not list(tmp_path.glob("a.npz*"))


@pytest.mark.parallel
def test_without_any_folder_to_write_the_cure_is_named(tmp_path, monkeypatch):
    require_dolfinx()
    import dolfinx
    import ufl

    from ch_inverse.fem import jit

    (blocked := tmp_path / "blocked").write_text("a file")
    monkeypatch.setattr(jit, "_configuration", lambda: (blocked, ""))
    monkeypatch.setattr(tempfile, "tempdir", str(blocked))
    monkeypatch.setattr(build_cache, "temporary_folder", build_cache.temporary_folder.__wrapped__)
    mesh = dolfinx.mesh.create_interval(world(), 4, [0, 3])
    with pytest.raises(ch.ChInverseError, match="Set the environment variable XDG_CACHE_HOME"):
        jit.compiled([[None, 1 * ufl.dx(mesh)]])


def test_no_other_module_compiles_forms():
    package = Path(ch.__file__).parent
    calls = ("fem.form(", "compile_form(", "fem.Expression(", "ffcx_jit(")
    compiling = {
        path.relative_to(package).as_posix()
        for path in package.rglob("*.py")
        if any(call in path.read_text("utf-8") for call in calls)
    }
    assert compiling == {"fem/jit.py"}
