"""`dode example`: write a synthetic study with its true demand."""

import argparse
import shlex


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="a new or empty folder")
    parser.add_argument(
        "--days", type=int, default=28, metavar="N", help="its length; default: %(default)s"
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="S", help="each has its own demand; default: 0"
    )
    parser.add_argument(
        "--start", default="2014-01-01", metavar="DATE", help="the first day; default: %(default)s"
    )
    parser.add_argument(
        "--detectors",
        choices=["ideal", "real"],
        default="ideal",
        help="real ones are noisy, miscalibrated, late, dead or stuck; default: %(default)s",
    )
    parser.add_argument(
        "--extras",
        nargs="+",
        choices=["totals", "sample", "classes"],
        default=[],
        help="also write ramp totals, a panel's OD sample, or counts by vehicle class",
    )
    parser.add_argument(
        "--change-on",
        metavar="DATE",
        help="from this day, four pairs have 40%% more or fewer trips",
    )


def run(args: argparse.Namespace) -> int:
    from ..example import make_example

    folder = make_example(
        args.folder,
        days=args.days,
        seed=args.seed,
        start=args.start,
        detectors=args.detectors,
        extras=args.extras,
        change_on=args.change_on,
    )
    study = shlex.quote(str(folder))
    length = "1 day" if args.days == 1 else f"{args.days:,} days"
    print(f"Wrote a synthetic study of {length} to {folder}; its true trips are in truth/.")
    if args.detectors == "real":
        print("What each detector gets wrong is in true_faults.csv.")
    print(f"Estimate it:   dode run {study} --out out")
    print(f"Then score it: dode score out {study}")
    return 0
