"""The plots of frequencies."""

import io
import re
from itertools import cycle
from typing import Any, cast

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from repeatlab._util.bits import Array
from repeatlab._util.display import axes
from repeatlab._util.files import File, as_path, write_atomically
from repeatlab.core.specs import KINDS

from .figure_table import POINTS
from .intervals import interval
from .style import CYCLE, JOURNAL

_NONE_SEEN = "none seen: upper limit"
_HATCHED: dict[str, Any] = {"facecolor": "none", "hatch": "////", "linewidth": 0.6, "zorder": 0}


def plot_frequency(
    ax: Axes, x: ArrayLike, count: ArrayLike, trials: ArrayLike, label: str | None = None, log: bool = True
) -> Line2D:
    """Plot simulated frequencies, each with its 95% `interval`.

    On a log axis a frequency of zero has no place. It is drawn as an open triangle at the upper end of its interval,
    which says "at most this".

    Parameters
    ----------
    ax : matplotlib Axes
    x, count, trials : array_like
    label : str, optional
        For the legend.
    log : bool
        Whether the frequency axis is logarithmic.

    Returns
    -------
    matplotlib Line2D

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> rl.plot_frequency(plt.gca(), x=[1, 2, 3], count=[50, 5, 0], trials=100).get_ydata().tolist()
    [0.5, 0.05, nan]
    """
    x, count, trials = np.broadcast_arrays(*map(np.atleast_1d, (x, count, trials)))
    low, high = interval(count, trials)
    on_axis = count > 0
    if not log:
        on_axis[:] = True
    frequency = np.where(on_axis, count / trials, np.nan)
    (line,) = ax.plot(x, frequency, label=label)
    colour = line.get_color()
    setattr(ax.vlines(x[on_axis], low[on_axis], high[on_axis], color=colour, linewidth=0.8), POINTS, None)
    setattr(line, POINTS, {"x": x, "y": count / trials, "low": low, "high": high, "count": count, "trials": trials})
    _mark_upper_limits(ax, x[~on_axis], high[~on_axis], colour)
    ax.set_yscale("log" if log else "linear")
    return line


def _shade_impossible(ax: Axes, x: list[float], converse: list[float], floor: float, label: str, grey: str) -> None:
    """Hatch what lies under the converse, if any of it is above the `floor` of the axes."""
    if max(converse) <= floor:
        return
    heights = np.maximum(converse, np.finfo(float).tiny)
    if len(x) == 1:
        ax.vlines(x, floor, heights, color=grey, linewidth=6, alpha=0.4, label=label, zorder=0)
    else:
        ax.fill_between(x, np.finfo(float).tiny, heights, edgecolor=grey, label=label, **_HATCHED)


def _draw_yardsticks(ax: Axes, table: pd.DataFrame, yardsticks: list[Any]) -> None:
    """Grey lines for results of `finite_length`, at the table's parameters for their channels."""
    places = dict(zip(table["channel"], table["parameter"], strict=True))
    strangers = [one for one in yardsticks if getattr(one, "channel", None) not in places]
    if strangers:
        raise ValueError(f"yardsticks must come from finite_length, on the table's channels; got {strangers[0]!r:.100}")
    bottom, top = ax.get_ylim()
    sizes = dict.fromkeys((one.length, one.message_bits) for one in yardsticks)
    measured = set(zip(table.get("length", []), table.get("message_bits", []), strict=False))
    for size, grey in zip(sizes, cycle(("0.45", "0.1", "0.7")), strict=False):
        alike = [one for one in yardsticks if (one.length, one.message_bits) == size]
        alike.sort(key=lambda one: places[one.channel])
        x = [places[one.channel] for one in alike]
        suffix = f", {size}" if len({*sizes, *measured}) > 1 else ""
        style: dict[str, Any] = {"color": grey, "marker": "_" if len(x) == 1 else "", "zorder": 1}
        ax.fill_between(x, [one.low for one in alike], [one.high for one in alike], color="0.88", linewidth=0, zorder=0)
        achieved = [one.random_coding for one in alike]
        ax.plot(x, achieved, linestyle="-", label=f"random coding achieves{suffix}", **style)
        normal = [one.normal_approximation for one in alike]
        ax.plot(x, normal, linestyle=(0, (5, 4)), label=f"normal approximation{suffix}", **style)
        _shade_impossible(ax, x, [one.converse for one in alike], bottom / 3, f"impossible{suffix}", grey)
    ax.set_ylim(bottom / 3, top)  # a yardstick far below the codes is cut off


