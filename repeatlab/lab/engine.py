"""Running computations in seeded batches, of which a store keeps the finished ones. Every sweep and curve uses it."""

import math
import secrets
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from repeatlab._util.checks import as_seed, boolean, whole
from repeatlab._util.files import File
from repeatlab._util.progress import progress_bar

from .counts import as_counts, as_json
from .digests import UndescribedError, digest_of
from .ledger import Computation, Ledger, Task, subject_of
from .ownership import files_read
from .store import Row, Store, key_of
from .workers import Workers

STREAMS = 1  # part of every key and random stream. Raising it would orphan every stored count.
MOST_BATCHES = 10**7  # a limit: each is held in memory, and has a row in the store
RESERVED = ("rng", "trials")  # a task's first two arguments
_as_found: dict[str, str] = {}  # a value's digest after it changed its own state in a run, and what it was before


class NotStoredError(Exception):
    """An engine that may only look things up lacks a batch."""


def _run(task: Task, point: dict[str, object], row: Row) -> Row:
    """The row with its counts. The stream depends on the setting and the batch alone, and not on the worker."""
    setting_seed = int(key_of(row.setting).removeprefix("h"), 16)
    rng = np.random.default_rng([setting_seed, row.first])
    with files_read(subject_of(row.digest)) as files:
        counts = task(rng, row.trials, **point)
    if not isinstance(counts, Mapping | pd.Series) or set(counts.keys()) & {*point, *RESERVED}:
        raise ValueError(
            f"task must return a dict of counts whose names are not those of its arguments, got {counts!r:.80}"
        )
    return row._replace(counts=as_counts(counts), files=files)


class Engine:
    """One call of `sweep` or `failure_curve`, with the options that they share.

    `shipped` lists further stores, which are only read. With `computes` false, they alone must hold every batch.
    """

    def __init__(
        self,
        shipped: Sequence[Path] = (),
        computes: bool = True,
        /,
        *,
        batch: int | None = None,
        seed: int = 0,
        store: File | None = None,
        version: int | None = None,
        workers: int | None = None,
        client: object = None,
        scheduler: object = None,
        progress: bool = True,
    ) -> None:
        self.batch = None if batch is None else whole(batch, "batch", 1)
        self.seed = as_seed(seed)
        self.version = 1 if version is None else whole(version, "version")
        self.store = None if store is None else Store(store)
        self.vouches = version is not None and store is not None
        self.computes = computes
        self.workers = Workers(workers, client, scheduler)
        self.progress = boolean(progress, "progress")
        self._own = Ledger(self.store.read() if self.store and computes else [])
        self._shipped = Ledger(row for file in shipped for row in Store(file).read())
        self._digests: dict[int, tuple[object, str]] = {}  # by id
        self._cached: list[Any] = []  # functions whose caches may hold results for other variables or files

    def setting(self, name: str, parameters: Mapping[str, object]) -> dict[str, object]:
        """The JSON data whose hash names a computation's rows, and seeds its draws."""
        return {"task": name, "version": [STREAMS, self.version], "seed": self.seed, "parameters": as_json(parameters)}

    def digest(self, name: str, subject: object, rest: Mapping[str, object]) -> str:
        """The digest of a computation: of its task or code, and of the other values that it reads, by their names."""
        values = {label: self._digest_of(label, value) for label, value in rest.items()}
        return key_of({"": self._digest_of(name, subject)}) + "-" + key_of(values)

    def _digest_of(self, name: str, value: object) -> str:
        """One that cannot be described gets a digest that no other run has."""
        if id(value) not in self._digests:
            try:
                found = digest_of(value, self._cached) if self.store else str(id(value))
            except UndescribedError as error:
                found = secrets.token_hex()
                if self.computes:
                    culprit = "".join([name, *error.way])
                    warnings.warn(f"these counts are computed afresh on every run: {culprit} {error}", stacklevel=2)
            self._digests[id(value)] = value, _as_found.get(found, found)
        return self._digests[id(value)][1]

    @contextmanager
    def _own_changes(self) -> Iterator[None]:
        """What a task does to its own variables while it runs here, such as logging its calls, is no change of task."""
        try:
            yield
        finally:
            for value, before in self._digests.values() if self.store else ():
                with suppress(UndescribedError):
                    after = digest_of(value, [])
                    if after != before:
                        _as_found[after] = before

    def find(self, computation: Computation, first: int, trials: int) -> Row | None:
        """The stored row of this batch."""
        return self._own.find(computation, first, trials) or self._shipped.find(computation, first, trials)

    def run(self, goals: Mapping[Computation, int], name: str) -> dict[Computation, list[Row]]:
        """Each computation's rows, up to its number of trials. Only those that are not stored are run."""
        if sum(math.ceil(trials / one.batch) for one, trials in goals.items()) > MOST_BATCHES:
            raise ValueError(
                f"{max(goals.values())} trials at {len(goals)} point(s) make more than the limit of {MOST_BATCHES} "
                "batches; raise batch"
            )
        places = {
            one: [(one.key, one.digest, first, min(one.batch, trials - first)) for first in range(0, trials, one.batch)]
            for one, trials in goals.items()
        }
        wanted = {place: one for one in goals for place in places[one]}  # a point that is listed twice runs once
        found = {place: self.find(one, *place[2:]) for place, one in wanted.items()}
        done = {place: row for place, row in found.items() if row}
        missing = [(one.task, one.point, one.row(*place[2:])) for place, one in wanted.items() if place not in done]
        if missing and not self.computes:
            raise NotStoredError
        if self.computes:
            self._keep([row for row in done.values() if not self._own.holds(row)])
        for row in self._compute(missing, name) if missing else ():
            done[key_of(row.setting), row.digest, row.first, row.trials] = row
        return {one: [done[place] for place in places[one]] for one in goals}

    def _keep(self, rows: list[Row]) -> None:
        if self.store and rows:
            self.store.append(*rows)
        for row in rows:
            self._own.add(row)

    def _compute(self, jobs: list[tuple[Task, dict[str, object], Row]], name: str) -> list[Row]:
        """Run these batches, and keep each as it finishes."""
        if self.store:
            self.store.check_lock()
        while self._cached:
            self._cached.pop().cache_clear()
        jobs.sort(key=lambda job: job[2].first)  # so that a sweep that is stopped has served all points alike
        rows = []
        bar = progress_bar(self.progress, total=len(jobs), desc=name, unit="batch")
        with self._own_changes(), closing(self.workers.map(_run, jobs)) as results, bar:
            for row in results:
                self._keep([row])
                rows.append(row)
                bar.update()
        return rows
