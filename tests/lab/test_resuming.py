"""A stored count belongs to exactly one computation: any edit is noticed, and nothing else is."""

import importlib
import itertools
import linecache
import os
import re
import runpy
import shutil
import subprocess
import sys
import threading

import pytest
from helpers import FIXTURES, ROOT

import repeatlab as rl

IMPORTS = """
import abc, collections, dataclasses, enum, functools, logging, math, pathlib, re, sys, types, typing
import numba, numpy as np, pandas as pd, repeatlab as rl
from scipy import special, stats
"""
TASK = "\ndef task(rng, trials):\n    return {{'n': int({})}}\n"
# What a cell defines, and what its task computes from that. The result is whatever number stands for N.
EDITS = {
    "body": ("", "N"),
    "helper": ("def f(): return N\ndef g(): return f()", "g()"),
    "recursive helper": ("def f(k): return f(k - 1) if k else N", "f(3)"),
    "comprehension": ("P = N", "[P for _ in 'a'][0]"),
    "default": ("def f(*, p=N): return p", "f()"),
    "closure": ("def make(p): return lambda: p\nf = make(N)", "f()"),
    "two lambdas on a line": ("f, g = lambda: 7, lambda: N", "g()"),
    "attribute of a function": ("def f(): return f.p\nf.p = N", "f()"),
    "docstring that is read": ("def f():\n    'N'\n    return f.__doc__", "f()"),
    "decorated": ("def d(f): return functools.wraps(f)(lambda: f())\n@d\ndef f(): return N", "f()"),
    "under a library's name": ("f = functools.wraps(np.mean)(lambda: N)", "f()"),
    "cached": ("@functools.cache\ndef f(): return N", "f()"),
    "vectorised": ("f = np.vectorize(lambda x: N)", "f(0)"),
    "numba": ("@numba.njit\ndef f(): return N", "f.py_func()"),
    "numba's types": (
        "@numba.njit(locals={'y': [0, numba.int8, numba.int16][N]})\ndef f(): pass",
        "f.locals['y'].bitwidth / 8",
    ),
    "dispatch": ("@functools.singledispatch\ndef f(x): pass\nf.register(int, lambda x: N)", "f(0)"),
    "query": ("K = N\nframe = pd.DataFrame({'a': [0, 1, 2]})", "len(frame.query('a < @K'))"),
    "long list": ("a = [0] * 2000 + [N]", "a[-1]"),
    "partial": ("f = functools.partial(max, N)", "f(0)"),
    "library function": ("f = [0, np.min, np.max][N]", "f([1, 2])"),
    "ufunc": ("f = [0, special.expit, special.exp2][N]", "math.ceil(f(1))"),
    "bound method": ("f = {0: N}.get", "f(0)"),
    "class array": ("class C:\n    G = np.full(2000, N)", "C.G[-1]"),
    "private class list": ("class C:\n    _g = [N]", "C._g[0]"),
    "private method": ("class C:\n    def __m(self): return N\n    def m(self): return self.__m()\nc = C()", "c.m()"),
    "inherited": (
        "class B(abc.ABC):\n    def m(self): return N\nclass C(B):\n    def m(self): return super().m()",
        "C().m()",
    ),
    "property": ("class C:\n    @property\n    def p(self): return N", "C().p"),
    "cached property": ("class C:\n    @functools.cached_property\n    def p(self): return N\nc = C()", "c.p"),
    "static method": ("class C:\n    @staticmethod\n    def p(): return N", "C.p()"),
    "operator": ("class C:\n    def __len__(self): return N", "len(C())"),
    "metaclass": ("class M(type):\n    p = N\nclass C(metaclass=M): pass", "C.p"),
    "slots": ("class C:\n    __slots__ = ['p']\nc = C()\nc.p = N", "c.p"),
    "hidden from pickle": ("class C:\n    def __getstate__(self): return {}\nc = C()\nc.p = N", "c.p"),
    "dataclass": ("@dataclasses.dataclass(frozen=True)\nclass C:\n    p: int | None = N", "C().p"),
    "named tuple": ("class C(typing.NamedTuple):\n    p: int\n    def m(self): return N\nc = C(0)", "c.m()"),
    "enum": ("class C(enum.Enum):\n    A = N\nc = C.A", "c.value"),
    "subclass of int": ("class C(int):\n    p = N\nc = C(0)", "c.p"),
    "factory": ("d = collections.defaultdict(lambda: N)", "d.default_factory()"),
    "order of a dict": ("d = dict.fromkeys([N, 3 - N])", "next(iter(d))"),
    "set": ("s = {'a', 'b', 'c', N}", "1 + (2 in s)"),
    "cycle": ("a = [N]\na.append(a)", "a[1][1][0]"),
    "dtype": ("a = np.ones(1, [0, 'uint8', 'uint16'][N])", "a.itemsize"),
    "mask": ("a = np.ma.array([1, 1], mask=[0, N - 2])", "a.sum()"),
    "frame": ("frame = pd.DataFrame({'p': [0.5], 'q': ['x']}, index=[N])", "frame.index[0]"),
    "namespace": ("space = types.SimpleNamespace(p=N, log=logging.getLogger('x'), out=sys.stdout)", "space.p"),
    "module": ("m = types.ModuleType('m')\nm.p = N", "getattr(m, 'p')"),
    "pattern and path": ("r = re.compile('N')\npath = pathlib.Path('a')", "r.pattern * len(path.name)"),
    "distribution": ("law = stats.rv_discrete(values=([N, 9], [0.5, 0.5]))()", "law.ppf(0.1)"),
    "histogram": ("law = stats.rv_histogram(([1], [N, 9]), density=True)", "law.ppf(0)"),
    "family": ("from scipy.stats import binom\nlaw = binom(N, 0.5)", "law.ppf(1) * binom.pmf(1, 1, 1)"),
    "channel": ("channel = rl.channel([0] * N + [1])", "channel.mean"),
    "subclass of a channel": (
        "class C(type(rl.channel([0, 1]))):\n    p = N\nc = C(np.array([0, 1.0]))",
        "c.p * c.mean",
    ),
    "study": ("study = rl.Study('s', globals(), profile=[0, 'tiny', 'full'][N])", "study.size(1, 0, 2)"),
    "parameter": ("p = N\nstudy = rl.Study('s', globals())", "study.parameters('p')"),
}
_cells = itertools.count()


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


