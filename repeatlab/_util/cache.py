"""A cache on disk for slow results that can always be computed again, such as designs.

Each entry has a checksum. joblib.Memory has none, and returns a wrong value from a damaged file.
"""

import hashlib
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import msgspec
import platformdirs

from .files import as_path, write_atomically

T = TypeVar("T")

# Every key includes the package's code as it was imported, so that no edit can leave a stale result.
_SOURCES = sorted(Path(__file__).parents[1].rglob("*.py"))
_SOURCE_DIGEST = hashlib.sha256(b"\0".join(path.read_bytes() for path in _SOURCES)).hexdigest()


def cache_folder() -> Path:
    """$REPEATLAB_CACHE, or else the platform's cache folder."""
    return as_path(os.environ.get("REPEATLAB_CACHE") or platformdirs.user_cache_dir("repeatlab"))


def remember(key: Sequence[object], kind: object, compute: Callable[[], T]) -> T:
    """`compute()`, a value of type `kind`, kept under the key. A damaged or unwritable cache only costs time."""
    name = hashlib.sha256(msgspec.json.encode([_SOURCE_DIGEST, key])).hexdigest()[:32]
    path = cache_folder() / f"{name}.json"

    def checksum(content: bytes) -> bytes:
        return hashlib.sha256(name.encode() + content).hexdigest().encode()

    with suppress(OSError, msgspec.MsgspecError):
        stated, _, content = path.read_bytes().partition(b"\n")
        if stated == checksum(content):
            return msgspec.json.decode(content, type=kind)
    value = compute()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        content = msgspec.json.encode(value)
        write_atomically(path, checksum(content) + b"\n" + content)
    return value
