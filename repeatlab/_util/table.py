"""The one reader of tables: their header, their separator and their cells (docs/formats.md)."""

import csv
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import chain, islice, pairwise
from typing import NamedTuple

from .files import LineError

SERIES = ["", "0"]  # the header that pandas writes for a Series with no name
_SHEET_ERROR = r"#(N/A|[A-Z/0]+[!?])"  # such as #REF!, which is no comment
MISSING = re.compile(rf"|nan|n/?a|null|none|{_SHEET_ERROR}", re.IGNORECASE)  # a cell with no value
_SEPARATORS = "\t;|, "  # a line that holds several is split at the first of them
_HEAD_LINES = 1000  # limits: the header lies within so many lines,
_WIDEST_HEADER = 2**12  # and has at most so many characters
_PADDING = " \t\n\xa0\u202f\u200b\ufeff\x1a"  # white space, visible or not, and the end mark of DOS
_NOT_BARE = re.compile(rf"'*([=+@]|-(?!\d+$)|#\s|#$|({MISSING.pattern})$)", re.IGNORECASE | re.DOTALL)


class Row(NamedTuple):
    """The cells of a row, and the line on which it starts. A blank row has none."""

    line: int
    cells: list[str]


class Table(NamedTuple):
    """A table that is being read."""

    header: Row  # with `folded` names, or with none
    notes: list[Row]  # titles and comments, each as one cell. Comments join as the rows are read
    rows: Iterator[Row]

    def column(self, names: Collection[str]) -> int | None:
        """The column with one of these names, if any. Two are refused, even if one is numbered, as read2 is."""
        line, header = self.header
        rivals = [name for name in header if name.rstrip("0123456789") in names]
        if not any(name in names for name in rivals):
            return None
        if len(rivals) > 1:
            raise LineError(line, f"the columns {rivals[0]!r} and {rivals[1]!r} are ambiguous; rename one")
        return header.index(rivals[0])

    def filled(self, *columns: int | None) -> Iterator[Row]:
        """The rows that are not blank. One that lacks any of these columns, or overruns the header, is refused."""
        width = len(self.header.cells)
        last = max((column for column in columns if column is not None), default=0)
        for row in self.rows:
            if row.cells and (len(row.cells) <= last or (width and any(row.cells[width:]))):
                fault = f"it has {len(row.cells)} cell(s), and the table has {width or last + 1} column(s)"
                raise LineError(row.line, f"{fault}; quote a cell that holds the separator, and start a note with '# '")
            if any(row.cells):
                yield row


def folded(name: str) -> str:
    """A column's name in lower case, without what joins its words: 'Cluster ID' and 'cluster_id' are one name."""
    return re.sub(r"[\s_.-]", "", name.lower())


def to_cell(text: str) -> str:
    """The text, after an apostrophe if it would pass for a formula, a comment or a missing value."""
    return "'" + text if _NOT_BARE.match(text) else text


def from_cell(cell: str) -> str:
    """The inverse of `to_cell`."""
    return cell[1:] if cell.startswith("'") and _NOT_BARE.match(cell[1:]) else cell


def _separator(line: str) -> str:
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_SEPARATORS)
    try:
        return sniffer.sniff(line[:_WIDEST_HEADER].strip(" \n"), _SEPARATORS).delimiter
    except csv.Error:  # one column
        return "\t"


def _cells(line: str, separator: str, more: Iterable[str] | None = None) -> list[str]:
    """The cells of a row. A quoted one may go on in `more` lines, and must then be closed."""
    if '"' in line:
        lines = chain([line], more or ())
        cells = next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=more is not None))
    else:  # and then a cell may be longer than the csv module allows
        cells = line.split(None if separator == " " else separator)
    return [cell.strip(_PADDING) for cell in cells]


def _is_comment(line: str, separator: str) -> bool:
    """A label such as #7 does not make its row a comment."""
    if not line.startswith("#") or re.match(_SHEET_ERROR, line):
        return False
    return line[1:2].isspace() or separator == " " or separator not in line.rstrip(separator + "\n")


