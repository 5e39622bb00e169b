"""The tidy table behind a figure, read off what its axes hold. So it cannot disagree with the picture."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import FillBetweenPolyCollection, LineCollection, PathCollection
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle, StepPatch

from repeatlab._util.table import to_cell

COLUMNS = ["panel", "series", "x_label", "y_label", "x", "y", "low", "high", "count", "trials", "value"]
POINTS = "repeatlab_points"  # an artist with this attribute states its own columns, or None if another does it
_MOST_PIXELS = 5000  # a larger image is a picture, and not a matrix to be read

Points = dict[str, Any]  # some of the last seven columns


def _error_bars(container: ErrorbarContainer) -> Points:
    line, _, bars = container.lines
    ends = np.array([np.sort(one, 0) if len(one) else np.full((2, 2), np.nan) for one in bars[-1].get_segments()])
    ends = ends.reshape(-1, 2, 2)
    along = int(container.has_yerr)
    x, y = np.transpose(line.get_xydata() if line else np.where(np.arange(2) == along, np.nan, ends[:, 0]))
    return {"x": x, "y": y, "low": ends[:, 0, along], "high": ends[:, 1, along]}


def _bars(container: BarContainer) -> Points:
    x, y = np.reshape([bar.get_center() for bar in container], (-1, 2)).T
    values = container.datavalues
    return {"x": x, "y": values} if container.orientation == "vertical" else {"x": values, "y": y}


def _points(ax: Axes, artist: Any) -> Points | None:
    """What one artist shows. A line or a band across the whole panel lacks one coordinate."""
    if hasattr(artist, POINTS):
        return getattr(artist, POINTS)
    match artist:
        case ErrorbarContainer() if artist.lines[2]:
            return _error_bars(artist)
        case ErrorbarContainer():
            return _points(ax, artist.lines[0])
        case BarContainer():
            return _bars(artist)
        case Line2D():
            x, y = np.transpose(artist.get_xydata())
            if artist.get_transform() == ax.get_yaxis_transform("grid"):
                return {"y": y[:1]}
            return {"x": x[:1]} if artist.get_transform() == ax.get_xaxis_transform("grid") else {"x": x, "y": y}
        case Rectangle():
            is_level = artist.get_data_transform() == ax.get_yaxis_transform("grid")
            low, high = artist.get_bbox().intervaly if is_level else artist.get_bbox().intervalx
            return {"low": [low], "high": [high]}
        case StepPatch():
            values, edges, _ = artist.get_data()
            return {"x": (edges[:-1] + edges[1:]) / 2, "y": values}
        case PathCollection():
            return dict(zip("xy", np.transpose(artist.get_offsets()), strict=True))
        case FillBetweenPolyCollection() | LineCollection() if artist.get_paths():
            x, y = np.concatenate([path.vertices for path in artist.get_paths()]).T
            spans = pd.Series(y).groupby(x).agg(["min", "max"])
            return {"x": spans.index, "low": spans["min"].values, "high": spans["max"].values}
        case AxesImage() if (pixels := np.asarray(artist.get_array())).size <= _MOST_PIXELS and pixels.ndim == 2:
            y, x = np.indices(pixels.shape).reshape(2, -1)
            return {"x": x, "y": y, "value": pixels.ravel()}
    return None


def _categories(axis: Axis) -> dict[float, str]:
    """The names of the places on an axis, if they are not numbers."""
    is_named = axis.get_converter() or not axis.isDefault_majfmt
    labels = {tick: label.get_text() for tick, label in zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=False)}
    is_number = pd.to_numeric(list(labels.values()), errors="coerce") == list(labels)
    return labels if is_named and axis.get_scale() == "linear" and not is_number.all() else {}


def _series(ax: Axes) -> Iterator[pd.DataFrame]:
    """A table for each thing that the panel shows."""
    contained = {child for container in ax.containers for child in container.get_children()}
    loose: list[Any] = [one for one in (*ax.lines, *ax.collections, *ax.patches, *ax.images) if one not in contained]
    for number, artist in enumerate([*ax.containers, *loose], 1):
        rows = pd.DataFrame(_points(ax, artist))
        for name, axis in (("x", ax.xaxis), ("y", ax.yaxis)):
            if name in rows and (names := _categories(axis)):
                rows[name] = [names.get(round(place), place) if np.isfinite(place) else place for place in rows[name]]
        label = str(artist.get_label() or "_")
        if len(rows):
            yield rows.assign(series=f"series {number}" if label.startswith("_") else label)


def figure_table(figure: Figure) -> pd.DataFrame:
    """A row for each point, bar or band. A drawing, which has no axes to read, gives none."""
    tables = [pd.DataFrame(columns=COLUMNS)]
    panels = [ax for ax in figure.axes if ax.axison and ax.get_label() != "<colorbar>"]
    for number, ax in enumerate(panels, 1):
        x_label = max((one.get_xlabel() for one in ax.get_shared_x_axes().get_siblings(ax)), key=len)
        y_label = max((one.get_ylabel() for one in ax.get_shared_y_axes().get_siblings(ax)), key=len)
        about = {"panel": number, "x_label": ax.get_xlabel() or x_label, "y_label": ax.get_ylabel() or y_label}
        tables += [rows.assign(**about) for rows in _series(ax)]
    return pd.concat([table.astype(object) for table in tables], ignore_index=True)


def to_csv(table: pd.DataFrame) -> bytes:
    """Numbers get eight digits, and text is kept from passing for a spreadsheet's formula."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return to_cell(value.replace(r"\$", "$"))
        return f"{value:.8g}" if isinstance(value, float) and not np.isnan(value) else value

    return table.map(cell).to_csv(index=False, lineterminator="\n").encode()
