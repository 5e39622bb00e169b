"""The file format of counts (docs/formats.md): CSV rows that are only ever appended."""

import csv
import errno
import hashlib
import io
import json
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from filelock import AcquireReturnProxy, FileLock

from repeatlab._util.cells import parse_table
from repeatlab._util.files import COMPRESSIONS, File, as_path, read_bytes, to_unicode, write_all, write_atomically

FORMAT = 2
Batch = tuple[str, int, int]  # its key, first trial and number of trials
_COLUMNS: dict[str, type] = {
    "format": int,
    "key": str,
    "first": int,
    "trials": int,
    "setting": str,
    "counts": str,
    "owner": str,
    "digest": str,
    "files": str,
    "check": str,
}
_OPTIONAL = ("owner", "digest", "files")  # a file of format 1 may lack these columns
_HEADER = ",".join(_COLUMNS).encode() + b"\n"
_START = _HEADER[: _HEADER.index(b"owner")]  # of every file of counts, with or without them
_MAX_BYTES = 2**30  # a limit
# Hexadecimal digits of each hash. They are part of the format.
_KEY_DIGITS = 16
_CHECK_DIGITS = 8
_SEAL_DIGITS = 4


def _compact(value: object) -> str:
    """JSON that is the same text for equal values."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"))


def _hash(value: object, digits: int) -> str:
    """A hash of JSON data. It starts with a letter, so that no spreadsheet takes it for a number."""
    return "h" + hashlib.sha256(_compact(value).encode()).hexdigest()[:digits]


def key_of(setting: Mapping[str, object]) -> str:
    """The name of a setting, which also seeds its random numbers."""
    return _hash(setting, _KEY_DIGITS)


class Row(NamedTuple):
    """The counts of trials `first` to `first + trials - 1` of one setting: task, version, seed and parameters."""

    setting: dict[str, Any]
    first: int
    trials: int
    counts: dict[str, Any]
    owner: str = ""  # in format 1, tells apart tasks of one name; in format 2, marks a task whose version was stated
    digest: str = ""  # of the computation; empty in format 1
    files: Mapping[str, str] = {}  # that the task read, and a hash of each

    @property
    def batch(self) -> Batch:
        """Which random numbers it drew."""
        return key_of(self.setting), self.first, self.trials


def _check(row: Row) -> str:
    """The hash that shows whether a row was damaged. It leaves out the owner."""
    identity = [row.digest, row.files] if row.digest else []
    return _hash([row.setting, row.first, row.trials, row.counts, *identity], _CHECK_DIGITS)


def _sealed(owner: str) -> str:
    """The owner has a check of its own, so that a reader that does not know this column can still check the row."""
    return owner + _hash(owner, _SEAL_DIGITS) if owner else ""


def _format(rows: Iterable[Row]) -> bytes:
    """The lines of the file for these rows."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        content = [_compact(row.setting), _compact(row.counts)]
        identity = [_sealed(row.owner), row.digest, _compact(row.files) if row.files else ""]
        writer.writerow([FORMAT if row.digest else 1, *row.batch, *content, *identity, _check(row)])
    return text.getvalue().encode()


def _checked_row(cells: dict[str, Any]) -> Row | None:
    """The row that these cells hold; None if it is not JSON, or if any of its three hashes disagrees."""
    sealed_owner = cells.get("owner", "").lower()
    owner = sealed_owner[: -(1 + _SEAL_DIGITS)]  # a hash is a letter and its digits
    stored = (cells["key"].lower(), sealed_owner, cells["check"].lower())
    try:
        setting = json.loads(cells["setting"])
        counts = json.loads(cells["counts"])
        files = json.loads(cells.get("files") or "{}")
        row = Row(setting, cells["first"], cells["trials"], counts, owner, cells.get("digest", "").lower(), files)
        computed = (key_of(setting), _sealed(owner), _check(row))
    except (ValueError, RecursionError):
        return None
    return row if stored == computed else None


def _parse(data: bytes, path: Path) -> list[Row]:
    """The rows in a file's content. A damaged one is refused."""
    if not data.strip():
        return []
    rows = []
    for line, cells in parse_table(to_unicode(data, path), _COLUMNS, path, _OPTIONAL):
        if cells["format"] not in (1, FORMAT):
            raise ValueError(
                f"{path}, line {line} has format {cells['format']}, and this release reads {FORMAT}; upgrade repeatlab"
            )
        row = _checked_row(cells)
        if row is None:
            raise ValueError(f"{path}, line {line} is damaged or was edited; delete the line to have it recomputed")
        rows.append(row)
    return rows


class Store:
    """One file of counts. Any number of processes may append to it."""

    def __init__(self, path: File) -> None:
        self.path = as_path(path, "store")

    def _load(self) -> tuple[list[Row], bytes]:
        """The rows, and the last line if a kill left it unfinished."""
        data = read_bytes(self.path, _MAX_BYTES) if self.path.exists() else b""
        try:
            return _parse(data, self.path), b""
        except ValueError:
            is_ours = _START.startswith(data[: len(_START)])
            if data.endswith(b"\n") or not is_ours:
                raise
        cut = data.rfind(b"\n") + 1
        return _parse(data[:cut], self.path), data[cut:]

    def read(self) -> list[Row]:
        """The finished rows, the earliest first."""
        rows, _ = self._load()
        return rows

    def _is_appendable(self) -> bool:
        """Whether the file is as we write it: uncompressed, with our header, and with its last line finished."""
        if not self.path.exists():
            return False
        with open(self.path, "rb") as file:
            if file.read(len(_HEADER)) != _HEADER:
                return False
            file.seek(-1, os.SEEK_END)
            is_finished = file.read() == b"\n"
        return is_finished and self.path.suffix.lower() not in COMPRESSIONS

    def _lock(self) -> AcquireReturnProxy:
        """Wait for the file's lock. A `with` block on the result releases it."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        try:
            return FileLock(f"{self.path}.lock").acquire()
        except (OSError, NotImplementedError) as error:
            cause = getattr(error, "strerror", None) or error
            advice = f"cannot be locked ({cause}); keep the store in a folder that is writable and supports locks"
            number = getattr(error, "errno", None) or errno.ENOLCK
            raise OSError(number, advice, f"{self.path}.lock") from None

    def check_lock(self) -> None:
        """Fail now if rows could not be added later, when their work would be lost."""
        with self._lock():
            pass

    def append(self, *rows: Row) -> None:
        """Add finished rows, under a lock."""
        with self._lock():
            if self._is_appendable():
                with open(self.path, "ab") as file:
                    write_all(file, _format(rows))
                    os.fsync(file.fileno())
                return
            before, unfinished = self._load()  # it is new, torn, compressed, or was saved by a spreadsheet
            if unfinished:
                with open(f"{self.path}.torn", "ab") as aside:
                    aside.write(unfinished + b"\n")
                warnings.warn(
                    f"the last line of {self.path} was unfinished; it is now in {self.path}.torn", stacklevel=2
                )
            write_atomically(self.path, _HEADER + _format([*before, *rows]))
