"""One plot style, readable in greyscale. Lines differ in dashes and markers as well as in colour."""

from typing import Any

import matplotlib as mpl
from cycler import cycler

COLOURS = ["#111111", "#0b62a4", "#d9701a", "#3f9b6d", "#a678c4", "#8a8a8a"]
MARKERS = ["o", "s", "^", "D", "P", "X"]
LINES: list[Any] = ["-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (2, 3))]
CYCLE = cycler(color=COLOURS) + cycler(marker=MARKERS) + cycler(linestyle=LINES)
JOURNAL: Any = {  # for one column of a two-column page
    "axes.prop_cycle": CYCLE,
    "figure.figsize": (3.5, 3.0),
    "figure.constrained_layout.use": True,
    "font.size": 8,
    "axes.labelsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 7,
    "lines.markersize": 4,
    "lines.linewidth": 1.1,
    "savefig.dpi": 300,
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
}
_BOOK: Any = {
    "axes.prop_cycle": CYCLE,
    "axes.axisbelow": True,
    "axes.edgecolor": "0.8",
    "axes.grid": True,
    "axes.linewidth": 1.0,
    "figure.figsize": (6.4, 3.8),
    "figure.constrained_layout.use": True,
    "figure.dpi": 100,
    "savefig.dpi": 130,
    "font.family": ["DejaVu Sans"],
    "grid.color": "0.9",
    "image.cmap": "gray_r",
    "legend.fontsize": 8,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "lines.solid_capstyle": "round",
    "patch.edgecolor": "w",
    "patch.force_edgecolor": True,
    "patch.linewidth": 0.8,
    "xtick.bottom": False,
    "ytick.left": False,
    "pdf.fonttype": 42,  # TrueType; journals refuse Type 3
    "ps.fonttype": 42,
    "svg.hashsalt": "repeatlab",  # or else the ids in an SVG file are random
    **dict.fromkeys(["font.size", "axes.labelsize", "axes.titlesize", "legend.title_fontsize"], 10.56),
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.color", "ytick.color"], "0.15"),
    **dict.fromkeys(["xtick.labelsize", "ytick.labelsize"], 9.68),
    **dict.fromkeys(["xtick.major.size", "ytick.major.size"], 4.8),
    **dict.fromkeys(["xtick.minor.size", "ytick.minor.size"], 3.2),
}


def use_style() -> None:
    """Set the style of all later plots."""
    mpl.rcParams.update(_BOOK)
