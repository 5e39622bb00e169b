"""Compiling and caching, each in a new process; and threads."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import FIXTURES, ROOT

from repeatlab._util.machine import Threads


def python(code, cwd=None, **variables):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=cwd, env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_importing_loads_nothing_heavy():
    assert (
        python("import sys, repeatlab.cli; print({'numpy', 'numba', 'pandas'} & set(sys.modules))").stdout == "set()\n"
    )


@pytest.mark.slow
def test_kernels_compile_when_no_cache_folder_is_writable():
    code = "from repeatlab.core.balance import *; print(worst_weight(np.array([0, 1, 1], np.uint8), 3))"
    # As root, no folder can be made unwritable, so hide them all from numba.
    nowhere = "from numba.core import caching; caching.CacheImpl._locator_classes = []; "
    done = python(nowhere + code)
    assert done.stdout == "1\n" and "NUMBA_CACHE_DIR" in done.stderr


@pytest.mark.slow
def test_kernels_are_cached_and_notice_an_edited_helper(tmp_path):
    (package := tmp_path / "copied").mkdir()
    for name in ("jit.py", "progress.py", "simd.py"):
        shutil.copy(ROOT / "repeatlab/_util" / name, package)
    (package / "user.py").write_text(
        "from .jit import kernel\nfrom .simd import *\n@kernel\ndef f():\n    return total(splat(3) + splat(2))\n"
    )
    code = "from copied.user import f; print(f(), sum(f.stats.cache_hits.values()))"
    assert [python(code, tmp_path).stdout for _ in range(2)] == ["80.0 0\n", "80.0 1\n"]
    (package / "simd.py").write_text(
        (package / "simd.py").read_text().replace('operator.add, "fadd"', 'operator.add, "fmul"') + "\n"
    )
    assert python(code, tmp_path).stdout == "96.0 0\n"
    (package / "user.py").write_text("from .jit import kernel\nfrom .other import N\n@kernel\ndef f():\n    return N\n")
    for number in (1, 22):
        (package / "other.py").write_text(f"N = {number}")
        assert python(code, tmp_path).stdout == f"{number} 0\n"


@pytest.mark.slow
def test_decoding_stays_within_its_arrays():
    code = f"""
import numpy as np, repeatlab as rl
from repeatlab.cli.bitfiles import read_bits
from repeatlab.core.trimming import Edges
from repeatlab.trellis.forward_backward import Trellis
from repeatlab.trellis.weights import model
for name in ("spanning", "runs"):
    code, received = rl.load_code(r"{FIXTURES}/" + name + ".json"), read_bits(r"{FIXTURES}/" + name + ".bits")
    print([code.decode(y).ok for y in ([], [0], [1], received[::-1], received[9:-9] ^ 1, received)])
    for y in ([], [1]):
        m, nodes = model(code.channel, code.parts.inner.runs), np.ones(3, np.uint8)
        grid = Trellis(m, np.array(y, np.uint8), 3, Edges(), 999)
        assert grid.llrs(nodes, np.arange(3, dtype=np.int32), 3) is not None
"""
    assert python(code, NUMBA_BOUNDSCHECK="1").stdout == "[False, False, False, False, False, True]\n" * 2


@pytest.mark.parametrize("count", [1, 3])
def test_threads_keep_the_order_and_pass_errors_on(count):
    with Threads(count) as threads:
        assert threads.each(abs, range(0, -500, -1)) == list(threads.map(abs, range(500))) == list(range(500))
        assert threads.each(abs, []) == []
        with pytest.raises(IndexError):
            threads.each([0].__getitem__, [0] * 50 + [1] + [0] * 50)


TWO_KERNELS = """
from repeatlab.core.balance import np, worst_weight as f
print([f(np.array([0, 1, 1], kind), 3) for kind in (np.uint8, np.int64)], sum(f.stats.cache_hits.values()))"""


@pytest.fixture(scope="module")
def filled_cache(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kernels")
    assert python(TWO_KERNELS, NUMBA_CACHE_DIR=str(folder), REPEATLAB_QUIET="").stderr.count("compiling") == 1
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["emptied", "cut", "changed", "swapped", "full"])
def test_a_damaged_cache_of_kernels_costs_only_time(damage, filled_cache, tmp_path):
    code, variables = TWO_KERNELS, {"NUMBA_CACHE_DIR": str(tmp_path), "REPEATLAB_QUIET": ""}
    if damage == "full":
        done = python("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))" + code, **variables)
        assert done.stdout == "[1, 1] 0\n" and done.stderr.count("NUMBA_CACHE_DIR to") == 1
        assert python(code, **variables).stderr.count("compiling") == 1
    else:
        shutil.copytree(filled_cache, tmp_path, dirs_exist_ok=True)
    paths = sorted(tmp_path.rglob("*.nbi" if damage in ("emptied", "cut", "full") else "*.nbc"))
    for path, content in zip(paths, [path.read_bytes() for path in paths][::-1], strict=True):
        cut = content[: len(content) // 2 * (damage == "cut")]
        path.write_bytes({"changed": content[:900] + bytes(99) + content[999:], "swapped": content}.get(damage, cut))
    assert python(code, **variables).stdout == "[1, 1] 0\n"
    healed = python(code, **variables)
    assert (healed.stdout, healed.stderr) == ("[1, 1] 2\n", "")


INTERRUPTED = """
import signal
import repeatlab as rl

def decode():
    rl.posterior("deletion:0.1", "0110", [0.5] * 5)

decode()
signal.signal(signal.SIGALRM, signal.default_int_handler)
for step in range(3000):
    try:
        signal.setitimer(signal.ITIMER_REAL, 1e-4 + 1e-7 * step)
        while True:
            decode()
    except KeyboardInterrupt:
        pass
"""


@pytest.mark.slow
def test_an_interrupt_as_a_kernel_returns_does_not_crash():
    done = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr[-500:]
