"""`dode network`: a study from an OpenStreetMap extract, a SUMO network or TNTP files."""

import argparse
import shlex
from logging import getLogger

from ..runtime.errors import InputError

log = getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="an OpenStreetMap extract (PBF or XML), a SUMO net.xml, a TNTP link file, "
        "or a folder that holds one of them",
    )
    parser.add_argument("--out", required=True, metavar="STUDY", help="the study folder to write")
    parser.add_argument(
        "--zones",
        metavar="FILE",
        help="polygons (GeoJSON, GeoPackage, shapefile) or a SUMO TAZ file; "
        "default: the places where traffic enters and leaves",
    )
    parser.add_argument("--zone-id", metavar="FIELD", help="the polygons' field with the zone id")
    parser.add_argument(
        "--roads",
        nargs="+",
        metavar="CLASS",
        help="OpenStreetMap road classes, such as motorway trunk primary, each with its ramps; "
        "default: motorway down to residential, without service roads",
    )
    parser.add_argument(
        "--bbox",
        nargs="+",
        metavar="DEGREES",
        help="the part of an OpenStreetMap extract to keep: four numbers, west south east north",
    )


def run(args: argparse.Namespace) -> int:
    from ..builders.network import import_network
    from ..runtime.wording import plural

    built = import_network(
        args.source,
        args.out,
        zones=args.zones,
        zone_id=args.zone_id,
        classes=_words(args.roads) if args.roads else None,
        box=_box(_words(args.bbox)) if args.bbox else None,
    )
    roads, zones = built.roads, len(built.connected)
    print(
        f"Wrote {args.out}: {plural(len(roads.nodes), 'node')}, {plural(len(roads.links), 'link')}"
        f", {plural(len(roads.bans), 'banned turn')} and {zones:,} zones, with "
        f"{built.connected.sum(axis=None):,} of their {zones * (zones - 1):,} pairs connected."
    )
    print("Assumed or left out:", *built.notes, sep="\n  ")
    for warning in built.warnings:
        log.warning("%s", warning)
    if built.copied:
        print(f"Copied {' and '.join(built.copied)} from beside the network.")
    study = shlex.quote(args.out)
    print(
        f"Once the counts are in {args.out}, as counts.csv or in counts/:",
        f"  dode match {study}    # only if sensors.csv gives the sensors by position",
        f"  dode check {study}",
        f"  dode run {study} --out RESULTS",
        sep="\n",
    )
    return 0


def _words(given: list[str]) -> list[str]:
    return " ".join(given).lower().replace(",", " ").split()


def _box(words: list[str]) -> tuple[float, float, float, float]:
    try:
        west, south, east, north = map(float, words)
        if -180 <= west < east <= 180 and -90 <= south < north <= 90:
            return west, south, east, north
    except ValueError:
        pass
    raise InputError(
        f"--bbox {' '.join(words)} is no box: give west, south, east and north in degrees, "
        "as in --bbox 24.93 60.16 24.96 60.18"
    )
