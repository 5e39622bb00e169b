"""One plot style, readable in greyscale, and figure files that repeat byte for byte."""

import io
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import seaborn as sns
from cycler import cycler

from ..support.files import write_atomically
from .trials import interval

COLOURS = ["#111111", "#0b62a4", "#d9701a", "#3f9b6d", "#a678c4", "#8a8a8a"]
MARKERS = ["o", "s", "^", "D", "P", "X"]
LINES: list[Any] = ["-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (2, 3))]


def use_style() -> None:
    """Lines differ in dashes and markers as well as in colour."""
    sns.set_theme("paper", "whitegrid", font="DejaVu Sans", font_scale=1.1)
    mpl.rcParams.update(
        {
            "axes.prop_cycle": cycler(color=COLOURS) + cycler(marker=MARKERS) + cycler(linestyle=LINES),
            "figure.figsize": (6.4, 3.8),
            "figure.constrained_layout.use": True,
            "figure.dpi": 100,
            "savefig.dpi": 130,
            "lines.markersize": 4,
            "grid.color": "0.9",
            "image.cmap": "gray_r",
            "legend.fontsize": 8,
            "svg.hashsalt": "repeatlab",
        }
    )


def save_figure(figure: Any, stem: Path) -> None:
    """PNG and PDF, without dates."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
        content = io.BytesIO()
        figure.savefig(content, format=kind, metadata=metadata)
        write_atomically(f"{stem}.{kind}", content.getvalue())


def plot_frequency(ax: Any, x: Any, count: Any, trials: Any, label: str | None = None) -> Any:
    """Frequencies on a log axis, with 95% intervals. Where nothing was seen, an open triangle marks the upper limit."""
    x, count, trials = np.broadcast_arrays(np.asarray(x), np.asarray(count), np.asarray(trials))
    (low, high), seen = interval(count, trials), count > 0
    (line,) = ax.plot(x, np.where(seen, count / trials, np.nan), label=label)
    ax.vlines(x[seen], low[seen], high[seen], color=line.get_color(), linewidth=0.8)
    if not seen.all():
        note = "none seen: upper limit"
        ax.scatter(
            x[~seen],
            high[~seen],
            marker="v",
            facecolors="none",
            edgecolors=line.get_color(),
            label=None if note in ax.get_legend_handles_labels()[1] else note,
        )
    ax.set_yscale("log")
    return line
