"""A figure's three files, which repeat byte for byte. Nothing that they replace is lost."""

import hashlib
import io
import os
import re
from collections.abc import Iterable
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.text import Text

from repeatlab._util.files import write_atomically

from .figure_table import figure_table, to_csv
from .project import NOTEBOOK


def figure_prefix(study: str) -> str:
    """How a study's files begin: with its number, or else its name. A copy of its notebook has its own name."""
    running = Path(os.environ.get(NOTEBOOK, ""))
    number = re.match(r"\d\d(?=_)", study)
    is_copy = running.suffix == ".ipynb" and running.stem != study and (number or running.stem.startswith(study))
    if is_copy:
        return running.stem
    return number[0] if number else study


def keep_plain(figure: Figure, names: Iterable[str]) -> None:
    """Wherever the figure shows one of these names, keep matplotlib from taking its $ for mathematics."""
    for name in (name for name in names if "$" in name):
        for text in figure.findobj(Text):
            text.set_text(text.get_text().replace(name, name.replace("$", r"\$")))


def save_figure(figure: Figure, stem: Path) -> Path | None:
    """Write `stem`.png, .pdf and .csv, without dates. Returns where an earlier, different figure was moved to."""
    contents = {}
    for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
        stream = io.BytesIO()
        figure.savefig(stream, format=kind, metadata=metadata)
        contents[kind] = stream.getvalue()
    contents["csv"] = to_csv(figure_table(figure))

    stem.parent.mkdir(parents=True, exist_ok=True)
    old = {kind: Path(f"{stem}.{kind}").read_bytes() for kind in contents if Path(f"{stem}.{kind}").exists()}
    kept = None
    if any(old[kind] != contents[kind] for kind in old):
        kept = stem.parent / "earlier" / f"{stem.name}-{hashlib.sha256(b''.join(old.values())).hexdigest()[:8]}"
        kept.parent.mkdir(exist_ok=True)
        for kind, content in old.items():
            write_atomically(f"{kept}.{kind}", content)
    for kind, content in contents.items():
        write_atomically(f"{stem}.{kind}", content)
    return kept
