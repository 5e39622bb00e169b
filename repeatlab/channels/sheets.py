"""A channel from a table of cells, whether it came as a CSV file, a frame, a Series or a mapping.

A table is read in every way that could be meant: with each separator, by rows and by columns. It is accepted if
all the readings that succeed agree. Every label and every cell is used, or named in an error or a warning.
"""

import re
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise

import numpy as np

from ..formats.tables import MISSING, SEPARATORS, all_rows, is_number, to_float, to_int
from .models import MAX_OUTPUT, Channel
from .specs import from_pmf, from_text

Table = list[tuple[str, list[str]]]  # (where the row stands, its cells)
_HEADERS = {  # what a column holds, by its name; the first match counts
    "other": r".*(cumul|cdf|\blog|\bln\b|std|error|\bse\b).*",
    "percent": r".*(%|per ?cent|pct).*",
    "probability": r"p|pr?[(\[].*|pr|pmf|.*(prob|proportion|fraction|share).*",
    "copies": r"r|k|.*(cop|repe|length).*",
    "count": r".*(count|freq|weight|occurrence|observ|tally).*",
    "index": r"|index|unnamed: \d+",
}
_EVENTS = {  # labels that name what happens to a bit
    "deletion": r"del(et(e|ed|ions?))?|lost|loss",
    "kept": r"kept|correct|match(es)?|unchanged|single",
    "sticky": r"dup(licat(e|ed|ions?))?|doubled?|sticky",
    "insertion": r"ins(ert(ed|ions?)?)?",
    "substitution": r"sub(stitut(ed?|ions?))?|flip(s|ped)?|mismatch(es)?",
    "poisson": "poisson",
    "geometric": "geometric",
}


class AmbiguousError(ValueError):
    """The table could mean two things, so no other reading of it may be accepted."""


def _role(name: str) -> str | None:
    return next((role for role, pattern in _HEADERS.items() if re.fullmatch(pattern, name.lower())), None)


def _event(label: str) -> str | None:
    word = re.sub(r"^p[ _(]|\)$|[ _](rate|prob\w*)$", "", label.lower())
    return next((event for event, pattern in _EVENTS.items() if re.fullmatch(pattern, word)), None)


def _label(cell: str) -> int | str:
    """A number of copies, from 2, p2, P(R=2) or '2 copies'; or the name of an event."""
    if event := _event(cell):
        return event
    found = re.fullmatch(r"(?:[prk]|prob\w*?|copies)[ _(\[]*(?:[rk] ?= ?)?(\d+)[)\]]?|(\d+) cop\w+", cell.lower())
    if not found and not is_number(cell):
        raise ValueError(f"{cell!r:.40} is neither a number of copies nor one of {', '.join(_EVENTS)}")
    if not 0 <= (copies := to_int(found[1] or found[2] if found else cell)) <= MAX_OUTPUT:
        raise ValueError(f"{copies} copies is not between 0 and {MAX_OUTPUT}")
    return copies


def _from_labels(values: dict[int | str, float], counts: bool) -> Channel:
    """The channel with these weights on numbers of copies, or with these rates of named events."""
    if all(isinstance(label, int) for label in values):
        return from_pmf((values.get(r, 0.0) for r in range(int(max(values)) + 1)), "the values", counts)
    if len(values) == 1 and (kind := next(iter(values))) in ("deletion", "sticky", "poisson", "geometric"):
        return from_text(f"{kind}:{values[kind]}")
    if set(values) <= set(errors := ("insertion", "deletion", "substitution")):
        return from_text("ids:" + ",".join(str(values.get(name, 0)) for name in errors))
    if set(values) <= set(repeats := ("deletion", "kept", "sticky")):
        values = {"kept": round(1 - sum(values.values()), 15)} | values
        return from_pmf((values.get(name, 0.0) for name in repeats), "the values", counts)
    raise ValueError(f"the labels {', '.join(map(str, values))} do not describe one channel")


def _columns(header: list[str]) -> tuple[int | None, list[int], list[int]]:
    """Which column holds the labels, if any; which hold the weights; and which are left over."""
    roles = [_role(name) for name in header]
    weights = [i for i, role in enumerate(roles) if role in ("probability", "percent", "count")]
    named = [i for i, role in enumerate(roles) if role == "copies"]
    rest = sorted((i for i in range(len(header)) if i not in weights + named), key=lambda i: roles[i] == "index")
    if not weights and rest and (named or roles[rest[0]] != "index" or len(set(roles)) == 1):
        last = max(i for i in rest if (roles[i] == "index") == (roles[rest[0]] == "index"))
        weights, rest = [last], [i for i in rest if i != last]
    if not named and not rest and len(weights) == 2 and "count" in roles:  # "count,probability" counts copies
        named = [weights.pop(roles.index("count"))]
    if (
        len(named) > 1
        or not weights
        or roles[weights[0]] == "other"
        or named
        and roles[weights[0]] == "index"
        and any(header)
    ):
        raise ValueError(f"the header {', '.join(header)} must name one column of probabilities or counts, by copies")
    labels = next(iter(named or rest), None)
    return labels, weights, [i for i in rest if i != labels and (roles[i] != "index" or not any(header))]


