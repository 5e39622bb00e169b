"""Settings that the runner shares with notebooks, and copying out the files that come with the package."""

import os
from pathlib import Path

from repeatlab._util.files import write_atomically

PROFILES = ("tiny", "quick", "full")
SETTINGS = {"profile": "quick", "seed": 0, "out": "", "save": True, "scheduler": ""}  # of every study
NOTEBOOK = "JPY_SESSION_NAME"  # Jupyter names the running notebook in this variable, and so does the runner
RECORD = "REPEATLAB_RECORD"  # the runner names a file in this variable, and a `Study` writes its settings there
FRESH = "REPEATLAB_FRESH"  # if this variable is set, a `Study` uses none of the project's stored results
CALLER = "REPEATLAB_CALLER"  # the folder in which the runner was started; a notebook runs in its own
_NOT_COPIED = (".lock", ".torn", ".py", ".pyc", ".css", ".js")  # what sweeps leave behind, and what builds the site


def project_root() -> Path | None:
    """The checkout, or the folder made by `repeatlab init`, at or just above the runner's folder, or else ours."""
    here = Path.cwd()
    caller = Path(os.environ.get(CALLER, here))
    folders = (caller, caller.parent, here, here.parent)
    return next((folder for folder in folders if (folder / "data/published").is_dir()), None)


def copy_missing(source: Path, target: Path) -> tuple[int, int]:
    """Copy the files that `target` lacks. Returns how many were copied, and how many were left as they are."""
    copied = 0
    kept = 0
    for file in sorted(source.rglob("*")):
        relative = file.relative_to(source)
        is_hidden = any(part.startswith(".") for part in relative.parts)
        if is_hidden or file.suffix in _NOT_COPIED or not file.is_file():
            continue
        copy = target / relative
        if copy.exists() or copy.is_symlink():  # a broken link is the user's too
            kept += 1
        else:
            copy.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(copy, file.read_bytes())  # not copyfile: a read-only install's modes must not follow
            copied += 1
    return copied, kept
