"""The bounds for every deletion probability."""

import shutil

import numpy as np
import pytest

import repeatlab as rl
from repeatlab.capacity import bounds
from repeatlab.capacity.proof import grid
from repeatlab.cli import run


def test_every_deletion_channel_is_answered_from_storage(monkeypatch):
    monkeypatch.setattr(bounds, "certify", None)
    monkeypatch.setattr(bounds, "_by_blocks", None)
    points = np.array([point.deletion for point in grid.stored_grid()])
    found = [rl.capacity_bounds(f"deletion:{d}") for d in np.unique(np.r_[0, 1e-9, points + 1e-9, 0.86, 0.999])]
    assert len(found) > 300 and all(0 <= one.upper - one.lower <= 0.0175 for one in found)
    assert rl.capacity_bounds([0.1, 0.9]).upper == rl.capacity_bounds("deletion:0.1").certificate.upper


@pytest.mark.slow
@pytest.mark.parametrize("d", [0.013, 0.17, 0.43, 0.7])
def test_the_bracket_overlaps_what_a_search_proves(d):
    found = rl.capacity_bounds(f"deletion:{d}", seconds=0.2)
    lower, upper = grid.bracket(grid.stored_grid(), d)
    assert found.certificate.lower <= upper and lower <= found.certificate.upper
    assert lower <= found.lower and found.upper <= upper


def test_a_sender_who_repeats_bits_meets_a_binomial_channel():
    assert grid.Point(0.7, "lower", 0, "x", 3).channel.pmf == pytest.approx([0.343, 0.441, 0.189, 0.027])


@pytest.mark.slow
def test_verify_accepts_true_rows_and_names_false_ones(tmp_path, capsys):
    header, *rows = grid.GRID.read_text().splitlines()
    rows = [row for row in rows if row.startswith("0.002")][:4]
    for name in {name for row in rows for name in row.split(",") if name.endswith(".json")}:
        shutil.copy(grid.GRID.parent / name, tmp_path)
    path = tmp_path / "grid.csv"
    path.write_text("\n".join([header, *rows]))
    assert run(["verify", str(path)]) == 0
    deletion, side, bound, *rest = rows[0].split(",")
    bolder = float(bound) + (1e-4 if side == "lower" else -1e-4)
    path.write_text("\n".join([header, ",".join([deletion, side, str(bolder), *rest])]))
    assert run(["verify", str(path)]) == 1
    assert f"NOT proven: the {side} bound at {deletion}" in "".join(capsys.readouterr())


@pytest.mark.parametrize("row", ["0.5,upper,0.1,a.json,2,", "0.5,lower,0.1,../a.json,1,", "1,lower,0,a.json,1,", "0.5"])
def test_a_bad_row_is_refused(row, tmp_path):
    (tmp_path / "grid.csv").write_text(f"deletion,side,bound,proof,repeats,toward\n{row}\n")
    with pytest.raises(ValueError, match="not a usable grid"):
        grid.read_grid(tmp_path / "grid.csv")


def test_an_edited_grid_is_not_trusted(tmp_path, monkeypatch):
    (tmp_path / "grid.csv").write_text(grid.GRID.read_text() + "0.5,upper,0.12,deletion-0.5.json,1,\n")
    monkeypatch.setattr(grid, "GRID", tmp_path / "grid.csv")
    assert grid.stored_grid.__wrapped__() == []
