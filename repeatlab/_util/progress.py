"""The progress bar of designs and sweeps."""

import os
import sys

from tqdm import tqdm


def progress_bar(show: bool, **options: object) -> tqdm:
    """Plain text on standard error. $REPEATLAB_QUIET turns it off, as batch notebooks do."""
    quiet = not show or bool(os.environ.get("REPEATLAB_QUIET"))
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules  # or else it goes to a log, which should stay short
    return tqdm(disable=quiet, leave=False, mininterval=0.3 if watched else 5, **options)
