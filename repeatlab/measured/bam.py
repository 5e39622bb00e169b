"""BAM as lines of SAM, with only the fields that tell a read's errors (SAM specification, section 4.2)."""

import struct
from collections.abc import Iterator

import numpy as np

from .alignments import packed_steps

MAGIC = b"BAM\x01"
_FIXED = struct.Struct("<i4xB3xHHI12x")  # the reference; the sizes of the name and the CIGAR; the flag; the bases
_WIDTHS = {"A": 1, "c": 1, "C": 1, "s": 2, "S": 2, "i": 4, "I": 4, "f": 4}  # of a tag's number, by its type


def _tags(data: bytes) -> Iterator[str]:
    """The tags MD, cs and CG."""
    at = 0
    while at < len(data):
        name, kind = data[at : at + 2].decode(), chr(data[at + 2])
        at += 3
        if kind in "ZH":
            end = data.index(0, at)
            if name in ("MD", "cs"):
                yield f"{name}:Z:{data[at:end].decode()}"
            at = end + 1
        elif kind == "B":
            (count,) = struct.unpack_from("<I", data, at + 1)
            if name == "CG":
                yield "CG:B:I," + ",".join(map(str, np.frombuffer(data, "<u4", count, at + 5)))
            at += 5 + count * _WIDTHS[chr(data[at])]
        else:
            at += _WIDTHS[kind]


def _sam_line(record: bytes) -> str:
    reference, name_size, steps, flag, bases = _FIXED.unpack_from(record)
    start = _FIXED.size + name_size
    codes = np.frombuffer(record, "<u4", steps, start).tolist()
    cigar = "".join(f"{count}{operation}" for count, operation in packed_steps(codes))
    tags = _tags(record[start + 4 * steps + (bases + 1) // 2 + bases :])
    return "\t".join(["*", str(flag), "*" if reference < 0 else "ref", "0", "0", cigar or "*", *"*00**", *tags])


def sam_lines(pieces: Iterator[bytes], name: str, largest: int) -> Iterator[str]:
    """A line for each record of an unpacked BAM file. No record may have more than `largest` bytes."""
    buffer = bytearray()

    def has(size: int) -> bool:
        while len(buffer) < size and (piece := next(pieces, b"")):
            buffer.extend(piece)
        return len(buffer) >= size

    def take(size: int) -> bytes:
        if size > largest or not has(size):
            raise ValueError(f"{name} is BAM, but is cut short, or has a record over the limit of {largest} bytes")
        taken = bytes(buffer[:size])
        del buffer[:size]
        return taken

    def number() -> int:
        return int.from_bytes(take(4), "little")

    take(len(MAGIC))
    take(number())  # the header's text
    for _ in range(number()):
        take(number() + 4)  # a reference's name and length
    while has(1):
        record = take(number())
        try:
            yield _sam_line(record)
        except (ValueError, LookupError, struct.error) as error:
            raise ValueError(f"{name} is BAM, but has a damaged record: {error}") from None
