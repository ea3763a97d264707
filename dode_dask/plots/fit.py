"""Figures of the inputs, and of how well the estimate reproduces them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .. import analysis
from ..analysis.common import spread
from ..analysis.names import item_names, sensor_names, sentence
from ..results.reader import StoredResults
from ..runtime.wording import plural
from .chart import (
    BLUE,
    GREY,
    INK,
    KIND_COLOURS,
    VERMILION,
    Chart,
    Panel,
    amount_axis,
    axis,
    clock_axis,
    date_axis,
    days_axis,
    faint,
    figure,
    iso,
    text,
    texts,
)

TRACED_DAYS = 20
LONGEST_TITLE = 30  # letters above a panel that is a third of the width
MOST_POINTS = 4000


@figure
def count_traces(
    results: StoredResults, *, links: Iterable[Any] | None = None, most_days: int | None = None
) -> Chart:
    """Observed flow on a few links through single days, with the mean of all days."""
    table = analysis.count_traces(results, links=links, most_days=most_days)
    by_link = table.groupby("link_id", sort=False)
    chart = Chart("Counts", _traces_caption(table), panels=by_link.ngroups, height=190, gap=0.08)
    for link, rows in by_link:
        name = sentence(*sensor_names(results, [link]))
        if len(name) > LONGEST_TITLE and by_link.ngroups > 1:  # its end has the link
            name = f"{name[: LONGEST_TITLE - 12]}…{name[-11:]}"
        _traces(chart.panel(clock_axis(6), amount_axis(), text(name)), rows)
    return chart


@figure
def speed_traces(results: StoredResults) -> Chart:
    """Mean speed over the measured links through single days, with the mean of all days."""
    table = analysis.speed_traces(results)
    chart = Chart(
        "Speeds", f"The mean over the measured links. {_traces_caption(table)}", height=240
    )
    _traces(chart.panel(clock_axis(), axis("Speed (km/h)", hoverformat=".1f")), table)
    return chart


@figure
def observed_fitted(results: StoredResults, *, dates: Iterable[Any] | None = None) -> Chart:
    """Observed against fitted hourly counts."""
    table = analysis.observed_fitted(results, dates=dates)
    days = plural(table["time"].dt.normalize().nunique(), "day")
    caption = f"A point is one link in one hour, from {days}. A perfect fit lies on the line."
    if len(table) > MOST_POINTS:
        caption += f" {MOST_POINTS:,} of the {len(table):,} points are drawn, chosen at random."
        table = table.sample(MOST_POINTS, random_state=0)
    chart = Chart("Observed against fitted counts", caption, height=420)
    square = {"scaleanchor": "x", "constrain": "domain"}
    x = amount_axis("Observed (vehicles per hour)") | {"constrain": "domain"}
    top = 1.03 * float(table[["observed", "fitted"]].max(axis=None))
    span = {"range": [0, top or 1]}
    panel = chart.panel(x | span, amount_axis("Fitted (vehicles per hour)") | square | span)
    styles = {False: ("other sensors", BLUE, "circle"), True: ("suspect sensors", VERMILION, "x")}
    for suspect, rows in table.groupby("suspect"):
        name, colour, symbol = styles[suspect]
        panel.add(
            "scatter",
            x=rows["observed"],
            y=rows["fitted"],
            text=texts(map(sentence, sensor_names(results, rows["link_id"]))),
            name=name if table["suspect"].any() else None,
            mode="markers",
            marker={"color": faint(colour, 0.45), "size": 4 + 2 * suspect, "symbol": symbol},
            hovertemplate="%{text}<br>observed %{x}, fitted %{y}<extra></extra>",
        )
    line = {"color": INK, "width": 1}
    panel.add("scatter", x=[0, top], y=[0, top], mode="lines", line=line, hoverinfo="skip")
    return chart


@figure
def fit_over_time(results: StoredResults) -> Chart:
    """Each day's fit to the counts, and how many of its counts were usable."""
    table = analysis.fit_over_time(results)
    measures = {
        "Variance of the counts explained": (table["r2"], "R²"),
        "Root mean square error": (table["rmse_percent"], "% of the mean count"),
        "Hourly counts with GEH under 5": (100 * table["geh_share"], "% of link-hours"),
        "Usable readings": (100 * table["coverage"], "% of all readings"),
    }
    caption = "A point is a day. A dip often marks a sensor outage or an incident."
    chart = Chart("Fit over time", caption, panels=4, columns=2, height=160, gap=0.1)
    converged = table["converged"].fillna(True).to_numpy(bool)
    size = 4 if len(table) > 100 else 8
    styles = [
        ("converged", converged, BLUE, "circle"),
        ("not converged", ~converged, VERMILION, "x"),
    ]
    for title, (values, unit) in measures.items():
        panel = chart.panel(date_axis(table.index, ticks=4), axis(unit, hoverformat=".4~r"), title)
        for name, days, colour, symbol in styles:
            if days.any():
                marker = {"color": colour, "symbol": symbol, "size": size}
                points = {"x": iso(table.index[days]), "y": values[days], "marker": marker}
                panel.add(
                    "scatter", mode="markers", name=None if converged.all() else name, **points
                )
    return chart


