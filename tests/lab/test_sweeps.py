"""Sweeps give the same counts wherever they run, and their store survives kills and damage."""

import csv
import io
import os
import signal
import subprocess
import sys
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

import repeatlab as rl
from repeatlab.lab.store import Store

GRID = {"p": [0.2, 0.5]}
SCRIPT = """
import sys, time, repeatlab as rl
def coins(rng, trials, p):
    time.sleep(0.01)
    return {"heads": int((rng.random(trials) < p).sum())}
rl.sweep(coins, {"p": [0.2, 0.5]}, 500, batch=5, store=sys.argv[1], workers=1)
"""


@pytest.fixture(scope="module")
def coins():
    def coins(rng, trials, p):  # local, so that it travels to workers by value, like a notebook's
        return {"heads": int((rng.random(trials) < p).sum())}

    return coins


def test_counts_depend_on_seed_and_version_but_not_on_workers(coins):
    serial = rl.sweep(coins, GRID, 1050, workers=1)
    assert list(serial) == ["p", "trials", "heads"]
    assert serial.trials.tolist() == [1050, 1050]
    assert (serial.heads / 1050).tolist() == pytest.approx([0.2, 0.5], abs=0.05)
    assert serial.equals(rl.sweep(coins, GRID, 1050, workers=2))
    assert not serial.equals(rl.sweep(coins, GRID, 1050, workers=1, seed=1))
    assert not serial.equals(rl.sweep(coins, GRID, 1050, workers=1, version=2))


@pytest.mark.slow
def test_kernels_and_their_threads_work_in_a_pool_after_running_here(codes, monkeypatch):
    options = {"channels": ["deletion:0.16"], "trials": 40, "batch": 10, "timing": False}
    serial = rl.failure_curve(codes["one_word"], workers=1, **options)
    assert serial.equals(rl.failure_curve(codes["one_word"], workers=2, **options))
    rate = rl.information_rate("deletion:0.1", length=2**15)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "4")
    assert rate == rl.information_rate("deletion:0.1", length=2**15)


def test_a_rerun_computes_only_what_is_missing(tmp_path):
    calls = []

    def task(rng, trials):
        calls.append(trials)
        return {"sum": float(rng.random())}

    for trials in (200, 200, 300):
        found = rl.sweep(task, [{}], trials, store=tmp_path / "c.csv", workers=1)
    assert calls == [100, 100, 100]
    assert found.equals(rl.sweep(task, [{}], 300, workers=1))


def wait_for_rows(path, count):
    for _ in range(3000):
        if path.exists() and path.read_bytes().count(b"\n") > count:
            return
        time.sleep(0.02)
    raise TimeoutError


@pytest.mark.slow
def test_a_killed_sweep_resumes_and_two_sweeps_share_a_store(coins, tmp_path):
    store = tmp_path / "c.csv"
    first = subprocess.Popen([sys.executable, "-c", SCRIPT, store])
    wait_for_rows(store, 10)
    first.kill()
    first.wait()
    before = {row.batch for row in Store(store).read()}
    pair = [subprocess.Popen([sys.executable, "-c", SCRIPT, store]) for _ in range(2)]
    assert [process.wait() for process in pair] == [0, 0]
    after = {row.batch for row in Store(store).read()}
    assert before < after and len(after) == 200
    assert rl.read_counts(store).trials.tolist() == [500, 500]
    assert rl.sweep(coins, GRID, 500, batch=5, store=store).equals(rl.sweep(coins, GRID, 500, batch=5, workers=1))


def test_a_torn_tail_is_set_aside_and_other_damage_is_named(coins, tmp_path):
    store = tmp_path / "c.csv"
    whole = rl.sweep(coins, GRID, 200, store=store, workers=1)
    store.write_bytes(store.read_bytes()[:-5])
    with pytest.warns(UserWarning, match="unfinished"):
        assert whole.equals(rl.sweep(coins, GRID, 200, store=store, workers=1))
    assert whole.equals(rl.sweep(coins, GRID, 200, store=store, workers=1))
    assert store.read_text().count("\n") == 5
    assert (tmp_path / "c.csv.torn").read_text().startswith("2,h")
    store.write_text(store.read_text().replace('heads"":', 'heads"":9', 1))
    with pytest.raises(ValueError, match="line 2 is damaged"):
        rl.sweep(coins, GRID, 200, store=store)


def test_a_store_saved_by_a_spreadsheet_still_grows(coins, tmp_path):
    store = tmp_path / "c.csv"
    text = io.StringIO()
    rl.sweep(coins, GRID, 100, store=store, workers=1)
    csv.writer(text, delimiter=";").writerows([["My counts"], *csv.reader(store.read_text().splitlines())])
    store.write_bytes(text.getvalue().encode("utf-16"))
    assert rl.sweep(coins, GRID, 200, store=store, workers=1).equals(rl.sweep(coins, GRID, 200, workers=1))
    assert len(Store(store).read()) == 4


@given(st.floats(0, 0.999), st.binary(max_size=2), st.booleans())
def test_damage_never_changes_a_count(coins, tmp_path_factory, where, patch, cut):
    store = tmp_path_factory.mktemp("store") / "c.csv"
    rl.sweep(coins, GRID, 200, store=store, workers=1)
    truth = Store(store).read()
    data = store.read_bytes()
    at = int(where * len(data))
    store.write_bytes(data[:at] + (b"" if cut else patch + data[at + 1 :]))
    try:
        assert all(row in truth for row in Store(store).read())
    except ValueError as error:
        assert not cut
        assert "c.csv" in str(error)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_counts_even_if_a_worker_dies(coins, tmp_path):
    from distributed import Client, LocalCluster

    marker = str(tmp_path / "died")
    store = tmp_path / "c.csv"

    def deadly(rng, trials, p):
        if p == 0.5 and not os.path.exists(marker):
            open(marker, "w").close()
            os.kill(os.getpid(), signal.SIGKILL)
        return coins(rng, trials, p)

    deadly.__name__ = "coins"
    serial = rl.sweep(coins, GRID, 2000, workers=1)
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert serial.equals(rl.sweep(coins, GRID, 2000, scheduler=cluster.scheduler_address))
        for client in (cluster, cluster.scheduler_address):
            assert serial.equals(rl.sweep(coins, GRID, 2000, client=client))
        with Client(cluster) as client:
            assert serial.equals(rl.sweep(deadly, GRID, 2000, client=client, store=store))
    assert os.path.exists(marker)
    assert store.read_text().count("\n") == 41
