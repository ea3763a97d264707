"""Maps of the network: desire lines, suspect sensors and sites for new ones."""

from typing import Any

import numpy as np
import pandas as pd

from .. import analysis
from ..analysis.common import pair_names, usual_kind
from ..analysis.directions import east_scale
from ..results import Results
from .chart import (
    BLUE,
    GREEN,
    INK,
    SKY,
    VERMILION,
    Chart,
    Panel,
    axis,
    faint,
    figure,
    kind_text,
    texts,
)

ROAD = "#C4C4C4"
MOST_LABELS = 16
BEND = 0.22  # how far a desire line bows out, as a share of its length


@figure
def desire_lines(results: Results, *, kind: str | None = None, most: int = 25) -> Chart:
    """The network with the largest OD flows as arrows, their width in proportion to trips."""
    kind = kind or usual_kind(results)
    lines = analysis.desire_lines(results, kind=kind, most=most)
    lines = lines[lines["trips"] > 0]
    if lines.empty:
        raise analysis.NotEnoughData("no trips were estimated")
    caption = (
        f"The {len(lines)} largest of {len(results.pairs):,} pairs on {kind_text(kind)}, which "
        f"carry {lines['share_percent'].sum():.0f}% of the trips. Width is in proportion to trips: "
        f"the widest is {lines['trips'].max():,.0f} a day. Arrows join zones; they are not routes."
    )
    panel = _map(results, "Where the trips go", caption, results.network)
    along = np.linspace(0, 1, 25)
    stretch = east_scale(results)
    for name, line in zip(texts(pair_names(lines)), lines.itertuples(), strict=True):
        start, end = line.from_x * stretch + 1j * line.from_y, line.to_x * stretch + 1j * line.to_y
        curve = start + (end - start) * (along - 4j * BEND * along * (1 - along))
        width = max(0.8, 12 * line.trips / lines["trips"].max())
        heads = np.where(np.arange(len(along)) == 14, 8 + 1.3 * width, 0)
        arrow = {"symbol": "arrow", "angleref": "previous", "size": heads, "color": BLUE}
        panel.add(
            "scatter",
            x=_exact(curve.real / stretch),
            y=_exact(curve.imag),
            mode="lines+markers",
            line={"color": faint(BLUE, 0.45), "width": width},
            marker=arrow | {"opacity": 1, "line": {"width": 0}},
            text=f"{name}: {line.trips:,.0f} trips a day",
            hoverinfo="text",
        )
    zones = results.zones
    ends = pd.unique(lines[["origin", "destination"]].to_numpy().ravel())[:MOST_LABELS]
    named = zones["zone_id"].isin(ends) | (len(zones) <= MOST_LABELS)
    dots = {"color": "white", "size": np.where(named, 9, 4), "opacity": 1}
    labels = texts(zones["zone_id"])
    _points(
        panel,
        zones,
        "zone",
        dots | {"line": {"color": INK, "width": 1.5}},
        labels=np.where(named, labels, "").tolist(),
        hover=[f"Zone {label}" for label in labels],
    )
    return panel.chart


@figure
def suspect_sensors(results: Results) -> Chart:
    """The counted links on the map, with the suspect ones marked."""
    suspects = analysis.suspect_sensors(results)
    caption = f"{len(suspects):,} of the {len(results.sensors):,} counted links are suspect."
    if results.settings.method == "paper" and suspects.empty:
        caption = "The paper's method does not check its sensors, so none is marked as suspect."
    panel = _sensor_map(results, "Sensors", caption)
    _mark_links(panel, results, suspects, "suspect", {"color": VERMILION, "symbol": "x"})
    return panel.chart


@figure
def new_sensors(results: Results, *, most: int = 10) -> Chart:
    """The uncounted links where a new sensor would help most, on the map."""
    best = analysis.new_sensors(results, most=most)
    caption = "Each link is judged as the only new sensor, so the gains do not add up."
    panel = _sensor_map(results, "Where a new sensor would help most", caption)
    _mark_links(panel, results, best, "best sites", {"color": GREEN, "symbol": "diamond"})
    return panel.chart


def _map(results: Results, title: str, caption: str, roads: pd.DataFrame) -> Panel:
    """A panel in true proportions, with `roads` in grey."""
    network, stretch = results.network, east_scale(results)
    wide, tall = (
        network[[f"from_{c}", f"to_{c}"]].max(axis=None)
        - network[[f"from_{c}", f"to_{c}"]].min(axis=None)
        for c in "xy"
    )
    if not wide + tall > 0:
        raise analysis.NotEnoughData("the nodes have no distinct coordinates")
    height = int(np.clip(1100 * tall / (wide * stretch), 360, 620)) if wide else 620
    chart = Chart(title, caption, height=height)
    names = ("x (as in node.csv)", "y (as in node.csv)")
    if results.run.get("geographic"):
        names = ("Longitude (°)", "Latitude (°)")
    x, y = (axis(name, showgrid=False) for name in names)
    panel = chart.panel(x, y | {"scaleanchor": "x", "scaleratio": 1 / stretch})
    _roads(panel, roads, "link", ROAD)
    return panel


def _sensor_map(results: Results, title: str, caption: str) -> Panel:
    counted = results.network["counted"]
    panel = _map(results, title, caption, results.network)
    _roads(panel, results.network[counted], "counted link", SKY)
    return panel


def _roads(panel: Panel, links: pd.DataFrame, name: str, colour: str) -> None:
    x, y = (
        _exact(links[[f"from_{c}", f"to_{c}"]].assign(gap=np.nan).to_numpy(float).ravel())
        for c in "xy"
    )
    line = {"color": colour, "width": 2.5 if len(links) < 1000 else 1}
    panel.add("scatter", x=x, y=y, name=name, mode="lines", line=line, hoverinfo="skip")


def _mark_links(
    panel: Panel, results: Results, table: pd.DataFrame, name: str, marker: dict[str, Any]
) -> None:
    if table.empty:
        return
    links = table[["link_id"]].merge(results.network.drop_duplicates("link_id"), on="link_id")
    middles = pd.DataFrame({c: (links[f"from_{c}"] + links[f"to_{c}"]) / 2 for c in "xy"})
    ids = texts(links["link_id"])
    labels = ids[:MOST_LABELS] + [""] * (len(ids) - MOST_LABELS)
    hover = [f"Link {link}" for link in ids]
    _points(panel, middles, name, marker | {"size": 12}, labels=labels, hover=hover)


def _points(
    panel: Panel,
    places: pd.DataFrame,
    name: str,
    marker: dict[str, Any],
    *,
    labels: list[str],
    hover: list[str],
) -> None:
    """Labelled points. Neighbours' labels take turns on either side, so that fewer collide."""
    lengthwise = "x" if np.ptp(places["x"]) > np.ptp(places["y"]) else "y"
    sides = (
        ("top center", "bottom center") if lengthwise == "x" else ("middle right", "middle left")
    )
    turn = places[lengthwise].where([bool(label) for label in labels]).rank(method="first")
    panel.add(
        "scatter",
        x=_exact(places["x"]),
        y=_exact(places["y"]),
        name=name,
        mode="markers+text",
        marker=marker,
        text=labels,
        textposition=[sides[int(number) % 2] for number in turn.fillna(0)],
        textfont={"size": 13, "weight": "bold", "shadow": "auto"},
        hovertext=hover,
        hoverinfo="text",
    )


def _exact(coordinates: Any) -> list[float | None]:
    """Coordinates as a list, because the report rounds arrays to a few digits."""
    return [None if np.isnan(value) else value for value in np.round(coordinates, 6).tolist()]
