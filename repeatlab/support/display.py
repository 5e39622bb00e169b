"""Small tables for the terminal and for notebook cells."""

import importlib
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from html import escape
from typing import Any


def outward(value: float, up: bool, digits: int = 6) -> float:
    """Rounded up or down to this many significant digits, so that a bound stays a bound."""
    return float(Context(digits, ROUND_CEILING if up else ROUND_FLOOR).create_decimal(repr(float(value))))


def axes(ax: Any) -> Any:
    """The axes to draw on: these, or a new figure's. Matplotlib is imported only now."""
    return ax or importlib.import_module("matplotlib.pyplot").subplots()[1]


class Shown:
    """Shows `summary()` as text or as an HTML table."""

    def summary(self) -> dict[str, Any]:
        """The main facts, by name."""
        raise NotImplementedError

    def _rows(self) -> list[tuple[str, str]]:
        facts = {k: outward(v, k == "upper") if k in ("lower", "upper") else v for k, v in self.summary().items()}
        return [(k, f"{v:.6g}" if isinstance(v, float) else str(v)) for k, v in facts.items()]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}: {value}' for name, value in self._rows())})"

    def _repr_html_(self) -> str:
        cell = 'style="text-align:left"'
        rows = "".join(f"<tr><th {cell}>{escape(k)}</th><td {cell}>{escape(v)}</td></tr>" for k, v in self._rows())
        return f"<table><caption {cell}>{type(self).__name__}</caption>{rows}</table>"


class Drawn(Shown):
    """Also has a picture: a bar for each entry of `bars()`."""

    def bars(self) -> tuple[str, dict[str, float]]:
        """The label of the value axis, and the values by name."""
        raise NotImplementedError

    def plot(self, ax: Any = None) -> Any:
        """Draw on `ax`, or on a new figure, and return the axes."""
        ax = axes(ax)
        label, values = self.bars()
        ax.bar_label(ax.barh(list(values), list(values.values()), color="0.45"), fmt="%.4g", padding=3)
        ax.set(xlabel=label, xmargin=0.15, ylim=(len(values) - 0.4, -0.6))
        return ax
