"""The chapters, with a reader's own channel or code."""

import json
from pathlib import Path

import nbformat
import numpy as np
import pytest
from helpers import ROOT

from repeatlab.cli import run

PART_ONE = sorted((ROOT / "notebooks").glob("0[0-8]*.ipynb"))
SEED = 0


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def kind_of(path):
    return nbformat.read(path, 4).metadata.get("repeatlab", {}).get("channel")


def harsh(rng):
    deleted = rng.uniform(0.4, 0.6)
    return [deleted, *(1 - deleted) * rng.dirichlet([4, 2, 1])]


def light(rng):
    deleted, doubled = 10 ** rng.uniform(-4, -2, 2)
    return [deleted, 1 - deleted - doubled, doubled]


def long_tailed(rng):
    deleted = rng.uniform(0, 0.1)
    tail = np.arange(1, rng.integers(70, 200)) ** -rng.uniform(3.2, 4.5)
    return [deleted, *(1 - deleted) * tail / tail.sum()]


def asymmetric(rng):
    """Zeros and ones are flipped at different rates. Their mean lengths are equal, as Definition 4.2 asks."""
    deleted, doubled, *flipped = rng.uniform(0.005, 0.06, 4)
    return [
        {"": deleted, bit: 1 - deleted - doubled - flip, other: flip, bit + extra: doubled}
        for bit, other, extra, flip in zip("01", "10", "00", flipped, strict=True)
    ]


def run_on(draw, chapters):
    Path("mine.json").write_text(json.dumps(draw(np.random.default_rng(SEED))))
    return run(["reproduce", *chapters, "-p", "channel", "mine.json", "--profile", "tiny", "--out", "o"])


@pytest.mark.channels
@pytest.mark.parametrize("draw", [harsh, light, long_tailed, asymmetric])
def test_part_one_runs_on_a_random_channel(draw, capsys):
    kinds = ("biased", "independent") if draw is asymmetric else ("repeat", "biased", "independent")
    assert run_on(draw, [str(path) for path in PART_ONE if kind_of(path) in kinds]) == 0, capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("draw", "chapters"),
    [(harsh, "codec"), (light, "balance"), (long_tailed, "channels trimming"), (asymmetric, "capacity")],
)
def test_the_chapters_that_a_kind_of_channel_strains_most_run_on_a_random_one(draw, chapters, capsys):
    assert run_on(draw, chapters.split()) == 0, capsys.readouterr().err


@pytest.mark.parametrize(
    ("chapter", "channel", "instead"),
    [("codec", "ids:0.01,0.01,0.01", "dobrushin"), ("trimming", "ids:0.1,0.1,0.5", "short_blocks")],
)
def test_a_channel_that_does_not_suit_is_refused_before_any_kernel_starts(chapter, channel, instead, capsys):
    assert run(["reproduce", "start", chapter, "-p", "channel", channel, "--out", "o"]) == 2
    assert f"use chapter {instead}" in capsys.readouterr().err
    assert not Path("o").exists()


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_the_runner_and_the_kernel_ask_for_the_same_kind_of_channel(path):
    text = path.read_text()
    for kind in ("repeat", "biased"):
        assert (f"study.{kind}_channel(" in text) == (kind_of(path) == kind)


@pytest.mark.parametrize("path", PART_ONE, ids=lambda path: path.stem)
def test_each_chapter_of_part_one_has_a_short_visible_cell_with_sliders(path):
    (cell,) = [cell for cell in nbformat.read(path, 4).cells if "study.play(" in cell.source]
    assert len(cell.source.splitlines()) <= 20
    assert "hide-input" not in cell.metadata.get("tags", [])
    assert any("image/png" in output.get("data", {}) for output in cell.outputs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "channel"),
    [
        (("message_bits = 16", "message_bits = 8"), "deletion:0.15"),
        (("MyCode(ch)", "rl.classical.VT(31)"), "deletion:0.15"),
        (("MyCode(ch)", "MyCode(ch)"), "sticky:0.2"),
    ],
)
def test_the_benchmark_chapter_takes_a_readers_code(change, channel, capsys):
    text = (ROOT / "notebooks/18_benchmark.ipynb").read_text()
    assert change[0] in text
    Path("copy.ipynb").write_text(text.replace(*change))
    command = ["reproduce", "copy.ipynb", "-p", "channel", channel, "--profile", "tiny", "--out", "o"]
    assert run(command) == 0, capsys.readouterr().err
    assert "my code" in Path("o/figures/copy_curves.csv").read_text()
