"""Every notebook at tiny size, and the ways in which parameters and kernels go wrong."""

import functools
import itertools
import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import psutil
import pytest
import yaml
from helpers import ROOT

import repeatlab as rl
from repeatlab._util.checks import boolean, number, whole
from repeatlab.cli import run
from repeatlab.lab.parameters import bit_word, numbers
from repeatlab.lab.plots import plot_frequency

NOTEBOOKS = sorted((ROOT / "notebooks").glob("[0-9]*.ipynb"))


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_each_notebook_runs_with_its_exercises_and_draws_its_figures(path, tmp_path_factory, capsys):
    out = tmp_path_factory.getbasetemp() / "tiny"
    notebook = nbformat.read(path, 4)
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    answers = re.findall(r"<details>.*?```python\n(.*?)```", prose, re.DOTALL)
    assert 2 <= len(answers) <= 3
    assert all("assert" in answer for answer in answers)
    notebook.cells += map(nbformat.v4.new_code_cell, answers)
    nbformat.write(notebook, path.name)
    assert run(["reproduce", path.name, "--out", str(out), "--profile", "tiny"]) == 0, capsys.readouterr().err
    pattern = f"figures/{path.stem[:2]}_*"
    drawn = {figure.name for figure in out.glob(pattern)}
    committed = {figure.name for figure in ROOT.glob(pattern)}
    assert drawn == committed != set()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_committed_notebooks_are_clean(path):
    notebook = nbformat.read(path, 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    outputs = [output for cell in cells for output in cell.outputs]
    folded = [cell for cell in cells if cell.metadata.get("jupyter", {}).get("source_hidden")]
    assert all("hide-input" in cell.metadata.get("tags", []) for cell in folded), "fold it on the site too"
    assert 'profile = "quick"' in folded[0].source
    tags = [tag for cell in cells for tag in cell.metadata.get("tags", []) if tag != "hide-input"]
    assert tags in (["settings", "parameters"], ["parameters"])  # with none of its own, the settings are those
    assert all(cell.execution_count for cell in cells)
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(output.output_type == "error" or output.get("name") == "stderr" for output in outputs)
    assert "widgets" not in notebook.metadata
    assert "papermill" not in notebook.metadata
    assert not any(word in path.read_text() for word in ("ipywidgets", "tqdm.auto", "site-packages", str(ROOT) + "/"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_use_public_names_only(path):
    code = "\n".join(cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code")
    assert set(re.findall(r".*import.*repeatlab.*|from repeatlab.*", code)) <= {
        "import repeatlab as rl",
        "from repeatlab import dna",
        "from repeatlab import paper",
    }
    assert set(re.findall(r"\brl\.(\w+)", code)) <= {*rl.__all__, "classical"}
    assert set(re.findall(r"\bclassical\.(\w+)", code)) <= set(rl.classical.__all__)
    assert set(re.findall(r"\bdna\.(\w+)", code)) <= set(rl.dna.__all__)
    assert not re.search(r"\.parts\b|\._[a-z]", code)
    assert set(re.findall(r"\bpaper\.(\w+)", code)) <= set(rl.paper.__all__)


def test_the_readme_the_tour_and_the_next_links_give_one_order():
    order = re.findall(r"\| \[(\w+)\]\(notebooks/\S+ \| (.*) \|", (ROOT / "README.md").read_text())
    assert sorted(name for name, _ in order) == sorted(path.stem for path in ROOT.glob("notebooks/*.ipynb"))
    books = {name: nbformat.read(ROOT / f"notebooks/{name}.ipynb", 4).cells for name, _ in order}
    assert re.findall(r"\| \[(\w+)\]\S+ \| (.*) \|", "\n".join(cell.source for cell in books["00_start"])) == order[1:]
    for (name, question), (following, its_question) in itertools.pairwise(order):
        assert books[name][0].source.startswith(f"# {question}\n")
        assert books[name][-1].source.endswith(f"**Next:** [{its_question}]({following}.ipynb)")


def test_the_bibliography_has_every_work_that_a_chapter_links_to():
    listed = (ROOT / "docs/bibliography.md").read_text()
    for path in NOTEBOOKS:
        prose = "\n".join(cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "markdown")
        assert [link for link in re.findall(r"\]\((https?://\S+?)\)[\s,.;:)]", prose) if link not in listed] == []


@pytest.mark.parametrize(
    ("profile", "fresh", "trials"), [("quick", "", 8), ("full", "", 8), ("tiny", "", 2), ("quick", "1", 4)]
)
def test_a_study_uses_stored_results_unless_it_is_fresh(profile, fresh, trials, monkeypatch):
    def draws(rng, trials):
        Path("ran").touch()
        return {"sum": rng.random()}

    Path("data/published").mkdir(parents=True)
    rl.Study("mine", out=".").sweep(draws, {}, 8)
    Path("ran").unlink()
    monkeypatch.setenv("REPEATLAB_FRESH", fresh)
    study = rl.Study("mine", profile=profile)
    assert study.sweep(draws, {}, study.effort(2, 4, 8)).trials[0] == trials
    assert Path("ran").exists() == (trials < 8)
    figure = plt.figure()
    study.figure(figure, "one", "about")
    assert ("stored" in figure.get_supxlabel()) == (trials == 8)
    assert Path("out/figures/mine_one.png").exists()


def files(folder):
    return {
        path.relative_to(folder): path.read_bytes()
        for name in ("figures", "data")
        for path in (folder / name).rglob("*.*")
    }


@pytest.mark.slow
def test_runs_repeat_byte_for_byte_from_any_folder_and_side_by_side(tmp_path):
    command = [sys.executable, "-m", "repeatlab", "reproduce", "01", "--profile", "tiny", "-p", "word", "0010", "--out"]
    pair = [
        subprocess.Popen([*command, tmp_path / name], cwd=folder) for name, folder in (("a", ROOT), ("b", tmp_path))
    ]
    assert [process.wait() for process in pair] == [0, 0]
    assert files(tmp_path / "a") == files(tmp_path / "b")
    assert '""word"":""0010""' in (tmp_path / "a/data/counts/outputs.csv").read_text()


@pytest.mark.slow
def test_the_runner_uses_its_own_kernel_and_reports_failure(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("repeatlab.lab.reproduce._CELL_SECONDS", {"quick": 8})
    for name, code in {
        "good": "import sys; print(sys.executable)",
        "bad": "1 / 0",
        "stuck": "import time; time.sleep(99)",
    }.items():
        metadata = {"kernelspec": {"name": "myenv", "display_name": "myenv", "language": "python"}}
        nbformat.write(
            nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)], metadata=metadata), f"{name}.ipynb"
        )
    assert run(["reproduce", "bad.ipynb", "stuck.ipynb", "good.ipynb", "--out", "o"]) == 1
    error = capsys.readouterr().err
    assert "bad failed with ZeroDivisionError" in error
    assert "stuck failed" in error
    assert sys.executable in Path("o/notebooks/good.ipynb").read_text()
    assert json.loads(Path("o/run.json").read_text())["python"] == sys.executable


@pytest.mark.slow
def test_fresh_sets_stored_counts_aside(tmp_path):
    old = tmp_path / "o/data/counts/mine.csv"
    old.parent.mkdir(parents=True)
    old.write_text("kept")
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell("1")]), "one.ipynb")
    assert run(["reproduce", "one.ipynb", "--out", "o", "--fresh", "--profile", "full"]) == 0
    assert not (tmp_path / "o/data/counts").exists()
    assert [p.read_text() for p in tmp_path.glob("o/previous-*/counts/*")] == ["kept"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("-p trials 1e2 -p save false", None),
        ("-p trails 10", "unknown parameter trails"),
        ("-p word 0011", "-r word 0011"),
    ],
)
def test_plain_papermill(arguments, complaint, tmp_path):
    command = [
        sys.executable,
        "-m",
        "papermill",
        ROOT / "notebooks/01_channels.ipynb",
        "done.ipynb",
        *arguments.split(),
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    if complaint is None:
        assert done.returncode == 0, done.stderr
    else:
        assert done.returncode != 0
        assert complaint in done.stderr
    assert (tmp_path / "out/data/counts").exists() == (complaint is None)
    assert not (tmp_path / "out/figures").exists()


def test_parameters_as_yaml_and_the_shell_deliver_them():
    given = yaml.safe_load("{word: 0011, d: 1e-3, trials: 1e6}")
    assert number(given["d"], "d", 0, 1) == 0.001
    assert whole(given["trials"], "trials") == 10**6
    assert numbers("[0.1, 0.2]", "rates", 0, 1) == numbers([0.1, "2e-1"], "rates", 0, 1) == [0.1, 0.2]
    assert [boolean(value, "save") for value in ("false", "True", False)] == [False, True, False]
    for call in (
        lambda: bit_word(given["word"], "it"),
        lambda: whole("1.5", "it"),
        lambda: boolean("no way", "it"),
        lambda: numbers("[2]", "it", 0, 1),
    ):
        with pytest.raises(ValueError, match="it must be"):
            call()


def test_no_failures_are_drawn_as_a_labelled_limit():
    figure, ax = plt.subplots()
    plot_frequency(ax, [0.1], [0], [100])
    figure.canvas.draw()
    assert ax.collections[-1].get_offsets()[0, 1] == pytest.approx(1 - 0.025**0.01)
    assert ax.get_legend_handles_labels()[1] == ["none seen: upper limit"]


@pytest.mark.slow
def test_braces_in_paths_and_the_users_warning_filters(monkeypatch):
    monkeypatch.setenv("PYTHONWARNINGS", "ignore::BytesWarning")
    cell = nbformat.v4.new_code_cell("import sys; assert 'ignore::BytesWarning' in sys.warnoptions")
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), "a{b}.ipynb")
    assert run(["reproduce", "a{b}.ipynb", "--out", "run{1}"]) == 0
    assert Path("run{1}/notebooks/a{b}.ipynb").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("number", "said"), [(signal.SIGINT, "repeatlab: interrupted\n"), (signal.SIGTERM, "")])
