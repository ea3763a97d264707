"""Estimate whole years of a study, on all the GPUs or cores of this machine or on a cluster.

python pipelines/run_years.py STUDY --out DIR --years 2014 2015 2016
"""

import argparse
import sys

from dode_dask.cli import run, with_messages


def main() -> int:
    """`dode run`, with a choice of years."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    run.add_arguments(parser)
    parser.add_argument(
        "--years", type=int, nargs="+", metavar="YEAR", help="default: every year of the study"
    )
    args = parser.parse_args()
    return with_messages(lambda: run.run(args))


if __name__ == "__main__":
    sys.exit(main())
