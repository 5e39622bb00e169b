"""The file format of counts (docs/formats.md): CSV rows that are only ever appended."""

import csv
import errno
import hashlib
import io
import json
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from filelock import AcquireReturnProxy, FileLock

from ..support.files import COMPRESSIONS, File, as_path, read_bytes, to_unicode, write_all, write_atomically
from .tables import parse_table

FORMAT = 1
Name = tuple[str, int, int, str]
_COLUMNS: dict[str, type] = {
    "format": int,
    "key": str,
    "first": int,
    "trials": int,
    "setting": str,
    "counts": str,
    "owner": str,  # a file may lack this column
    "check": str,
}
_HEADER = ",".join(_COLUMNS).encode() + b"\n"
_START = _HEADER[: _HEADER.index(b"owner")]


def _compact(value: Any) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"))


def _hash(value: Any, digits: int) -> str:
    """It starts with a letter, so that no spreadsheet takes it for a number."""
    return "h" + hashlib.sha256(_compact(value).encode()).hexdigest()[:digits]


def key_of(setting: dict[str, Any]) -> str:
    """The name of a setting, which also seeds its random numbers."""
    return _hash(setting, 16)


class Row(NamedTuple):
    """The counts of trials `first` to `first + trials - 1` of one setting: task, version, seed and parameters."""

    setting: dict[str, Any]
    first: int
    trials: int
    counts: dict[str, Any]
    owner: str = ""  # tells apart tasks of one name

    @property
    def name(self) -> Name:
        """What makes two rows the same batch."""
        return key_of(self.setting), self.first, self.trials, self.owner


def _sealed(owner: str) -> str:
    """The owner has a check of its own, so that a reader that does not know this column can still check the row."""
    return owner and owner + _hash(owner, 4)


def _format(rows: Iterable[Row]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [FORMAT, *row.name[:3], _compact(row.setting), _compact(row.counts), _sealed(row.owner), _hash(row[:4], 8)]
        for row in rows
    )
    return text.getvalue().encode()


def _parse(data: bytes, path: Path) -> list[Row]:
    rows = []
    for line, cells in parse_table(to_unicode(data, path), _COLUMNS, path, ("owner",)) if data.strip() else []:
        if cells["format"] != FORMAT:
            raise ValueError(
                f"{path}, line {line} has format {cells['format']}, and this release reads {FORMAT}; upgrade repeatlab"
            )
        try:
            row = Row(json.loads(cells["setting"]), cells["first"], cells["trials"], json.loads(cells["counts"]))
            row = row._replace(owner=(sealed := cells.get("owner", "").lower())[:-5])
            whole = sealed == _sealed(row.owner) and (cells["key"].lower(), cells["check"].lower()) == (
                key_of(row.setting),
                _hash(row[:4], 8),
            )
        except (ValueError, RecursionError):
            whole = False
        if not whole:
            raise ValueError(f"{path}, line {line} is damaged or was edited; delete the line to have it recomputed")
        rows.append(row)
    return rows


class Store:
    """One file of counts. Any number of processes may append to it."""

    def __init__(self, path: File) -> None:
        self.path = as_path(path, "store")

    def _load(self) -> tuple[list[Row], bytes]:
        """The rows, and the last line if a kill left it unfinished."""
        data = read_bytes(self.path, 2**30) if self.path.exists() else b""
        try:
            return _parse(data, self.path), b""
        except ValueError:
            if data.endswith(b"\n") or not _START.startswith(data[: len(_START)]):
                raise
        cut = data.rfind(b"\n") + 1
        return _parse(data[:cut], self.path), data[cut:]

    def read(self) -> dict[Name, Row]:
        """The finished rows by name. If two sweeps computed the same row, it counts once."""
        return {row.name: row for row in self._load()[0][::-1]}

    def _is_tidy(self) -> bool:
        with open(self.path, "rb") as file:
            start = file.read(len(_HEADER))
            return start == _HEADER and file.seek(-1, os.SEEK_END) > 0 and file.read() == b"\n"

    def _lock(self) -> AcquireReturnProxy:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        try:
            return FileLock(f"{self.path}.lock").acquire()
        except (OSError, NotImplementedError) as error:
            cause = getattr(error, "strerror", None) or error
            advice = f"cannot be locked ({cause}); keep the store in a folder that is writable and supports locks"
            raise OSError(getattr(error, "errno", None) or errno.ENOLCK, advice, f"{self.path}.lock") from None

    def check_lock(self) -> None:
        """Fail now if rows could not be added later, when their work would be lost."""
        with self._lock():
            pass

    def append(self, *rows: Row) -> None:
        """Add finished rows, under a lock."""
        with self._lock():
            if self.path.exists() and self._is_tidy() and self.path.suffix.lower() not in COMPRESSIONS:
                with open(self.path, "ab") as file:
                    write_all(file, _format(rows))
                    os.fsync(file.fileno())
                return
            before, tail = self._load()  # it is new, torn, compressed, or was saved by a spreadsheet
            if tail:
                with open(f"{self.path}.torn", "ab") as aside:
                    aside.write(tail + b"\n")
                warnings.warn(
                    f"the last line of {self.path} was unfinished; it is now in {self.path}.torn", stacklevel=2
                )
            write_atomically(self.path, _HEADER + _format([*before, *rows]))
