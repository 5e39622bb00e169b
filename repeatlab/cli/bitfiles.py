"""Files of bits: text of 0 and 1, a table with one row or column of them, or NumPy's .npy.

`read_bits` reads a file as one string. `read_pairs` reads two files with a string on each line.
"""

import io
import math
import re
from typing import NamedTuple

import numpy as np
from numpy.lib import format as npy

from repeatlab._util.bits import STRAY, Bits, as_bits
from repeatlab._util.cells import NUMBER, to_float
from repeatlab._util.checks import MAX_CHANNEL_BITS
from repeatlab._util.files import File, LineError, TooLargeError, name_of, naming, read_bytes, suffix, to_unicode
from repeatlab._util.table import MISSING, SERIES, Row, open_table, refuse_gaps

_SPACE = b" \t\r\n\v\f"
_ZERO = np.uint8(ord("0"))
_TABLE_SUFFIXES = ".csv", ".tsv"
_LONGEST_BIT = 52  # bytes: a float of numpy.savetxt, in UTF-16
_TITLE_BYTES = 2**20  # room for comments and titles, beside the bits
_LARGEST_FILE = MAX_CHANNEL_BITS + 2**12  # a byte for each bit, and the header of an .npy file
_NAMES = "bit", "bits", "word", "words", "sent", "received"
# A lone column may have any name on the first line, perhaps after the empty heading of its row numbers.
_LONE_NAME = re.compile(r'\s*(?:(?:"")?[,;\t])?"?([^\W\d][^01,;\t"\n]*1?)"?\n(?=\s*"?\d)')


def _parse_npy(data: bytes, name: str) -> Bits:
    """The bits of an .npy file. Its header is checked against its size first, and nothing is unpickled."""
    stream = io.BytesIO(data)
    try:
        version = npy.read_magic(stream)
        read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
    except Exception as error:  # NumPy's header parser raises many kinds
        raise ValueError(f"{name} is a damaged .npy file: {error}") from None
    if dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold the numbers 0 and 1, got values of type {dtype}")
    if stream.tell() + math.prod(shape) * dtype.itemsize != len(data) or min(shape, default=0) < 0:
        raise ValueError(f"{name} is damaged or cut short: its header promises shape {shape}")
    return as_bits(np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape or 1), name)


def _is_plain(text: str, name: str) -> bool:
    """Whether it holds only bits, white space and commas, and is not named as a table."""
    return suffix(name) not in _TABLE_SUFFIXES and not text.startswith(",") and not re.search(STRAY, text)


class _Cells(NamedTuple):
    """The part of a table that holds bits."""

    header: Row
    rows: list[Row]
    is_lone: bool  # nothing stands beside the bits, so a blank row may be a missing value


def _table(text: str) -> _Cells:
    """The column of bits; or, with no header, all cells."""
    if text.count("\n") > _TITLE_BYTES + 2 * (text.count("0") + text.count("1")):
        raise LineError(1, f"the table has more than the limit of {_TITLE_BYTES} lines with no bit")
    lone = _LONE_NAME.match(text)
    if lone and not MISSING.fullmatch(lone[1]):
        text = text[: lone.start(1)] + "bit" + text[lone.end(1) :]
    table = open_table(io.StringIO(text), _NAMES, lambda cells: all(map(NUMBER.fullmatch, filter(None, cells))))
    column = 1 if table.header.cells == SERIES else table.column(_NAMES)
    rows = list(table.rows)
    if column is None:
        width = max((index + 1 for _, cells in rows for index, cell in enumerate(cells) if cell), default=1)
        return _Cells(table.header, [Row(line, cells[:width]) for line, cells in rows], is_lone=True)
    filled = list(table._replace(rows=iter(rows)).filled(column))
    if any(len(list(filter(None, cells))) > 1 for _, cells in filled):
        return _Cells(table.header, [Row(line, [cells[column]]) for line, cells in filled], is_lone=False)
    return _Cells(table.header, [Row(line, cells[column : column + 1]) for line, cells in rows], is_lone=True)


def _digits(row: Row) -> str:
    """A row's bits. A cell holds digits, or one bit as a float, as numpy.savetxt writes it."""
    digits = []
    for cell in row.cells:
        stray = re.search(r"[^01\s]", cell)
        if cell and not stray:
            digits.append(cell)
        elif re.match(r"[01]([.,]0|[eE])", cell) and NUMBER.fullmatch(cell) and to_float(cell) in (0, 1):
            digits.append(cell[0])
        else:
            found = f"{stray[0]!r} as character {stray.start() + 1} of {cell!r:.30}" if stray else "an empty cell"
            raise LineError(row.line, f"found {found}, but a bit is 0 or 1, and a column of them is named 'bit'")
    return "".join(digits)


