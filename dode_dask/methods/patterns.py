"""Traffic patterns: groups of days that are alike in both their counts and their speeds."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from ..core.embedding import Recipe, in_order_of_appearance, map_days, sketch
from ..core.types import DaySource, Floats, Ints
from ..runtime.tasks import block_tasks, blocks_of, shared, task, total
from ..settings import Settings

BLOCK_DAYS = 64
KINDS = ("count", "speed")
Map = tuple[Floats, Floats, Ints]  # features, points and clusters, for one of KINDS


@dataclass(frozen=True, eq=False)
class Patterns:
    """The patterns that were found in some days, and the days that joined them later."""

    dates: np.ndarray  # (days,) datetime64[D], ascending
    like: Ints  # (days,) the clustered day that stands for each day
    pattern: Ints  # (clustered days,)
    clusters: Ints  # (clustered days, 2) by counts and by speeds
    points: Floats  # (clustered days, 4) x and y by counts, then by speeds (NaN without speeds)
    count_features: Floats  # (clustered days, features)
    speed_features: Floats
    mean_speeds: Floats  # (patterns, speed rows, intervals) km/h over the clustered days

    @property
    def table(self) -> pd.DataFrame:
        """A row a day: its pattern, its two clusters and its place on the two maps."""
        columns: dict[str, Any] = {
            "date": self.dates.astype("datetime64[us]"),
            "pattern": self.pattern[self.like],
        }
        columns |= zip(("count_cluster", "speed_cluster"), self.clusters[self.like].T, strict=True)
        axes = ("count_x", "count_y", "speed_x", "speed_y")
        return pd.DataFrame(columns | dict(zip(axes, self.points[self.like].T, strict=True)))

    @property
    def pattern_of(self) -> dict[dt.date, int]:
        """Each day's pattern, numbered from 0."""
        return dict(zip(self.dates.tolist(), self.pattern[self.like].tolist(), strict=True))

    @property
    def study_speeds(self) -> Floats:
        """(speed rows, intervals) km/h, the mean over all clustered days."""
        shares = np.bincount(self.pattern) / len(self.pattern)
        return np.einsum("p,prt->rt", shares, self.mean_speeds).astype(np.float32)

    def extended(self, days: DaySource, new_dates: Sequence[dt.date]) -> "Patterns":
        """With `new_dates`, each in the pattern and place of the most similar clustered day.

        The patterns and their mean speeds stay as they are. A date already here is placed anew.
        """
        if not len(new_dates):
            return self
        known = (self.count_features, self.speed_features)
        blocks = blocks_of(new_dates, BLOCK_DAYS)
        nearest = dask.compute(*block_tasks("match-days", _nearest_days, blocks, days, known))
        dates = np.r_[np.array(new_dates, "datetime64[D]"), self.dates]
        dates, first = np.unique(dates, return_index=True)
        return replace(self, dates=dates, like=np.concatenate([*nearest, self.like])[first])

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Plain arrays, which an .npz file holds without pickling."""
        # NumPy 2.2 warns of the metadata that a dtype of dates gains on its way from a worker.
        return vars(self) | {"dates": self.dates.view("datetime64[D]")}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Patterns":
        """The reverse of `to_arrays`."""
        return cls(**{spec.name: arrays[spec.name] for spec in fields(cls)})


def find_patterns(days: DaySource, settings: Settings, *, gpu: bool = False) -> Delayed:
    """The `Patterns` of `days`, yet to be computed.

    The days are clustered by counts and by speeds; each combination that occurs is a pattern.
    """
    source, blocks = shared("days", days), blocks_of(days.dates, BLOCK_DAYS)
    sketches = block_tasks("sketch-days", _sketch_days, blocks, source)
    options = shared("settings", settings)
    maps: list[Delayed] = []
    for kind in KINDS:
        # The paper's method waits for the maps. Beside the other's tasks they take one worker.
        after = maps[-1] if maps and settings.method != "paper" else None
        maps.append(task("cluster-days", _cluster, kind, options, gpu, after, *sketches, gpu=gpu))
    pattern_of = task("combine-clusters", _combine, source, options, *maps)
    speeds = _mean_speeds(source, pattern_of, len(days.dates))
    return task("patterns", _patterns, pattern_of, speeds, *maps)


def mean_speeds(days: DaySource, group_of: Mapping[dt.date, int]) -> Floats:
    """(groups, speed rows, intervals) km/h over the days of each group, numbered from 0."""
    groups = shared("groups", dict(group_of))
    return _mean_speeds(shared("days", days), groups, len(group_of)).compute()


def _mean_speeds(days: Delayed, group_of: Delayed, size: int) -> Delayed:
    firsts = range(0, size, BLOCK_DAYS)
    parts = [task("sum-speeds", _sum_speeds, first, days, group_of) for first in firsts]
    return task("mean-speeds", _group_means, total("sum-speeds", parts), group_of)


def _group_means(sums: Mapping[int, Floats], group_of: Mapping[dt.date, int]) -> Floats:
    sizes = np.bincount(list(group_of.values()))
    return np.stack([(sums[group] / size).astype(np.float32) for group, size in enumerate(sizes)])


def _combine(days: DaySource, settings: Settings, *maps: Map) -> dict[dt.date, int]:
    by_counts, by_speeds = (labels for _, _, labels in maps)
    pattern = in_order_of_appearance(by_counts * settings.speed_clusters + by_speeds)
    return dict(zip(days.dates, pattern.tolist(), strict=True))


def _patterns(pattern_of: Mapping[dt.date, int], speeds: Floats, *maps: Map) -> Patterns:
    features, points, labels = zip(*maps, strict=True)
    return Patterns(
        dates=np.array(list(pattern_of), "datetime64[D]"),
        like=np.arange(len(pattern_of)),
        pattern=np.array(list(pattern_of.values())),
        clusters=np.column_stack(labels),
        points=np.hstack(points),
        count_features=features[0],
        speed_features=features[1],
        mean_speeds=speeds,
    )


def _sketch_days(dates: Sequence[dt.date], days: DaySource) -> dict[str, Floats]:
    rows = [(sketch(day.filled_counts), sketch(day.speeds)) for day in map(days.load, dates)]
    return dict(zip(KINDS, map(np.stack, zip(*rows, strict=True)), strict=True))


def _cluster(
    kind: str, settings: Settings, gpu: bool, _after: object, *sketches: Mapping[str, Floats]
) -> Map:
    features = np.concatenate([block[kind] for block in sketches])
    names = ("clusters", "perplexity", "exaggeration", "learning_rate")
    own = {name: getattr(settings, f"{kind}_{name}") for name in names}
    # The paper's trips follow from the map, so its method keeps the t-SNE that it has had.
    exact = settings.method != "paper"
    recipe = Recipe(method=settings.embedding, seed=settings.seed, exact=exact, **own)
    return features, *map_days(features, recipe, gpu=gpu)


def _sum_speeds(first: int, days: DaySource, group_of: Mapping[dt.date, int]) -> dict[int, Floats]:
    sums: dict[int, Any] = {}
    # A block of days from few groups returns few sums.
    for date in sorted(group_of, key=group_of.__getitem__)[first : first + BLOCK_DAYS]:
        group = group_of[date]
        sums[group] = sums.get(group, 0) + days.load(date).speeds.astype(np.float64)
    return sums


def _nearest_days(dates: Sequence[dt.date], days: DaySource, known: Sequence[Floats]) -> Ints:
    """The closest of the `known` days, with counts and speeds each scaled by their own spread."""
    distances = np.zeros((len(dates), len(known[0])))
    for new, old in zip(_sketch_days(dates, days).values(), known, strict=True):
        spread = old.var(axis=0, dtype=np.float64).sum() or 1
        for day, features in enumerate(new):
            distances[day] += np.square(old - features).sum(axis=1) / spread
    return distances.argmin(axis=1)
