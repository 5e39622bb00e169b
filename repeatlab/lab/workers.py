"""Running jobs in local processes or on a Dask cluster, with the caller's present code, and ending them with it."""

import os
import pickle
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from typing import Any, TypeVar

import cloudpickle
import joblib
import psutil

from repeatlab._util.checks import whole
from repeatlab._util.machine import cores

from .keys import digest
from .ownership import is_users

# joblib replaces a worker whose memory grew, as the trellis's scratch space makes it do. No work is lost.
warnings.filterwarnings("ignore", "A worker stopped while some jobs")
_WATCH_SECONDS = 0.3  # between a worker's looks at its parent: soon enough for a person, and next to no work
_CONNECT_SECONDS = 15  # after which a scheduler's address is taken to be wrong
_MOST_WORKERS = 4096  # more processes than one machine has cores, so surely a mistake
T = TypeVar("T")
Job = tuple[object, ...]  # the arguments of one call
_saved_at: dict[str, int] = {}  # when each of the user's modules was last saved
_edit_count = 0  # how often one was found changed


@contextmanager
def _users_code_by_value() -> Iterator[None]:
    """Within this context a pickle holds the user's code and globals, of which a worker's own copy may be older."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for name, module in list(sys.modules.items()) if is_users(module) and module.__name__ == name]
    added = [module for module in modules if module.__name__ not in registered]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def _pack(jobs: Sequence[Job]) -> list[list[bytes]]:
    """The jobs' arguments as pickles. One that many jobs share is pickled once."""
    arguments = {id(argument): argument for job in jobs for argument in job}
    pickles = {key: cloudpickle.dumps(argument) for key, argument in arguments.items()}
    return [[pickles[id(argument)] for argument in job] for job in jobs]


def _call(run: Callable[..., T], packed: list[bytes]) -> T:
    """In a worker: run a job that `_pack` packed."""
    return run(*map(pickle.loads, packed))


def _count_edits() -> int:
    """How often a module of the user's was found changed so far. To import another module is no change."""
    global _edit_count
    for module in filter(is_users, list(sys.modules.values())):
        file = str(module.__file__)
        with suppress(OSError):
            saved = os.stat(file).st_mtime_ns
            if file in _saved_at and _saved_at[file] != saved:
                _edit_count += 1
            _saved_at[file] = saved
    return _edit_count


def _surroundings() -> str:
    """A digest that changes when idle workers go out of date: by an edit, or a change of folder or environment."""
    variables = dict(os.environ)
    variables.pop("PYTEST_CURRENT_TEST", None)  # or else every test would start new workers
    return digest([_count_edits(), os.getcwd(), sys.path, variables])


def _follow(parent: int, surroundings: str) -> None:
    """In a worker: exit when the parent does, however it ends. New `surroundings` make joblib start new workers."""

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _locally(run: Callable[..., T], jobs: list[list[bytes]], workers: int) -> Generator[T, None, None]:
    """Yield each job's result as it finishes. The workers share this process's cores between them."""
    on_start = {"initializer": _follow, "initargs": (os.getpid(), _surroundings())}
    threads_each = max(1, cores() // workers)
    with joblib.parallel_config("loky", inner_max_num_threads=threads_each, **on_start):
        pool = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        results = pool(joblib.delayed(_call)(run, job) for job in jobs)
    with closing(results):
        yield from results


def _client_or_address(client: object, scheduler: object) -> tuple[Any, str | None]:
    """A Dask client and a scheduler's address, of which one at least is None.

    A cluster or an address that is given as the client is taken as the scheduler, and the other way round.
    """
    given = scheduler if client is None else client
    if given is None or given == "":
        return None, None
    if all(hasattr(given, name) for name in ("submit", "status", "loop")):
        return given, None
    address = getattr(given, "scheduler_address", given)
    if not isinstance(address, str) or (client is not None and ":" not in address):
        raise ValueError(f"client must be a Dask Client, a Dask cluster or a scheduler's address, got {given!r:.60}")
    return None, address


def _on_cluster(
    run: Callable[..., T], jobs: list[list[bytes]], client: Any, scheduler: str | None
) -> Generator[T, None, None]:
    """`_locally`, but on a Dask client, or on the scheduler at an address."""
    try:
        import distributed
    except ImportError:
        raise ValueError("scheduler needs Dask: install repeatlab with its 'cluster' extra") from None
    connects_itself = client is None
    if connects_itself:
        client = distributed.Client(scheduler, set_as_default=False, timeout=_CONNECT_SECONDS)
    futures = []
    done = 0
    try:
        futures = [client.submit(_call, run, job, pure=False) for job in jobs]
        for future, result in distributed.as_completed(futures, with_results=True, loop=client.loop):
            if future.cancelled():
                raise CancelledError
            yield result
            done += 1
    except Exception as error:
        was_cut_off = isinstance(error, CancelledError | distributed.comm.CommClosedError)
        if client.status == "running" and not was_cut_off:
            raise  # the task's own error
        raise ConnectionError(
            f"the Dask cluster was lost after {done} of {len(jobs)} batches; a store keeps the finished ones"
        ) from None
    finally:
        if client.status == "running":
            with suppress(OSError, CancelledError):
                client.cancel(futures)
        if connects_itself:
            client.close()


class Workers:
    """Where jobs run: here, in local processes, or on a cluster."""

    def __init__(self, workers: int | None, client: object, scheduler: object) -> None:
        self.client, self.scheduler = _client_or_address(client, scheduler)
        self.has_cluster = self.client is not None or bool(self.scheduler)
        self.is_asked_for = self.has_cluster or workers is not None
        count = -1 if workers is None else whole(workers, "workers", -_MOST_WORKERS, _MOST_WORKERS)
        if count == 0:
            raise ValueError("workers must be at least 1, or -1 for every core; got 0")
        self.count = count if count > 0 else max(1, cores() + 1 + count)  # as in joblib, -2 is all cores but one

    def _packed(self, jobs: Sequence[Job]) -> list[list[bytes]] | None:
        """The jobs, ready to travel; or None if they cannot, and no one asked that they should."""
        with suppress(TypeError, pickle.PicklingError), _users_code_by_value():
            return _pack(jobs)
        try:
            return _pack(jobs) if self.is_asked_for else None  # a global cannot travel, so a worker must import it
        except (TypeError, pickle.PicklingError) as error:
            raise ValueError(f"task cannot be sent to other processes ({error}); pass workers=1") from None

    def map(self, run: Callable[..., T], jobs: Sequence[Job]) -> Generator[T, None, None]:
        """Yield each `run(*job)` as it finishes."""
        travels = self.has_cluster or (self.count > 1 and len(jobs) > 1)
        packed = self._packed(jobs) if travels else None
        if packed is None:
            return (run(*job) for job in jobs)
        if self.has_cluster:
            return _on_cluster(run, packed, self.client, self.scheduler)
        return _locally(run, packed, self.count)
