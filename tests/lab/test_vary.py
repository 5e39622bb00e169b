"""`reproduce --vary`, and the manual's way from there to a paper."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from helpers import ROOT

from repeatlab.cli import run
from repeatlab.lab.vary import _folder_name

CELL = """
import os, matplotlib.pyplot as plt, repeatlab as rl
print(size, file=open("ran", "a"))
assert os.path.exists("mended") or size != "2"
figure, ax = plt.subplots()
ax.plot([0], [int(size) ** 2])
rl.Study("mine", globals()).figure(figure, "square")
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = nbformat.v4.new_code_cell("size = 0\nout = ''", metadata={"tags": ["parameters"]})
    nbformat.write(nbformat.v4.new_notebook(cells=[first, nbformat.v4.new_code_cell(CELL)]), "mine.ipynb")


@pytest.mark.slow
def test_a_failed_run_stops_no_other_and_only_it_is_repeated():
    command = ["reproduce", "mine.ipynb", "--vary", "size", "1", "2", "3", "--out", "study"]
    assert run(command) == 1
    assert pd.read_csv("study/tables/mine_square.csv")[["size", "y"]].values.tolist() == [[1, 1], [3, 9]]
    Path("mended").touch()
    assert run(command) == 0
    assert pd.read_csv("study/tables/mine_square.csv").y.tolist() == [1, 4, 9]
    assert Path("ran").read_text().split() == ["1", "2", "3", "2"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [("size", "its values"), ("seize 1 2", "unknown parameter seize"), ("size 1 2 -p size 3", "both")],
)
def test_a_bad_request_is_refused_before_anything_runs(arguments, cause, capsys):
    assert run(["reproduce", "mine.ipynb", "--out", "study", "--vary", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not Path("study").exists()


def test_every_value_gets_a_folder_of_its_own():
    values = ["a/x.csv", "a-x.csv", "A/x.csv", "..", "", "0.1", "0.1.", "poisson:1", "poisson-1", "x" * 99, "x" * 98]
    folders = [_folder_name("channel", value) for value in values]
    assert len({folder.lower() for folder in folders}) == len(values)
    assert all(re.fullmatch(r"channel-[\w.-]{0,70}\w", folder) for folder in folders)


@pytest.mark.slow
def test_the_manuals_recipe_ends_in_a_figure_and_a_table():
    section = (ROOT / "docs/running.md").read_text().split("### From a sweep to a paper")[1]
    command = re.search(r"^repeatlab (.*)", section, re.MULTILINE)[1]
    assert run([*shlex.split(command), "--profile", "tiny"]) == 0
    variables = {}
    exec(re.search(r"```python\n(.*?)```", section, re.DOTALL)[1], variables)
    assert sorted(variables["table"].index) == ["geometric:0.1", "geometric:0.4", "poisson:1"]
    assert Path("loss.pdf").stat().st_size > 1000
    if shutil.which("pdflatex"):
        document = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{loss.tex}\end{document}"
        Path("paper.tex").write_text(document)
        subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], stdin=subprocess.DEVNULL, check=True)
