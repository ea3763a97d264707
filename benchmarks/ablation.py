"""What each part of the learned method is worth: the daily OD error without it, as Markdown.

python -m benchmarks.ablation [--data FOLDER] [--parts WORD ...]

A part is switched off by replacing one name in the package, so all runs are in this process.
"""

import argparse
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from distributed import Client

from dode_dask.methods.learned.record.windows import windows_of

from .accuracy import Row, markdown
from .studies import COUNTS_ALONE, DATA

STUDIES = [name for name in COUNTS_ALONE if "182" not in name and "two" not in name]
LONG = "`i210_twin`, 182 days"  # only where the part needs a long record
WITHOUT: dict[str, dict[str, Any]] = {
    "Nothing": {},
    "Co-movement": {"record.windows.HARMONICS": (2, 2)},
    "Dated changes of gain": {"detectors.gain_changes.SIGNIFICANT": np.inf},
    "Occam's factor": {"demand.time_class.TimeClass.occam": lambda *_: 0},
    "The prior on trip lengths": {
        "demand.sources.TRIPS_ERROR": 10.0,
        "demand.prior.SHORT_TRIP_DIP": 0,
        "demand.prior.STRUCTURE": {"distance curve": 0.001, "short trip": 0.001},
    },
    "Clocks": {"demand.clocks.SIGNIFICANT": np.inf},
    "Leaving queues out": {"record.queues.QUEUE_DELAY": np.inf},
    "Taking out what recurs": {"record.moments.CENTRED_DAYS": np.inf},
    "Taking out what speeds explain": {"record.moments._unstore": lambda *_: None},
    "A second kind of day": {"record.survey.DISTINCT_KINDS": np.inf},
}
WITHOUT["Co-movement and that prior"] = (
    WITHOUT["Co-movement"] | WITHOUT["The prior on trip lengths"]
)
NEED_LONG = (
    "Nothing",
    "Dated changes of gain",
    "Taking out what recurs",
    "Taking out what speeds explain",
)


def errors_without(part: str, data: Path) -> Row:
    """One row of the table."""
    with ExitStack() as stack:
        for name, value in WITHOUT[part].items():
            replace: Any = patch.dict if isinstance(value, dict) else patch
            stack.enter_context(replace(f"dode_dask.methods.learned.{name}", value))
        windows_of.cache_clear()  # they keep their frequencies
        names = [*STUDIES, *[LONG] * (part in NEED_LONG)]
        return {"Left out": part} | {
            name: COUNTS_ALONE[name].score(data).daily_error for name in names
        }


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, default=DATA, help="default: ../shared/data")
    parser.add_argument("--parts", nargs="+", default=[""], help="words in the parts' names")
    args = parser.parse_args(argv)
    parts = [part for part in WITHOUT if any(word in part for word in args.parts)]
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, threads_per_worker=1, **loopback):
        print(markdown([errors_without(part, args.data) for part in parts]))


if __name__ == "__main__":
    main()
