"""The runner never loses an option, and what it records is what ran."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import psutil
import pytest
from helpers import INPUTS

import repeatlab as rl
from repeatlab.cli import run

pytestmark = pytest.mark.slow  # nearly every test starts a kernel
DEFAULTS = 'profile = "quick"\nseed = 0\nout = ""'
STUDY = 'import repeatlab as rl\nstudy = rl.Study("mine", globals())'
REPORT = 'open("ran.txt", "w").write(f"{study.profile} {study.seed} {study.out.name}")'


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(*cells, path="mine.ipynb"):
    """Each cell is its source, or that and its tag."""
    pairs = [(cell, None) if isinstance(cell, str) else cell for cell in cells]
    made = [nbformat.v4.new_code_cell(source, metadata={"tags": [tag] if tag else []}) for source, tag in pairs]
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(nbformat.v4.new_notebook(cells=made), path)


@pytest.mark.parametrize(
    "cells",
    [
        [('%matplotlib inline\nprofile: str = "quick"  # tiny = a test\nseed, out = 0, ""', "parameters")],
        ["import math", (f"# Parameters\n{DEFAULTS}", "parameters"), "# Parameters\nmine = 3"],
        [("seed = 0", "parameters")],
        [("seed = 0", "parameters"), (DEFAULTS, "parameters"), ('profile = "full"', "injected-parameters")],
    ],
    ids=["unusual lines", "headings", "not listed", "several cells"],
)
def test_the_options_reach_the_study(cells):
    write(*cells, STUDY, REPORT)
    assert run(["reproduce", "mine.ipynb", "--profile", "tiny", "--out", "o", "-p", "seed", "3"]) == 0
    used = json.loads(Path("o/run.json").read_text())["ran_with"]["mine"]
    assert Path("ran.txt").read_text() == "tiny 3 o" == f"{used['profile']} {used['seed']} {Path(used['out']).name}"


@pytest.mark.parametrize("name", ["equals_in_comment", "parameters_heading", "no_kernel"])
def test_sample_notebooks_run(name):
    assert run(["reproduce", str(INPUTS / f"{name}.ipynb"), "--profile", "tiny", "--out", "o"]) == 0
    assert json.loads(Path("o/run.json").read_text())["ran_with"][name]["profile"] == "tiny"


def test_a_notebook_that_overrides_an_option_is_recorded_as_it_ran(capsys):
    write((DEFAULTS, "parameters"), 'profile = "full"', STUDY)
    assert run(["reproduce", "mine.ipynb", "--profile", "tiny", "--out", "o"]) == 0
    assert json.loads(Path("o/run.json").read_text())["profile"] == "full"
    assert "ran with full in place of tiny" in capsys.readouterr().err


def test_a_cell_without_its_tag_takes_no_parameters(capsys):
    write(DEFAULTS, STUDY)
    assert run(["reproduce", "mine.ipynb", "--out", "o", "-p", "seed", "3"]) == 2
    assert 'the tag "parameters"' in capsys.readouterr().err
    assert not Path("o").exists()


def test_a_notebook_without_a_profile_gives_names_its_own_meaning():
    write(("m = 0", "parameters"), "assert m == 'metres'")
    assert run(["reproduce", "mine.ipynb", "--out", "o", "-p", "m", "metres"]) == 0


def test_papermill_may_inject_its_paths():
    write((DEFAULTS, "parameters"), STUDY, REPORT)
    command = [sys.executable, "-m", "papermill", "mine.ipynb", "done.ipynb", "-k", "python3", "-l", "python"]
    subprocess.run([*command, "--inject-paths", "-p", "seed", "3"], check=True, capture_output=True)
    assert Path("ran.txt").read_text() == "quick 3 out"


@pytest.mark.parametrize(
    ("helper", "cells", "cause"),
    [
        ("raise SystemExit('no kernel today')", ["1"], "no kernel today"),
        ("import time; time.sleep(99)", ["1"], "didn't respond"),
        ("", ["import os; os._exit(0)", "1"], "Kernel died"),
        ("", ["import sys; sys.exit(0)", "1"], "stopped early"),
        ("", ["raise SystemExit", "1"], "stopped early"),
        ("", ["exit()", "import time; time.sleep(5)", "1"], "Kernel died"),
    ],
    ids=["dies at its start", "never starts", "dies later", "exit 0", "bare exit", "IPython's exit"],
)
def test_a_failure_is_told_at_once_and_recorded_and_the_next_notebook_runs(helper, cells, cause, monkeypatch, capfd):
    monkeypatch.setattr("repeatlab.lab.notebook._START_SECONDS", 10)
    write(*cells, path="a/bad.ipynb")
    write("1", path="good.ipynb")
    if helper:  # Python looks for this module in the notebook's folder first
        Path("a/ipykernel_launcher.py").write_text(helper)
    before = set(psutil.Process().children())
    assert run(["reproduce", "a/bad.ipynb", "good.ipynb", "--out", "o"]) == 1
    first, told, second, _ = capfd.readouterr().err.splitlines()
    assert (first, second) == ("running bad", "running good")
    assert cause in told
    assert cause in json.loads(Path("o/run.json").read_text())["failed"]["bad"]
    assert [path.as_posix() for path in sorted(Path("o").glob("*/*.ipynb"))] == [
        "o/notebooks/good.ipynb",
        "o/unfinished/bad.ipynb",
    ]
    assert set(psutil.Process().children()) <= before


def test_a_notebook_runs_in_its_folder_and_the_callers_paths_keep_their_meaning(monkeypatch):
    defaults = f'{DEFAULTS}\nchannel = table = folder = label = ""'
    checks = """
