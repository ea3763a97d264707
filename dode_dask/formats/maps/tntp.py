"""The TNTP files of Transportation Networks for Research: NAME_net, NAME_node and NAME_trips."""

import io
import re

import numpy as np
import pandas as pd

from ...runtime import storage
from ...runtime.errors import InputError
from ...runtime.wording import plural, some
from ...settings import Settings
from ...settings.units import KM
from ...tables.encodings import text_blocks
from ...tables.files import base_name, folder_entries, open_unpacked
from .roads import Roads

_LINK_FIELDS = ["from_node_id", "to_node_id", "capacity", "length", "minutes"]
_UNITS = {"mile": "miles", "foot": "feet", "meter": "metres"}
_USUAL_KMH = 60


def read_tntp(url: str, notes: list[str]) -> Roads:
    """A link file, with the nodes and trips that lie beside it. Links are numbered from 1."""
    facts, body = _parts(url)
    table = _table(body, url, _LINK_FIELDS)
    if (table < 0).any(axis=None):
        raise InputError(f"{url}: link {(table < 0).any(axis=1).argmax() + 1} has a negative value")
    if facts.get("NUMBER OF LINKS", len(table)) != len(table):
        raise InputError(
            f"{url}: has {plural(len(table), 'link')}, but its header says "
            f"{facts['NUMBER OF LINKS']:,}; download it again, or correct the header"
        )
    ends = table[_LINK_FIELDS[:2]].astype(int)
    numbers = np.unique(ends)
    nodes = pd.DataFrame({"x_coord": np.nan, "y_coord": np.nan}, numbers)
    if node_file := _beside(url, "node"):
        places = _table(_parts(node_file)[1], node_file, ["node", *nodes.columns])
        nodes = places.set_index(places.pop("node").astype(int)).groupby(level=0).last()
        nodes = nodes.reindex(numbers)
    else:
        notes.append("No node file lies beside it, so the nodes have no coordinates.")
    nodes.index = pd.Index(numbers.astype(str), name="node_id")
    nodes["zone_id"] = np.where(numbers <= facts.get("NUMBER OF ZONES", 0), nodes.index, "")
    nodes["node_type"] = np.where(numbers < facts.get("FIRST THRU NODE", 1), "centroid", "")

    speed = (60 * table["length"] / table["minutes"]).where(lambda s: np.isfinite(s) & (s > 0))
    if speed.isna().all():
        raise InputError(f"{url}: no link has both a length and a free-flow time")
    # The format states no unit. Miles and km cannot be told apart, and most files are in miles.
    unit = min(_UNITS, key=lambda u: abs(np.log(speed.median() * KM[u] / _USUAL_KMH)))
    notes.append(
        f"TNTP states no units: times are taken as minutes, and lengths as {_UNITS[unit]}. Travel "
        "times are kept whatever the lengths' unit; only distances depend on it."
    )
    speed = speed.mask(table["minutes"] == 0, speed.max()).fillna(speed.median())
    if (instant := ((table["minutes"] == 0) & (table["length"] > 0)).sum()) > 0:
        notes.append(f"The highest speed stands in on {plural(instant, 'link')} with a time of 0.")
    links = ends.astype(str).assign(
        length=table["length"].where(table["length"] > 0, speed * table["minutes"] / 60) * KM[unit],
        free_speed=speed * KM[unit],
        capacity=table["capacity"],  # of the whole link, as there is no column of lanes
        facility_type="",
    )
    links.index = pd.Index((np.arange(len(links)) + 1).astype(str), name="link_id")
    roads = Roads(nodes, links, "", units=("km", "kph"))
    if trips_file := _beside(url, "trips"):
        roads.trips = _trips(trips_file)
        notes.append(f"{base_name(trips_file)} is the seed matrix, prior.csv.")
    return roads


def _parts(url: str) -> tuple[dict[str, int], str]:
    """The whole numbers of the header by name, and the text without header and comments."""
    with open_unpacked(url, Settings()) as stream:
        text = b"".join(text_blocks(stream, url, Settings())).decode()
    facts = re.findall(r"^[ \t]*<([^>\n]+)>[ \t]*(\d+)", text, re.MULTILINE)
    body = re.sub(r"^[ \t]*<.*|~.*", "", text, flags=re.MULTILINE)
    return {name.upper(): int(value) for name, value in facts}, body


def _table(body: str, url: str, fields: list[str]) -> pd.DataFrame:
    """The first `fields` of each row that begins with a number."""
    rows = re.findall(r"^[ \t]*\d[^;\n]*", body, re.MULTILINE)
    try:
        table = pd.read_csv(
            io.StringIO("\n".join(rows)), sep=r"\s+", header=None, usecols=range(len(fields))
        )
    except ValueError:
        table = pd.DataFrame(np.nan, range(max(len(rows), 1)), fields)
    table = table.set_axis(fields, axis=1).apply(pd.to_numeric, errors="coerce").astype(float)
    if not (sound := np.isfinite(table).all(axis=1)).all():
        row = f": see {some([' '.join(rows[sound.argmin()].split())])}" if rows else ""
        raise InputError(f"{url}: each row must begin with numbers for {', '.join(fields)}{row}")
    return table


def _trips(url: str) -> pd.DataFrame:
    _, *blocks = re.split(r"(?i)origin\s+(\d+)", _parts(url)[1])
    rows = [
        (origin, destination, trips)
        for origin, block in zip(blocks[::2], blocks[1::2], strict=True)
        for destination, trips in re.findall(r"(\d+)\s*:\s*([^\s;]+)", block)
    ]
    if not rows:
        raise InputError(f"{url}: holds no trips under a line `Origin N`; correct or remove it")
    return pd.DataFrame(rows, columns=["origin", "destination", "trips"])


def _beside(url: str, part: str) -> str | None:
    """The file that has `part` where the link file's name has `net`."""
    folder, _, name = url.rpartition("/")
    stem = re.escape(name[: max(name.lower().rfind("net"), 0)])
    pattern = re.compile(rf"{stem}{part}s?\.(tntp|txt)(\.gz)?", re.IGNORECASE)
    found = sorted(filter(pattern.fullmatch, folder_entries(folder or "/")))
    return storage.join(folder, found[0]) if found else None
