"""Files of bits: text of 0 and 1, or NumPy's .npy."""

import io
import math
import re

import numpy as np
from numpy.lib import format as npy

from ..bits import STRAY, Bits, as_bits
from ..support.checks import MAX_CHANNEL_BITS
from ..support.files import File, TooLargeError, read_bytes, suffix, to_unicode
from .tables import MISSING, SEPARATORS, Rows, all_rows, is_number, split_rows, to_float

_SPACE = b" \t\r\n\v\f"
_LONGEST_BIT = 52  # bytes: a float of numpy.savetxt, in UTF-16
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


def _read(path: File, most_bits: int) -> bytes:
    """The content of a file that could hold this many bits, in the longest form in which they are written."""
    limit = min(_LONGEST_BIT * most_bits + 2**20, MAX_CHANNEL_BITS + 2**12)
    try:
        return read_bytes(path, limit)
    except TooLargeError as error:
        raise ValueError(f"{error}, since at most {most_bits} bits can be used here") from None


def read_bits(path: File, most_bits: int = MAX_CHANNEL_BITS) -> Bits:
    """The bits in a file, or on standard input for '-'. A file far too large for `most_bits` is not read."""
    return parse_bits(_read(path, most_bits), "standard input" if path == "-" else str(path))


def _words_in_table(text: str, name: str) -> Rows:
    """A row for each word, without the header and the row numbers. A blank cell is an empty word."""
    separator = next((mark for mark in SEPARATORS[::-1] if mark in text), ",")
    rows = all_rows(text, separator)
    width = max((i + 1 for _, cells in rows for i, cell in enumerate(cells) if cell), default=1)
    rows = [(line, cells[:width] or [""]) for line, cells in rows]
    while rows and (not any(rows[0][1]) and len(rows[0][1]) == 1):
        rows.pop(0)
    if not rows or all(len(cells) == 1 for _, cells in rows) and not rows[0][1][0].strip("01") and rows[0][1] != ["0"]:
        return rows
    return _column(rows, name, sheet=True) or rows


def _by_line(data: bytes, name: str, pairs: bool) -> list[Bits]:
    """A string for each line, where a blank line is an empty string. Unless `pairs`, a column of bits is one string."""
    if data.startswith(npy.MAGIC_PREFIX):
        return [parse_bits(data, name)]
    text = to_unicode(data, name)
    lines = [(number, [line]) for number, line in enumerate(text.splitlines(), 1)]
    if len(lines) > 1 and suffix(name) in (".csv", ".tsv"):
        holds_words = re.search(r"(?m)[01]{2}\W*$", text) and "." not in text
        lines = _words_in_table(text, name) if holds_words or pairs else []
    if len(lines) < 2 or any(len(cells) != 1 for _, cells in lines):
        return [parse_bits(data, name)]
    words = [(number, cells[0].strip()) for number, cells in lines]
    below_name = words[bool(re.fullmatch(_NAME, words[0][1])) :]
    if not pairs and all(len(word) < 2 or "." in word and is_number(word) for _, word in below_name):
        return [parse_bits(data, name)]  # one column
    if all(
        re.fullmatch(rf"{row}[,\s][01]{{2,}}", word) for row, (_, word) in enumerate(words[words[0][1] == ",0" :][:2])
    ):
        raise ValueError(f"{name} looks like words after row numbers; give them a header, and name the file .csv")
    return [
        parse_bits(word.encode(), f"{name}, word {number}") if "." in word else as_bits(word, f"{name}, line {number}")
        for number, word in words
    ]


def read_pairs(
    sent: File, received: File, lines: str | None = None, most_bits: int = MAX_CHANNEL_BITS
) -> tuple[list[Bits], list[Bits]]:
    """The strings of two files. Several lines are "pairs", line by line, or one string that is "wrapped"."""
    if sent == received == "-":
        raise ValueError("only one of the two files can come from standard input")
    files = [(_read(path, most_bits), str(path)) for path in (sent, received)]
    xs, ys = ([parse_bits(*file)] if lines == "wrapped" else _by_line(*file, lines == "pairs") for file in files)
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
