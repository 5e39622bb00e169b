"""Running jobs in local processes or on a Dask cluster, with the caller's present code, and ending them with it."""

import os
import pickle
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from typing import Any

import cloudpickle
import joblib
import psutil

from ..support.machine import cores
from .identity import digest, is_users

# joblib replaces a worker whose memory grew, as the trellis's scratch space makes it do. No work is lost.
warnings.filterwarnings("ignore", "A worker stopped while some jobs")
_edited: dict[str, int] = {}  # when each of the user's modules was last saved
_generation = [0]  # how often one was found changed


def _pack(task: Any) -> bytes:
    """The task with the code and globals of its own module, since a worker's copy of that module may be older."""
    function = getattr(task, "func", task)
    module = sys.modules.get(getattr(function, "__module__", None) or "")
    if is_users(module) and module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
        cloudpickle.register_pickle_by_value(module)
        try:
            with suppress(TypeError, pickle.PicklingError):  # a global cannot travel, so the worker must import it
                return bytes(cloudpickle.dumps(task))
        finally:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(task))
    except (TypeError, pickle.PicklingError) as error:
        raise ValueError(f"task cannot be sent to other processes ({error}); pass workers=1") from None


def _call(run: Callable[..., Any], packed: bytes, job: Any) -> Any:
    return run(pickle.loads(packed), job)


def _surroundings() -> str:
    """Changes whenever idle workers would be out of date: a module was edited, or the folder or environment differs."""
    for module in filter(is_users, list(sys.modules.values())):
        with suppress(OSError):
            file = str(module.__file__)
            saved = os.stat(file).st_mtime_ns
            _generation[0] += _edited.setdefault(file, saved) != saved
            _edited[file] = saved
    variables = {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"}
    return digest([_generation, os.getcwd(), sys.path, variables])


def _follow(parent: int, surroundings: str) -> None:
    """In a worker: exit when the parent does, however it ends. New `surroundings` make joblib start new workers."""

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.3)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def locally(run: Callable[..., Any], task: Any, jobs: list[Any], workers: int) -> Generator[Any, None, None]:
    """Yield each `run(task, job)` as it finishes. The workers share this process's cores between them."""
    if workers == 1 or len(jobs) <= 1:
        yield from (run(task, job) for job in jobs)
        return
    packed, start = _pack(task), {"initializer": _follow, "initargs": (os.getpid(), _surroundings())}
    with joblib.parallel_config("loky", inner_max_num_threads=max(1, cores() // workers), **start):
        pool = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        results = pool(joblib.delayed(_call)(run, packed, job) for job in jobs)
    with closing(results):
        yield from results


class _Opaque:
    """Dask would look inside a tuple or a dict for tasks of its own."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __call__(self) -> Any:
        return _call(*self.arguments)


def client_or_address(client: Any, scheduler: Any) -> tuple[Any, str | None]:
    """A cluster or an address that is given as the client is taken as the scheduler, and the other way round."""
    if hasattr(scheduler, "submit") and client is None:
        client, scheduler = scheduler, None
    if client is None:
        return None, getattr(scheduler, "scheduler_address", scheduler)
    if all(hasattr(client, name) for name in ("submit", "status", "loop")):
        return client, None
    if not isinstance(address := getattr(client, "scheduler_address", client), str) or ":" not in address:
        raise ValueError(f"client must be a Dask Client, a Dask cluster or a scheduler's address, got {client!r:.60}")
    return None, address


def on_cluster(
    run: Callable[..., Any], task: Any, jobs: list[Any], client: Any, scheduler: str | None
) -> Generator[Any, None, None]:
    """`locally`, but on a Dask client, or on the scheduler at an address."""
    try:
        import distributed
    except ImportError:
        raise ValueError("scheduler needs Dask: install repeatlab with its 'cluster' extra") from None
    own, packed, futures, done = client is None, _pack(task), [], 0
    client = client or distributed.Client(scheduler, set_as_default=False, timeout=15)
    try:
        futures = [client.submit(_Opaque(run, packed, job), pure=False) for job in jobs]
        for future, result in distributed.as_completed(futures, with_results=True, loop=client.loop):
            if future.cancelled():
                raise CancelledError
            yield result
            done += 1
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | distributed.comm.CommClosedError):
            raise
        raise ConnectionError(
            f"the Dask cluster was lost after {done} of {len(jobs)} batches; a store keeps the finished ones"
        ) from None
    finally:
        if client.status == "running":
            with suppress(OSError, CancelledError):
                client.cancel(futures)
        if own:
            client.close()