def from_columns(header: list[str], body: Table) -> Channel:
    """From rows of (copies, weight), or of weights alone. A column that has no name is called ''."""
    for where, cells in body:
        if any(cells[len(header) :]):
            raise ValueError(f"{where}: it has {len(cells)} cells, and the rows above have {len(header)}")
    body = [(where, cells + [""] * (len(header) - len(cells))) for where, cells in body]
    used = [i for i, name in enumerate(header) if name or not any(header) or any(cells[i] for _, cells in body)]
    header, body = [header[i] for i in used], [(where, [cells[i] for i in used]) for where, cells in body]
    labels, weights, spare = _columns(header)
    if not any(header) and spare:
        raise ValueError(f"{body[0][0]}: it has {len(header)} cells; give probabilities, or copies and probability")
    found = {_weighted(header, body, labels, column) for column in weights}
    if len(found) > 1:
        raise AmbiguousError(f"the columns {' and '.join(header[i] for i in weights)} give different channels")
    for i in spare:
        if any(is_number(cells[i]) for _, cells in body):
            warnings.warn(f"the numbers in column {header[i]!r} are no part of the channel", stacklevel=2)
    return found.pop()


def _weighted(header: list[str], body: Table, labels: int | None, column: int) -> Channel:
    role, values = _role(header[column]), dict[int | str, float]()
    for row, (where, cells) in enumerate(body):
        try:
            if (label := row if labels is None else _label(cells[labels])) in values:
                raise ValueError(f"{label}{' copies' * isinstance(label, int)} is listed twice")
            cell = cells[column]
            cell = cell.removesuffix("%") + "%" if role == "percent" and is_number(cell) else cell
            grouped = role in ("count", None) and re.fullmatch(r"[1-9]\d{0,2}([^\de]\d{3})+", cell)
            values[label] = to_int(cell) if grouped and (role or "." not in cell) else to_float(cell)
            if values[label] < 0:
                raise ValueError(f"{cell} is negative, and a probability lies between 0 and 1")
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from None
    total = sum(values.values())
    if role == "percent" and abs(100 * total - 1) < 0.02 and len(values) > 1:  # fractions, shown as percentages
        values = {label: to_float(cells[column]) for label, (_, cells) in zip(values, body, strict=True)}
    numbered = (
        labels is None or _role(header[labels]) == "index" and any(header) and list(values) == list(range(len(body)))
    )
    if role != "percent" and abs(total - 100) <= 2 and (role == "probability" or any(v % 1 for v in values.values())):
        values = {label: to_float(f"{value}%") for label, value in values.items()}
    return _from_labels(values, role == "count" or role in (None, "index") and not numbered)


def _is_data(cells: list[str]) -> bool:
    """Whether a row holds a value, or what stands for a missing or mistyped one."""
    filled = [cell for cell in cells if cell]
    if not filled or any(map(is_number, filled[:2])):
        return True
    garbled = re.match(r"[+-]?[.,]?\d", filled[0]) and not re.search(r"[^\W\d]{3}", filled[0])
    return bool(garbled or len(filled) == 1 and MISSING.fullmatch(filled[0]))


def _first_data_row(table: Table) -> int:
    """Where the titles and the header end."""
    rows = [cells for _, cells in table]
    start = next((i for i, cells in enumerate(rows) if _is_data(cells)), None)
    if start is None:
        raise ValueError("it holds no numbers")
    top, below = rows[start], [cells[0] for cells in rows[start + 1 :]]
    # pandas numbers the columns that have no name.
    numbered = top == ["", "0", "1"] or top[1:] == ["0"] and _role(top[0]) in ("index", "copies")
    if below and (numbered or top == ["0", "1"] and "0" in below):
        return start + 1
    if start and any(map(_role, rows[start - 1])):
        return start
    # Below a plain header, a word is a bad value and not another header.
    headers = [i for i in range(start) if len(rows[i]) >= len(top) and all(" " not in c and _role(c) for c in rows[i])]
    return headers[-1] + 1 if headers else start


