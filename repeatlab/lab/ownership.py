"""Which code and files are the user's own, and which belong to a library."""

import os
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from hashlib import file_digest, sha256
from pathlib import Path
from types import ModuleType

from repeatlab._util.cache import cache_folder

_LIBRARIES = (  # their folders, this one's among them
    *{sysconfig.get_path(name) + os.sep for name in ("stdlib", "platstdlib", "purelib", "platlib")},
    str(Path(__file__).parents[1]) + os.sep,
    "<frozen ",
)
_SYSTEM = ("/dev/", "/etc/", "/proc/", "/sys/", "/usr/share/")
_PROGRAMS = (".py", ".pyc", ".nbi", ".nbc")  # and numba's compiled ones
_DIGITS = 16  # of a file's hash
_read_before: dict[str, tuple[set[str], dict[str, str]]] = {}  # by reader: its first call's files, and all contents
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


def content_of(path: str) -> str:
    """A hash of what a file holds, or of the names in a folder; or '' if it cannot be read."""
    try:
        if os.path.isdir(path):
            return sha256(ascii(sorted(os.listdir(path))).encode()).hexdigest()[:_DIGITS]
        with open(path, "rb") as opened:
            return file_digest(opened, "sha256").hexdigest()[:_DIGITS]
    except OSError:
        return ""


@cache
def _start_watching() -> None:
    """Python cannot remove an audit hook, so there is one for the whole process."""

    def hook(event: str, arguments: tuple) -> None:
        if event not in ("open", "os.listdir", "os.scandir") or getattr(_watch, "opened", None) is None:
            return
        if event == "open":
            _watch.opened.append((arguments[0], arguments[2]))
        elif "importlib" not in sys._getframe(1).f_code.co_filename:  # an import lists the folders on its path
            _watch.opened.append((arguments[0] or ".", os.O_RDONLY))

    sys.addaudithook(hook)


def _is_data(path: str) -> bool:
    """Whether this could be the user's data, and is no program, cache, pipe or part of the system."""
    full = os.path.abspath(path)
    if in_a_library(full + os.sep) or full.startswith((*_SYSTEM, str(cache_folder()))) or full.endswith(_PROGRAMS):
        return False
    is_missing = not os.path.exists(full) and not any(part[:1] in ".<" for part in Path(full).parts)  # and no setting
    return is_missing or os.path.isfile(full) or os.path.isdir(full)


@contextmanager
def files_read(reader: str) -> Iterator[dict[str, str]]:
    """Yield a dict that afterwards holds `content_of` the data that this thread read, and did not write.

    A task may load a file once and keep it, so what the same `reader` read earlier in this process counts too: all of
    it if this call reads nothing, and otherwise what its first call read.
    """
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
    named = [(os.fsdecode(path), flags) for path, flags in opened if not isinstance(path, int)]
    written = {path for path, flags in named if flags & (os.O_WRONLY | os.O_CREAT)}
    read = {path: content_of(path) for path in {path for path, _ in named} - written if _is_data(path)}
    first, earlier = _read_before.setdefault(reader, (set(read), {}))
    earlier |= read
    contents |= {path: earlier[path] for path in (first | set(read) if read else earlier)}
