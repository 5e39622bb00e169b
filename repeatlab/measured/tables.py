"""A channel from a table: a CSV file, or a mapping, Series, frame or array, which follows the same rules.

Columns and labels go by exact names, and the one unit is % (docs/formats.md). What might change the meaning of the
numbers, and is not understood, is refused.
"""

import io
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from repeatlab._util.arrays import has_own_index, is_frame
from repeatlab._util.cells import NUMBER, to_count, to_float, to_int
from repeatlab._util.files import LineError
from repeatlab._util.table import SERIES, Row, Table, folded, open_table, refuse_gaps
from repeatlab.core.channels import MAX_OUTPUT, Channel
from repeatlab.core.specs import from_pmf, from_text

Values = dict[int | str, float]  # by the number of copies, or by the name of an event
FORM = "write the header 'copies,probability' over rows such as '0,0.1', or 'event,rate' over 'deletion,0.01'"
_LABELS = {"copies", "r", "event", "type", "errortype"}
_PLAIN = {"probability", "prob", "p", "proportion", "fraction", "share", "rate", "errorrate"}
_PERCENT = {"%", "percent", "percentage"} | {name + unit for name in _PLAIN for unit in ("%", "(%)", "[%]")}
_COUNTS = {"count", "counts", "frequency", "weight", "value"}
_VALUES = _PLAIN | _PERCENT | _COUNTS
_EVENTS = {
    "insertion": ("insertion", "insertions", "inserted", "ins"),
    "deletion": ("deletion", "deletions", "deleted", "del"),
    "substitution": ("substitution", "substitutions", "substituted", "sub"),
    "kept": ("kept",),
    "sticky": ("sticky", "doubled"),
    "poisson": ("poisson",),
    "geometric": ("geometric",),
}
_EVENT_OF = {word: event for event, words in _EVENTS.items() for word in words}
_COPIES = {"deletion": 0, "kept": 1, "sticky": 2}
_IDS = "insertion", "deletion", "substitution"
_ROUNDED = 2  # percentages may miss 100 by so much
# These two only refuse a table. They find notes that may list labels, and words that may set a scale.
_LISTS_LABELS = re.compile(rf"\b({'|'.join(_EVENT_OF)}|p\d)\b|^\W*\d\W+\d[\W\d]*$", re.IGNORECASE)
_SETS_SCALE = re.compile(
    r"(?<![\d ]) *%|^ *%|\u2030|(per|pro|pour) ?[cz]ent|mille|\b(pct|pc|perc|ppm|ppb|phred|log(10)?|units?|scale)\b"
    r"|(\bper|/) ?([km](b|bp|bit|ilo\w+|ega\w+)s?\b|10+\b(?!/)|hundred|thousand|million|read)"
    r"|10 ?\^|(\bx|[*\u00d7]) ?10|\b1e-?\d",
    re.IGNORECASE,
)


def _label(cell: str) -> int | str:
    """A number of copies, or the name of an event."""
    if cell.lower() in _EVENT_OF:
        return _EVENT_OF[cell.lower()]
    digits = cell.lower().removeprefix("p")
    if not NUMBER.fullmatch(digits) or not 0 <= to_int(digits) <= MAX_OUTPUT:
        raise ValueError(f"{cell!r:.40} is neither from 0 to {MAX_OUTPUT} copies, nor one of {', '.join(_EVENTS)}")
    return to_int(digits)


def _is_data(cells: list[str]) -> bool:
    numbers = [cell for cell in cells if NUMBER.fullmatch(cell)]
    others = [cell for cell in cells if cell and cell not in numbers]
    return bool(numbers) and all(cell.lower().strip(":=") in _EVENT_OF for cell in others)


def _values(rows: list[Row], label: int | None, column: int, heading: str) -> Values:
    """One column's values, by their labels. Without labels, they are for 0, 1, 2, ... copies."""
    has_signs = any(row.cells[column].endswith("%") for row in rows)
    values: Values = {}
    for index, (line, cells) in enumerate(rows):
        cell = cells[column]
        try:
            name = index if label is None else _label(cells[label])
            value = to_count(cell) if heading in _COUNTS - {"value"} else to_float(cell)
            if heading in _PERCENT:
                value = to_float(cell.removesuffix("%") + "%")
            elif value and has_signs and not cell.endswith("%"):
                raise ValueError(f"{cell!r} has no unit, and other values are in %")
            if name in values:
                raise ValueError(f"the label {name} is listed twice")
        except ValueError as error:
            raise LineError(line, error) from None
        values[name] = value
    return values


