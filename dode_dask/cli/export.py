"""`dode export`: write OD matrices, routes and maps for other tools."""

import argparse

FORMATS = (
    *("omx", "dtalite", "csv"),
    *("sumo", "sumo-routes", "sumo-network"),
    *("geojson", "geopackage", "gpkg"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", metavar="DIR", help="the --out folder of `dode run`")
    parser.add_argument(
        "--format",
        required=True,
        choices=FORMATS,
        metavar="FORMAT",
        help="matrices: omx, dtalite, csv or sumo; for a simulation: sumo-routes or sumo-network; "
        "for a GIS: geojson or geopackage (gpkg)",
    )
    parser.add_argument(
        "--to", required=True, metavar="PATH", help="a file, or a folder to put the files in"
    )
    parser.add_argument("--start", metavar="DATE", help="the first day; default: the run's")
    parser.add_argument("--end", metavar="DATE", help="the last day; default: the run's")
    parser.add_argument(
        "--mean",
        metavar="KIND",
        help="write the mean of one kind of day instead of every day: "
        "weekday, weekend, holiday or all",
    )
    parser.add_argument(
        "--periods",
        nargs="+",
        default="60",
        metavar="PERIOD",
        help="a length (15, 2h, day), or a list such as AM=06:00-09:00 PM=15:00-19:00; "
        "default: hours",
    )
    parser.add_argument(
        "--vehicle-class", metavar="CLASS", help="the trips of one class; default: all vehicles"
    )
    parser.add_argument(
        "--warm-up",
        type=int,
        default=0,
        metavar="MINUTES",
        help="for sumo-routes: fill the network before the periods, at their first rate",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files of the same name")


def run(args: argparse.Namespace) -> int:
    from ..exports import export

    files = export(
        args.results,
        args.format,
        args.to,
        start=args.start,
        end=args.end,
        mean=args.mean,
        periods=args.periods,
        overwrite=args.overwrite,
        vehicle_class=args.vehicle_class,
        warm_up=args.warm_up,
    )
    if len(files) > 3:
        print(f"Wrote {len(files):,} files, {files[0]} to {files[-1]}")
    else:
        print("Wrote", ", ".join(files))
    return 0