@pytest.mark.parametrize("work", ["nap(0, 0, 0)", "rl.sweep(nap, {'x': [1, 2]}, 1, workers=2)"])
def test_a_signal_ends_the_run_its_kernel_and_its_workers_quietly(number, said, work):
    nap = "def nap(rng, trials, x):\n    open('started', 'w').close()\n    time.sleep(99)"
    cell = nbformat.v4.new_code_cell(f"import time, repeatlab as rl\n{nap}\n{work}")
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), "nap.ipynb")
    command = [sys.executable, "-m", "repeatlab", "reproduce", "nap.ipynb", "--out", "o"]
    restore = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job ignores it
    runner = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=restore)
    while not Path("started").exists() and runner.poll() is None:
        time.sleep(0.1)
    kernels = psutil.Process(runner.pid).children(recursive=True)
    runner.send_signal(number)
    assert runner.communicate(timeout=30)[1] == "running nap\n" + said
    assert runner.returncode == 128 + number
    assert kernels
    _, alive = psutil.wait_procs(kernels, 3)
    assert not alive


def test_the_usual_failure_rate_is_no_part_of_a_stored_codes_name():
    study = rl.Study("mine", out="o")
    for extra in ({}, {"failure": None}, {"failure": 1e-3}):
        study.code("deletion:0.1", length=128, **extra)
    assert [path.name for path in Path("o/data/codes").iterdir()] == ["deletion-0.1_length-128.json"]


@pytest.mark.slow
def test_a_code_is_stored_once_however_its_request_is_spelled():
    study = rl.Study("mine", out="o")
    request = {"message_bits": 16, "failure": 0.1}
    for extra in ({}, {"outer": "auto"}, {"seed": 0, "progress": False}, {"message_bits": 16.0, "failure": "1e-1"}):
        code = study.code("deletion:0.02", **request | extra)
    (path,) = Path("o/data/codes").iterdir()
    assert rl.load_code(path) == code
