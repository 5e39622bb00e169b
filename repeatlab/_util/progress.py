"""Telling of a wait: the progress bar of designs and sweeps, and a line that a notebook's cell shows only meanwhile."""

import os
import sys
from typing import Any

from tqdm import tqdm


def is_quiet() -> bool:
    """$REPEATLAB_QUIET turns all of it off, as batch notebooks do."""
    return bool(os.environ.get("REPEATLAB_QUIET"))


def shell() -> Any:
    """IPython's, if that is running."""
    ipython = sys.modules.get("IPython")
    return ipython and ipython.get_ipython()


def in_notebook() -> bool:
    """Whether this process is a notebook's kernel."""
    return hasattr(shell(), "kernel")


class CellLine:
    """A stream that shows only its latest line, in the running cell. Standard error would leave a pink strip behind."""

    encoding = "utf-8"

    def __init__(self) -> None:
        self._handle = sys.modules["IPython"].display.display({"text/plain": ""}, raw=True, display_id=True)

    def write(self, text: str) -> None:
        """Show this in place of what was there. A line of spaces clears it."""
        if text.strip("\r\n"):
            self._handle.update({"text/plain": text.strip()}, raw=True)

    def flush(self) -> None:
        """Nothing is held back."""


def progress_bar(show: bool, **options: object) -> tqdm:
    """Plain text, on standard error or in the running cell."""
    shown = show and not is_quiet()
    if shown and in_notebook():
        return tqdm(file=CellLine(), position=0, leave=False, mininterval=0.3, **options)
    interval = 0.3 if sys.stderr.isatty() else 5  # a log should stay short
    return tqdm(disable=not shown, leave=False, mininterval=interval, **options)