def _refuse_grid(rows: list[Row], name: str) -> None:
    wide = [row for row in rows if len(row.cells) > 1]
    if wide and len(rows) > 1 and suffix(name) in _TABLE_SUFFIXES:
        raise LineError(wide[0].line, "a table must be one row or column of bits, or have a column named 'bit'")


def parse_bits(data: bytes, name: str) -> Bits:
    """The bits in a file's content (docs/formats.md). A name that ends in .csv or .tsv promises a table."""
    if data.startswith(npy.MAGIC_PREFIX):
        return _parse_npy(data, name)
    if suffix(name) not in _TABLE_SUFFIXES and not data.translate(None, b"01" + _SPACE):  # the usual large file
        return np.frombuffer(data.translate(None, _SPACE), np.uint8) - _ZERO
    text = re.sub(r"\A(\s*)\[([^][]*)\](?=\s*\Z)", r"\1\2", to_unicode(data, name))  # the brackets of a JSON list
    if _is_plain(text, name):
        return as_bits(text, name)
    with naming(name):
        header, rows, is_lone = _table(text)
        rows = [row for row in rows if row.cells]
        digits = "".join(map(_digits, rows))
        _refuse_grid(rows, name)
        if is_lone:
            refuse_gaps(header, rows)
    return as_bits(digits, name)


def _read(path: File, most_bits: int) -> bytes:
    """The content of a file that could hold this many bits, in the longest form in which they are written."""
    try:
        return read_bytes(path, min(_LONGEST_BIT * most_bits + _TITLE_BYTES, _LARGEST_FILE))
    except TooLargeError as error:
        raise ValueError(f"{error}, and at most {most_bits} bits can be used here") from None


def read_bits(path: File, most_bits: int = MAX_CHANNEL_BITS) -> Bits:
    """The bits in a file, or on standard input for '-'. A file far too large for `most_bits` is not read."""
    return parse_bits(_read(path, most_bits), name_of(path))


def _strings(data: bytes, name: str, lines: str | None) -> list[Bits]:
    """A string for each line, where a blank is an empty string. A column of single bits is one, unless as "pairs"."""
    if lines == "wrapped" or data.startswith(npy.MAGIC_PREFIX):
        return [parse_bits(data, name)]
    text = to_unicode(data, name)
    words = text.splitlines()
    if len(words) > 1 and not _is_plain(text, name) and not text.lstrip().startswith("["):
        with naming(name):
            rows = _table(text).rows
            words = [_digits(row) if any(row.cells) else "" for row in rows]
            _refuse_grid(rows, name)
    elif not _is_plain(text, name):
        words = []
    if not words or (lines != "pairs" and all(len(word.strip()) < 2 for word in words)):
        return [parse_bits(data, name)]
    return [as_bits(word, name) for word in words]


def _look_wrapped(sent: list[Bits], received: list[Bits]) -> bool:
    """Whether both files have several lines of one width, and then shorter last lines."""
    if min(len(sent), len(received)) <= 2:
        return False
    widths = {len(string) for string in sent[:-1] + received[:-1]}
    return len(widths) == 1 and len(sent[-1]) + len(received[-1]) < 2 * len(sent[0])


def read_pairs(
    sent: File, received: File, lines: str | None = None, most_bits: int = MAX_CHANNEL_BITS
) -> tuple[list[Bits], list[Bits]]:
    """The strings of two files. Several lines are "pairs", line by line, or one string that is "wrapped"."""
    if sent == received == "-":
        raise ValueError("only one of the two files can come from standard input")
    inputs, outputs = (_strings(_read(path, most_bits), name_of(path), lines) for path in (sent, received))
    # Blank lines at the end are dropped, but an output may be empty if it has an input.
    while len(inputs) > 1 and not len(inputs[-1]):
        inputs.pop()
    while len(outputs) > len(inputs) and not len(outputs[-1]):
        outputs.pop()
    if lines is None and _look_wrapped(inputs, outputs):
        raise ValueError(
            f"{sent} and {received} may each be one string, wrapped; pass --lines wrapped or --lines pairs"
        )
    if len(inputs) != len(outputs):
        raise ValueError(
            f"{sent} holds {len(inputs)} string(s) and {received} holds {len(outputs)}; "
            "if each is one string on several lines, pass --lines wrapped"
        )
    return inputs, outputs


def format_bits(bits: Bits, path: File) -> bytes:
    """The content for a file of this name: .npy, or else one line of text."""
    if suffix(path) != ".npy":
        return (bits + _ZERO).tobytes() + b"\n"
    stream = io.BytesIO()
    np.save(stream, bits)
    return stream.getvalue()