def _from_copies(values: Values, heading: str) -> Channel:
    """From weights that add up to 1 or to 100, or are counts."""
    weights = [values.get(copies, 0.0) for copies in range(max(map(int, values)) + 1)]
    are_counts = heading in _COUNTS and not any(weight % 1 for weight in weights)
    if not are_counts and heading not in _PERCENT and abs(sum(weights) - 100) <= _ROUNDED:
        weights = [to_float(f"{weight}%") for weight in weights]
    return from_pmf(weights, "the values", are_counts)


def _from_rates(rates: Values, heading: str) -> Channel:
    """From the rates of named events."""
    if heading.startswith("count"):
        raise ValueError("it counts errors, but not bits; divide by the bits sent")
    if len(rates) == 1 and set(rates) <= {"deletion", "sticky", "poisson", "geometric"}:
        [(family, rate)] = rates.items()
        return from_text(f"{family}:{rate}")
    if set(rates) <= set(_IDS):
        return from_text("ids:" + ",".join(str(rates.get(name, 0)) for name in _IDS))
    if set(rates) == {"deletion", "sticky"}:
        kept = round(1 - sum(rates.values()), 15)  # without the noise of binary fractions
        return from_pmf([rates["deletion"], kept, rates["sticky"]], "the values")
    raise ValueError(f"the labels {', '.join(map(str, rates))} do not describe one channel")


def _from_column(rows: list[Row], label: int | None, column: int, heading: str, notes: list[Row]) -> Channel:
    values = _values(rows, label, column, heading)
    if "kept" in values and set(values) <= set(_COPIES):
        values = {_COPIES[str(name)]: value for name, value in values.items()}
    are_copies = all(isinstance(name, int) for name in values)
    is_in_percent = heading in _PERCENT or any(row.cells[column].endswith("%") for row in rows)
    if is_in_percent and "poisson" in values:
        raise ValueError("poisson takes a mean number of copies, and not a percentage")
    for line, cells in notes:
        text = " ".join(cells).strip()
        if label is None and _LISTS_LABELS.search(text):
            raise LineError(line, f"{text!r:.60} may label the values, and only a column of labels is read")
        # A distribution's total shows its scale, but nothing shows that of a rate.
        if not are_copies and not is_in_percent and _SETS_SCALE.search(text.replace("_", " ")):
            raise LineError(
                line, f"{text!r:.60} may state a unit, and the only one is % in the values or their heading"
            )
    return _from_copies(values, heading) if are_copies else _from_rates(values, heading)


def _from_bare(rows: list[Row], notes: list[Row]) -> Channel:
    """From a table with no header: values alone, in one row or column; or pairs of a label and a value."""
    used = sorted({column for _, cells in rows for column, cell in enumerate(cells) if cell})
    rows = [Row(line, (cells + [""] * used[-1])[: used[-1] + 1]) for line, cells in rows]
    line, first = rows[0]
    if len(rows) == 1 and first[used[0]].lower() not in _EVENT_OF:
        return _from_column([Row(line, [cell]) for cell in first], None, 0, "", notes)
    if not _is_data(first) or len(used) > 2:
        raise LineError(line, f"{', '.join(first)!r:.60} is neither a known header, nor a label and a value")
    if len(used) == 1:
        refuse_gaps(Row(0, []), rows)
        return _from_column(rows, None, used[0], "", notes)
    # Whole numbers may be decimal commas, or a table on its side. They are counts only beside 0, 1, 2, ...
    labels = [row.cells[used[0]] for row in rows]
    are_counted = len(rows) > 2 and labels == [str(copies) for copies in range(len(rows))]
    return _from_column(rows, used[0], used[1], "count" if are_counted else "", notes)


def _index_column(header: Row, rows: list[Row], values: list[int]) -> int | None:
    """In a table with no column of labels: its nameless index, or None if it has only values."""
    others = [c for c in range(len(header.cells)) if c not in values and any(any(r.cells[c : c + 1]) for r in rows)]
    if not others:
        refuse_gaps(header, rows)
        return None
    named = [header.cells[column] for column in others if header.cells[column] not in ("", "index", "unnamed:0")]
    if named:
        raise LineError(header.line, f"the column {named[0]!r} is named neither copies nor event")
    index = others[-1]  # an earlier one was added by saving it again
    if all(row.cells[index : index + 1] == [str(number)] for number, row in enumerate(rows, 1)):
        raise LineError(header.line, "its index is ambiguous: it may hold the row numbers of R, or copies")
    return index