@figure
def dar_distances(results: StoredResults) -> Chart:
    """Histogram of the days' distances from the mean dynamic assignment ratios (DAR)."""
    table = analysis.dar_distances(results)
    caption = (
        "The dynamic assignment ratios (DAR) say when a trip reaches each sensor, and follow from "
        "the day's speeds. Days far to the right had travel times unlike the mean day's."
    )
    chart = Chart("How travel times vary between days", caption, height=220)
    x = axis("Euclidean distance from the mean DAR (no unit)", rangemode="tozero")
    counts, edges = np.histogram(table["dar_distance"], 40, (0, table["dar_distance"].max() or 1))
    panel = chart.panel(x, days_axis(counts.max()))
    for kind, rows in table.groupby("kind"):
        days, _ = np.histogram(rows["dar_distance"], edges)
        middles = (edges[1:] + edges[:-1]) / 2
        panel.add("bar", x=middles, y=days, name=kind, marker={"color": KIND_COLOURS[kind]})
    chart.layout |= {"barmode": "stack", "bargap": 0.05}
    return chart


@figure
def source_fits(results: StoredResults) -> Chart:
    """The given totals against the estimate's, and the rates found for the OD sample."""
    table = analysis.source_fits(results)
    table = table.assign(item=texts(item_names(results, table["item"])))
    totals, sample = (table[table["source"] == name] for name in ("totals", "od_sample"))
    captions = []
    if len(totals):
        captions.append("A total on the line agrees with the estimate.")
    if len(sample):
        captions.append(
            "The sample's rate is its trips over the estimated ones; a part that holds few trips "
            "says little about its rate."
        )
    chart = Chart("Fit to the other sources", " ".join(captions), panels=len(captions), gap=0.1)
    look = {"mode": "markers", "marker": {"color": faint(BLUE, 0.7), "size": 8}}
    if len(totals):
        top = 1.05 * float(totals[["given", "estimated"]].max(axis=None))
        x, y = (amount_axis(f"{name} (vehicles per day)") for name in ("Given", "Estimated"))
        panel = chart.panel(x, y, "Totals")
        panel.add(
            "scatter", x=totals["given"], y=totals["estimated"], text=list(totals["item"]), **look
        )
        line = {"color": INK, "width": 1}
        panel.add("scatter", x=[0, top], y=[0, top], mode="lines", line=line, hoverinfo="skip")
    if len(sample):
        x = axis("Trips in the sample", type="log", dtick="D2")
        panel = chart.panel(x, amount_axis("Rate (%)"), "OD sample")
        panel.add(
            "scatter", x=sample["given"], y=100 * sample["rate"], text=list(sample["item"]), **look
        )
    return chart


def _traces_caption(table: pd.DataFrame) -> str:
    days = len(table.columns) - 1
    if days == 1:
        return "The run's one day."
    shown = f"{TRACED_DAYS} days spread over the run" if days > TRACED_DAYS else "single days"
    return f"Grey lines are {shown}; the blue line is the mean of {days:,} days."


def _traces(panel: Panel, table: pd.DataFrame) -> None:
    values = table.to_numpy()
    for column in 1 + spread(len(table.columns) - 1, TRACED_DAYS):
        panel.line(values[:, column], None, faint(GREY, 0.5), width=0.7)
        panel.chart.traces[-1]["name"] = table.columns[column]
    panel.line(values[:, 0], None, BLUE)
