"""Tables whose columns have names and types: the published figures, and the store of counts."""

import io
import re
import warnings
from collections.abc import Mapping
from typing import Any

from .checks import choice
from .files import NOT_UNICODE, File, LineError, naming, read_text
from .table import folded, open_table

Columns = Mapping[str, type | tuple[str, ...]]  # each column's type, or the words that it may hold in any case
NUMBER = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+))(?:e([+-]?\d{1,4}))?\s*(%?)", re.IGNORECASE | re.ASCII)
_MAX_BYTES = 2**26  # a limit, for `read_table`


def to_float(cell: str) -> float:
    """A number with a decimal point or comma, or a percentage."""
    found = NUMBER.fullmatch(cell.replace("\xa0", " ").replace("\u202f", " "))
    if not found:
        raise ValueError(f"{cell!r:.40} is not a number" if cell else "a cell is empty")
    mantissa, exponent, percent = found.groups()
    power = int(exponent or 0) - (2 if percent else 0)  # and not a division, so that 0.7% is exactly 0.007
    return float(f"{mantissa.replace(',', '.')}e{power}")


def to_count(cell: str) -> float:
    """A number whose thousands may be set apart by spaces or apostrophes, but not by a point or a comma."""
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
        raise ValueError(f"{cell!r} is ambiguous: it may have a decimal mark or a thousands separator; write digits")
    digits = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3})", "", cell)
    return int(digits) if digits.isascii() and digits.isdigit() else to_float(digits)


def to_int(cell: str) -> int:
    """A whole `to_count`."""
    value = to_count(cell)
    if value % 1 != 0:
        raise ValueError(f"{cell!r:.40} is not a whole number")
    return int(value)


def _converted(cell: str, kind: type | tuple[str, ...]) -> str | float:
    if isinstance(kind, tuple):
        return choice(re.sub("[ -]", "_", cell.lower()), "it", kind)
    return to_int(cell) if kind is int else to_float(cell) if kind is float else cell


def parse_table(
    text: str, columns: Columns, name: object, optional: tuple[str, ...] = ()
) -> list[tuple[int, dict[str, Any]]]:
    """(line, record) for each row below the header, which must name all the columns but the optional ones."""
    needed = [column for column in columns if column not in optional]
    table = open_table(
        io.StringIO(text), set(map(folded, columns)), lambda cells: len(cells) >= len(needed) and cells[0].isdecimal()
    )
    records = []
    with naming(name):
        places = {column: place for column in columns if (place := table.column([folded(column)])) is not None}
        if not set(needed) <= set(places):
            raise ValueError(f"{name} has no header row with the columns {', '.join(needed)}")
        for line, cells in table.filled(*places.values()):
            record = {}
            for column, place in places.items():
                try:
                    record[column] = _converted(cells[place], columns[column])
                except ValueError as error:
                    raise LineError(line, f"in the column {column}, {error}") from None
            records.append((line, record))
    return records


def read_table(path: File, columns: Columns) -> list[dict[str, Any]]:
    """The records of a CSV file."""
    text, lost = NOT_UNICODE.subn("\ufffd", read_text(path, _MAX_BYTES))
    if lost:
        warnings.warn(f"{path} is not UTF-8, so its accents are lost; save it as UTF-8", stacklevel=2)
    return [record for _, record in parse_table(text, columns, path)]
