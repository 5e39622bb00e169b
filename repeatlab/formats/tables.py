"""Reading CSV files as spreadsheets save them: cells, numbers, and tables with named columns."""

import csv
import io
import re
from collections.abc import Mapping
from typing import Any

from ..support.checks import choice
from ..support.files import File, read_text

Rows = list[tuple[int, list[str]]]  # (line number, cells)
Columns = Mapping[str, type | tuple[str, ...]]  # each column's type, or the words that it may hold in any case
SEPARATORS = ",;\t|"
MISSING = re.compile(
    r"n[./]?[ad]\.?|nan|null|none|nil|inf|missing|[\W_]+|[#<>~\u2264].*", re.IGNORECASE
)  # for a number
_INVISIBLE = {0xA0: " ", 0x202F: " ", 0xFEFF: "", 0x200B: ""}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)


def all_rows(text: str, separator: str) -> Rows:
    """Every row but comments, without stray spaces. A blank row has no cells."""
    text = text.replace("\0", "").rstrip("\x1a")
    if separator == " ":
        text = re.sub(r" +(?=%)", "", text.translate(_INVISIBLE).replace("\t", " "))
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.translate(_INVISIBLE).strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}") from None
    return [(line, cells) for line, cells in rows if not separator.join(cells).lower().startswith(("# ", "sep="))]


def split_rows(text: str, separator: str) -> Rows:
    """The rows that hold anything, without the columns at either side that are empty throughout."""
    rows = [(line, cells) for line, cells in all_rows(text, separator) if any(cells)]
    used = [i for _, cells in rows for i, cell in enumerate(cells) if cell]
    left, right = min(used, default=0), max(used, default=0) + 1
    return [(line, cells[left:right]) for line, cells in rows]


def is_number(cell: str) -> bool:
    """Whether `to_float` reads the cell."""
    return bool(_NUMBER.fullmatch(cell.removesuffix("%").strip().replace("\u2212", "-")))


def to_float(cell: str) -> float:
    """A number with a decimal point or comma, or a percentage."""
    if not is_number(cell):
        raise ValueError(f"{cell!r:.40} is not a number" if cell else "a cell is empty")
    mantissa, _, power = cell.lower().removesuffix("%").strip().replace("\u2212", "-").replace(",", ".").partition("e")
    return float(f"{mantissa}e{int(power or 0) - 2 * cell.endswith('%')}")  # so that 0.7% is exactly 0.007


def to_int(cell: str) -> int:
    """A whole number, whose thousands may be set apart by spaces or apostrophes."""
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
        raise ValueError(
            f"{cell!r} is ambiguous: it may have a decimal mark or a thousands separator; write plain digits"
        )
    digits = re.sub(r"(?<=\d)[ '\u2019](?=\d{3})", "", cell)
    if digits.isascii() and digits.isdigit():
        return int(digits)
    if not (value := to_float(digits)).is_integer():
        raise ValueError(f"{cell!r:.40} is not a whole number")
    return int(value)


def parse_table(
    text: str, columns: Columns, name: object, optional: tuple[str, ...] = ()
) -> list[tuple[int, dict[str, Any]]]:
    """(line, record) for each row below the header, which is the first row that names all the columns."""
    for separator in SEPARATORS:
        try:
            rows = split_rows(text, separator)
        except ValueError as error:
            raise ValueError(f"{name}, {error}") from None
        for at, (_, cells) in enumerate(rows[:20]):
            header = [cell.lower().replace(" ", "_") for cell in cells]
            if set(columns) <= {*header, *optional}:
                columns = {column: kind for column, kind in columns.items() if column in header}
                if twice := [column for column in columns if header.count(column) > 1]:
                    raise ValueError(f"{name} is ambiguous: it has two columns named {twice[0]}")
                return [
                    (line, _record(header, row, columns, f"{name}, line {line}"))
                    for line, row in rows[at + 1 :]
                    if row != cells
                ]
    raise ValueError(f"{name} has no header row with the columns {', '.join(columns)}")


def _record(header: list[str], cells: list[str], columns: Columns, where: str) -> dict[str, Any]:
    """One row's cells, converted."""
    if not max(map(header.index, columns)) < len(cells) or any(cells[max(i for i, h in enumerate(header) if h) + 1 :]):
        raise ValueError(
            f"{where} has {sum(map(bool, cells))} cells under {sum(map(bool, header))} names; "
            f"quote cells that hold the separator"
        )
    record: dict[str, Any] = {}
    for column, kind in columns.items():
        cell = cells[header.index(column)]
        try:
            if isinstance(kind, tuple):
                cell = choice(re.sub("[ -]", "_", cell.lower()), "it", kind)
            record[column] = to_int(cell) if kind is int else to_float(cell) if kind is float else cell
        except ValueError as error:
            raise ValueError(f"{where}, column {column}: {error}") from None
    return record


def read_table(path: File, columns: Columns) -> list[dict[str, Any]]:
    """The records of a CSV file."""
    text = read_text(path, 2**26, warn=True)
    return [record for _, record in parse_table(text, columns, path)]
