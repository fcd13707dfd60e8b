"""A folder holds one whole fit, and saving loses nothing else."""

import errno
import json
import logging
from dataclasses import replace
from pathlib import Path

import pytest
from made_fits import bare_fit, full_fit

import ch_inverse as ch
from ch_inverse.parallel import world
from ch_inverse.report.folder import check_folder, save_so_far


@pytest.fixture(autouse=True)
def quick_figures(monkeypatch):
    def draw(fit):
        return dict.fromkeys(["mobility", "forecast_1"][: 1 + bool(fit.verdict)], b"image")

    monkeypatch.setattr("ch_inverse.report.figures.draw_figures", draw)


def contents(folder):
    return {
        str(path.relative_to(folder)): path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
    }


def test_a_new_fit_replaces_the_old_one_and_nothing_else(tmp_path):
    full_fit().save(tmp_path)
    assert "forecast_1.png" in contents(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    bare_fit().save(str(tmp_path))
    kept = {"result.json", "report.html", "table.csv", "formulas.txt", "mobility.png", "notes.txt"}
    assert set(contents(tmp_path)) == kept
    assert ch.load_fit(tmp_path).method == "paper"


def test_only_outputs_are_removed_whatever_the_old_result_lists(tmp_path):
    bare_fit().save(tmp_path / "out")
    file = tmp_path / "out" / "result.json"
    document = json.loads(file.read_text())
    document["files"] += ["../data.npz", "notes.txt"]
    file.write_text(json.dumps(document))
    for name in ("data.npz", "out/notes.txt"):
        (tmp_path / name).touch()
    bare_fit().save(tmp_path / "out")
    assert {"data.npz", "out/notes.txt"} <= set(contents(tmp_path))


@pytest.mark.parametrize("name", ["result.json", "report.html", "mobility.png"])
def test_a_file_of_the_user_is_not_overwritten(name, tmp_path):
    (tmp_path / name).write_text("{}")
    with pytest.raises(ch.InputError, match=f"{name} is not part of an earlier fit"):
        bare_fit().save(tmp_path)
    assert contents(tmp_path) == {name: b"{}"}


def test_the_check_finds_an_unusable_folder_and_leaves_no_trace(tmp_path):
    (tmp_path / "file").touch()
    check_folder(tmp_path / "a" / "b")
    for below, message in [
        ("file", "is a file"),
        ("file/a", "is a file"),
        ("a/" + "x" * 300, "long"),
    ]:
        with pytest.raises(ch.InputError, match=message):
            check_folder(tmp_path / below)
    assert contents(tmp_path) == {"file": b""}


@pytest.mark.parametrize(
    ("step", "count", "error", "folder"),
    [
        ("write_bytes", 3, OSError(errno.ENOSPC, "No space left"), "old"),
        ("write_bytes", 3, OSError(errno.ENOSPC, "No space left"), "new/deep"),
        ("rename", 3, OSError(errno.EACCES, "Permission denied"), "old"),
        ("rename", 9, KeyboardInterrupt(), "old"),
    ],
)
def test_a_failed_save_changes_nothing(step, count, error, folder, tmp_path, monkeypatch):
    full_fit().save(tmp_path / "old")
    before, works, calls = contents(tmp_path), getattr(Path, step), []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == count:
            raise error
        return works(*arguments)

    monkeypatch.setattr(Path, step, failing)
    with pytest.raises(ch.InputError if isinstance(error, OSError) else KeyboardInterrupt):
        bare_fit().save(tmp_path / folder)
    assert contents(tmp_path) == before


@pytest.mark.parallel
def test_every_rank_sees_the_saved_fit_and_the_error(tmp_path):
    folder = world().bcast(tmp_path) / "a" / "b"
    full_fit().save(folder)
    assert ch.load_fit(folder).method == "refined"
    with pytest.raises(ch.InputError, match="is a file"):
        full_fit().save(folder / "table.csv")


def test_matplotlib_s_log_stays_off_the_terminal(tmp_path, monkeypatch, capsys):
    def draw(fit):
        logging.getLogger("matplotlib.font_manager").warning("Building the font cache")
        return {}

    monkeypatch.setattr("ch_inverse.report.figures.draw_figures", draw)
    monkeypatch.setattr(logging.root, "handlers", [])
    bare_fit().save(tmp_path)
    assert capsys.readouterr().err == ""


def test_a_provisional_result_does_not_replace_a_finished_one(tmp_path):
    early = replace(full_fit(), provisional=True)
    assert [save_so_far(early, tmp_path) for _ in range(2)] == [tmp_path] * 2
    full_fit().save(tmp_path)
    assert save_so_far(early, tmp_path) == tmp_path / "provisional"
    assert (
        ch.load_fit(tmp_path / "provisional").provisional and not ch.load_fit(tmp_path).provisional
    )
    full_fit().save(tmp_path)
    assert not (tmp_path / "provisional").exists()
