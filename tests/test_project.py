"""The repository keeps its own rules."""

import ast
import inspect
import re
import shlex
import subprocess
import sys
import tomllib
from functools import cached_property
from importlib.util import resolve_name
from types import FunctionType

import pytest
import yaml
from helpers import FIXTURES, ROOT

import repeatlab as rl
from repeatlab.cli import run

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PACKAGE = ROOT / "repeatlab"
FOLDERS = {  # what each may import besides itself, and its budget of lines. To pass a budget, first delete something
    "_util": ("", 1600),
    "core": ("_util", 3250),
    "trellis": ("_util core", 1625),
    "capacity": ("_util core trellis", 3875),
    "measured": ("_util core trellis", 2650),
    "codes": ("_util core trellis capacity measured", 8075),
    "dna": ("_util core codes", 4850),
    "lab": ("_util core capacity measured codes", 4025),
    "cli": ("_util core capacity measured codes dna lab", 975),
}


def imports_of(path):
    """The full name of everything that a module imports, anywhere in it."""
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_environment_and_constraints_agree_with_pyproject():
    listed = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert listed == ["python" + PROJECT["requires-python"], *PROJECT["dependencies"], "pip", {"pip": ["-e ."]}]
    pins = (ROOT / "constraints.txt").read_text()
    assert all(f"\n{name.split('>=')[0]}==" in pins for name in PROJECT["dependencies"]) and "://" not in pins


@pytest.mark.parametrize("folder", FOLDERS)
def test_each_folder_keeps_to_its_imports_and_its_budget(folder):
    allowed, budget = FOLDERS[folder]
    paths = list((PACKAGE / folder).rglob("*.py"))
    imported = {name for path in paths for name in imports_of(path)}
    ours = {name.split(".")[1] for name in imported if name.startswith("repeatlab.")} & set(FOLDERS)
    assert ours <= {folder, *allowed.split()}
    assert sum(len(path.read_text().splitlines()) for path in paths) <= budget


def test_every_module_is_in_one_of_those_folders():
    entries = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert entries == {*FOLDERS, "__init__.py", "__main__.py", "paper.py", "classical.py"}


@pytest.mark.parametrize(
    ("use", "unloaded"),
    [
        (
            "rl.paper.codebook('deletion:0.1', ['01', '10']); rl.paper.OuterCode(7, 2, 3)",
            r"repeatlab\.(trellis|capacity|measured|codes|dna|lab|cli)|pandas|matplotlib",
        ),
        (f"rl.load_code(r'{FIXTURES}/parity.json').decode('1')", r"designer|capacity|pandas|matplotlib"),
        ("rl.Study('mine')", r"designer|capacity|dna"),
    ],
    ids=["paper", "decoding", "study"],
)
def test_a_use_loads_only_what_it_needs(use, unloaded):
    script = f"import sys, repeatlab as rl; {use}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert [name for name in loaded if re.search(unloaded, name)] == []


def test_the_files_that_the_manual_and_the_docstrings_name_exist():
    present = [
        path.as_posix() for folder in ("repeatlab", "tests", "benchmarks") for path in (ROOT / folder).rglob("*.py")
    ]
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md"), *(ROOT / "repeatlab").rglob("*.py")):
        for name in re.findall(r"[\w/]+\.py\b", page.read_text()):
            assert any(path.endswith(f"/{name}") for path in present), f"{page.name} names {name}"


def test_whatever_tab_completion_shows_is_documented(codes):
    code = codes["parity"]
    others = [code.inner, code.decode("1"), code.evidence, code.channel, rl.channel("ids:0.1,0.1,0.1"), code.source]
    for thing in (code, *others):
        manual = "".join(base.__doc__ or "" for base in type(thing).__mro__)
        for name in (name for name in dir(thing) if not name.startswith("_")):
            member = getattr(type(thing), name, None)
            has_docstring = isinstance(member, property | cached_property | FunctionType) and inspect.getdoc(member)
            assert has_docstring or re.search(rf"\b{name}\b", manual), f"{type(thing).__name__}.{name}"


def test_every_public_name_is_listed_and_has_an_example():
    reference = (ROOT / "docs/api.md").read_text()
    for prefix, module in (("", rl), ("paper.", rl.paper), ("classical.", rl.classical), ("dna.", rl.dna)):
        for name in module.__all__:
            assert f"`{prefix}{name}`" in reference
            assert name.isupper() or re.search(r"Examples\n +-+\n.*>>>", getattr(module, name).__doc__, re.DOTALL), name
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == rl.__version__


def test_the_checker_does_not_import_the_search():
    text = "".join(path.read_text() for path in (ROOT / "repeatlab/capacity/proof").glob("*.py"))
    assert not re.search(r"from \.\.\w|repeatlab\.(?!_util|core|__version__)\w+\.|fastmath", text)


def test_the_map_of_the_paper_points_at_things_that_exist():
    text, tests = (ROOT / "docs/paper.md").read_text(), "".join(p.read_text() for p in (ROOT / "tests").rglob("*.py"))
    rows = [line.strip("|").split("|") for line in text.splitlines() if re.match(r"\|.*`test_", line)]
    assert len(rows) > 15
    for _, code, test, notebook in rows:
        assert all((ROOT / "repeatlab" / name).exists() for name in re.findall(r"`(\S+\.py)`", code)) and ".py" in code
        assert all(f"def {name}(" in tests for name in re.findall(r"`(\w+)`", test))
        assert (
            all(list((ROOT / "notebooks").glob(f"??_{name}.ipynb")) for name in notebook.replace(",", " ").split())
            and notebook.strip()
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["README.md", "docs/extending.md", "docs/outer_code.md", "docs/workbench.md", "docs/dna.md"]
)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert examples
    for example in examples:
        exec(example, {})


@pytest.mark.slow
def test_the_readmes_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "photo.jpg").write_bytes(b"\xff\xd8 tiny")
    for line in re.findall(
        r"^repeatlab ((?:design|encode|transmit|decode|capacity|dna) .*)",
        (ROOT / "README.md").read_text(),
        re.MULTILINE,
    ):
        assert run(shlex.split(line, comments=True)) == 0
    assert (tmp_path / "copy.jpg").read_bytes() == (tmp_path / "from_dna.jpg").read_bytes() == b"\xff\xd8 tiny"
