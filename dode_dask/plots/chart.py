"""Figures as plain Plotly descriptions, which cost almost nothing until a browser draws them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import wraps
from math import ceil
from textwrap import wrap
from typing import TYPE_CHECKING, Any, ParamSpec

import numpy as np
import pandas as pd

from ..analysis.common import by_class
from ..core.types import Flags
from ..results.reader import StoredResults
from ..runtime.periods import clock

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

P = ParamSpec("P")
Spec = dict[str, Any]

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, INK, GREY = "#CC79A7", "#56B4E9", "#222222", "#999999"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, INK)
KIND_COLOURS = {"weekday": BLUE, "weekend": ORANGE, "holiday": GREEN}
DASHES = ("solid", "dash", "dot", "dashdot")
SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross", "triangle-down")
SEQUENTIAL = [(0, "#E4EFF7"), (0.25, "#96C8E9"), (0.6, BLUE), (1, "#04203A")]
WARM = [(0, "#FDF0D5"), (0.4, ORANGE), (1, "#6B2A00")]
DIVERGING = [(0, "#005A8D"), (0.25, SKY), (0.5, "#F7F7F7"), (0.75, ORANGE), (1, "#A34400")]

FLOW = "Vehicles per hour"
_DAY_MS = 86_400_000
_MIDNIGHT = "2000-01-01"  # times of day are drawn on this date, which is never shown
_AXIS = {
    "gridcolor": "#E8E8E8",
    "linecolor": "#BBBBBB",
    "showline": True,
    "zeroline": False,
    "automargin": True,
    "title": {"standoff": 8, "font": {"size": 12}},
    "separatethousands": True,
    "exponentformat": "none",
}
_THEME = {
    "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
    "paper_bgcolor": "white",
    "plot_bgcolor": "white",
    "hoverlabel": {"namelength": -1},
    "xaxis": _AXIS,
    "yaxis": _AXIS,
}
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "$": "&#36;"})


def text(label: Any) -> str:
    """A user's label, in a form that Plotly shows as it is: neither as tags nor as mathematics."""
    return str(label).translate(_ENTITIES)


def texts(labels: Iterable[Any]) -> list[str]:
    """`text` of each."""
    return [text(label) for label in labels]


def iso(dates: pd.Index) -> list[str]:
    """Dates as Plotly reads them."""
    return np.datetime_as_string(dates.to_numpy(), "D").tolist()


def faint(colour: str, opacity: float) -> str:
    """A `#rrggbb` colour made transparent."""
    return "rgba({},{},{},{})".format(*bytes.fromhex(colour[1:]), opacity)


def axis(title: str, **more: Any) -> Spec:
    """An axis with its quantity and unit."""
    return {"title": {"text": title}, **more}


def amount_axis(title: str = FLOW) -> Spec:
    """An axis that starts at zero."""
    return axis(title, rangemode="tozero", hoverformat=",.3~r")


def days_axis(most: int) -> Spec:
    """A number of days, never ticked in fractions."""
    return axis("Days", **({"dtick": 1} if most < 8 else {}))


def label_axis(title: str, **more: Any) -> Spec:
    """An axis of labels, which stay labels even if they look like numbers or dates."""
    return axis(title, type="category", showgrid=False, **more)


