"""Running the notebooks one after another, and recording what ran. notebook.py has the steps for each."""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from repeatlab._util.checks import choice
from repeatlab._util.files import as_path, shipped, write_atomically
from repeatlab.core.channels import Channel

from .notebook import execute, load, publish, tagged
from .parameters import anchored, assigned, check, refuse_unlisted, suitable
from .project import CALLER, FRESH, NOTEBOOK, PROFILES, RECORD, project_root

_CELL_SECONDS = {"tiny": 900, "quick": 1800, "full": 6 * 3600}  # after which a cell is taken to hang
_PATH_VARIABLES = ("PYTHONPATH", "REPEATLAB_CACHE", "NUMBA_CACHE_DIR")


def _find_notebook(name: str, known: list[Path]) -> Path:
    """The file at this path, or else the one known notebook that has `name` in its name."""
    if name.endswith(".ipynb") and as_path(name).is_file():
        return as_path(name).resolve()
    exact = [path for path in known if path.stem.partition("_")[2] == name]  # a copy of it has that in its name too
    matches = exact or [path for path in known if name in path.name]
    if len(matches) != 1:
        raise ValueError(f"{name!r} must name one notebook of {', '.join(path.stem for path in known)}")
    return matches[0]


def find_notebooks(names: list[str]) -> list[Path]:
    """Each name is a path, or a part of a name such as codec or 06. No names means all."""
    root = project_root()
    folder = root / "notebooks" if root and (root / "notebooks").is_dir() else shipped("notebooks")
    known = sorted(folder.glob("*.ipynb"))
    found = [_find_notebook(name, known) for name in names]
    return list(dict.fromkeys(found)) or known


def _set_aside(out: Path) -> None:
    """Move the counts and codes under `out` into a new folder that is named for the day."""
    present = [folder for folder in (out / "data/counts", out / "data/codes") if folder.exists()]
    if present:
        aside = Path(tempfile.mkdtemp(prefix=time.strftime("previous-%Y%m%d-"), dir=out))
        for folder in present:
            folder.rename(aside / folder.name)


def _kernel_variables(scratch: str, fresh: bool) -> dict[str, str]:
    """What a kernel's environment has beyond ours. A fresh run gets an empty cache within `scratch`."""
    variables = {"REPEATLAB_QUIET": "1", "MPLBACKEND": "module://matplotlib_inline.backend_inline", CALLER: os.getcwd()}
    for name in filter(os.environ.get, _PATH_VARIABLES):  # the kernel works in another folder
        paths = os.environ[name].split(os.pathsep)
        variables[name] = os.pathsep.join(os.path.abspath(os.path.expanduser(path)) for path in paths)
    return variables | {"REPEATLAB_CACHE": f"{scratch}/cache", FRESH: "1"} if fresh else variables


def parameters_of(notebook: NotebookNode) -> set[str]:
    """The names that a run may set. A chapter keeps those that every study has in a folded cell of their own."""
    return assigned(cell.source for tag in ("settings", "parameters") for cell in tagged(notebook, tag))


def _check_suits(channel: Channel, notebooks: dict[Path, NotebookNode]) -> None:
    """Refuse a channel that is not of the kind that a notebook's metadata asks for."""
    for path, notebook in notebooks.items():
        if kind := notebook.metadata.get("repeatlab", {}).get("channel"):
            try:
                suitable(channel, kind)
            except ValueError as error:
                raise ValueError(f"{path.stem}: {error}") from None


def reproduce(
    names: list[str],
    out: Path,
    profile: str,
    parameters: dict[str, str],
    scheduler: str | None,
    fresh: bool,
    say: Callable[[str], None],
) -> dict[str, Any]:
    """Write out/notebooks, out/figures and out/data, and return the record of the run, which is also out/run.json.

    The values of `parameters` stay text, and each notebook converts its own. One that fails does not stop the others.
    """
    notebooks = {path: load(path) for path in find_notebooks(names)}
    if len({path.name for path in notebooks}) < len(notebooks):
        raise ValueError("two of the notebooks have the same name, so one's results would replace the other's")
    out = as_path(out).resolve()
    common = {"profile": choice(profile, "profile", PROFILES), "out": str(out), "scheduler": scheduler or ""}
    listed = {path: parameters_of(notebook) for path, notebook in notebooks.items()}
    refuse_unlisted(set(parameters), set().union(*listed.values()) - set(common))  # those have options of their own
    for name, value in parameters.items():
        takers = [
            path for path in notebooks if {name, "profile"} <= listed[path]
        ]  # others give names their own meaning
        if name == "channel" and takers:
            _check_suits(check(name, value), {path: notebooks[path] for path in takers})
        elif takers:
            check(name, value)

    (out / "notebooks").mkdir(parents=True, exist_ok=True)
    (out / "unfinished").mkdir(exist_ok=True)
    if fresh:
        _set_aside(out)
    record: dict[str, Any] = {"python": sys.executable, "profile": profile, "parameters": parameters}
    record |= {"ran_with": {}, "seconds": {}, "failed": {}}
    with tempfile.TemporaryDirectory() as scratch:
        for path, notebook in notebooks.items():
            say(f"running {path.stem}")
            began = time.monotonic()
            own = {name: anchored(name, value) for name, value in parameters.items() if name in listed[path]}
            draft = out / "unfinished" / path.name
            settings = Path(scratch, f"{path.name}.json")
            variables = _kernel_variables(scratch, fresh) | {RECORD: str(settings), NOTEBOOK: str(path)}
            failure = execute(notebook, draft, own | common, path.parent, variables, _CELL_SECONDS[profile])
            if failure:
                record["failed"][path.stem] = failure
                say(f"{path.stem} failed with {failure}")
            else:
                publish(draft, out / "notebooks" / path.name, customised=bool(own))
            used = own | common | (json.loads(settings.read_text()) if settings.exists() else {})
            if used["profile"] != profile:
                say(f"warning: {path.stem} sets its own profile, and ran with {used['profile']} in place of {profile}")
            record["ran_with"][path.stem] = used
            record["seconds"][path.stem] = round(time.monotonic() - began, 1)
            profiles = {one["profile"] for one in record["ran_with"].values()}
            record["profile"] = profiles.pop() if len(profiles) == 1 else "mixed"
            write_atomically(out / "run.json", json.dumps(record, indent=1).encode())
    with suppress(OSError):
        (out / "unfinished").rmdir()  # if it is empty
    return record
