"""The command line reaches the API as typed, and mistakes get one plain message."""

import inspect
import io
import logging
import os
import shlex
import time
from dataclasses import fields
from pathlib import Path

import pytest
from made_fits import DECISIONS, MARKUP, full_fit

import ch_inverse as ch
from ch_inverse import cli
from ch_inverse.cli import launch
from ch_inverse.cli.app import run
from ch_inverse.cli.console import progress_bars
from ch_inverse.cli.reading import Reading
from ch_inverse.progress import silent


@pytest.fixture
def calls(monkeypatch, tmp_path):
    """Record what the command asks of `load_runs` and `identify`."""
    seen = {}

    def load_runs(paths, **keywords):
        seen["paths"], seen["load"] = [str(path) for path in paths], keywords
        return ["runs"]

    def identify(runs, progress, provisional, log, **keywords):
        seen["identify"] = keywords
        logging.getLogger("ch_inverse").info("%s", DECISIONS[2])
        logging.getLogger("ch_inverse.child").info("%s", f"{MARKUP} 5% \x1b[2J")
        logging.getLogger("ch_inverse").debug("A detail.")
        return full_fit(warnings=(MARKUP, "\x1b[2J"))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ch_inverse.io.load.load_runs", load_runs)
    monkeypatch.setitem(vars(ch), "identify", identify)
    monkeypatch.setattr("ch_inverse.report.figures.draw_figures", lambda fit: {})
    return seen


def test_every_flag_arrives(calls):
    line = """identify a.npz --length 1 2e3 b.npz -o out --gamma 3e-3 --mobility -s*(s-1)
        --potential '-o*s^2 + k' --guess o=-2 k=1e-3 --method weak --alpha 1e-9 --t-range -1 -1e-3
        --boundary no-flux periodic c.npz --centering=node cell --dt .5 --times t.txt --field c
        --mask m.png --mask-edge open --pixel-size 2 --axes t,y,x --phi-range -1 1
        --grey-range 10 240 --equilibrium --assembly ufl --phases 0.9 -0.9 --blur 0.2 --camera none
        --reaction -k*s --thermal-energy 0.03 --time-limit 500 --interface-energy 2
        --phases-error 0.01 --response 0.45 --flat-field f.tif
        --add-potential -a*lap(s) --add-rate '-v * dx(s)'
        --petsc '-ksp_rtol 1e-12 -ksp_monitor -shift -1' --petsc pc_type=none"""
    assert run(shlex.split(line)) == 0
    assert calls["paths"] == ["a.npz", "b.npz", "c.npz"]
    assert calls["load"] == {
        "length": [1, 2000],
        "pixel_size": [2],
        "dt": 0.5,
        "times": Path("t.txt"),
        "boundary": ["no-flux", "periodic"],
        "centering": ["node", "cell"],
        "field": "c",
        "axes": "t,y,x",
        "mask": Path("m.png"),
        "mask_edge": "open",
        "flat_field": Path("f.tif"),
        "phi_range": (-1, 1),
        "grey_range": (10, 240),
    }
    assert calls["identify"] == {
        "gamma": 0.003,
        "interface_energy": 2,
        "mobility": "-s*(s-1)",
        "potential": "-o*s^2 + k",
        "guesses": {"o": -2, "k": 0.001},
        "method": "weak",
        "alpha": 1e-9,
        "time_range": (-1, -0.001),
        "equilibrium": True,
        "phases": (0.9, -0.9),
        "phases_error": 0.01,
        "blur": 0.2,
        "response": "0.45",
        "camera": "none",
        "reaction": "-k*s",
        "add_potential": "-a*lap(s)",
        "add_rate": "-v * dx(s)",
        "thermal_energy": 0.03,
        "assembly": "ufl",
        "time_limit": pytest.approx(499, abs=1),
        "petsc_options": {
            "ksp_rtol": "1e-12",
            "ksp_monitor": None,
            "shift": "-1",
            "pc_type": "none",
        },
    }


@pytest.mark.parametrize(("limit", "left"), [(100, 70), (20, 0.01)])
def test_the_time_limit_counts_start_up_and_imports(limit, left, calls, monkeypatch):
    now, identify, find = [0.0], vars(ch).pop("identify"), ch.__getattr__

    def wait():
        now[0] += 15

    def slow_import(name):
        if name != "identify":
            return find(name)
        wait()
        return identify

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(ch, "__getattr__", slow_import)
    monkeypatch.setattr(launch, "_started", None)
    monkeypatch.setattr(cli, "prepare_environment", wait)
    monkeypatch.setattr(cli, "spare_memory_work", lambda: None)
    monkeypatch.setattr("gc.freeze", lambda: None)
    monkeypatch.setattr("sys.argv", f"ch-inverse identify a -o out --time-limit {limit}".split())
    with pytest.raises(SystemExit, match="0"):
        cli.main()
    assert calls["identify"]["time_limit"] == left


def test_every_keyword_of_load_has_a_flag():
    keywords = set(inspect.signature(ch.load).parameters) - {"paths"}
    assert {field.name for field in fields(Reading)} == keywords