import my_helper, on_path, pathlib
assert pathlib.Path("beside.txt").exists()
assert study.parameters("channel").text == "repeat:0.1,0.9"
assert pathlib.Path(table).read_text().startswith("copies") and pathlib.Path(folder, "on_path.py").exists()
assert (label, study.seed) == ("lib", 1)
assert study.out.parent == pathlib.Path(table).parent
"""
    write((defaults, "parameters"), STUDY, checks, path="far/away/mine.ipynb")
    Path("lib").mkdir()
    for name in ("far/away/my_helper.py", "far/away/beside.txt", "lib/on_path.py", "1"):
        Path(name).touch()
    Path("my.csv").write_text("copies,probability\n0,0.1\n1,0.9\n")
    monkeypatch.setenv("PYTHONPATH", "lib", prepend=os.pathsep)
    options = "-p channel my.csv -p table my.csv -p folder lib/ -p label lib -p seed 1 --out o"
    assert run(["reproduce", "far/away/mine.ipynb", *options.split()]) == 0


@pytest.mark.parametrize("path", ["notebooks/mine.ipynb", "mine.ipynb", "far/away/mine.ipynb"])
def test_a_study_finds_the_callers_project(path):
    Path("data/published").mkdir(parents=True)
    write(STUDY, f"assert str(study.data) == {str(Path('data').resolve())!r}", path=path)
    assert run(["reproduce", path, "--out", "o"]) == 0


def test_only_the_latest_cell_of_papermills_is_checked():
    typo = '# Parameters\nsede = "1"\n'
    mended = '# Parameters\nseed = "1"\n'
    with pytest.raises(ValueError, match="unknown parameter sede"):
        rl.Study("mine", {"In": ["", DEFAULTS, typo, STUDY]})
    for history in ([DEFAULTS, typo, STUDY, DEFAULTS, mended], [DEFAULTS, mended, STUDY, mended], [typo]):
        assert rl.Study("mine", {"In": ["", *history, STUDY]}).seed == 0


def test_the_links_of_a_copied_folder_lead_somewhere():
    assert run(["init", "mine"]) == 0
    links = [
        page.parent / target
        for page in [*Path("mine/notebooks").glob("*.ipynb"), *Path("mine").rglob("*.md")]
        for target in re.findall(r"\]\(([\w./-]+\.(?:md|ipynb|png|csv|py))[#)]", page.read_text())
    ]
    assert len(links) > 80
    assert [link for link in links if not link.exists()] == []


def test_figures_embed_truetype_fonts():
    study = rl.Study("mine", out="o")
    study.figure(rl.channel("deletion:0.1").plot().figure, "bars")
    content = Path("o/figures/mine_bars.pdf").read_bytes()
    assert b"/Type3" not in content
    assert b"/FontFile2" in content


def test_a_footnote_does_not_report_the_results_of_earlier_cells(monkeypatch):
    def draws(rng, trials):
        return {"sum": rng.random()}

    study = rl.Study("mine", profile="tiny", out=".")
    notes = []
    for sweep_cell, figure_cell in ((1, 1), (2, 3), (4, 9)):
        monkeypatch.setattr("repeatlab.lab.studies._cell_number", lambda cell=sweep_cell: cell)
        study.sweep(draws, {}, 1)
        monkeypatch.setattr("repeatlab.lab.studies._cell_number", lambda cell=figure_cell: cell)
        notes.append(study._origin_note())
    assert notes == ["computed in this study, profile tiny"] * 2 + ["computed in this cell"]


def test_a_chapter_is_found_by_its_name_beside_a_copy():
    Path("data/published").mkdir(parents=True)
    for name in ("06_codec", "06_codec-Copy1"):
        write("1", path=f"notebooks/{name}.ipynb")
    assert run(["reproduce", "codec", "--out", "o"]) == 0
    assert [path.stem for path in Path("o/notebooks").iterdir()] == ["06_codec"]
