"""Reading a file whole or not at all, and writing one so that a crash or a full disk loses nothing."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import os
import re
import secrets
import select
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import BinaryIO, NamedTuple

from boltons.fileutils import atomic_save

File = str | os.PathLike[str]
NOT_UNICODE = re.compile("[\ud800-\udfff]")  # what `decoded` makes of bytes that it cannot read
_PIECE = 2**18  # bytes that are read, or unpacked, at once
# Limits. Beyond so many bytes or lines, a file may grow only so much when unpacked, and its lines must not be tiny.
_FREE_BYTES = 2**27
_MOST_GROWTH = 256
_FREE_LINES = 2**20
_LEAST_MEAN_LINE = 4
_BGZF = re.compile(rb"\x1f\x8b\x08\x04.{6}\x06\0BC", re.DOTALL)  # the gzip of bgzip and BAM,
_BGZF_END = b"\x1b\0\x03" + bytes(9)  # which ends with an empty block


class TooLargeError(ValueError):
    """A file is larger than its reader's limit."""


class LineError(ValueError):
    """A fault on one line. `naming` adds the name of its file."""

    def __init__(self, line: int, fault: object) -> None:
        super().__init__(f"line {line}: {fault}")


def name_of(path: File) -> str:
    """What messages call a file."""
    return "standard input" if path == "-" else str(path)


@contextmanager
def naming(name: object, unit: str = "line") -> Iterator[None]:
    """Put the source's name before any `LineError`, and call its lines by this word."""
    try:
        yield
    except LineError as error:
        raise ValueError(f"{name}, {unit}{str(error).removeprefix('line')}") from None


class _Source:
    """An open file that shows its first bytes, and counts what is read. A pipe will do."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.start = file.read(_PIECE)
        self.unread = io.BytesIO(self.start)
        self.end = b""
        self.count = 0

    def read(self, size: int = _PIECE) -> bytes:
        data = self.unread.read(size)
        data += self.file.read(size - len(data))
        self.count += len(data)
        self.end = (self.end + data)[-len(_BGZF_END) :]
        return data


def _gunzip(source: _Source) -> Iterator[bytes]:
    with gzip.open(source) as file:  # type: ignore[call-overload]
        yield from iter(partial(file.read, _PIECE), b"")
    if _BGZF.match(source.start) and source.end != _BGZF_END:
        raise EOFError("its last block is missing")


def _streams(begin: Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor], source: _Source) -> Iterator[bytes]:
    """Unpack one stream after another. bz2.open and lzma.open stop in silence at a later one that is damaged."""
    data = b""
    while data := data or source.read():
        data = data.lstrip(b"\0")  # padding
        if data:
            stream = begin()
            yield stream.decompress(data, _PIECE)
            while not stream.eof:
                data = source.read() if stream.needs_input else b""
                if stream.needs_input and not data:
                    raise EOFError("it ends inside a stream")
                yield stream.decompress(data, _PIECE)
            data = stream.unused_data


class _Compression(NamedTuple):
    """A pattern for how a compressed file starts, and how it is read and written."""

    magic: bytes
    unpack: Callable[[_Source], Iterator[bytes]]
    pack: Callable[[bytes], bytes]


COMPRESSIONS = {  # gzip gets no date, so that equal data gives equal files
    ".gz": _Compression(rb"\x1f\x8b", _gunzip, partial(gzip.compress, compresslevel=6, mtime=0)),
    ".bz2": _Compression(rb"BZh\d(1AY&SY|\x17rE8P)", partial(_streams, bz2.BZ2Decompressor), bz2.compress),
    ".xz": _Compression(rb"\xfd7zXZ", partial(_streams, lzma.LZMADecompressor), lzma.compress),
}


def as_path(path: object, name: str = "path") -> Path:
    """The path, with ~ as the home folder."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"{name} must be the name of a file, got {path!r:.60}")
    return Path(os.path.expanduser(path))


def suffix(path: File) -> str:
    """The ending that names the format, in lower case: '.npy' for bits.NPY.gz."""
    name = Path(str(path).lower())
    if name.suffix in COMPRESSIONS:
        name = name.with_suffix("")
    return name.suffix


