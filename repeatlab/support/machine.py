"""The cores and memory that this process may use, and a pool of threads over those cores."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

import joblib
import psutil

A = TypeVar("A")
B = TypeVar("B")
_quota = cache(joblib.cpu_count)  # it honours a container's limit


def cores() -> int:
    """The number of cores that this process may use. Process pools set NUMBA_NUM_THREADS to a worker's share."""
    if os.environ.get("NUMBA_NUM_THREADS", "").isdigit():
        return max(1, int(os.environ["NUMBA_NUM_THREADS"]))
    return int(min(_quota(), len(os.sched_getaffinity(0))) if hasattr(os, "sched_getaffinity") else _quota())


def memory(root: Path = Path("/")) -> int:
    """Bytes: the machine's, or the tightest limit of a container, a batch job or `ulimit -v`."""
    limits, groups = [psutil.virtual_memory().total], [Path(".")]
    with suppress(OSError):
        groups += [Path(line.split(":", 2)[2][1:]) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    for group in {ancestor for own in groups for ancestor in (own, *own.parents)}:
        for name in (f"{group}/memory.max", f"memory/{group}/memory.limit_in_bytes"):  # cgroups 2 and 1
            with suppress(OSError, ValueError):
                limits.append(int((root / "sys/fs/cgroup" / name).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return int(min(limit for limit in limits if limit > 0))


class Threads:
    """An ordered, lazy map over a pool of threads. Results never depend on the number of threads."""

    def __init__(self, count: int | None = None) -> None:
        self.count = count or cores()
        self._pool = ThreadPoolExecutor(self.count)

    def __enter__(self) -> "Threads":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def map(self, function: Callable[[A], B], items: Iterable[A], ahead: int = 8) -> Iterator[B]:
        """Yield `function(item)` in order, with each thread at most `ahead` items ahead of the caller."""
        if self.count == 1:
            yield from map(function, items)
            return
        pending: deque[Future[B]] = deque()
        for item in items:
            pending.append(self._pool.submit(function, item))
            if len(pending) >= ahead * self.count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def each(self, function: Callable[[A], B], items: Iterable[A]) -> list[B]:
        """`map` for many short jobs. The caller works too: waking it for every result would slow the others."""
        waiting, results = deque(enumerate(items)), {}

        def work() -> None:
            try:
                while True:
                    try:
                        index, item = waiting.popleft()
                    except IndexError:
                        return
                    results[index] = function(item)
            finally:
                waiting.clear()  # an error or an interrupt stops the other threads

        helpers = [self._pool.submit(work) for _ in range(min(self.count, len(waiting)) - 1)]
        work()
        for helper in helpers:
            helper.result()
        return [results[index] for index in range(len(results))]
