"""Which code and files are the user's own, and which belong to a library."""

import os
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from hashlib import file_digest
from pathlib import Path
from types import ModuleType

from ..support.cache import cache_folder

_LIBRARIES = (  # their folders, this one's among them
    *{sysconfig.get_path(name) + os.sep for name in ("stdlib", "platstdlib", "purelib", "platlib")},
    str(Path(__file__).parents[1]) + os.sep,
    "<frozen ",
)
_SYSTEM = ("/dev/", "/etc/", "/proc/", "/sys/", "/usr/share/")
_PROGRAMS = (".py", ".pyc", ".nbi", ".nbc")  # and numba's compiled ones
_DIGITS = 16  # of a file's hash
_watch = threading.local()  # a Dask worker runs several tasks at once


def in_a_library(file: str) -> bool:
    """Whether this file was installed, and so is not edited."""
    return file.startswith(_LIBRARIES) or f"{os.sep}site-packages{os.sep}" in file


def is_users(module: ModuleType | None) -> bool:
    """Whether the module was read from a file of the user's own, which they may edit while we run."""
    file = getattr(module, "__dict__", {}).get("__file__")
    return isinstance(file, str) and not in_a_library(file)


def is_library(module: ModuleType | None) -> bool:
    """Whether the module was installed. A notebook's has no file, and is not."""
    variables = getattr(module, "__dict__", {})
    name = variables.get("__name__", "__main__")
    place = variables.get("__file__") or next(iter(variables.get("__path__", [])), None)
    if name == "__main__":
        return False
    if place:
        return in_a_library(place)
    package = name.rpartition(".")[0]
    return name in sys.builtin_module_names or is_library(sys.modules.get(package))


def content_of(file: str) -> str:
    """A hash of what the file holds, or '' if it cannot be read."""
    try:
        with open(file, "rb") as opened:
            return file_digest(opened, "sha256").hexdigest()[:_DIGITS]
    except OSError:
        return ""


@cache
def _start_watching() -> None:
    """Python cannot remove an audit hook, so there is one for the whole process."""

    def hook(event: str, arguments: tuple) -> None:
        if event == "open" and getattr(_watch, "opened", None) is not None:
            _watch.opened.append(arguments)

    sys.addaudithook(hook)


def _is_data(file: str) -> bool:
    """Whether this is a file of the user's data, and no program, cache or part of the system."""
    full = os.path.abspath(file)
    if in_a_library(full) or full.startswith((*_SYSTEM, str(cache_folder()) + os.sep)):
        return False
    return not full.endswith(_PROGRAMS) and os.path.isfile(full)


@contextmanager
def files_read() -> Iterator[dict[str, str]]:
    """Yield a dict that afterwards holds `content_of` each data file that this thread read and did not write."""
    _start_watching()
    contents: dict[str, str] = {}
    outer = getattr(_watch, "opened", None)
    opened: list[tuple] = []
    _watch.opened = opened
    try:
        yield contents
    finally:
        _watch.opened = outer
    if outer is not None:  # a task may run sweeps of its own
        outer += opened
    named = [(os.fsdecode(file), flags) for file, _, flags in opened if not isinstance(file, int)]
    written = {file for file, flags in named if flags & (os.O_WRONLY | os.O_RDWR)}
    read = {file for file, _ in named} - written
    contents.update({file: content_of(file) for file in read if _is_data(file)})
