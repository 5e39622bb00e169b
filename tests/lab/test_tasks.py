"""Whose counts are whose, how counts add up, and the processes that compute them."""

import functools
import importlib
import os
import subprocess
import sys
import threading
import time
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
import psutil
import pytest

import repeatlab as rl
from repeatlab._util.machine import cores
from repeatlab.lab.store import Store

GLOBAL = 0


def hits(rng, trials, p):
    return {"hits": trials * p}


def reads_global(rng, trials):
    return hits(rng, trials, GLOBAL)


def closure(p):
    def task(rng, trials):
        return hits(rng, trials, p)

    return task


def default(p):
    def task(rng, trials, p=p):
        return hits(rng, trials, p)

    return task


def with_global(p):
    globals()["GLOBAL"] = p
    return reads_global


@dataclass
class Coin:
    p: int

    def __call__(self, rng, trials):
        return hits(rng, trials, self.p)


def wrapped(p):
    return functools.wraps(hits)(lambda rng, trials: hits(rng, trials, p))


MAKERS = [
    closure,
    default,
    with_global,
    wrapped,
    Coin,
    lambda p: Coin(p).__call__,
    lambda p: functools.partial(hits, p=p),
    lambda p: eval(f"lambda rng, trials: {{'hits': trials * {p}}}"),
]


@pytest.mark.parametrize("make", MAKERS)
def test_each_task_gets_its_own_counts_and_resumes_them(make, tmp_path):
    for p in (1, 2, 1, 2):
        assert rl.sweep(make(p), {}, 10, store=tmp_path / "c.csv").hits[0] == 10 * p
    assert len(Store(tmp_path / "c.csv").read()) == 2 == (tmp_path / "c.csv").read_text().count("\n") - 1


def test_counts_of_every_kind_add_up():
    def task(rng, trials, n):
        drawn = rng.integers(0, n, trials)
        found = {"failed": True, "numpy": np.True_, "bins": np.bincount(drawn), "seen": Counter(drawn), "big": 2**62}
        return found | Counter(drawn)

    few, many = rl.sweep(task, {"n": [1, 9]}, 50, batch=1, workers=1).to_dict("records")
    assert few["failed"] == few["numpy"] == few["0"] == 50
    assert few["8"] == 0
    assert few["big"] == 50 * 2**62
    assert many["bins"] == [many["seen"][str(i)] for i in range(9)] == [many[str(i)] for i in range(9)]
    assert sum(many["bins"]) == 50


def test_grids_seeds_and_workers_in_their_usual_forms(tmp_path, monkeypatch):
    def ones(rng, trials, source):
        return {"ones": source.sample(trials, rng).sum()}

    monkeypatch.setenv("HOME", str(tmp_path))
    sources = {"source": [rl.MarkovSource([0]), rl.MarkovSource([1]), rl.RunSource([1])]}
    for _ in range(2):
        assert rl.sweep(ones, sources, 10, seed=2**127, store="~/c.csv.gz", workers=1).ones.tolist() == [0, 10, 5]
    assert (tmp_path / "c.csv.gz").read_bytes()[:2] == b"\x1f\x8b"
    assert rl.sweep(hits, pd.DataFrame({"p": [1, 2]}, ["a", "b"]), 3, workers=-1).hits.to_dict() == {"a": 3, "b": 6}


def test_failure_curve_takes_one_channel_in_any_form(codes):
    for channels in ([0.1, 0.9], {0: 0.1, 1: 0.9}, pd.Series([0.9, 0.1], [1, 0]), [[0.1, 0.9]]):
        assert rl.failure_curve(codes["one_word"], channels, 1).channel.tolist() == ["repeat:0.1,0.9"]
    with pytest.raises(ValueError, match=r"channels must.*trials=20"):
        rl.failure_curve(codes["one_word"], 20)


@pytest.mark.slow
def test_workers_run_the_code_as_it_is_now(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "edited_task.py").write_text(
        "import edited_helper\nK = 1\ndef task(rng, trials):\n    return {'n': K * edited_helper.value()}\n"
    )
    for version, value in enumerate((1, 22)):
        (tmp_path / "edited_helper.py").write_text(f"def value():\n    return {value}\n")
        importlib.invalidate_caches()
        importlib.reload(importlib.import_module("edited_helper"))
        module = importlib.import_module("edited_task")
        assert rl.sweep(module.task, {}, 4, batch=1, workers=2, version=version).n[0] == 4 * value
    module.K = 2
    assert rl.sweep(module.task, {}, 4, batch=1, workers=2).n[0] == 8 * 22


def test_workers_share_the_cores(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "4")
    assert rl.sweep(lambda rng, trials: {"threads": cores()}, {}, 2, batch=1, workers=2).threads[0] == 4


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_workers_end_with_their_parent(ending, tmp_path):
    script = "import os, time, repeatlab as rl\ndef nap(rng, trials):\n    open(f'{os.getpid()}.pid', 'w')\n"
    script += "    time.sleep(99)\nrl.sweep(nap, {}, 2, batch=1, workers=2)"
    parent = subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, stderr=subprocess.DEVNULL)
    while len(os.listdir(tmp_path)) < 2 and parent.poll() is None:
        time.sleep(0.1)
    children = psutil.Process(parent.pid).children(recursive=True)
    getattr(parent, ending)()
    parent.wait()
    assert len(children) >= 2
    _, alive = psutil.wait_procs(children, 5)
    assert all(process.status() == "zombie" for process in alive)


@pytest.mark.slow
def test_a_lost_cluster_is_named_and_finished_batches_are_kept(tmp_path):
    from distributed import Client, LocalCluster

    def slow(rng, trials):
        time.sleep(0.1)
        return {"n": 1}

    def close_soon():
        while not (tmp_path / "c.csv").exists():
            time.sleep(0.05)
        cluster.close()

    cluster = LocalCluster(
        n_workers=1, processes=False, threads_per_worker=1, host="127.0.0.1", protocol="tcp://", dashboard_address=None
    )
    threading.Thread(target=close_soon, daemon=True).start()
    with (
        Client(cluster.scheduler_address, timeout=2) as client,
        pytest.raises(ConnectionError, match="cluster was lost"),
    ):
        rl.sweep(slow, {}, 200, batch=1, client=client, store=tmp_path / "c.csv")
    assert 0 < len(Store(tmp_path / "c.csv").read()) < 200
