"""How close each method comes to the true demand, with default settings, as Markdown.

python -m benchmarks.accuracy [table] [sources] [held_out] [peers] [curve]

table     the default method on every study with known demand, and the twin's faulty sensors
sources   the same with totals, samples and vehicle classes
held_out  suspect sensors and held-out error on real counts without known demand
peers     the paper's method and SUMO's routeSampler, on two_freeways and interchange
curve     error against the length of the record, on synthetic example studies

All but the curve need the data sets in --data.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from dode_dask import Results, estimate, make_example, validate
from dode_dask.pipeline.cluster import connect
from dode_dask.scoring import Score

from .accuracy_peer import hourly_error, sample_demand
from .studies import COUNTS_ALONE, DATA, WITH_SOURCES, Variant

SAMPLERS = {"routeSampler": (), "routeSampler --optimize full": ("--optimize", "full")}
METHODS = ("paper", "learned")

Row = dict[str, Any]
FORMATS = {
    "Days": ",",
    "Cover": ".1%",
    "Width": ".0%",
    "Interval score": ".2f",
    "Held-out RMSE": ".1%",
    "Held-out GEH < 5": ".0%",
    "Trips a day": ",.0f",
}


def table(args: argparse.Namespace) -> Iterator[str]:
    rows, faults = [], []
    for name, variant in COUNTS_ALONE.items():
        _say(name)
        with variant.estimated(args.data) as results:
            found = _measures(results.score(variant.truth(args.data)))
            rows.append({"Study": name} | found | {"Named": len(_suspects(results))})
            if variant == Variant("i210_twin"):
                faults = [_suspects(results).to_string(), results.gain_changes.to_string()]
    yield "## Against the true demand"
    yield markdown(rows)
    yield from faults


def sources(args: argparse.Namespace) -> Iterator[str]:
    rows = []
    for name, variant in WITH_SOURCES.items():
        _say(name)
        with variant.estimated(args.data) as results:
            rows.append({"Study": name} | _measures(results.score(variant.truth(args.data))))
            if "classes" in name:
                truth = args.data / "truth" / f"{variant.study}_by_class.parquet"
                rows[-1]["Trucks"] = results.score(truth, vehicle_class="truck").daily_error
    yield "## With further sources"
    yield markdown(rows)


def held_out(args: argparse.Namespace) -> Iterator[str]:
    rows, suspects = [], []
    for name in ("i210", "yinchuan"):
        _say(f"{name}, held-out sensors")
        found = validate(args.data / name, folds=args.folds, progress=False).held_out.iloc[0]
        with Variant(name).estimated(args.data) as results:
            suspects.append(_suspects(results).to_string())
            rows.append(
                {
                    "Study": f"`{name}`",
                    "Held-out RMSE": found["rmse_percent"] / 100,
                    "Held-out GEH < 5": found["geh_share"],
                    "R²": results.days["r2"].mean(),
                    "Trips a day": results.days["trips"].mean(),
                    "Named": len(_suspects(results)),
                }
            )
    yield "## Real counts without known demand"
    yield markdown(rows)
    yield from suspects


def peers(args: argparse.Namespace) -> Iterator[str]:
    rows: list[Row] = []
    for variant in map(Variant, ("two_freeways", "interchange")):
        truth = pd.read_parquet(variant.truth(args.data))
        every = truth["time"].dt.date.unique()
        dates = [part[len(part) // 2] for part in np.array_split(every, args.sampler_days)]
        truth = truth[truth["time"].dt.date.isin(dates)]
        rows.append({"Study": f"`{variant.study}`"})
        for method in METHODS:
            with variant.estimated(args.data, method=method) as results:
                rows[-1][f"`{method}`"] = _error_on(results, truth)
        for sampler, options in SAMPLERS.items():
            _say(f"{variant.study}, {sampler}")
            trips = sample_demand(args.data / variant.study, dates, options)[0]
            rows[-1][sampler] = hourly_error(trips, truth)
    yield f"## Hourly OD error of other methods, on {args.sampler_days} evenly spaced days"
    yield markdown(rows)


def curve(args: argparse.Namespace) -> Iterator[str]:
    rows: list[Row] = []
    for seed in args.seeds:
        with TemporaryDirectory() as scratch:
            shortest = None
            for days in sorted(args.days):
                _say(f"seed {seed}, {days} days")
                study = make_example(
                    Path(scratch, "study"), days=days, seed=seed, detectors=args.detectors
                )
                if shortest is None:
                    shortest = pd.read_parquet(study / "truth")
                for method in args.methods:
                    out = Path(scratch, f"{method}-{days}")
                    results = estimate(study, out, method=method, report=False, progress=False)
                    rows.append(
                        {"Method": method, "Seed": seed, "Days": days}
                        | _measures(results.score(study))
                        | {"Hourly error, first days": _error_on(results, shortest)}
                    )
    rows.sort(key=lambda row: row["Method"])
    yield "## Error against the length of the record (synthetic)"
    yield markdown(rows)
    yield f"The last column scores the same first {min(args.days)} days in every study of a seed."


def markdown(rows: Sequence[Row]) -> str:
    """A table whose columns are the rows' keys. Numbers have three decimals unless in FORMATS."""

    def cell(name: str, value: Any) -> str:
        if value is None:
            return "–"
        return format(
            value, FORMATS.get(name, ".3f" if isinstance(value, np.inexact | float) else "")
        )

    names = list(dict.fromkeys(name for row in rows for name in row))
    body = [[cell(name, row.get(name)) for name in names] for row in rows]
    lines = [names, ["---"] * len(names), *body] if rows else []
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _measures(found: Score) -> Row:
    return {
        "Daily error": found.daily_error,
        "Hourly error": found.od_error,
        "Cover": found.cover,
        "Width": found.width,
        "Interval score": found.interval_score,
    }


def _error_on(results: Results, truth: pd.DataFrame) -> float | None:
    with TemporaryDirectory() as scratch:
        truth.to_parquet(Path(scratch, "truth.parquet"))
        return results.score(scratch).od_error


def _suspects(results: Results) -> pd.Series:
    return results.sensors.query("suspect").set_index("link_id")["reason"]


def _say(step: str) -> None:
    print(f"{step} ...", file=sys.stderr, flush=True)


def main(argv: Sequence[str] | None = None) -> None:
    parts = {part.__name__: part for part in (table, sources, held_out, peers, curve)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("--data", type=Path, default=DATA, help="default: ../shared/data")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="of curve")
    parser.add_argument("--days", type=int, nargs="+", default=[7, 28, 365, 1096], help="of curve")
    parser.add_argument(
        "--methods", nargs="+", choices=METHODS, default=["learned"], help="of curve"
    )
    parser.add_argument("--detectors", default="real", help="of curve, as for `dode example`")
    parser.add_argument("--sampler-days", type=int, default=3, help="days given to routeSampler")
    parser.add_argument("--folds", type=int, default=5, help="of held-out sensors")
    parser.add_argument("--workers", type=int)
    args = parser.parse_args(argv)
    pd.set_option("display.max_colwidth", None)
    if unknown := set(args.parts) - parts.keys():
        parser.error(f"no part is called {min(unknown)}: choose from {', '.join(parts)}")

    with connect(workers=args.workers, dashboard="off"):
        for name in args.parts or parts:
            if name == "curve" or args.data.is_dir():
                print(*parts[name](args), sep="\n\n", end="\n\n", flush=True)
            else:
                print(f"The part `{name}` is left out: there is no folder {args.data}.\n")


if __name__ == "__main__":
    main()