def _rows(lines: Iterator[tuple[int, str]], separator: str, header: list[str], notes: list[Row]) -> Iterator[Row]:
    more = (line for _, line in lines)
    for number, line in lines:
        if _is_comment(line, separator):
            notes.append(Row(number, [line]))
            del notes[_HEAD_LINES:-1]
            continue
        try:
            cells = _cells(line, separator, more)
        except csv.Error as error:
            raise LineError(number, f"its quotes are malformed: {error}") from None
        if not any(cells):
            yield Row(number, cells if line.strip() == '""' else [])  # which is one missing value
        elif cells != header:  # files that were joined repeat it
            yield Row(number, cells)


class _Candidate(NamedTuple):
    """A line that may be the header. A title may hold one of the names too, so the greatest is taken."""

    known: int
    has_mark: bool  # its separator is not a space, as that of a title is
    fewness: int  # minus the number of cells
    earliness: int  # minus the number of its line
    separator: str
    cells: list[str]


def _candidate(number: int, line: str, separator: str, cells: list[str], names: Collection[str]) -> _Candidate | None:
    known = 1 if cells == SERIES else sum(folded(cell) in names for cell in cells)
    has_mark = separator != " "
    lists_names = known > 1 and (has_mark or known == len(cells))
    if not known or (line.startswith("#") and not lists_names):  # numpy.savetxt writes the header as a comment
        return None
    return _Candidate(known, has_mark, -len(cells), -number, separator, cells)


def _under(header: _Candidate, head: list[tuple[int, str]], rest: Iterator[tuple[int, str]]) -> Table:
    """The table with this header. R's write.table gives its row numbers no heading, so they get an empty one."""
    start = -header.earliness
    below = next((line[:_WIDEST_HEADER] for _, line in head[start:] if line.strip()), "")
    after_number = re.match(r'"1"([\t;, ])', below)
    separator = after_number[1] if after_number and len(header.cells) == 1 else header.separator
    first = _cells(below, separator)
    may_be_from_r = separator != "," or below.startswith('"')  # or else a further cell may be a decimal comma
    has_row_numbers = may_be_from_r and len(first) == len(header.cells) + 1 and first[-1] and first[0].isdecimal()
    names = [""] * bool(has_row_numbers) + [folded(cell) for cell in header.cells]
    notes = [Row(number, [line]) for number, line in head[: start - 1] if line.strip()]
    return Table(Row(start, names), notes, _rows(chain(head[start:], rest), separator, header.cells, notes))


def open_table(lines: Iterable[str], names: Collection[str], is_data: Callable[[list[str]], object]) -> Table:
    """Find the header: the line with the most of these `folded` names, above the first whose cells are data.

    The header sets the separator, and the lines above it are titles. Without one, the first row sets it.
    """
    numbered = enumerate(lines, 1)
    head = []
    candidates = []
    first_separator = None
    for number, line in islice(numbered, _HEAD_LINES):
        head.append((number, line))
        text = line[:_WIDEST_HEADER].lstrip("# ")
        if not text.strip(_PADDING + _SEPARATORS + '"'):
            continue
        separator = _separator(text)
        cells = _cells(text, separator)
        is_row = not _is_comment(line, separator)
        if is_row and not first_separator:
            first_separator = separator
        if len(line) > _WIDEST_HEADER or (is_row and cells != SERIES and is_data(cells)):
            break
        if candidate := _candidate(number, line, separator, cells, names):
            candidates.append(candidate)
    if candidates:
        return _under(max(candidates), head, numbered)
    notes: list[Row] = []
    return Table(Row(0, []), notes, _rows(chain(head, numbered), first_separator or "\t", [], notes))


def refuse_gaps(header: Row, rows: list[Row]) -> None:
    """In a lone column, a row's place is its meaning. So rows must be evenly spaced, and not start with a bare 0."""
    if not header.cells and len(rows) > 1 and rows[0].cells == ["0"]:
        raise LineError(rows[0].line, "this 0 is ambiguous: it is also the header that pandas writes; add a header")
    neighbours = list(pairwise(row.line for row in [header, *rows] if row.cells))
    step = min((lower - upper for upper, lower in neighbours), default=1)
    for upper, lower in neighbours:
        if lower - upper > step:
            raise LineError(upper + 1, "it holds no value, and one may be missing; remove the line")