def run_cell(source, with_source=True):
    """The variables of a new notebook that ran this cell."""
    name = f"<cell {next(_cells)}>"
    source = IMPORTS + source
    if with_source:
        linecache.cache[name] = (len(source), None, source.splitlines(True), name)
    variables = {"__name__": "__main__"}
    exec(compile(source, name, "exec"), variables)
    return variables


def count(task, **options):
    return rl.sweep(task, {}, **{"store": "c.csv", "workers": 1} | options).n[0]


def batches_stored():
    with open("c.csv") as store:
        return len(store.readlines()) - 1


def program(name, value):
    setup, expression = EDITS[name]
    return re.sub(r"\bN\b", str(value), setup + TASK.format(expression))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("with_source", [True, False])
@pytest.mark.parametrize("name", EDITS)
def test_an_edit_gets_its_own_counts_and_the_same_cell_resumes(name, with_source):
    for value in (1, 2, 1, 2):
        assert count(run_cell(program(name, value), with_source)["task"]) == value
    assert batches_stored() == 2


@pytest.mark.slow
def test_each_of_those_resumes_in_a_new_process(tmp_path):
    for index, name in enumerate(EDITS):
        (tmp_path / f"{index}.py").write_text(f"{IMPORTS}{program(name, 1)}rl.sweep(task, {{}}, store='{index}.csv')")
    script = f"import runpy\nfor index in range({len(EDITS)}): runpy.run_path(f'{{index}}.py', run_name='__main__')"
    for seed in "12":
        subprocess.run([sys.executable, "-c", script], check=True, env=os.environ | {"PYTHONHASHSEED": seed})
    assert [name for index, name in enumerate(EDITS) if len(rl.read_counts(f"{index}.csv")) != 1] == []


@pytest.mark.parametrize("with_source", [True, False])
def test_comments_and_layout_do_not_count(with_source):
    plain = "def task(rng, trials):\n    if trials: return {'n': sum(k for k in (1, 2))}"
    spread = '''
def unused(): pass

def task(
    rng, trials: int
):
    """Add up."""
    if (trials):  # always
        return {
            "n": sum(k for k in (1,
                                 2)),
        }
'''
    assert count(run_cell(plain, with_source)["task"]) == count(run_cell(spread, with_source)["task"]) == 3
    assert batches_stored() == 1


def test_a_global_with_the_name_of_a_local_does_not_count():
    for value in (1, 2):
        assert count(run_cell(f"trials = {value}" + TASK.format("sum(trials for _ in 'abc')"))["task"]) == 3
    assert batches_stored() == 1


def test_an_edit_changes_no_draw():
    counts = [count(run_cell(TASK.format(f"rng.integers(10**9) + {more}"))["task"]) for more in (0, 1)]
    assert counts[1] == counts[0] + 1


def test_a_digest_is_the_same_in_every_python():
    source = "P = {'a': (1.5, None)}\nclass C:\n    def m(self, *x): return f'{P!r:>{3}} {x}'"
    count(run_cell(source + TASK.format("len([c for c in C().m() if c]) + np.pi"))["task"])
    assert rl.read_counts("c.csv").digest[0] == "h3764e3f9e385bd35-h44136fa355b3678a"