def test_a_folder_after_a_flag_is_data_and_defaults_leave_the_file_its_say(calls):
    Path("frames").mkdir()
    assert run(shlex.split("identify --boundary open frames -o out")) == 0
    assert (calls["paths"], calls["load"]) == (["frames"], {"boundary": ["open"]})


def test_the_summary(calls, capsys):
    assert run(["identify", "a.npz", "-o", "[out]"]) == 0
    out, error = capsys.readouterr()
    assert out.startswith("Verdict: good. The model predicts")
    for expected in (
        f"Warning: {MARKUP}\n",
        "3.000 ± 0.012",
        "(extrapolated)",
        "Note: Time is the last axis.",
        "[out]/report.html",
    ):
        assert expected in out
    assert "\x1b" not in out and not error
    assert ch.load_fit("[out]").method == "refined"


def test_verbose_prints_each_decision_and_leaves_the_logger_as_it_was(calls, capsys):
    assert run(shlex.split("identify --verbose a.npz -o out")) == 0
    verbose = capsys.readouterr()
    assert run(shlex.split("identify a.npz -o out")) == 0
    logged = f"{DECISIONS[2]}\n{MARKUP} 5% \\x1b[2J\n"
    assert verbose.out == logged + capsys.readouterr().out and not verbose.err
    logger = logging.getLogger("ch_inverse")
    assert (logger.handlers, logger.level) == ([], logging.NOTSET)


def test_verbose_removes_its_handler_after_an_error(calls, monkeypatch):
    def identify(*runs, **keywords):
        raise ch.InputError("No.")

    monkeypatch.setitem(vars(ch), "identify", identify)
    assert run(shlex.split("identify a.npz -o out --verbose")) == 1
    assert not logging.getLogger("ch_inverse").handlers


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("identfy a", 2, "Did you mean 'identify'?"),
        ("identify a", 2, "--output"),
        ("identify -o out", 2, "No data were given"),
        ("identify a -o out --gama 1", 2, "--gama"),
        ("identify a -o out --gamma [/x]", 2, "[/x]"),
        ("identify a -o out --t-range 1", 2, "--t-range"),
        ("identify a -o out --mobility --equilibrium", 2, "--mobility needs a formula"),
        ("identify a -o out --guess chi", 2, "--guess chi=2.5"),
        ("identify a -o out --guess a=1 a=2", 2, "one number"),
        ("identify a -o out --petsc 1e-3", 2, "not a PETSc option"),
        ("identify a -o file/out", 1, "file is a file"),
    ],
)
def test_mistakes_are_found_before_any_work(line, status, message, calls, capsys):
    Path("file").touch()
    assert run(line.split()) == status
    out, error = capsys.readouterr()
    assert message in error and error.startswith("Error: ") and error.count("\n") == 1
    assert not out and not calls and not Path("out").exists()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"camera": "non"}, "Did you mean 'none'"),
        ({"blur": -1}, "finite length, or 0"),
        ({"blur": float("nan")}, "finite length, or 0"),
        ({"blur": "1"}, "finite length, or 0"),
        ({"blur": 1, "camera": "none"}, "--camera none .* cannot use --blur 1"),
        ({"blur": 1, "method": "paper"}, "--method paper .* cannot use --blur 1"),
        ({"blur": 1, "method": "weak"}, "--method weak .* cannot use --blur 1"),
        ({"blur": 1, "equilibrium": True}, "--equilibrium .* cannot use --blur 1"),
        ({"phases": (1, 1)}, "two different"),
        ({"phases": 1}, "two different"),
        ({"phases": (0, 1, 2)}, "two different"),
        ({"phases": (0, float("inf"))}, "two different"),
    ],
)
def test_what_is_said_of_the_camera_must_make_sense(keywords, message):
    with pytest.raises(ch.InputError, match=message):
        ch.identify(ch.Series([[0, 1], [1, 0]], [0, 1], 1), **keywords)


def test_bars_are_drawn_on_a_terminal_only(monkeypatch):
    with progress_bars() as progress:
        assert progress is silent
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setattr(os, "environ", {"TERM": "xterm"})
    with progress_bars() as progress:
        progress("finished", 0, 0)
        progress("[/x] frames", 1, 4)
    assert "[/x] frames" in terminal.getvalue() and "25%" in terminal.getvalue()


@pytest.mark.parametrize(
    ("given", "threads", "transports"),
    [
        ({}, "1", "self,sm,tcp"),
        ({"OMP_NUM_THREADS": "4", "UCX_TLS": "rc"}, None, "rc"),
        ({"PMI_RANK": "1", "PMI_SIZE": "2", "MPI_LOCALNRANKS": "2"}, "1", "self,sm,tcp"),
        ({"PMI_RANK": "1", "PMI_SIZE": "8", "MPI_LOCALNRANKS": "2"}, "1", None),
        ({"PMIX_RANK": "1", "SLURM_NNODES": "2"}, "1", None),
    ],
)
def test_environment(given, threads, transports, monkeypatch):
    monkeypatch.setattr(os, "environ", dict(given))
    launch.prepare_environment()
    assert os.environ.get("OPENBLAS_NUM_THREADS") == threads
    assert os.environ.get("UCX_TLS") == transports
