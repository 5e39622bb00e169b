"""How results show themselves: as small tables for the terminal and for notebook cells, and as bar charts."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Summary = dict[str, object]  # a result's main facts, by name
_LABEL_MARGIN = 0.15  # of the value axis: room for the number beside the longest bar


def outward(value: float, up: bool, digits: int = 6) -> float:
    """Rounded up or down to this many significant digits, so that a bound stays a bound."""
    context = Context(digits, ROUND_CEILING if up else ROUND_FLOOR)
    shortest = repr(float(value))  # the exact binary value of 0.1 would round up to 0.100001
    return float(context.create_decimal(shortest))


def axes(ax: "Axes | None") -> "Axes":
    """The axes to draw on: these, or a new figure's."""
    if ax:
        return ax
    from matplotlib import pyplot  # slow, so it waits until something is drawn

    return pyplot.subplots()[1]


class Shown:
    """Shows `summary()` as text or as an HTML table."""

    def summary(self) -> Summary:
        """The main facts, by name."""
        raise NotImplementedError

    def _rows(self) -> list[tuple[str, str]]:
        """Each fact's name, and its value as text. Bounds are rounded outward."""
        rows = []
        for name, value in self.summary().items():
            if name in ("lower", "upper") and isinstance(value, float):
                value = outward(value, up=name == "upper")
            text = f"{value:.6g}" if isinstance(value, float) else str(value)
            rows.append((name, text))
        return rows

    def __repr__(self) -> str:
        facts = ", ".join(f"{name}: {text}" for name, text in self._rows())
        return f"{type(self).__name__}({facts})"

    def _repr_html_(self) -> str:
        style = 'style="text-align:left"'
        rows = ""
        for name, text in self._rows():
            rows += f"<tr><th {style}>{escape(name)}</th><td {style}>{escape(text)}</td></tr>"
        no_math = 'class="tex2jax_ignore mathjax_ignore"'  # or a notebook would typeset what lies between two $
        return f"<div {no_math}><table><caption {style}>{type(self).__name__}</caption>{rows}</table></div>"


class Drawn(Shown):
    """Also has a picture: a bar for each entry of `bars()`."""

    def bars(self) -> tuple[str, dict[str, float]]:
        """The label of the value axis, and the values by name."""
        raise NotImplementedError

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw on `ax`, or on a new figure, and return the axes."""
        ax = axes(ax)
        label, values = self.bars()
        bars = ax.barh(list(values), list(values.values()), color="0.45")
        ax.bar_label(bars, fmt="%.4g", padding=3)
        first_on_top = (len(values) - 0.4, -0.6)  # the axis ends 0.6 beyond the middle of each outer bar
        ax.set(xlabel=label, xmargin=_LABEL_MARGIN, ylim=first_on_top)
        return ax