def _down(table: Table) -> Channel:
    """Read the table as columns, below any title and header."""
    start = _first_data_row(table)
    body, header, width = table[start:], table[start - 1][1] if start else [], len(table[start][1])
    if len(header) < width or not header[-1] and sum(map(bool, header)) == 1 and not _role(max(header)):
        header = [""] * width  # that was a title
    if header == ["0", "1"]:
        header = ["", ""]
    if len(body) == 1 and not any(header) and len(header) > 1:
        raise ValueError(f"{body[0][0]}: one row alone is a list of probabilities")
    if len(header) == 1 and _event(header[0]):  # a named rate
        return from_columns(["", ""], [(where, [header[0], *cells]) for where, cells in body])
    return from_columns(header, body)


def _across(table: Table) -> Channel:
    """Read the last row as values, and the row above it, if it is as wide, as their labels."""
    width = len(table[-1][1])
    rows = table[-2:] if len(table) > 1 and sum(map(bool, table[-2][1])) > 1 else table[-1:]
    above = [cells for _, cells in table[: -len(rows)]]
    if any(_is_data(cells) or len(cells) == width and cells[-1] for cells in above) or any(
        len(cells) != width for _, cells in rows
    ):
        raise ValueError("it is not one row of values")
    where, columns = rows[-1][0], [list(column) for column in zip(*(cells for _, cells in rows), strict=True)]
    names = columns[0]  # of the rows, if they have any
    if _role(names[0]) in (("index", "copies") if len(rows) == 2 else ("probability", "percent", "count")):
        return from_columns(names, [(where, cells) for cells in columns[1:]])
    return from_columns([""] * len(rows), [(where, cells) for cells in columns])


def _agreed(readings: Iterable[Callable[[], Channel]]) -> Channel:
    """The one channel that the readings give. If none succeeds, the first one's fault is raised."""
    found, faults = {}, []
    for reading in readings:
        try:
            with warnings.catch_warnings(record=True) as notes:
                warnings.simplefilter("always")
                found[reading()] = notes
        except AmbiguousError:
            raise
        except ValueError as error:
            faults.append(error)
    if len(found) > 1:
        raise AmbiguousError(f"it reads as {' or as '.join(map(str, found))}; add the header copies,probability")
    if not found:
        raise faults[0]
    result, notes = found.popitem()
    for note in notes:
        warnings.warn(note.message, stacklevel=2)
    return result


def from_table(table: Table) -> Channel:
    """From rows of cells, of which the first may be a header."""
    if not table:
        raise ValueError("it holds no numbers")
    wide = (
        len(table[-1][1]) > 1
        and sum(_is_data(cells) for _, cells in table) == 1
        and not any(_role(c) == "copies" for _, cells in table[-2:-1] for c in cells)
    )
    return _agreed(partial(read, table) for read in ((_across, _down) if wide else (_down, _across)))


def _from_sheet(text: str, separator: str) -> Channel:
    """One separator's reading of a file. Without labels, a value's position is its number of copies."""
    rows = all_rows(text, separator)
    filled = [(line, cells) for line, cells in rows if any(cells) or cells == [""]]
    used = [i for _, cells in filled for i, cell in enumerate(cells) if cell]
    left, right = min(used, default=0), max(used, default=0) + 1
    table = [(f"line {line}", cells[left:right] or [""]) for line, cells in filled]
    table = [row for row in table if any(row[1]) or right == 1]
    found = from_table(table)
    data = [at for at, (_, cells) in enumerate(table) if _is_data(cells)]
    if left and len(data) == 1 and len(table) == 1 and right - left > 1:
        raise AmbiguousError(f"{table[0][0]} starts with an empty cell, which may be a missing probability")
    if right - left == 1 and len(data) > 1:
        where, (first, *_) = table[data[0]]
        if first == "0" and len(table) == len(data):
            raise AmbiguousError(
                f"the 0 on {where} may be the probability of 0 copies, or the header that pandas writes; "
                "write 0.0, or use the header 'probability'"
            )
        headed = bool(data[0] and _role(table[data[0] - 1][1][0]))
        lines = [int(where.split()[1]) for where, _ in table[data[0] - headed :]]
        blanks = np.array([sum(a < line < b for line, _ in rows) for a, b in pairwise(lines)])
        if blanks.min() < blanks.max():
            raise AmbiguousError(
                f"line {lines[blanks.argmax()] + 1} is blank, and may be a missing probability; remove it or write 0"
            )
    return found


def from_csv(text: str) -> Channel:
    """From the text of a file, whatever its separator."""
    likeliest = sorted(SEPARATORS, key=lambda mark: (mark not in text, mark == ","))
    spaced = bool(re.search(r"\d +[\d.]", text)) and not any(mark in text for mark in ";|")
    return _agreed(partial(_from_sheet, text, mark) for mark in ([" ", *likeliest] if spaced else [*likeliest, " "]))
