"""The one command that runs every benchmark, at its quick size."""

import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.__main__ import BENCHMARKS


@pytest.mark.slow
def test_every_benchmark_writes_its_table(tmp_path):
    command = [sys.executable, "-m", "benchmarks", "--quick", "--output", tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for name, title in BENCHMARKS.items():
        text = (tmp_path / f"{name}.md").read_text(encoding="utf-8")
        assert text.startswith(f"## {title}") and text in done.stdout
        assert text.count("\n|") > 2 or "Install the `benchmarks` extra" in text
