"""Files of bits: text of 0 and 1, or NumPy's .npy."""

import io
import math
import re

import numpy as np
from numpy.lib import format as npy

from ..bits import STRAY, Bits, as_bits
from ..support.checks import MAX_CHANNEL_BITS
from ..support.files import File, read_bytes, suffix, to_unicode
from .tables import MISSING, SEPARATORS, Rows, is_number, split_rows, to_float

_SPACE = b" \t\r\n\v\f"
_NAME = r"[^\W\d][^01\r\n]*"  # of a column: it starts with a letter, and holds no bits


def _parse_npy(data: bytes, name: str) -> Bits:
    stream = io.BytesIO(data)
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
    except Exception as error:  # NumPy's header parser raises many kinds
        raise ValueError(f"{name} is a damaged .npy file: {error}") from None
    if dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold the numbers 0 and 1, got values of type {dtype}")
    if math.prod(shape) * dtype.itemsize != len(data) - stream.tell() or min(shape, default=0) < 0:
        raise ValueError(f"{name} is damaged or cut short: its header promises shape {shape}")
    return as_bits(np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape or 1), name)


def _column(rows: Rows, name: str, sheet: bool) -> Rows | None:
    """The rows of a table without its header and its index; None if it has neither, and so is plain text."""
    (header_line, top), body = rows[0], rows[1:]
    counted = [str(i) for i in range(len(top))]
    if len(body) == 1 and len(top) > 2 and (top == counted or top == ["", *counted[:-1]] and body[0][1][0] == "0"):
        return [(body[0][0], body[0][1][top.index("0") :])]  # one row, under numbered columns
    if body and len(top) == 2 and not is_number(top[0]) and all(len(cells) == 2 for _, cells in body):
        first = int(body[0][1][0] == "1")
        if [cells[0] for _, cells in body] == [str(i) for i in range(first, first + len(body))]:
            return [(line, cells[1:]) for line, cells in body]  # one column, beside numbered rows
    if body and len(top) == 1 and re.fullmatch(_NAME, top[0]) and not MISSING.fullmatch(top[0]):
        rows = body
        if len(body) > 1 and body[0][0] - header_line > body[1][0] - body[0][0]:
            rows = [(header_line + 1, [""])]  # its first cell is empty
    elif not sheet:
        return None
    elif body and top == ["0"]:
        raise ValueError(
            f"{name} is ambiguous: the 0 on line {rows[0][0]} may be a bit, or the header that pandas writes; "
            "put the header 'bit' on top of the bits, or name the file .bits"
        )
    if sheet and len(rows) > 1 and len(rows[0][1]) > 1:
        raise ValueError(f"{name} must hold one row or column of bits, got {len(rows)} rows of {len(rows[0][1])} cells")
    return rows


def _parse_cells(rows: Rows, name: str) -> Bits:
    digits, lines = [], np.array([line for line, _ in rows])
    if len(gaps := np.diff(lines)) and gaps.min() < gaps.max():
        raise ValueError(f"{name}, line {lines[gaps.argmax()] + 1} is blank, and may be a missing bit; remove it")
    for line, cells in rows:
        for cell in cells:
            if cell.strip("01 ") and is_number(cell) and to_float(cell) in (0, 1):  # as numpy.savetxt writes them
                cell = str(int(to_float(cell)))
            if not cell or cell.strip("01 "):
                raise ValueError(f"{name}, line {line}: found {repr(cell)[:40] if cell else 'an empty cell'} for a bit")
            digits.append(cell)
    return as_bits("".join(digits), name)


def parse_bits(data: bytes, name: str) -> Bits:
    """The bits in a file's content (docs/formats.md). A name that ends in .csv or .tsv promises a table."""
    if data.startswith(npy.MAGIC_PREFIX):
        return _parse_npy(data, name)
    sheet = suffix(name) in (".csv", ".tsv")
    if not sheet and not data.translate(None, b"01" + _SPACE):
        return np.frombuffer(data.translate(None, _SPACE), np.uint8) - np.uint8(48)
    text = re.sub(r"\A(\s*)\[([^][]*)\](?=\s*\Z)", r"\1 \2", to_unicode(data, name).rstrip("\x1a"))
    if sheet or re.search(r"[^01\s,\ufeff]|\A,", text):
        separator = next((mark for mark in SEPARATORS[::-1] if mark in text), " " if "." in text else ",")
        try:
            rows = split_rows(text, separator)
        except ValueError:  # a line too long for a cell: plain text
            rows = []
        if rows:
            column = _column(rows, name, sheet)
            cells = [cell for _, row in rows for cell in row]
            if column or len(cells) > 1 and all("." in cell for cell in cells):
                return _parse_cells(column or rows, name)
    if stray := re.search(STRAY, text):
        lines = re.split("\r\n|[\r\n]", text[: stray.start()])
        hint = "; write bits as whole numbers" if stray[0] == "." else ""
        found = "an empty cell" if stray[0].endswith(",") else repr(stray[0])
        raise ValueError(
            f"{name}, line {len(lines)}, column {len(lines[-1]) + 1} (character {stray.start() + 1}): "
            f"found {found}, but a bit file holds only 0, 1, white space and commas{hint}"
        )
    return as_bits(text, name)


def read_bits(path: File) -> Bits:
    """The bits in a file, or on standard input for '-'."""
    return parse_bits(read_bytes(path, MAX_CHANNEL_BITS + 2**12), "standard input" if path == "-" else str(path))


def _by_line(data: bytes, name: str) -> list[Bits]:
    """A string for each line, where a blank line is an empty string. Other bit files hold one string."""
    if data.startswith(npy.MAGIC_PREFIX):
        return [parse_bits(data, name)]
    lines = to_unicode(data, name).splitlines()
    if len(lines) < 2 or all(len(line.strip()) < 2 for line in lines[1:]) or suffix(name) in (".csv", ".tsv"):
        return [parse_bits(data, name)]  # one column
    return [as_bits(line, f"{name}, line {number}") for number, line in enumerate(lines, 1)]


def read_pairs(sent: File, received: File, lines: str | None = None) -> tuple[list[Bits], list[Bits]]:
    """The strings of two files. Several lines are "pairs", line by line, or one string that is "wrapped"."""
    if sent == received == "-":
        raise ValueError("only one of the two files can come from standard input")
    files = [(read_bytes(path, MAX_CHANNEL_BITS + 2**12), str(path)) for path in (sent, received)]
    xs, ys = ([parse_bits(*file)] if lines == "wrapped" else _by_line(*file) for file in files)
    while len(xs) > 1 and not len(xs[-1]):
        xs.pop()
    while len(ys) > len(xs) and not len(ys[-1]):
        ys.pop()
    even = len({len(string) for strings in (xs, ys) for string in strings[:-1]}) == 1
    if lines is None and even and min(len(xs), len(ys)) > 2 and len(xs[-1]) + len(ys[-1]) < 2 * len(xs[0]):
        raise ValueError(
            f"{sent} and {received} may each be one string, wrapped; pass --lines wrapped or --lines pairs"
        )
    if len(xs) != len(ys):
        raise ValueError(
            f"{sent} holds {len(xs)} string(s) and {received} holds {len(ys)}; if each is one string on several lines, "
            "pass --lines wrapped"
        )
    return xs, ys


def format_bits(bits: Bits, path: File) -> bytes:
    """The content for a file of this name: .npy, or else one line of text."""
    if suffix(path) != ".npy":
        return (bits + np.uint8(48)).tobytes() + b"\n"
    stream = io.BytesIO()
    np.save(stream, bits)
    return stream.getvalue()