def clock_axis(hours_apart: int = 3, covered: Flags | None = None) -> Spec:
    """The time of day: all of it, or from the first to the last interval that is `covered`."""
    first, stop = 0, 1440
    if covered is not None and covered.any():
        first, stop = (np.flatnonzero(covered)[[0, -1]] + [0, 1]) * (1440 // len(covered))
        hours_apart = ceil(hours_apart * (stop - first) / 1440)
    ticks = {"tickformat": "%H:%M", "hoverformat": "%H:%M", "dtick": hours_apart * _DAY_MS // 24}
    span = [f"{_MIDNIGHT} {clock(at)}" for at in (first, stop - 1)]
    return axis("Time of day", type="date", range=span, tick0=_MIDNIGHT, tickangle=0, **ticks)


def date_axis(dates: pd.Index, ticks: int = 15, **more: Any) -> Spec:
    """Calendar dates, never ticked in hours; a fortnight or less has at most so many `ticks`."""
    days = (dates.max() - dates.min()).days
    if days <= 14:
        more |= {"dtick": _DAY_MS * (days // ticks + 1), "tickformat": "%a %-d %b"}
    return axis("Date", type="date", hoverformat="%a %-d %b %Y", **more)


def through_day(steps: int, *, centred: bool = False) -> Spec:
    """Places a trace's `steps` values along a `clock_axis`, at their starts or their middles."""
    start = pd.Timestamp(_MIDNIGHT) + pd.Timedelta(days=0.5 * centred) / steps
    return {"x0": str(start), "dx": _DAY_MS // steps}


@dataclass(frozen=True)
class Panel:
    """One pair of axes of a chart."""

    chart: "Chart"
    number: str  # "" for the first, then "2", "3", ...

    def add(self, kind: str, **trace: Any) -> None:
        """Add a Plotly trace. Traces of one name share an entry in the legend."""
        name = trace.get("name")
        listed = name is None or any(other.get("name") == name for other in self.chart.traces)
        shown = {"showlegend": not listed, "legendgroup": name or ""}
        axes = {"xaxis": f"x{self.number}", "yaxis": f"y{self.number}"}
        unnamed = {} if name else {"name": ""}
        if not listed:
            self.chart.make_room_for_legend()
        self.chart.traces.append({"type": kind, **axes, **shown, **unnamed, **trace})

    def line(self, values: Any, name: str | None, colour: str, **style: Any) -> None:
        """A line through the day."""
        line = {"color": colour, "width": 2, **style}
        self.add(
            "scatter", y=values, mode="lines", name=name, line=line, **through_day(len(values))
        )

    def band(self, low: Any, high: Any, colour: str, name: str | None = None) -> None:
        """Shading between two lines through the day."""
        edge = {"mode": "lines", "line": {"width": 0}, "hoverinfo": "skip", **through_day(len(low))}
        low, high = np.nan_to_num(low), np.nan_to_num(high)  # Plotly would fill across a gap
        self.add("scatter", y=low, legendgroup=name or "", **edge)
        self.add("scatter", y=high, name=name, fill="tonexty", fillcolor=faint(colour, 0.2), **edge)

    def colour_bar(self, title: str) -> Spec:
        """A colour bar at the panel's right."""
        right = self.chart.layout[f"xaxis{self.number}"]["domain"][1]
        label = {"text": title, "side": "right", "font": {"size": 12}}
        digits = {"separatethousands": True, "exponentformat": "none"}
        low, high = self.chart.layout[f"yaxis{self.number}"]["domain"]
        place = {"x": right, "y": (low + high) / 2, "len": high - low}
        return {"title": label, **place, "thickness": 12, "outlinewidth": 0, **digits}

    def heat(self, values: Any, unit: str, *, scale: Any = SEQUENTIAL, **trace: Any) -> None:
        """A heat map of (rows, columns) values, by default from zero up. NaN is left blank."""
        top = float(np.nanmax(np.abs(values), initial=0)) or 1.0
        trace = {"zmin": 0, "zmax": top, **trace}
        hover = trace.pop("hover", "%{y}, %{x}") + f"<br>{unit}: %{{z:,.3~r}}<extra></extra>"
        look = {"colorscale": scale, "colorbar": self.colour_bar(unit), "hoverongaps": False}
        self.add("heatmap", z=values, hovertemplate=hover, **look, **trace)


class Chart:
    """A titled grid of panels. `title` and `caption` are plain text."""

    def __init__(
        self,
        title: str,
        caption: str,
        *,
        panels: int = 1,
        columns: int = 3,
        height: int = 300,
        gap: float = 0.06,
    ) -> None:
        """`height` is one panel's, in pixels; `gap` the share of the width between two."""
        self.title, self.caption = title, caption
        self.traces: list[Spec] = []
        self._panels, self._columns, self._gap = panels, min(panels, columns), gap
        self._height, self._pitch = height, height + 60
        self._inner = ceil(panels / self._columns) * self._pitch - 60
        self._added = 0
        self.layout: Spec = {
            "template": {"layout": _THEME},
            "height": self._inner + 80,
            "margin": {"l": 60, "r": 20, "t": 25, "b": 55},
            "legend": {"orientation": "h", "x": 0, "y": 1 + 24 / self._inner, "yanchor": "bottom"},
            "annotations": [],
        }

    def panel(self, x: Spec, y: Spec, title: str = "", *, same_y: bool = False) -> Panel:
        """The next panel. `title` has passed through `text` if it holds a user's label."""
        row, column = divmod(self._added, self._columns)
        self._added += 1
        number = str(self._added) if self._added > 1 else ""
        pitch = (1 + self._gap) / self._columns
        top = 1 - row * self._pitch / self._inner
        across = [column * pitch, min((column + 1) * pitch - self._gap, 1)]
        down = [max(top - self._height / self._inner, 0), top]
        x, y = x | {"domain": across, "anchor": f"y{number}"}, y | {"domain": down}
        y["anchor"] = f"x{number}"
        if same_y and number:
            y["matches"] = "y"
        if same_y and column:
            y |= {"title": {"text": ""}, "showticklabels": False}
        if self._added + self._columns <= self._panels:
            x["title"] = {"text": ""}
        self.layout |= {f"xaxis{number}": x, f"yaxis{number}": y}
        if title:
            place = {"xref": f"x{number} domain", "yref": f"y{number} domain", "x": 0, "y": 1}
            anchors = {"xanchor": "left", "yanchor": "bottom", "showarrow": False}
            self.layout["annotations"].append({"text": f"<b>{title}</b>", **place, **anchors})
        return Panel(self, number)

    def bars(self, labels: list[str], values: Any, unit: str) -> None:
        """A panel with a bar for each label, from the top down."""
        panel = self.panel(amount_axis(unit), label_axis("", autorange="reversed", dtick=1))
        look = {"marker": {"color": BLUE}, "texttemplate": "%{x:,.3~r}", "cliponaxis": False}
        panel.add("bar", x=values, y=labels, orientation="h", hoverinfo="skip", **look)

    def make_room_for_legend(self) -> None:
        """Widen the top margin, leaving the panels as they are."""
        self.layout["margin"]["t"], self.layout["height"] = 55, self._inner + 110

    def spec(self) -> Spec:
        """Data and layout, without the title and caption."""
        return {"data": self.traces, "layout": self.layout}

    def figure(self) -> "Figure":
        """The Plotly figure, with its title and caption."""
        from plotly.graph_objects import Figure

        lines = texts(wrap(self.caption, 115))
        room = 55 + 16 * len(lines)
        title = {"text": text(self.title), "subtitle": {"text": "<br>".join(lines)}, "x": 0.01}
        height = self.layout["height"] + room
        layout = self.layout | {
            "title": title | {"y": 1 - 22 / height, "yanchor": "top"},
            "height": height,
            "margin": self.layout["margin"] | {"t": self.layout["margin"]["t"] + room},
        }
        return Figure(self.traces, layout)


def figure(chart: Callable[P, Chart]) -> Callable[P, "Figure"]:
    """Make a function that describes a chart return the Plotly figure. See `chart_of`."""

    @wraps(chart)
    def draw(*args: P.args, **options: P.kwargs) -> "Figure":
        return chart(*args, **options).figure()

    return draw


def of_trips(chart: Callable[..., Chart]) -> Callable[..., Chart]:
    """Mark a chart of trips: it takes `vehicle_class`, and says which class and hours it holds."""

    def describe(results: StoredResults, drawn: Chart) -> Chart:
        if results.vehicle_class is not None:
            drawn.title += f" ({results.vehicle_class})"
        if not results.covered.all():
            drawn.caption += f" Only {results.covered_hours} was counted and is included."
        return drawn

    return by_class(chart, describe)


def chart_of(plot: Any) -> Callable[..., Chart]:
    """The function behind a `figure`, which needs no import of Plotly."""
    return plot.__wrapped__
