"""`reproduce --vary`: a run for each value of one parameter, and each figure's tables joined over the runs."""

import hashlib
import json
import os
import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

import repeatlab
from repeatlab._util.files import as_path, write_atomically
from repeatlab._util.table import to_cell

from .figure_table import COLUMNS
from .notebook import load
from .parameters import check, refuse_unlisted
from .reproduce import find_notebooks, parameters_of, reproduce

_LONGEST_FOLDER = 60  # characters of a value
_FINISHED = "finished.txt"  # holds the digest of what a run's folder answers


def _folder_name(name: str, value: str) -> str:
    """Readable, and different for each value, even where a file system ignores letter case."""
    readable = re.sub(r"[^a-z0-9.]+", "-", value.lower()).strip("-.")[-_LONGEST_FOLDER:]
    is_faithful = (
        re.fullmatch(r"([a-z]+:)?\d[\d.]*", value) and not value.endswith(".") and len(value) <= _LONGEST_FOLDER
    )
    suffix = "" if is_faithful else "-" + hashlib.sha256(value.encode()).hexdigest()[:6]
    return f"{name}-{readable}{suffix}"


def _digest(notebooks: list[Path], profile: str, parameters: dict[str, str]) -> str:
    """Of the request: the notebooks' code, the settings, and the content of any file that a parameter names."""
    sources = {path.name: [cell.source for cell in load(path).cells if cell.cell_type == "code"] for path in notebooks}
    digest = hashlib.sha256(json.dumps([repeatlab.__version__, sources, profile, parameters], sort_keys=True).encode())
    for value in filter(os.path.isfile, sorted(parameters.values())):
        digest.update(Path(value).read_bytes())
    return digest.hexdigest()


def _join(name: str, folders: dict[str, Path], target: Path) -> None:
    """Write a table for each figure of these runs, whose first column holds the value."""
    shown = {value: str(check(name, value)) if name.endswith("channel") else value for value in folders}
    if len(set(shown.values())) < len(shown):  # two channels have one name
        shown = {value: value for value in folders}
    column = f"parameter_{name}" if name in COLUMNS else name
    by_figure = defaultdict(list)
    for value, folder in folders.items():
        is_number = re.fullmatch(r"-?[\d.]+(e-?\d+)?", shown[value])
        for path in sorted(folder.glob("figures/*.csv")):
            rows = pd.read_csv(path, dtype=str, keep_default_na=False)
            rows.insert(0, column, shown[value] if is_number else to_cell(shown[value]))
            by_figure[path.name].append(rows)
    target.mkdir(parents=True, exist_ok=True)
    for file, tables in by_figure.items():
        write_atomically(target / file, pd.concat(tables).to_csv(index=False, lineterminator="\n").encode())


def vary(
    names: list[str],
    out: Path,
    profile: str,
    parameters: dict[str, str],
    varied: list[str],
    scheduler: str | None,
    fresh: bool,
    say: Callable[[str], None],
) -> dict[str, Any]:
    """`reproduce` for each value in `varied`, which starts with the parameter's name. Finished runs are kept."""
    name, *values = varied
    if not values:
        raise ValueError("--vary needs a parameter's name and its values, as in --vary channel deletion:0.1 poisson:1")
    if name in parameters:
        raise ValueError(f"{name} is given both to --vary and to -p")
    notebooks = find_notebooks(names)
    listed = set().union(*(parameters_of(load(path)) for path in notebooks))
    refuse_unlisted({name, *parameters}, listed - {"profile", "out", "scheduler"})

    out = as_path(out)
    finished = {}
    failed = {}
    for value in dict.fromkeys(values):
        folder = out / _folder_name(name, value)
        given = parameters | {name: value}
        digest = _digest(notebooks, profile, given)
        mark = folder / _FINISHED
        if not fresh and mark.exists() and mark.read_text() == digest:
            say(f"{name} = {value:.80} is already in {folder}")
            finished[value] = folder
            continue
        say(f"{name} = {value:.80}, into {folder}")
        mark.unlink(missing_ok=True)
        try:
            failures = reproduce(names, folder, profile, given, scheduler, fresh, say)["failed"]
            why = "; ".join(f"{notebook} failed with {cause}" for notebook, cause in failures.items())
        except (ValueError, OSError) as error:
            why = str(error)
            say(why)
        if why:
            failed[value] = why
        else:
            write_atomically(mark, digest.encode())
            finished[value] = folder
    _join(name, finished, out / "tables")
    return {"parameter": name, "runs": {value: str(folder) for value, folder in finished.items()}, "failed": failed}
