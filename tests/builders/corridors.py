"""Small station lists, and the studies that `dode corridor` builds from them."""

import datetime as dt

import networkx as nx
import numpy as np

from ..formats.downloads import (
    MONDAY,
    corridor,
    five_minute_row,
    metadata,
    save,
    station,
    table,
)


def interchange(road="5 N", mapped=True, first=100):
    rows = [(1, "ML", "A"), (2, "ML", "Oak"), (2, "FR", "Oak"), (2, "OR", "Oak"), (3, "ML", "B")]
    return [station(first + at, *row, road=road, mapped=mapped) for at, row in enumerate(rows, 1)]


def build(tmp_path, rows, *options, out="study"):
    assert corridor(metadata(tmp_path / "in", rows), tmp_path / out, *options) == 0
    return tmp_path / out


def routes(study):
    """The main stations that each origin and destination zone's traffic passes, in order."""
    nodes, sensors = table(study, "node"), table(study, "sensors")
    counted = sensors[sensors.part == ""].groupby("link_id").sensor_id.first()
    graph = nx.from_pandas_edgelist(
        table(study, "link"), "from_node_id", "to_node_id", "link_id", nx.DiGraph
    )
    zone = nodes[nodes.zone_id != ""].set_index("node_id").zone_id
    return {
        (zone[origin], zone[end]): [
            int(counted[link])
            for edge in nx.utils.pairwise(path)
            if (link := graph.edges[edge]["link_id"]) in counted
        ]
        for origin in zone.index
        for end, path in nx.single_source_shortest_path(graph, origin).items()
        if end != origin and end in zone
    }


def clearinghouse_day(folder, flows, day=MONDAY):
    """A day in which station `id` counts `flows[id]` times a daily wave."""
    wave = 1 + 0.5 * np.sin(np.arange(288) / 46)
    lines = [
        five_minute_row(day + dt.timedelta(minutes=5 * slot), id, round(flow * wave[slot]), 60)
        for slot in range(288)
        for id, flow in flows.items()
    ]
    return save(folder / f"d03_text_station_5min_{day:%Y_%m_%d}.txt.gz", lines)


def assumptions(study):
    return (study / "assumptions.txt").read_text()
