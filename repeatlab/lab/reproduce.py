"""Running the notebooks with papermill, one after another, in this interpreter."""

import json
import logging
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import nbformat
import papermill
import psutil
from nbclient.exceptions import CellTimeoutError, DeadKernelError

from ..support.checks import choice
from ..support.files import as_path, write_atomically
from .parameters import assigned, check
from .project import PROFILES, RECORD, shipped

_CELL_SECONDS = {"tiny": 900, "quick": 1800, "full": 6 * 3600}
_KERNEL = "repeatlab-runner"


def _notebook_folder() -> Path:
    """The user's own copy, if we are in a checkout or a folder made by `repeatlab init`."""
    return (
        Path("notebooks").resolve()
        if Path("notebooks").is_dir() and Path("data/published").is_dir()
        else shipped("notebooks")
    )


def find_notebooks(names: list[str]) -> list[Path]:
    """Each name is a path, or a part of a name such as 05 or codec. No names means all but the playground."""
    known, found = sorted(_notebook_folder().glob("*.ipynb")), []
    for name in names:
        matches = (
            [as_path(name).resolve()]
            if name.endswith(".ipynb") and as_path(name).is_file()
            else [p for p in known if name in p.name]
        )
        if len(matches) != 1:
            raise ValueError(f"{name!r} must name one notebook of {', '.join(path.stem for path in known)}")
        found += matches
    return list(dict.fromkeys(found)) or [path for path in known if path.stem != "playground"]  # widgets need a person


@contextmanager
def _own_kernel(fresh: bool) -> Iterator[Path]:
    """Whatever kernel a notebook was saved with, run it in this interpreter. Yields the file of a study's settings."""
    with tempfile.TemporaryDirectory() as folder:
        settings = Path(folder, "settings.json")
        variables = {"REPEATLAB_QUIET": "1", "MPLBACKEND": "module://matplotlib_inline.backend_inline"}
        variables[RECORD] = str(settings)
        # The resource tracker tidies up after idle workers, and says so. The user's filters come later, and win.
        variables["PYTHONWARNINGS"] = f"ignore:resource_tracker,{os.environ.get('PYTHONWARNINGS', '')}".rstrip(",")
        variables |= {"REPEATLAB_CACHE": f"{folder}/cache", "REPEATLAB_FRESH": "1"} if fresh else {}
        argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}", "--log-level=ERROR"]
        (spec := Path(folder, "kernels", _KERNEL, "kernel.json")).parent.mkdir(parents=True)
        spec.write_text(json.dumps({"argv": argv, "display_name": _KERNEL, "language": "python", "env": variables}))
        before = os.environ.get("JUPYTER_PATH")
        os.environ["JUPYTER_PATH"] = os.pathsep.join(filter(None, [folder, before]))
        try:
            yield settings
        finally:
            os.environ.pop("JUPYTER_PATH")
            os.environ.update({} if before is None else {"JUPYTER_PATH": before})


def _literal(path: Path) -> str:
    """papermill takes braces in a path for a template."""
    return str(path).replace("{", "{{").replace("}", "}}")


class _Loaded(NamedTuple):
    """A notebook that is ready for papermill."""

    notebook: Any
    parameters: set[str]  # that its parameters cells set
    has_study: bool


