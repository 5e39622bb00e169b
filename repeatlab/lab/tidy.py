"""`read_counts`: a store as a tidy table."""

import errno
import json
import os
from collections import defaultdict

import pandas as pd

from repeatlab._util.files import File

from .counts import fill_with_zeros, total_of
from .ledger import subject_of
from .store import Row, Store
from .trials import lists_frames, tally


def _content(row: Row) -> str:
    return json.dumps([row.batch, row.counts], sort_keys=True)


def _by_computation(rows: list[Row]) -> list[list[Row]]:
    """The rows of each computation. One of format 1 that was vouched for stands in the store twice, and counts once."""
    vouched_for = {_content(row) for row in rows if row.digest and row.owner}
    groups = defaultdict(list)
    for row in rows:
        if row.digest or _content(row) not in vouched_for:
            groups[row.batch[0], row.digest or row.owner, json.dumps(row.files)].append(row)
    return list(groups.values())


def _without_overlap(rows: list[Row]) -> list[Row]:
    """Batches that share no trial. A sweep that grew from 150 trials to 200 has two that start at 100."""
    kept = []
    end = 0
    for row in sorted(rows, key=lambda row: (row.first, -row.trials)):
        if row.first >= end:
            kept.append(row)
            end = row.first + row.trials
    return kept


def _record(rows: list[Row]) -> tuple[dict[str, object], dict[str, object]]:
    """What names a computation, and its counts."""
    first = rows[0]
    setting = first.setting
    parameters = setting["parameters"]
    about = {"task": setting["task"], "version": setting["version"][-1], "seed": setting["seed"]}
    about["digest"] = first.digest
    listed = [row.counts for row in rows if lists_frames(row)]
    if listed:
        about["task"] = "transmissions"
        parameters = {"channel" if name == "on" else name: value for name, value in parameters.items()}
        counts = {"name": listed[0].get("name"), "length": listed[0]["sent"]} | tally(rows)
    else:
        counts = total_of(rows)
    taken = parameters.keys() | counts.keys()
    return {f"sweep_{name}" if name in taken else name: value for name, value in about.items()} | parameters, counts


def read_counts(path: File) -> pd.DataFrame:
    """Read a store that `sweep`, `failure_curve` or a `Study` wrote, in this or any earlier release.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    pandas.DataFrame
        A row for each computation, the earliest first: its ``task``, ``version``, ``seed`` and ``digest``, a column for
        each parameter, ``trials``, and a column for each count, added up over the batches. A task that was edited has
        a row for each of its forms, with another digest. Rows from release 0.3.0 or earlier have an empty one. If a
        parameter or count is itself named ``seed``, the sweep's is ``sweep_seed``, and likewise for the other three.
        A point of `failure_curve` has its code's ``name``, and for a `Code`, a hash of its file as ``code``.

    Examples
    --------
    >>> def heads(rng, trials, p):
    ...     return {"heads": (rng.random(trials) < p).sum()}
    >>> _ = rl.sweep(heads, {"p": [0, 1]}, trials=250, store="counts.csv", workers=1)
    >>> rl.read_counts("counts.csv").drop(columns="digest")
        task  version  seed  p  trials  heads
    0  heads        1     0  0     250      0
    1  heads        1     0  1     250    250
    """
    store = Store(path)
    if not store.path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    records = [_record(_without_overlap(rows)) for rows in _by_computation(store.read())]
    by_task = defaultdict(list)
    for about, counts in records:
        task, _, _, digest, *_ = about.values()
        by_task[task, subject_of(str(digest))].append(counts)
    for totals in by_task.values():  # as in a sweep, a count that a task does not return is 0
        fill_with_zeros(totals)
    columns = dict.fromkeys(name for part in zip(*records, strict=True) for fields in part for name in fields)
    return pd.DataFrame([about | counts for about, counts in records], columns=list(columns) or ["task", "trials"])
