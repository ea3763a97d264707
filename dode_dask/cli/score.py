"""`dode score`: measure a result's OD error against a known table."""

import argparse
import json
from dataclasses import asdict


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", metavar="DIR", help="the --out folder of `dode run`")
    parser.add_argument(
        "reference",
        metavar="REFERENCE",
        help="a table of time, origin, destination, trips (Parquet, CSV or xlsx), a folder of "
        "them, an example study, or another results folder",
    )
    parser.add_argument("--vehicle-class", metavar="NAME", help="score only this class")
    parser.add_argument("--json", action="store_true", help="print the measures as JSON")


def run(args: argparse.Namespace) -> int:
    from ..scoring import score

    measures = score(args.results, args.reference, vehicle_class=args.vehicle_class)
    print(json.dumps(asdict(measures), indent=2) if args.json else measures)
    return 0
