"""`sweep`: a task over a grid of settings, in parallel, reproducibly, and resuming where it stopped."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from repeatlab._util.checks import whole
from repeatlab._util.files import File

from .counts import tabulate
from .engine import MOST_BATCHES, RESERVED, Engine
from .keys import digest, is_plain, owner_of
from .ledger import Computation, Task, Vouched

Grid: TypeAlias = Mapping[str, object] | Iterable[Mapping[str, object]] | pd.DataFrame
_BATCH = 100


def _values_of(entry: Any) -> list[object]:
    """The values that one entry of a dict of lists stands for. An endless iterator is cut just past the limit."""
    is_one_value = not np.iterable(entry) or isinstance(entry, str | bytes | Mapping | pd.DataFrame)
    if is_one_value:
        return [entry]
    return list(itertools.islice(entry, MOST_BATCHES + 1))


def _combinations(grid: Mapping[str, object]) -> list[dict[str, object]]:
    """Every point of a dict of lists."""
    axes = [_values_of(entry) for entry in grid.values()]
    if math.prod(map(len, axes)) > MOST_BATCHES:
        raise ValueError(f"grid has more than the limit of {MOST_BATCHES} points")
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]


def _is_point(point: object) -> bool:
    """Whether this can be passed to a task as its keyword arguments."""
    if not isinstance(point, Mapping):
        return False
    return all(isinstance(name, str) and name not in RESERVED for name in point)


def _points(grid: Grid) -> list[dict[str, object]]:
    """The points of a grid in any of its forms."""
    if isinstance(grid, pd.DataFrame):
        if any(grid.index.names):  # a named index is a parameter
            grid = grid.reset_index()
        points = grid.to_dict("records")
    elif isinstance(grid, Mapping):
        points = _combinations(grid)
    elif isinstance(grid, Iterable):
        points = list(grid)
    else:
        points = [grid]
    if not all(map(_is_point, points)):
        raise ValueError(
            "grid must be a dict of lists, a list of dicts or a frame, with parameters named other than rng and trials"
        )
    return [dict(point) for point in points]


def _vouched(task: Task) -> Vouched:
    """Rows with no owner go by the task's name alone, which is enough for a plain function."""
    owner = owner_of(task)
    return Vouched((owner, "") if is_plain(task) else (owner,), digest(owner), by_name=True)


def run_sweep(engine: Engine, task: Task, grid: Grid, trials: int) -> pd.DataFrame:
    """`sweep`, on a given engine."""
    if not callable(task):
        raise ValueError(f"task must be a function of rng, trials and the grid's parameters, got {task!r:.60}")
    points = _points(grid)
    trials = whole(trials, "trials", 1)
    name = task_name(task)
    name_in_keys = getattr(task, "__name__", type(task).__name__)  # for a partial, that is "partial"
    vouched = _vouched(task) if engine.vouches else None
    computations = []
    for point in points:
        setting = engine.setting(name_in_keys, point)
        identity = engine.digest(name, task, point)
        computations.append(Computation(task, point, setting, engine.batch or _BATCH, identity, vouched))
    rows = engine.run(dict.fromkeys(computations, trials), name)
    table = tabulate(points, list(rows.values()))
    if isinstance(grid, pd.DataFrame) and not any(grid.index.names):  # a named index has become columns
        return table.set_axis(grid.index)
    return table


def sweep(
    task: Task,
    grid: Grid,
    trials: int = 1,
    *,
    batch: int = _BATCH,
    seed: int = 0,
    store: File | None = None,
    version: int | None = None,
    workers: int | None = None,
    client: object = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run a simulation at each point of a grid, in batches and in parallel, and add up its counts.

    Each batch gets a random stream of its own, so the counts do not depend on the number of workers.

    Parameters
    ----------
    task : callable
        ``task(rng, trials, **point)`` runs that many trials, and returns a dict of counts. Numbers and booleans
        add up, lists add by position, and dicts by key. A count that is not returned is 0.
    grid : dict of lists, list of dicts, or DataFrame
        The points. A dict of lists stands for every combination.
    trials : int
        For each point.
    batch : int
        The most trials in one call of `task`.
    seed : int
    store : str or path, optional
        A CSV file that keeps finished batches, so that they are not run again. `read_counts` opens it. A count is used
        again only if nothing that the task can read has changed: its body, your functions that it calls, their
        variables, and the files that it opens. If one of those cannot be described, as a lock cannot, the sweep runs
        afresh, and a warning names it.
    version : int, optional
        Another version draws other random numbers; the default is 1. Stating it also vouches that `task` is the one
        that wrote any rows without a digest, from release 0.3.0 or earlier, which otherwise are computed again.
    workers : int, optional
        Local processes. The default, like -1, is one for each core.
    client, scheduler : optional
        A Dask client, or a Dask scheduler's address, to run on instead.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    pandas.DataFrame
        A row for each point: its parameters, ``trials``, and the counts.

    Examples
    --------
    >>> def survivors(rng, trials, d):
    ...     return {"arrived": len(rl.channel([d, 1 - d]).transmit([1] * trials, rng))}
    >>> rl.sweep(survivors, {"d": [0, 0.5]}, trials=1000, workers=1)
         d  trials  arrived
    0  0.0    1000     1000
    1  0.5    1000      ...
    """
    engine = Engine(
        batch=batch,
        seed=seed,
        store=store,
        version=version,
        workers=workers,
        client=client,
        scheduler=scheduler,
        progress=progress,
    )
    return run_sweep(engine, task, grid, trials)


def task_name(task: object) -> str:
    """The name of the function behind a task, for its progress bar and its file."""
    name = getattr(task, "__name__", None)
    if name:
        return str(name)
    if hasattr(task, "func"):  # a partial
        return task_name(task.func)
    return type(task).__name__
