"""Reading files as people save them, and writing them so that a crash or a full disk loses nothing."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import secrets
import select
import stat
import sys
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

File = str | os.PathLike[str]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {  # how files of other formats start
    rb"PK\x03\x04(?s:.{26,300})\.npy": "a NumPy .npz archive",
    rb"PK\x03\x04": "a zip archive or a workbook (.xlsx, .ods)",
    rb"\xd0\xcf\x11\xe0": "an Excel .xls workbook",
    rb"\x93NUMPY": "a NumPy .npy array",
    rb"MATLAB \d": "a MATLAB .mat file",
    rb"\x89HDF": "an HDF5 file",
    rb"PAR1|ARROW1": "a Parquet or Feather file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb"%PDF|\x89PNG|\xff\xd8\xff": "a PDF or an image",
    rb"BAM\x01|CRAM[\x01-\x04]": "a BAM or CRAM alignment (samtools view -h turns it into SAM)",
    rb">.*\r?\n[A-Za-z01]": "a FASTA file",
    rb"@.*\r?\n[A-Za-z01]+\r?\n\+": "a FASTQ file",
}


class TooLargeError(ValueError):
    """A file is larger than its reader's limit."""


class _Compression(NamedTuple):
    magic: bytes
    open: Callable[..., Any]
    compress: Callable[[bytes], bytes]


COMPRESSIONS = {
    ".gz": _Compression(b"\x1f\x8b", gzip.open, partial(gzip.compress, compresslevel=6, mtime=0)),
    ".bz2": _Compression(b"BZh", bz2.open, bz2.compress),
    ".xz": _Compression(b"\xfd7zXZ", lzma.open, lzma.compress),
}


def as_path(path: Any, name: str = "path") -> Path:
    """The path, with ~ as the home folder."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"{name} must be the name of a file, got {path!r:.60}")
    return Path(os.path.expanduser(path))


def suffix(path: File) -> str:
    """The ending that names the format, in lower case: '.npy' for bits.NPY.gz."""
    name = Path(str(path).lower())
    return (name.with_suffix("") if name.suffix in COMPRESSIONS else name).suffix


@contextmanager
def opened(path: File, unpack: bool = True) -> Iterator[Any]:
    """A binary stream of a file, or of standard input for '-'. Compression is recognised by content."""
    with nullcontext(sys.stdin.buffer) if path == "-" else open(as_path(path), "rb") as file:
        start = file.peek(8) if unpack and hasattr(file, "peek") else b""
        packing = next((c for c in COMPRESSIONS.values() if start.startswith(c.magic)), None)
        if packing is None:
            yield file
            return
        try:
            yield packing.open(file)
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"{path} is compressed, but damaged or cut short: {error}") from None


def read_bytes(path: File, limit: int, unpack: bool = True) -> bytes:
    """The content of `opened(path)`. More than `limit` bytes are refused."""
    if path != "-" and (size := os.stat(as_path(path)).st_size) > limit:
        raise TooLargeError(f"{path} has {size} bytes; the limit is {limit}")
    data = bytearray()
    with opened(path, unpack) as file:
        while len(data) <= limit and (chunk := file.read(2**22)):
            data += chunk
    if len(data) > limit:
        raise TooLargeError(f"{path} has more than the limit of {limit} bytes")
    return bytes(data)


def encoding_of(start: bytes, name: object) -> str | None:
    """The encoding that a file's first bytes announce, if any. Files that are not text are refused."""
    for pattern, kind in _FOREIGN.items():
        if re.match(pattern, start):
            raise ValueError(f"{name} is {kind}, which is not read here; docs/formats.md lists what is")
    encoding = next((encoding for mark, encoding in _MARKS if start.startswith(mark)), None)
    if encoding is None and len(start) > 1 and (start[0] == 0) != (start[1] == 0):
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return encoding


def to_unicode(data: bytes, name: object, warn: bool = False) -> str:
    """UTF-8, -16 or -32. Other bytes are read as Windows-1252, which leaves digits and separators as they are."""
    encoding = encoding_of(data[: 2**20], name)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None:
            if warn:
                warnings.warn(
                    f"{name} is not UTF-8, so its text is read as Windows-1252; save it as UTF-8", stacklevel=2
                )
            return data.decode("cp1252", "replace")
        raise ValueError(
            f"{name} starts as {encoding} text, but byte {error.start + 1} is not ({error.reason})"
        ) from None


def read_text(path: File, limit: int, warn: bool = False) -> str:
    """`read_bytes`, as text."""
    return to_unicode(read_bytes(path, limit), path, warn)


def write_all(stream: Any, data: bytes) -> None:
    """Write everything or raise. An unbuffered stream may take only a part, and says so only by its count."""
    rest = memoryview(data)
    while rest:
        taken = stream.write(rest)
        if taken is None:  # a non-blocking pipe is full
            select.select([], [stream], [])
        rest = rest[taken or 0 :]
    stream.flush()


def write_atomically(path: File, data: bytes) -> None:
    """The file appears whole or not at all, compressed if its name says so. A replaced file keeps its mode."""
    given = as_path(path)
    packing = COMPRESSIONS.get(given.suffix.lower())
    if packing and not data.startswith(packing.magic):
        data = packing.compress(data)
    before = given.stat() if given.exists() else None
    try:
        if before and not stat.S_ISREG(before.st_mode):  # a device or a pipe must not be replaced
            given.write_bytes(data)
        else:
            _replace(Path(os.path.realpath(given)), data, before)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None


def _replace(target: Path, data: bytes, before: os.stat_result | None) -> None:
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb", opener=partial(os.open, mode=0o600 if before else 0o666)) as file:
            write_all(file, data)
            os.fsync(file.fileno())
        if before:
            with suppress(PermissionError, AttributeError):  # only root may give a file away, and Windows cannot
                os.chown(draft, before.st_uid, before.st_gid)
            os.chmod(draft, stat.S_IMODE(before.st_mode))
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
