"""What a study saves with a figure, and under which name."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import repeatlab as rl


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("JPY_SESSION_NAME", raising=False)
    yield
    plt.close("all")


def table_of(figure):
    rl.Study("mine").figure(figure, "one")
    return pd.read_csv("out/figures/mine_one.csv")


def test_the_table_holds_what_was_plotted_and_the_cell_says_where(capsys):
    x, y, error = np.random.default_rng(0).random((3, 5))
    figure, (left, right) = plt.subplots(1, 2, sharey=True)
    left.plot(x, y, label="line")
    left.errorbar(x, y, error, label="bars")
    left.fill_between(np.sort(x), y, y + error, label="band")
    left.axhline(0.25, label="level")
    left.set(xlabel="m", ylabel="rate")
    right.bar(["a", "b"], [3, 4], label="named")
    rl.plot_frequency(right, [0, 1], [0, 7], [100, 100], "seen")
    rows = dict(list(table_of(figure).groupby("series")))

    assert np.allclose(rows["line"][["x", "y"]].astype(float), np.c_[x, y])
    assert np.allclose(rows["bars"][["y", "low", "high"]], np.c_[y, y - error, y + error])
    assert np.allclose(rows["band"][["low", "high"]], np.c_[y, y + error])
    assert rows["level"].y.tolist() == [0.25] and rows["level"].x.isna().all()
    assert rows["named"][["panel", "y_label", "x", "y"]].values.tolist() == [[2, "rate", "a", 3], [2, "rate", "b", 4]]
    assert rows["seen"][["y", "count", "trials"]].values.tolist() == [[0, 0, 100], [0.07, 7, 100]]
    assert rows["seen"].high.iloc[0] == pytest.approx(1 - 0.025**0.01)
    assert "out/figures/mine_one.png" in capsys.readouterr().out


def test_every_committed_figure_has_its_table():
    assert {path.stem for path in ROOT.glob("figures/*.png")} == {path.stem for path in ROOT.glob("figures/*.csv")}


def test_a_different_figure_does_not_destroy_the_one_before():
    for value in (1, 1, 2):
        figure, ax = plt.subplots()
        ax.plot([0], [value])
        assert table_of(figure).y.tolist() == [value]
    (earlier,) = Path("out/figures/earlier").glob("*.csv")
    assert pd.read_csv(earlier).y.tolist() == [1]
    assert earlier.with_suffix(".png").exists()


@pytest.mark.parametrize(
    ("running", "saved"),
    [("18_benchmark", "18_one"), ("18_benchmark-Copy1", "18_benchmark-Copy1_one"), ("my code", "my code_one")],
)
def test_a_copy_of_a_chapter_saves_under_its_own_name(running, saved, monkeypatch):
    monkeypatch.setenv("JPY_SESSION_NAME", f"notebooks/{running}.ipynb")
    rl.Study("18_benchmark").figure(plt.figure(), "one")
    assert [path.stem for path in Path("out/figures").glob("*.png")] == [saved]


def test_a_name_shows_everywhere_and_changes_no_result():
    named = rl.channel("deletion:0.1", name="my link")
    assert str(named) == "my link"
    assert named == rl.channel("deletion:0.1")
    tables = [rl.failure_curve(rl.classical.VT(15), [one], 50, workers=1) for one in (named, "deletion:0.1")]
    assert tables[0].channel.tolist() == ["my link"]
    assert tables[0].failed.tolist() == tables[1].failed.tolist()


def test_a_files_channel_has_its_name_and_the_manuals_json_opens():
    text = (ROOT / "docs/formats.md").read_text().split("```json\n[")[1].split("```")[0]
    Path("tape 7.json").write_text("[" + text)
    found = rl.channel("tape 7.json")
    assert str(found) == "tape 7"
    assert found.law(0)["1"] == pytest.approx(0.02)


@pytest.mark.parametrize("name", ["$5 or $_^", "=1+1"])
def test_a_name_stays_text_in_a_figure_and_its_table(name):
    study = rl.Study("mine", {"channel": rl.channel("deletion:0.1", name=name)})
    figure, ax = plt.subplots()
    ax.plot([0], [1], label=str(study.parameters("channel")))
    ax.legend()
    assert table_of(figure).series.tolist() == ["'" + name if name.startswith("=") else name]


def test_outside_a_live_notebook_a_cell_with_sliders_draws_once_and_makes_no_widget(monkeypatch):
    monkeypatch.delattr("ipywidgets.interactive")
    drawn = []
    rl.Study("mine").play(lambda d=3: drawn.append(d), d=(0, 9))
    assert drawn == [3]
