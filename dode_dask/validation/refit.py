"""The whole estimation, repeated on altered readings and scored on the real ones."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import dask
import numpy as np

from ..core.choice import Choice
from ..core.fit import fit_sums
from ..core.types import Floats, Layout
from ..methods import method_named
from ..patterns import find_patterns
from ..settings import Settings
from ..tasks import DaySource, block_tasks, blocks_of

GPU_DAYS = 16  # in one task


@dataclass(frozen=True, eq=False)
class Refit:
    """A study with its real readings, and the methods under test."""

    layout: Layout
    days: DaySource
    settings: Settings
    methods: Sequence[str]
    choice: Choice | None = None
    gpu: bool = False

    def scores(self, seen: DaySource, dates: Sequence[dt.date]) -> dict[str, Floats]:
        """For each method, the `fit_sums` of `dates`, shaped (dates, sensors, sums).

        Patterns, learning, sensor checks and estimates read `seen` and nothing else.
        """
        layout, gpu = self.layout, self.gpu
        patterns = find_patterns(seen, self.settings, gpu=gpu)
        blocks = blocks_of(dates, GPU_DAYS if gpu else 1)
        scores = {}
        for name in self.methods:
            settings = replace(self.settings, method=name)
            model = method_named(name).learn(layout, seen, patterns, settings, choice=self.choice)
            inputs = (model, layout, seen, self.days, patterns.pattern_of, settings, gpu)
            parts = block_tasks(f"validate-{name}", _score, blocks, *inputs)
            scores[name] = np.concatenate(dask.compute(*parts))
        return scores


def _score(
    dates: Sequence[dt.date],
    model: Mapping[str, np.ndarray],
    layout: Layout,
    seen: DaySource,
    real: DaySource,
    pattern_of: Mapping[dt.date, int],
    settings: Settings,
    gpu: bool,
) -> Floats:
    method = method_named(settings.method)
    estimates = method.estimate_days(model, layout, seen, dates, pattern_of, settings, gpu=gpu)
    sums = [
        fit_sums(real.load(date).counts, estimate.fitted, layout.interval_minutes)
        for date, estimate in zip(dates, estimates, strict=True)
    ]
    return np.stack(sums)
