"""Figures of what the routes say: flows on links, their users, and the lengths of trips."""

from typing import Any

import numpy as np
import pandas as pd

from .. import analysis
from ..analysis.calendar import KINDS
from ..analysis.flows import link_numbers, route_arcs, selected_trips
from ..analysis.names import link_names, pair_names, sensor_names, short_names
from ..analysis.scope import Dates, Hours, scope_of
from ..results.reader import StoredResults
from ..runtime.wording import some
from .chart import (
    BLUE,
    FLOW,
    KIND_COLOURS,
    VERMILION,
    Chart,
    amount_axis,
    axis,
    clock_axis,
    date_axis,
    figure,
    iso,
    of_trips,
    text,
    texts,
    through_day,
)
from .maps import Map

SPEEDS = [(0, "#4A1500"), (0.35, "#D55E00"), (0.65, "#F3C969"), (0.85, "#F7F7F7"), (1, "#CFE5F4")]


@figure
@of_trips
def link_flows(
    results: StoredResults,
    kind: str | None = None,
    *,
    period: Hours | None = None,
    dates: Dates | None = None,
) -> Chart:
    """The network, with each link as wide as its flow."""
    vehicles = analysis.link_flows(results, kind, period=period, dates=dates)["vehicles"]
    caption = (
        f"The mean of {scope_of(results, kind, period, dates).text}. The widest link carries "
        f"{vehicles.max():,.0f} vehicles. Each direction is drawn on its right."
    )
    area = Map(results, "Flows on every link", caption)
    area.flows(vehicles.to_numpy(), BLUE)
    return area.chart


@figure
@of_trips
def select_link(
    results: StoredResults,
    link_id: Any,
    kind: str | None = None,
    *,
    period: Hours | None = None,
    dates: Dates | None = None,
    match: str = "any",
) -> Chart:
    """Where the trips that use a link come from and go to, as widths on the network."""
    scope = scope_of(results, kind, period, dates)
    users = analysis.select_link(results, link_id, kind, period=period, dates=dates, match=match)
    caption = f"{users['trips'].sum():,.0f} trips, the mean of {scope.text}."
    if len(top := users.head(3)):
        shares = top["trips"] / users["trips"].sum()
        largest = map("{} ({:.0%})".format, pair_names(results, top), shares)
        caption += f" The largest pairs: {', '.join(largest)}."
    chosen = results.network.loc[link_numbers(results, link_id) >= 0].drop_duplicates("link_id")
    area = Map(results, f"Who uses {some(link_names(results, chosen['link_id']), 3)}", caption)
    area.flows(selected_trips(results, link_id, scope, match) @ route_arcs(results), BLUE)
    area.links(chosen, "selected", {"color": VERMILION, "symbol": "diamond", "size": 12}, 10)
    return area.chart


@figure
@of_trips
def vehicle_km(
    results: StoredResults, kind: str | None = None, *, by: str = "facility_type", **options: Any
) -> Chart:
    """Vehicle-kilometres by type of road, or on each day."""
    table = analysis.vehicle_km(results, kind, by=by, **options)
    if by == "date":
        chart = Chart("Vehicle-kilometres on each day", "On the study's links only.")
        panel = chart.panel(date_axis(table.index), amount_axis("Vehicle-kilometres"))
        for name in KINDS:
            if len(km := table.loc[table["kind"] == name, "vehicle_km"]):
                marker = {"color": KIND_COLOURS[name], "size": 5 if len(table) > 100 else 10}
                panel.add(
                    "scatter", x=iso(km.index), y=km, name=name, mode="markers", marker=marker
                )
        return chart
    caption = (
        f"{table['vehicle_km'].sum():,.0f} in all on the study's links: the mean of "
        f"{scope_of(results, kind, **options).text}."
    )
    chart = Chart("Vehicle-kilometres by type of road", caption, height=20 + 30 * len(table))
    chart.bars(texts(table.index), table["vehicle_km"], "Vehicle-kilometres")
    return chart


