"""The terminal gets the command's own warnings, and no library's."""

import os
import subprocess
import sys

from made_fits import failed_fit

from ch_inverse.cli.app import run
from ch_inverse.report.result_json import result_text

NOISY = """
import logging, warnings
import ch_inverse.cli.app as app
from ch_inverse.cli.ending import supervise

def noise(text):
    warnings.warn(text, RuntimeWarning)
    logging.getLogger("library").error(text)

app._dispatch = lambda *arguments: noise("of the command")
assert app.run(["inspect"]) == 0
supervise(lambda: noise("of a script"))
"""

CASE = """
model = {fit = "."}
domain = {length = [20.0], cells = [16], boundary = "periodic"}
initial = {phi = "0.5 + 0.1*sin(pi*x/10)"}
time = {end = 0.02, step = 0.01}
"""


def errors_of(script, **settings):
    environment = os.environ | {"PYTHONWARNINGS": "", **settings}
    command = [sys.executable, "-c", script]
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stderr


def test_the_command_keeps_libraries_quiet_and_a_script_does_not():
    shown = errors_of(NOISY)
    assert "of the command" not in shown
    assert "RuntimeWarning: of a script" in shown and shown.endswith("\nof a script\n")


def test_warnings_are_shown_to_one_who_asks():
    assert "RuntimeWarning: of the command" in errors_of(NOISY, PYTHONWARNINGS="default")


def test_simulating_a_failed_fit_says_so_first(tmp_path, capsys):
    (tmp_path / "result.json").write_text(result_text(failed_fit()))
    (tmp_path / "case.toml").write_text(CASE)
    assert run(["simulate", str(tmp_path / "case.toml"), "-o", str(tmp_path / "run.npz")]) == 0
    out, error = capsys.readouterr()
    assert out.startswith("Warning: This model comes from a fit that failed") and not error