@pytest.mark.parametrize(
    ("setup", "expression", "culprit"),
    [
        ("import threading\nconfig = {'p': N, 'lock': threading.Lock()}", "config['p']", r"config\['lock'\] is a lock"),
        ("class C: pass\nc = C()\nc.values = (k for k in [N])", "next(c.values)", r"c\.values is a generator"),
        ("p = N\ndef f(): return globals()['p']", "f()", "task -> f uses globals"),
        ("import os\nos.environ['REPEATLAB_TEST'] = 'N'", "os.environ.pop('REPEATLAB_TEST')", "uses environ"),
        ("f = np.frompyfunc(lambda x: N, 1, 1)", "f(0)", "f is a ufunc"),
    ],
)
def test_what_cannot_be_described_runs_afresh_and_is_named(setup, expression, culprit):
    for value in (1, 2, 2):
        with pytest.warns(UserWarning, match=f"afresh.*{culprit}"):
            assert count(run_cell(re.sub(r"\bN\b", str(value), setup) + TASK.format(expression))["task"]) == value
    assert rl.read_counts("c.csv").n.tolist() == [1, 2, 2]


def test_a_point_that_can_be_neither_described_nor_sent_still_runs():
    with pytest.warns(UserWarning, match="afresh.*guard is a lock"):
        table = rl.sweep(lambda rng, trials, guard: {"n": trials}, {"guard": [threading.Lock()]}, 200, store="c.csv")
    assert table.n[0] == 200


def test_a_cache_of_earlier_values_does_not_reach_the_store():
    variables = run_cell("p = 1\n@functools.cache\ndef f(): return p" + TASK.format("f()"))
    count(variables["task"])
    variables["p"] = 2
    assert count(variables["task"]) == 2


def test_a_kernel_that_was_compiled_with_earlier_values_does_not_reach_the_store():
    cell = "p = 1\n@numba.njit\ndef f(): return p" + TASK.format("f()")
    variables = run_cell(cell)
    count(variables["task"])
    variables["p"] = 2
    with pytest.warns(UserWarning, match="f may have been compiled"):
        count(variables["task"])
    assert count(run_cell(cell.replace("p = 1", "p = 2"))["task"]) == 2


def test_a_users_jitclass_compiles():
    cell = "@numba.experimental.jitclass([])\nclass C:\n    def __init__(self): pass"
    assert count(run_cell(cell + TASK.format("C() is not None"))["task"], store=None) == 1


@pytest.mark.parametrize(
    "loader",
    [
        "@functools.cache\ndef f(): return int(open('data/p').read())",
        "kept = []\ndef f():\n    kept[:] = kept or [int(open('data/p').read())]\n    return kept[0]",
        "def f(): return np.memmap('data/p')[0] - ord('0')",
        "def f(): return len(list(pathlib.Path('data').glob('[0-9]')))",
        "def f():\n    try: return len(open('data/2').name) - 4\n    except OSError: return 1",
    ],
    ids=["cached", "kept", "mapped", "listed", "missing"],
)
def test_data_counts_however_it_is_loaded(loader, tmp_path):
    (tmp_path / "data").mkdir()
    for value in (1, 2, 2):
        (tmp_path / "data/p").write_text(str(value))
        (tmp_path / f"data/{value}").touch()
        assert count(run_cell(loader + TASK.format("f()"))["task"], trials=3, batch=1) == 3 * value
    assert batches_stored() == 6


@pytest.mark.slow
def test_a_file_that_the_task_reads_counts_and_its_log_does_not(tmp_path):
    task = run_cell(TASK.format("np.loadtxt('p.txt') + 0 * open('log', 'a').write('ran')"))["task"]
    for value in (1, 2, 1, 2):
        (tmp_path / "p.txt").write_text(str(value))
        assert count(task, trials=2, batch=1, workers=2) == 2 * value
    assert batches_stored() == 4


