"""What a sweep's task may return, and how the counts of its batches add up to a table."""

import itertools
import json
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from repeatlab.core.channels import Channel

from .keys import key_form
from .store import Row


def as_json(value: object, other: Callable[[object], object] = key_form) -> Any:
    """Plain lists, dicts and numbers. `other` converts what is none of these."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, (Mapping, pd.Series)):
        plain = {_key_as_text(key): as_json(item, other) for key, item in value.items()}
        if len(plain) < len(value):
            raise ValueError(f"two keys of {value!r:.60} have the same name as text")
        return plain
    if isinstance(value, list | tuple):
        return [as_json(item, other) for item in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return other(value)


def _key_as_text(key: object) -> str:
    """JSON allows no other keys."""
    return key if isinstance(key, str) else json.dumps(as_json(key))


def as_counts(returned: object) -> dict[str, object]:
    """What a task returned, as the JSON data that a store keeps."""
    return dict(as_json(returned, _code_or_channel))


def _code_or_channel(value: object) -> object:
    """The description of a code or a channel. No other object may stand among counts."""
    description = key_form(value)
    is_code = isinstance(description, str) and description.startswith("code:")
    if is_code or isinstance(value, Channel):
        return description
    raise ValueError(f"a task's counts must be numbers, text, or lists or dicts of them; got {value!r:.60}")


def _plus(total: object, more: object, name: str) -> object:
    """Numbers add, true counts as 1, lists add by position and dicts by key. None stands for what one side lacks."""
    if more is None:
        return total
    if isinstance(more, dict) and isinstance(total, dict | None):
        summed = dict(total or {})
        for key, item in more.items():
            summed[key] = _plus(summed.get(key), item, name)
        return summed
    if isinstance(more, list) and isinstance(total, list | None):
        pairs = itertools.zip_longest(total or [], more)
        return [_plus(so_far, item, name) for so_far, item in pairs]
    if isinstance(more, int | float) and isinstance(total, int | float | None):
        return (total or 0) + more
    if isinstance(more, str) and isinstance(total, str | None):
        if total not in (None, more):
            warnings.warn(f"{name} is text that differs between batches; only the last is shown", stacklevel=2)
        return more
    if 0 in (total, more):  # a batch may give 0 for a count of any kind
        return _plus(None, total or more, name)
    raise ValueError(f"the count {name} cannot be added up: it is {total!r:.30} and then {more!r:.30}")


def total_of(rows: list[Row]) -> dict[str, object]:
    """The trials and the counts of one point's batches, added up."""
    total: dict[str, object] = {"trials": sum(row.trials for row in rows)}
    for row in rows:
        for name, value in sorted(row.counts.items()):  # as a store sorts them, so a rerun has the same columns
            total[name] = _plus(total.get(name), value, name)
    return total


def fill_with_zeros(totals: list[dict[str, object]]) -> None:
    """Give every total a 0 for each count that only others have. Text has no zero, and stays missing."""
    zeros = {}
    for total in totals:
        for name, value in total.items():
            if isinstance(value, int | float | list | dict):
                zeros[name] = 0
    for total in totals:
        for name in zeros:
            total.setdefault(name, 0)


def tabulate(points: list[dict[str, object]], batches: list[list[Row]]) -> pd.DataFrame:
    """A row for each point: its parameters, its trials, and its counts."""
    totals = [total_of(rows) for rows in batches]
    fill_with_zeros(totals)
    table = []
    for point, total in zip(points, totals, strict=True):
        parameters = {name: str(value) if isinstance(value, Channel) else value for name, value in point.items()}
        table.append(parameters | total)
    return pd.DataFrame(table)