def _load(path: Path) -> _Loaded:
    """Read a notebook, so that papermill's cell will be the only one of its kind, and come after all the defaults."""
    try:
        notebook = nbformat.v4.upgrade(nbformat.read(path, 4))
    except Exception as error:  # nbformat raises many kinds
        raise ValueError(f"{path} is not a notebook: {error!s:.200}") from None
    notebook.cells = [cell for cell in notebook.cells if "injected-parameters" not in cell.metadata.get("tags", [])]
    notebook.metadata["kernelspec"] = {"name": _KERNEL, "display_name": _KERNEL, "language": "python"}
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    before_study = list(takewhile(lambda cell: "Study(" not in cell.source, cells))
    has_study = len(before_study) < len(cells)
    defaults = [cell for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    if has_study and not defaults:  # the tag was lost, as it is when a cell is pasted
        defaults = [cell for cell in before_study if assigned(cell.source) & {"profile", "seed", "out", "scheduler"}]
    for cell in defaults:  # papermill puts its cell after the first one that has the tag
        others = [tag for tag in cell.metadata.get("tags", []) if tag != "parameters"]
        cell.metadata["tags"] = [*others, "parameters"] if cell is defaults[-1] else others
    return _Loaded(notebook, set().union(*(assigned(cell.source) for cell in defaults)), has_study)


def _execute(notebook: Any, draft: Path, parameters: dict[str, str], cell_seconds: int) -> Any:
    """Run a notebook on another thread, where nbclient leaves signals to us. An interrupt ends its kernel."""
    earlier = set(psutil.Process().children(recursive=True))
    options = {"kernel_name": _KERNEL, "language": "python", "execution_timeout": cell_seconds}
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(
            papermill.execute_notebook,
            notebook,
            _literal(draft),
            parameters,
            progress_bar=sys.stderr.isatty(),
            **options,
        )
        try:
            return running.result()
        finally:
            while not running.done():
                logging.disable(logging.CRITICAL)  # nbclient would report the death of the kernel
                for process in set(psutil.Process().children(recursive=True)) - earlier:
                    with suppress(psutil.Error):
                        process.kill()
                wait([running], 0.2)
            logging.disable(logging.NOTSET)


def _publish(notebook: Any, path: Path, customised: bool) -> None:
    """Keep the outputs but not the run's times; and its injected cell only if the user chose parameters."""
    notebook.cells = [
        c for c in notebook.cells if customised or "injected-parameters" not in c.metadata.get("tags", [])
    ]
    for cell in notebook.cells:
        cell.metadata = {
            name: value for name, value in cell.metadata.items() if name not in ("papermill", "execution") and value
        }
    notebook.metadata.pop("papermill", None)
    notebook.metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3", "language": "python"}
    write_atomically(path, nbformat.writes(notebook).encode() + b"\n")


def _set_aside(out: Path) -> None:
    old = Path(tempfile.mkdtemp(prefix=time.strftime("previous-%Y%m%d-"), dir=out))
    for folder in ("counts", "codes"):
        if (out / "data" / folder).exists():
            (out / "data" / folder).rename(old / folder)
    if not any(old.iterdir()):
        old.rmdir()


def reproduce(
    names: list[str],
    out: Path,
    profile: str,
    parameters: dict[str, str],
    scheduler: str | None,
    fresh: bool,
    say: Callable[[str], None],
) -> dict[str, Any]:
    """Write out/notebooks, out/figures and out/data. Values stay text, and each notebook converts its own."""
    notebooks, out = find_notebooks(names), as_path(out).resolve()
    common = {"profile": choice(profile, "profile", PROFILES), "out": str(out), "scheduler": scheduler or ""}
    loaded = {path: _load(path) for path in notebooks}
    valid = set().union(*(found.parameters for found in loaded.values())) - set(common)
    if unknown := sorted(set(parameters) - valid):
        raise ValueError(f"unknown parameter {', '.join(unknown)}; these notebooks take {', '.join(sorted(valid))}")
    if len({path.name for path in notebooks}) < len(notebooks):
        raise ValueError("two of the notebooks have the same name, so one's results would replace the other's")
    ours = {name for found in loaded.values() if found.has_study for name in found.parameters}
    for name in ours & set(parameters):
        check(name, parameters[name])
    (out / "notebooks").mkdir(parents=True, exist_ok=True)
    if fresh:
        _set_aside(out)
    record: dict[str, Any] = {
        "python": sys.executable,
        "profile": profile,
        "parameters": parameters,
        "ran_with": {},
        "seconds": {},
        "failed": {},
    }
    with _own_kernel(fresh) as settings:
        for path, (notebook, accepted, has_study) in loaded.items():
            say(f"running {path.stem}")
            began, draft = time.monotonic(), out / "unfinished" / path.name  # it stays there if it fails
            draft.parent.mkdir(exist_ok=True)
            given = {name: value for name, value in (parameters | common).items() if name in accepted}
            given |= common if has_study else {}  # a study reads these from the notebook's variables, listed or not
            settings.unlink(missing_ok=True)
            try:
                done = _execute(notebook, draft, given, _CELL_SECONDS[profile])
                _publish(done, out / "notebooks" / path.name, bool(set(parameters) & accepted))
                draft.unlink()
            except (papermill.PapermillExecutionError, CellTimeoutError, DeadKernelError) as error:
                record["failed"][path.stem] = (
                    f"{getattr(error, 'ename', type(error).__name__)}: {getattr(error, 'evalue', error)}"
                )
            ran_with = given | (json.loads(settings.read_text()) if settings.exists() else {})
            for name, asked in (common | {"seed": parameters.get("seed", "")}).items():
                used = ran_with.get(name, asked)
                if asked and used != (check(name, asked) if name == "seed" and isinstance(used, int) else asked):
                    say(f"warning: {path.stem} sets its own {name}, and ran with {used} in place of {asked}")
            record["ran_with"][path.stem] = ran_with
            record["seconds"][path.stem] = round(time.monotonic() - began, 1)
    profiles = {used.get("profile", profile) for used in record["ran_with"].values()}
    record["profile"] = profiles.pop() if len(profiles) == 1 else "mixed"
    if not any((out / "unfinished").iterdir()):
        (out / "unfinished").rmdir()
    write_atomically(out / "run.json", json.dumps(record, indent=1).encode())
    return record