def _check_one_curve(rows: pd.DataFrame) -> None:
    """Refuse rows that a line would join although they differ in more than the parameter."""
    kinds = {re.split("[:(]", str(channel))[0] for channel in rows.get("channel", [])} & set(KINDS)
    if len(kinds) > 1 or rows["parameter"].duplicated().any():
        raise ValueError(
            "table has channels that do not lie on one curve: they are of different kinds, or share a parameter; "
            "draw some rows at a time, or give each curve a name of its own in the column code"
        )


def _label_for(name: str) -> str:
    """The label that any legend draws as `name`. matplotlib takes $ for mathematics, and a leading _ for "hide me"."""
    escaped = name.replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{escaped}" if name.startswith("_") else escaped


def _draw_legend(ax: Axes, names: list[str]) -> None:
    """A legend that holds the names themselves, so that they can be found and copied in a PDF file."""
    by_label = {_label_for(name): name for name in names}
    for text in ax.legend().get_texts():
        if text.get_text() in by_label:
            text.set(text=by_label[text.get_text()], parse_math=False, usetex=False)


def plot_curves(table: pd.DataFrame, ax: Axes | None = None, *, yardsticks: Any = (), path: File | None = None) -> Axes:
    """Draw a table from `failure_curve`: the frame error rate against the channel's parameter, with 95% intervals.

    Each code has its own marker and dashes, so the figure can be printed in grey. A point with no failure is an open
    triangle at the upper end of its interval. The codes' names are shown as typed, and never as mathematics.

    Parameters
    ----------
    table : pandas.DataFrame
    ax : matplotlib Axes, optional
        By default a new figure, as wide as a journal's column.
    yardsticks : list, optional
        Results of `finite_length`, for the table's channels. The band is the interval for random coding. No code
        of that size can reach the hatched region, which is drawn where it comes into view.
    path : str or path, optional
        A file to save the figure in, such as ``"curves.pdf"``. Fonts are embedded as journals ask.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> table = rl.failure_curve({"VT": rl.classical.VT(31)}, ["deletion:0.01", "deletion:0.03"], 200, workers=1)
    >>> rl.plot_curves(table, path="curves.pdf").get_xlabel()
    'deletion probability'
    """
    lacking = [name for name in ("parameter", "failed", "trials") if name not in getattr(table, "columns", ())]
    if lacking:
        raise ValueError(f"table must come from failure_curve, but it has no column {', '.join(lacking)}")
    if table["parameter"].isna().any() or table.empty:
        raise ValueError("table needs a number in each row of its column parameter; fill it in with table.assign")
    with mpl.rc_context(JOURNAL):
        if ax is None:
            ax = axes(None)
        if not ax.lines:
            ax.set_prop_cycle(CYCLE)
        curves = table.groupby("code", sort=False, dropna=False) if "code" in table else [(None, table)]
        for name, rows in curves:
            _check_one_curve(rows)
            rows = rows.sort_values("parameter")
            label = None if name is None else _label_for(str(name))
            plot_frequency(ax, rows["parameter"], rows["failed"], rows["trials"], label)
        ax.set_ylim(top=min(ax.get_ylim()[1], 1.3))
        yardsticks = list(yardsticks) if np.iterable(yardsticks) else [yardsticks]
        if yardsticks:
            _draw_yardsticks(ax, table, yardsticks)

        ax.set(xlabel=table.attrs.get("parameter", "channel parameter"), ylabel="frame error rate")
        ax.grid(True, color="0.9")
        if (table["parameter"] % 1 == 0).all():
            ax.locator_params(axis="x", integer=True)
        if ax.get_legend_handles_labels()[0]:
            _draw_legend(ax, [str(name) for name, _ in curves])
        if path is not None:
            content = io.BytesIO()
            cast(Figure, ax.figure).savefig(content, format=as_path(path).suffix.lstrip(".") or "pdf")
            write_atomically(path, content.getvalue())
    return ax


def _mark_upper_limits(ax: Axes, x: Array, limits: Array, colour: ColorType) -> None:
    """Draw an open triangle at each limit. However many curves have them, the legend explains them once, and last."""
    explained = [collection for collection in ax.collections if collection.get_label() == _NONE_SEEN]
    if len(limits):
        for collection in explained:
            collection.set_label("_")  # which the legend leaves out
        triangles = ax.scatter(x, limits, marker="v", facecolors="none", edgecolors=colour, label=_NONE_SEEN)
        setattr(triangles, POINTS, None)
    elif explained:
        # The legend follows the order in which things were added.
        explained[0].remove()
        ax.add_collection(explained[0])