@figure
@of_trips
def trip_lengths(
    results: StoredResults, kind: str | None = None, *, bin_km: float | None = None, **options: Any
) -> Chart:
    """Histogram of the distances driven."""
    table = analysis.trip_lengths(results, kind, bin_km=bin_km, **options)
    caption = (
        f"The mean is {table.attrs['mean_km']:.1f} km and the median {table.attrs['median_km']:.1f}"
        f" km, over {scope_of(results, kind, **options).text}. Only the distance within the "
        "study's network counts."
    )
    chart = Chart("Trip lengths", caption, height=220)
    chart.panel(axis("Distance (km)", rangemode="tozero"), amount_axis("Trips")).add(
        "bar",
        x=(table["from_km"] + table["to_km"]) / 2,
        y=table["trips"],
        hovertext=list(map("{:g} to {:g} km".format, table["from_km"], table["to_km"])),
        hoverinfo="text+y",
        marker={"color": BLUE},
    )
    chart.layout["bargap"] = 0.05
    return chart


@figure
def time_space(results: StoredResults, kind: str | None = None, **options: Any) -> Chart:
    """Counts and speeds along a corridor, as pictures of distance against time."""
    table = analysis.time_space(results, kind, **options)
    shown = [column for column in ("flow", "speed") if table[column].notna().any()]
    if not shown:
        raise analysis.NotEnoughData("nothing was measured along the road")
    caption = (
        f"The mean of {scope_of(results, kind).text}; traffic drives up the picture. Counts are "
        "as observed: a stripe unlike both its neighbours is a doubtful sensor, or a busy pair of "
        "ramps. Grey has no readings."
    )
    if (most := options.get("most_days")) and most < table.attrs["days"]:
        caption += f" The counts are of {most} of those days, evenly spread."
    if "speed" in shown:
        caption += " Speeds are means by day of the week, with their gaps filled in."
    suspects = analysis.suspect_sensors(results)["link_id"].astype(str)
    roads = table.groupby("road", sort=False)
    panels = roads.ngroups * len(shown)
    chart = Chart(
        "Along the road", caption, panels=panels, columns=len(shown), height=320, gap=0.14
    )
    x: dict[str, Any] = clock_axis(6, results.covered) | {"showgrid": False}
    start, stop = map(pd.Timestamp, x["range"])
    mark_at = str((start + (stop - start) / 48).round("min"))
    for road, rows in roads:
        steps = rows["time_of_day"].nunique()
        y = axis("Distance (km)", range=[0, rows["to_km"].max()], showgrid=False)
        for column in shown:
            title = f"{'Counts' if column == 'flow' else 'Speeds'}: {text(road)}"
            panel = chart.panel(x, y, title)
            y = y | {"title": {"text": ""}}
            own = rows[rows["counted"]] if column == "flow" else rows
            links = own.iloc[::steps]
            if own[column].notna().any():
                names = texts(sensor_names(results, links["link_id"]))
                panel.heat(
                    own[column].to_numpy().reshape(len(links), steps),
                    FLOW if column == "flow" else "Speed (km/h)",
                    y=_edges(links, rows["to_km"].max()),
                    text=[[name] * steps for name in names],
                    hover="%{text}, %{x}",
                    zmax=float(table[column].max()),
                    **({"scale": SPEEDS} if column == "speed" else {}),
                    **through_day(steps, centred=True),
                )
            if column == "flow" and len(
                links := links[links["link_id"].astype(str).isin(suspects)]
            ):
                panel.add(
                    "scatter",
                    x=[mark_at] * len(links),
                    y=(links["from_km"] + links["to_km"]) / 2,
                    text=texts(short_names(results, links["link_id"])),
                    name="suspect sensor",
                    mode="markers+text",
                    textposition="middle right",
                    marker={"color": VERMILION, "symbol": "x", "size": 9},
                    hoverinfo="skip",
                )
    chart.layout["plot_bgcolor"] = "#CCCCCC"
    return chart


def _edges(links: pd.DataFrame, length: float) -> list[float]:
    """Each link stands for the road up to halfway to the next."""
    between = (links["to_km"].to_numpy()[:-1] + links["from_km"].to_numpy()[1:]) / 2
    return np.r_[0, between, length].round(4).tolist()
