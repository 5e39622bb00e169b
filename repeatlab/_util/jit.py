"""How kernels are compiled and cached. A cache that is damaged, full or read-only costs time, and nothing else.

Kernels use plain loops. numba compiles each NumPy function that they call, at a tenth of a second or more, and the
first assignment of one array to a slice of another takes over a second.
"""

import hashlib
import multiprocessing
import os
import pickle
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, event, serialize
from numba.extending import register_jitable

# numba notices edits only to a kernel's own file. simd.py is the one other file that kernels
# call into, so its digest goes into the name under which they are cached.
_STAMP = hashlib.sha256(Path(__file__).with_name("simd.py").read_bytes()).hexdigest()[:8]
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _SealedFiles(caching.IndexDataCacheFile):
    """numba's files, but each kernel carries its key and a checksum. Damaged machine code could do anything."""

    def _load_index(self) -> dict[object, str]:
        with suppress(Exception):  # unpickling damaged bytes can raise anything
            return dict(super()._load_index())
        return {}

    def save(self, key: object, compiled: object) -> None:
        """Store the kernel with what `load` checks."""
        data = self._dump(((self._version, self._source_stamp, key), compiled))
        super().save(key, (hashlib.sha256(data).digest(), data))

    def load(self, key: object) -> object:
        """The compiled kernel, or None if it is missing, damaged or out of date."""
        with suppress(Exception):
            checksum, data = super().load(key)
            if hashlib.sha256(data).digest() == checksum:
                stamp, compiled = pickle.loads(data)
                # The index is written first, so after a failed write it may point at an older kernel's file.
                return compiled if stamp == (self._version, self._source_stamp, key) else None
        return None


class _Cache(caching.FunctionCache):
    """numba's cache of one kernel, in sealed files. A write that fails gives only a warning."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        # A constant is compiled in, so one that was imported from another file must be in the stamp too.
        constants = {name: value for name, value in function.__globals__.items() if type(value) in (int, float)}
        stamp = self._impl.locator.get_source_stamp(), constants
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:
            _warn_uncached()


@cache  # so that it warns once
def _warn_uncached() -> None:
    warnings.warn(
        "compiled kernels cannot be saved, so they are compiled on every run; set NUMBA_CACHE_DIR to another folder",
        stacklevel=1,
    )


class _Announcer(event.Listener):
    """Says that our kernels are being compiled: once in a program, and in a notebook while any cell waits for that."""

    said = False

    def on_start(self, happening: event.Event) -> None:
        from .progress import CellLine, in_notebook, is_quiet, shell  # it loads tqdm, which decoding does not need

        ours = str(happening.data["dispatcher"].py_func.__module__).startswith("repeatlab.")  # a jitclass has None
        is_worker = multiprocessing.parent_process() is not None  # its parent shows a bar
        if not ours or self.said or is_quiet() or is_worker:
            return
        self.said = True
        notice = "repeatlab: compiling numerical code for its first use, for up to a minute"
        if not in_notebook():
            with suppress(OSError):
                print(notice, file=sys.stderr)
            return
        line = CellLine()
        line.write(notice)
        events = shell().events

        def clear() -> None:
            line.write(" ")
            self.said = False
            events.unregister("post_execute", clear)

        events.register("post_execute", clear)

    def on_end(self, happening: event.Event) -> None:
        """Nothing more is said."""


event.register("numba:compile", _Announcer())

# To return an array, a kernel calls this Python function, and does not expect it to raise. So Ctrl-C at that moment
# could crash the interpreter. Behind a cache, which is written in C, it runs no Python after its first call.
if hasattr(serialize, "_numba_unpickle"):
    serialize._numba_unpickle = cache(serialize._numba_unpickle)


def kernel(function: Callable[..., object], **options: Any) -> Any:
    """Compile on first use, without the GIL, and cache the result if any folder is writable."""
    function.__qualname__ += f"_{_STAMP}"
    if os.environ.get("NUMBA_BOUNDSCHECK"):  # numba's cache does not tell checked code from unchecked
        function.__qualname__ += "_checked"
    options = {"nogil": True, **_OPTIONS, **options}
    compiled = numba.njit(**options)(function)
    try:
        compiled._cache = _Cache(function)
    except (RuntimeError, OSError):
        _warn_uncached()
    return compiled


def lean(function: Callable[..., object]) -> Any:
    """A kernel that allocates nothing, and so needs no reference counting in its loops."""
    return kernel(function, _nrt=False)


def tight(function: Callable[..., object]) -> Any:
    """A part of a kernel that allocates nothing, and is compiled into it. Called from Python, it runs as Python."""
    return register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function)
