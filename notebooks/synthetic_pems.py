"""A synthetic stand-in for a PeMS download, since real ones need an account.

It is one carriageway of the example region, under the made-up name of freeway 999 South.
"""

import gzip
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from dode_dask import make_example

KM_PER_MILE = 1.609344
TYPES = {"freeway": "ML", "on_ramp": "OR", "off_ramp": "FR"}
UNUSED_LANES = ",,,,,0" * 8


def write_download(folder: Path, *, days: int) -> Path:
    """Write station metadata, and a Clearinghouse `station_5min` file for each day."""
    with TemporaryDirectory() as scratch:
        study = make_example(scratch, days=days, start="2016-04-04")
        stations = _stations(study)
        counts, speeds = (pd.read_parquet(study / name) for name in ("counts", "speeds"))
    folder.mkdir(parents=True, exist_ok=True)
    stations.to_csv(folder / "d99_text_meta_2016_04_04.txt", sep="\t", index=False)

    rows = counts[["time"]].drop_duplicates().merge(stations.reset_index(), how="cross")
    rows = rows.merge(counts, how="left").merge(speeds, how="left")
    observed = rows["count"].notna()
    rows = rows.assign(
        length=None,
        samples=10 * rows["Lanes"] * observed,
        observed=100 * observed,
        flow=rows["count"].astype("Int64"),
        occupancy=None,
        mph=(rows["speed"] / KM_PER_MILE).round(1),
    )
    station = ["time", "ID", "District", "Fwy", "Dir", "Type", "length"]
    for date, day in rows.groupby(rows["time"].dt.date):
        table = day[[*station, "samples", "observed", "flow", "occupancy", "mph"]]
        lines = table.to_csv(header=False, index=False, date_format="%m/%d/%Y %H:%M:%S")
        text = "".join(f"{line}{UNUSED_LANES}\n" for line in lines.splitlines())
        file = folder / f"d99_text_station_5min_{date:%Y_%m_%d}.txt.gz"
        file.write_bytes(gzip.compress(text.encode(), mtime=0))
    return folder


def _stations(study: Path) -> pd.DataFrame:
    """A station on each ramp, and on the mainline before each interchange and after the last."""
    north = pd.read_csv(study / "node.csv", index_col="node_id")["y_coord"] / 1000 / KM_PER_MILE
    links = pd.read_csv(study / "link.csv", index_col="link_id")
    links = links[links["name"].str.startswith("West Freeway S")]
    mainline = links["facility_type"] == "freeway"
    tail, head = links["from_node_id"].map(north), links["to_node_id"].map(north)
    postmile = tail.where(links["facility_type"] != "on_ramp", head) - 0.1 * mainline
    stations = pd.DataFrame(
        {
            "ID": 9_900_000 + links.index,
            "Fwy": 999,
            "Dir": "S",
            "District": 99,
            "Abs_PM": postmile.round(2),
            "Type": links["facility_type"].map(TYPES),
            "Lanes": links["lanes"],
            "Name": postmile.map("Mile {:.0f}".format).where(
                mainline, "Suburb " + links["name"].str[-1]
            ),
        }
    )
    return stations[~mainline | (links["length"] > 1)]
