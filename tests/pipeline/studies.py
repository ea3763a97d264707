"""A tiny synthetic study with a file a day, and ways to compare results folders.

west --1--> a --2--> b --4--> east        link 3 runs beside link 2;
            ^        |                    link 5 comes from the mall, link 6 goes to the port.
           mall     port
"""

import datetime as dt
import json
from pathlib import Path

import numpy as np
import pandas as pd

FIRST = dt.date(2016, 12, 26)  # a Monday, so that the first week crosses the new year
MINUTES = 15
SLOTS = 1440 // MINUTES
ZONES = ("west", "mall", "east", "port")
PAIRS = [("west", "east"), ("west", "port"), ("mall", "east"), ("mall", "port")]
TABLES = ("od", "links", "days", "od_daily", "speeds", "sensors", "pairs", "zones", "network")

NODES = """node_id,x_coord,y_coord,zone_id
1,0,0,{0}
2,1000,0,
3,3000,0,
4,4000,0,{2}
5,1000,-500,{1}
6,3000,-500,{3}
"""
LINKS = """link_id,from_node_id,to_node_id,directed,length,free_speed,facility_type
1,1,2,true,1,100,freeway
2,2,3,true,2,100,freeway
3,2,3,true,2.5,100,freeway
4,3,4,true,1,100,freeway
5,5,2,true,0.5,60,ramp
6,3,6,true,0.5,60,ramp
"""


def day(number):
    return FIRST + dt.timedelta(number)


def write_study(folder, days=7, *, zones=ZONES, speeds=True):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "node.csv").write_text(NODES.format(*zones))
    (folder / "link.csv").write_text(LINKS)
    (folder / "config.csv").write_text("dataset_name,long_length,speed\ntiny,km,kph\n")
    (folder / "study.toml").write_text(f"interval_minutes = {MINUTES}\nstep = 40\n")
    write_days(folder, range(days), speeds=speeds)
    return folder


def write_days(folder, numbers, *, speeds=True):
    """Each day's files depend on its number alone."""
    for number in numbers:
        for kind, table in zip(("counts", "speeds"), readings(number), strict=True):
            if speeds or kind == "counts":
                (folder / kind).mkdir(exist_ok=True)
                table.to_csv(folder / kind / f"{day(number)}.csv", index=False)


def readings(number):
    rng = np.random.default_rng(number)
    peak = np.exp(-(((np.arange(SLOTS) * MINUTES / 60 - 9) / 3) ** 2))
    level = (0.3 + peak) * (0.6 if day(number).weekday() > 4 else 1)
    trips = rng.poisson(np.outer([200, 60, 50, 10], level))
    crossing = {1: [0, 1], 5: [2, 3], 4: [0, 2], 6: [1, 3]}
    times = pd.date_range(day(number), periods=SLOTS, freq=f"{MINUTES}min")
    counts = pd.concat(
        pd.DataFrame({"link_id": link, "time": times, "count": trips[pairs].sum(axis=0)})
        for link, pairs in crossing.items()
    )
    speed = (105 - 35 * level + rng.normal(0, 2, (2, SLOTS))).round(1)
    speeds = pd.concat(
        pd.DataFrame({"link_id": link, "time": times, "speed": row})
        for link, row in zip((1, 2), speed, strict=True)
    )
    return counts, speeds


def counts_file(study, number):
    return study / "counts" / f"{day(number)}.csv"


def corrupt(study, number):
    counts_file(study, number).write_bytes(np.random.default_rng(0).bytes(4000))


def table(out, name):
    """A results table, read as a user of plain pandas would."""
    return pd.read_parquet(Path(out) / (name if name in ("od", "links") else f"{name}.parquet"))


def statuses(out):
    return table(out, "days")["status"].tolist()


def run_json(out):
    return json.loads((Path(out) / "run.json").read_text())


def assert_same_results(out, reference):
    for name in TABLES:
        pd.testing.assert_frame_equal(
            table(out, name), table(reference, name), check_exact=True, obj=name
        )


def stored_days(out):
    return sorted(path.stem for path in (Path(out) / "od").glob("*"))


def snapshot(folder):
    """The content of every public file."""
    files = [path for path in Path(folder).rglob("*") if path.is_file()]
    return {str(p.relative_to(folder)): p.read_bytes() for p in files if "_dode" not in p.parts}
