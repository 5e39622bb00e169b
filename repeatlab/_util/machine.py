"""The cores and memory that this process may use, and a pool of threads over those cores."""

import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

import joblib
import psutil

from .checks import whole

A = TypeVar("A")
B = TypeVar("B")
_MOST_THREADS = 1024
_quota = cache(joblib.cpu_count)  # it honours a container's limit, and the affinity of the process


def cores() -> int:
    """The number of cores that this process may use. Process pools set NUMBA_NUM_THREADS to a worker's share."""
    share = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, int(share)) if share.isdigit() else int(_quota())


def memory(root: Path = Path("/")) -> int:
    """Bytes: the machine's, or the tightest limit of a container, a batch job or `ulimit -v`."""
    limits = [psutil.virtual_memory().total]
    groups = {Path()}  # the Linux control groups that bind this process: its own, and all that hold them
    with suppress(OSError):
        for own in map(Path, re.findall(r":/(.*)", (root / "proc/self/cgroup").read_text())):
            groups.update([own, *own.parents])
    for group in groups:
        for name in (f"{group}/memory.max", f"memory/{group}/memory.limit_in_bytes"):  # cgroups 2 and 1
            with suppress(OSError, ValueError):  # there is no such file, or it says "max"
                limits.append(int((root / "sys/fs/cgroup" / name).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        limits.extend(psutil.Process().rlimit(psutil.RLIMIT_AS))
    return int(min(limit for limit in limits if limit > 0))  # -1 stands for no limit


class Threads:
    """An ordered, lazy map over a pool of threads. Results never depend on the number of threads."""

    def __init__(self, count: int | None = None) -> None:
        self.count = count or cores()
        self._pool = ThreadPoolExecutor(self.count)

    @classmethod
    def asked(cls, threads: object) -> "Threads":
        """The pool for a user's argument `threads`, where None means all cores."""
        return cls(None if threads is None else whole(threads, "threads", 1, _MOST_THREADS))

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
        waiting = deque(enumerate(items))
        results: dict[int, B] = {}

        def work() -> None:
            try:
                while True:
                    try:  # another thread could take the last job between a test and a pop
                        index, item = waiting.popleft()
                    except IndexError:
                        return
                    results[index] = function(item)
            finally:
                waiting.clear()  # an error or an interrupt stops the other threads

        others = [self._pool.submit(work) for _ in range(min(self.count, len(waiting)) - 1)]
        work()
        for other in others:
            other.result()
        return [results[index] for index in range(len(results))]
