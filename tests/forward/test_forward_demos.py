"""The demos of simulation at a small size."""

import csv
import subprocess
import sys

import pytest
from forward_models import ROOT


def table(script, arguments, folder, name):
    command = [sys.executable, ROOT / "demos" / script, "-o", folder, *arguments.split()]
    subprocess.run(command, check=True, timeout=600)
    with (folder / name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_pfhub_energies_are_within_one_per_cent_of_the_published_ones(tmp_path):
    rows = table("pfhub.py", "--cells 48 --end 10", tmp_path, "energies.csv")
    assert [row["case"] + row["t"] for row in rows] == ["1a0", "1a5", "1a10", "1b0", "1b5", "1b10"]
    for row in rows:
        for published in filter(None, (row["MEMPHIS"], row["MOOSE"])):
            assert float(row["energy"]) == pytest.approx(float(published), rel=0.01)
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["1a.png", "1b.png"]


def test_a_particle_separates_alike_on_triangles_and_in_a_mask(tmp_path):
    rows = table("particle.py", "--end 0.15 --tolerance 3e-3", tmp_path, "particle.csv")
    assert len(rows) == 4
    for row in rows:
        assert abs(float(row["mass drift"])) < 1e-12
        assert 0.1 < float(row["least φ"]) < 0.3 < 0.7 < float(row["greatest φ"]) < 0.9
    meshed, masked = (float(row["energy released"]) for row in rows[:2])
    assert masked == pytest.approx(meshed, rel=0.05)