@pytest.mark.parametrize("expression", ["helper.f()", "inside()"])
def test_a_module_counts_as_it_was_imported_and_not_as_it_is_on_the_disk(expression, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    sys.modules.pop("my_helper", None)
    (tmp_path / "my_helper.py").write_text("def f():\n    return 1\n")
    importlib.invalidate_caches()
    cell = "import my_helper as helper\ndef inside():\n    from my_helper import f\n    return f()"
    variables = run_cell(cell + TASK.format(expression))
    assert count(variables["task"]) == 1
    (tmp_path / "my_helper.py").write_text("def f():\n    return 22\n")
    assert count(variables["task"], seed=1) == 1
    importlib.reload(variables["helper"])
    assert count(variables["task"]) == count(variables["task"], seed=1) == 22


@pytest.mark.slow
def test_workers_see_a_variable_that_was_set_in_another_module(tmp_path):
    (tmp_path / "my_settings.py").write_text("P = 1\n")
    importlib.invalidate_caches()
    task = run_cell("import my_settings\nmy_settings.P = 5" + TASK.format("my_settings.P"))["task"]
    assert count(task, trials=2, batch=1, workers=2) == 10


CODE = """
class Rep:
    message_bits = 1
    _G = np.ones({}, int)
    def encode(self, bits): return bits[0] * self._G
    def decode(self, y): return [int(y.mean() {} 0.5)]
"""


def curve(length, test=">", **options):
    code = run_cell(CODE.format(length, test))["Rep"]()
    return rl.failure_curve(code, ["ids:0,0,0.2"], 200, workers=1, **options)[["length", "failed"]].values.tolist()


def test_a_code_is_its_attributes_and_the_bodies_of_its_methods():
    stored = [curve(*edit, store="c.csv") for edit in ((1,), (9,), (9, "<"), (9,))]
    assert stored == [[[1, 43]], [[9, 4]], [[9, 196]], [[9, 4]]]
    assert batches_stored() == 12


def test_a_function_in_the_grid_counts_too():
    for value in (1, 2):
        variables = run_cell(f"def f(): return {value}\ndef task(rng, trials, rule): return {{'n': rule()}}")
        assert rl.sweep(variables["task"], {"rule": [variables["f"]]}, store="c.csv").n[0] == value


def test_older_rows_resume_only_if_vouched_for_and_until_an_edit():
    def heads(cell, points, **options):
        task = run_cell(f"K = {cell[0]}\ndef coins(rng, trials, p): return {{'heads': K + {cell[1]}}}")["coins"]
        return rl.sweep(task, {"p": points}, 10, batch=5, store="c.csv", workers=1, **options).heads.tolist()

    shutil.copy(FIXTURES / "counts.csv", "c.csv")
    assert heads((7, 0), [0, 1]) == [14, 14]
    shutil.copy(FIXTURES / "counts.csv", "c.csv")
    assert heads((7, 0), [1], version=1) == heads((7, 0), [1]) == [10]
    assert heads((7, 1), [0, 1], version=1) == heads((8, 0), [0, 1], version=1) == [16, 16]
    assert heads((7, 0), [0, 1], version=1) == [0, 10]
    assert rl.read_counts("c.csv").heads.tolist() == [10, 16, 16, 16, 16, 0]


def test_an_edit_to_a_code_that_was_vouched_for_is_noticed():
    stored = FIXTURES.parent / "counts1"
    shutil.copy(stored / "curve.csv", "c.csv")
    thrice = runpy.run_path(str(stored / "program.py"), run_name="__main__")["Thrice"]
    request = {"channels": "deletion:0.08", "trials": 60, "errors": 5, "store": "c.csv", "version": 1, "workers": 1}
    assert rl.failure_curve(thrice(), **request).failed[0] == 0

    def decode(self, received):
        return None

    decode.__module__ = "__main__"  # so that it has the old method's key
    thrice.decode = decode
    assert rl.failure_curve(thrice(), **request).failed[0] == 5


def test_read_counts_gives_what_the_sweep_gave():
    def task(rng, trials, seed, p):
        return {"heads": (rng.random(trials) < p).sum(), "bins": [trials, 1]} | ({"rare": 1} if p else {})

    for trials in (150, 250):
        table = rl.sweep(task, {"seed": [5], "p": [0, 0.5]}, trials, seed=2, store="c.csv.gz", workers=1)
    stored = rl.read_counts("c.csv.gz")
    assert stored[list(table)].equals(table) and stored.sweep_seed.tolist() == [2, 2]
    with pytest.raises(FileNotFoundError):
        rl.read_counts("none.csv")


def test_read_counts_opens_the_stores_of_every_release():
    assert rl.read_counts(FIXTURES / "counts.csv")[["p", "trials", "heads"]].values.tolist() == [
        [0, 10, 0],
        [1, 10, 10],
    ]
    assert rl.read_counts(FIXTURES.parent / "counts1/sweep.csv").heads.dropna().tolist() == [16, 71, 47, 101, 134]
    curves = rl.read_counts(FIXTURES.parent / "counts1/curve.csv")
    assert curves.channel[0] == "deletion:0.08" and curves.failed.iloc[[0, 1, -1]].tolist() == [4, 0, 20]
    assert all((rl.read_counts(path).trials > 0).all() for path in (ROOT / "data/counts").glob("*.csv"))
