"""`dode export`: write OD matrices for other tools."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", metavar="DIR", help="the --out folder of `dode run`")
    parser.add_argument("--format", required=True, choices=["omx", "sumo", "dtalite", "csv"])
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
    )
    if len(files) > 2:
        print(f"Wrote {len(files):,} files, {files[0]} to {files[-1]}")
    else:
        print("Wrote", " and ".join(files))
    return 0