def _from_table(table: Table) -> Channel:
    line, header = table.header
    values = [1] if header == SERIES else [column for column, name in enumerate(header) if name in _VALUES]
    label = table.column(_LABELS)
    if header and not values:
        raise LineError(line, f"none of the columns {header!s:.80} is named probability, percent, count or rate")
    rows = list(table.filled(label, *values))
    if not rows:
        raise ValueError("it holds no numbers")
    if not header:
        return _from_bare(rows, table.notes)
    for name in filter(None, header[max(len(row.cells) for row in rows) :]):
        raise LineError(line, f"no row has a cell under {name!r}, so it may be part of another heading")
    if label is None:
        label = _index_column(table.header, rows, values)
        rows = list(table._replace(rows=iter(rows)).filled(label))
    unused = [column for column in range(len(header)) if column != label and column not in values]
    notes = [Row(number, [cells[c] for c in unused if c < len(cells)]) for number, cells in [table.header, *rows]]
    channels = {_from_column(rows, label, column, header[column], table.notes + notes) for column in values}
    if len(channels) > 1:
        raise LineError(line, f"the columns {' and '.join(header[c] for c in values)} give different channels")
    for column in unused:
        if header[column] and NUMBER.fullmatch("".join(rows[0].cells[column : column + 1])):
            warnings.warn(f"the numbers in column {header[column]!r} are no part of the channel", stacklevel=2)
    return channels.pop()


def from_csv(text: str) -> Channel:
    """From the text of a file. A last line of prose is a note, unless it has a number or an event."""
    above, _, last = text.rstrip().rpartition("\n")
    if re.fullmatch(r"\D*[^\W\d]{2} [^\W\d]{2}\D*", last[:200]) and not _LISTS_LABELS.search(last):
        text = f"{above}\n# {last}"
    return _from_table(open_table(io.StringIO(text), _LABELS | _VALUES, _is_data))


def from_rows(names: Iterable[object], rows: Iterable[Iterable[object]], title: object = "") -> Channel:
    """From the names of the columns, if any, and rows of any objects. Rows count from 1."""
    header = Row(0, [folded(str(name)) for name in names])
    body = [Row(number, [str(value).strip() for value in row]) for number, row in enumerate(rows, 1)]
    return _from_table(Table(header, [Row(0, [str(title)])], iter(body)))


def _from_frame(
    names: Sequence[object], index: Iterable[object], data: Iterable[Iterable[object]], index_name: object = None
) -> Channel:
    """From the parts of a frame. Its index is a nameless column, as in the file that pandas would write."""
    if list(map(str, names)) == ["0", "1"]:  # pandas numbers the columns that have no name
        return from_rows([], data)
    return from_rows([index_name or "", *names], [[key, *row] for key, row in zip(index, data, strict=True)])


def _from_series(given: Any) -> Channel:
    """From a Series or a flat mapping. Whole numbers are counts only under labels, or under that name."""
    name = str(getattr(given, "name", None) or "")
    has_labels = isinstance(given, Mapping) or has_own_index(given)
    heading = name if folded(name) in _VALUES else "value" if has_labels else "probability"
    return from_rows(["copies", heading], given.items(), title=name)


def from_labelled(given: Any) -> Channel:
    """From a mapping, a Series or a frame; or from the JSON of a frame: by column, by index, split, or as records."""
    if is_frame(given):
        data = list(given.itertuples(index=False))
        return _from_frame(list(given.columns), list(given.index), data, given.index.name)
    parts = dict(given.items() if hasattr(given, "items") else enumerate(given))
    if {"columns", "data"} <= set(parts):
        index = parts.get("index", range(len(parts["data"])))
        shape = np.shape(parts["data"])
        if shape != (*np.shape(index), *np.shape(parts["columns"])) or len(shape) != 2 or 0 in shape:
            raise ValueError("its data does not match its columns and its index")
        return _from_frame(parts["columns"], index, parts["data"])
    if not parts or not all(isinstance(part, Mapping | list | tuple) for part in parts.values()):
        return _from_series(given)
    nested = {key: part if isinstance(part, Mapping) else dict(enumerate(part)) for key, part in parts.items()}
    inner = list(dict.fromkeys(key for part in nested.values() for key in part))
    data = [[part.get(key) for key in inner] for part in nested.values()]
    if any(folded(str(key)) in _VALUES for key in inner):
        return _from_frame(inner, list(nested), data)
    return _from_frame(list(nested), inner, list(zip(*data, strict=True)))