def read_pieces(path: File, limit: int, unpack: bool = True) -> Iterator[bytes]:
    """The content of a file, or of standard input for '-', up to `limit` bytes. Compression is found by content."""
    name = name_of(path)
    if path != "-" and (size := as_path(path).stat().st_size) > limit:
        raise TooLargeError(f"{name} has {size} bytes; the limit is {limit}")
    with nullcontext(sys.stdin.buffer) if path == "-" else open(as_path(path), "rb") as file:
        source = _Source(file)
        kind = next((kind for kind in COMPRESSIONS.values() if unpack and re.match(kind.magic, source.start)), None)
        size = 0
        try:
            for piece in kind.unpack(source) if kind else iter(source.read, b""):
                size += len(piece)
                if max(size, source.count) > limit:
                    raise TooLargeError(f"{name} has more than the limit of {limit} bytes")
                if size > max(_FREE_BYTES, _MOST_GROWTH * source.count):
                    raise TooLargeError(f"{name} unpacks to more than the limit of {_MOST_GROWTH} times its size")
                if piece:
                    yield piece
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            if kind is None:
                raise
            raise ValueError(f"{name} is compressed, but damaged or cut short: {error}") from None


def read_bytes(path: File, limit: int, unpack: bool = True) -> bytes:
    """All of `read_pieces`."""
    return b"".join(read_pieces(path, limit, unpack))


def decoded(pieces: Iterable[bytes], name: object) -> Iterator[str]:
    """UTF-8, -16 or -32 as text, with every line end as a line feed.

    Other bytes, such as the accents of Windows-1252, become surrogates. They do no harm in a title or a note.
    NOT_UNICODE finds them in text that is kept.
    """
    pieces = iter(pieces)
    start = next(pieces, b"")
    characters = codecs.getincrementaldecoder(json.detect_encoding(start))("surrogateescape")
    decoder = io.IncrementalNewlineDecoder(characters, translate=True)
    try:
        for piece in chain([start], pieces, [b""]):
            text = decoder.decode(piece, final=not piece)
            if "\0" in text:
                raise UnicodeError("it holds a zero byte")
            yield text
    except UnicodeError as error:
        advice = "save a workbook as CSV, and unpack a zip or Zstandard archive"
        raise ValueError(f"{name} is not text, or is damaged: {error}; {advice}") from None


def to_unicode(data: bytes, name: object) -> str:
    """All of `decoded`."""
    return "".join(decoded([data], name))


def read_text(path: File, limit: int) -> str:
    """`read_bytes`, as text."""
    return to_unicode(read_bytes(path, limit), name_of(path))


def whole_lines(texts: Iterable[str], name: object, longest: int, most: int) -> Iterator[str]:
    """The same text, in blocks of at most `most` lines in all, each of at most `longest` characters."""
    unfinished = ""
    lines = characters = 0
    for text in texts:
        if len(unfinished) + len(text.partition("\n")[0]) > longest:
            raise TooLargeError(f"{name}, line {lines + 1} has more than the limit of {longest} characters")
        lines += text.count("\n")
        characters += len(text)
        if lines > most:
            raise TooLargeError(f"{name} has more than the limit of {most} lines; split it")
        if lines > max(_FREE_LINES, characters // _LEAST_MEAN_LINE):
            raise TooLargeError(f"{name} has more than the limit of {_FREE_LINES} lines that hold next to nothing")
        block, newline, rest = text.rpartition("\n")
        if newline:
            yield unfinished + block + newline
            unfinished = ""
        unfinished += rest
    yield unfinished


def write_all(stream: BinaryIO, data: bytes) -> None:
    """Write everything or raise. An unbuffered stream may take only a part, and says so only by its count."""
    rest = memoryview(data)
    while rest:
        taken = stream.write(rest)
        if taken is None:  # a non-blocking pipe is full
            select.select([], [stream], [])
        else:
            rest = rest[taken:]
    stream.flush()


def write_atomically(path: File, data: bytes) -> None:
    """The file appears whole or not at all, compressed if its name says so. A replaced file keeps its mode."""
    given = as_path(path)
    compression = COMPRESSIONS.get(given.suffix.lower())
    if compression and not re.match(compression.magic, data):
        data = compression.pack(data)
    try:
        if given.exists() and not given.is_file():  # a device or a pipe must not be replaced
            given.write_bytes(data)
            return
        # A symbolic link stays, and each writer has a draft of its own. With a buffer, a full disk would leave it.
        with atomic_save(os.path.realpath(given), part_file=f".{secrets.token_hex(8)}.tmp", buffering=0) as draft:
            write_all(draft, data)
            os.fsync(draft.fileno())  # here, where a failure or an interrupt removes the draft
            with suppress(OSError, AttributeError):  # only root may give a file away, and Windows cannot
                before = given.stat()
                os.fchown(draft.fileno(), before.st_uid, before.st_gid)
    except OSError as error:  # name the user's file, and not our draft
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None


def shipped(name: str) -> Path:
    """A folder such as "notebooks" or "data": inside the package if it came as a wheel, or else in the checkout."""
    package = Path(__file__).resolve().parents[1]
    if (package / "shipped").is_dir():
        return package / "shipped" / name
    return package.parent / name
