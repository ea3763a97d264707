"""How long each reading lasts, told from the stamps of its sensor."""

import numpy as np

from ...core.types import Floats, Ints
from ...tables.times import DAY
from .tallies import BLOCK_DAYS

SHIFT = 20  # a key is `series << SHIFT | second in the block`
HOUR = 3600
EVIDENCE = 8  # gaps of exactly one step
REGULAR = 0.9  # share of the gaps that must be whole numbers of steps


def reading_steps(key: Ints, counts: Floats | None, fallback: Ints, *, exact: bool) -> Ints:
    """The step in seconds of each reading; `key` is ascending, without repeats.

    Each series' day has the longest step that its gaps prove. A day with too few readings has
    the step that the series' other days prove, or else its `fallback` (series,). If that is not
    `exact`, the finest step proven anywhere comes first. Random gaps prove no longer step, as
    they are not all multiples of one.
    """
    sources = np.arange(key[0] >> SHIFT, (key[-1] >> SHIFT) + 1, dtype=key.dtype)
    edges = np.searchsorted(
        key, ((sources << SHIFT)[:, None] + np.arange(BLOCK_DAYS, dtype=key.dtype) * DAY).ravel()
    )
    sizes = np.diff(edges, append=len(key))
    gap = np.diff(key, append=key[-1] + 2 * DAY)

    # Gaps come in long runs of one length, and the rest works on the runs.
    begins = np.append(False, gap[1:] != gap[:-1])
    begins[edges[sizes > 0]] = True
    starts = np.flatnonzero(begins)
    length, weight = gap[starts], np.diff(starts, append=len(key))
    weight[length >= DAY] = 0
    day = np.searchsorted(edges, starts, side="right") - 1
    of_day = _proven(day, length, weight, len(edges))
    of_source = _proven(day // BLOCK_DAYS, length, weight, len(sources))
    of_source[of_source > HOUR] = 0
    loose = fallback[sources].astype(np.int64)
    if not exact:
        proven = np.concatenate([of_day, of_source])
        loose[:] = proven[proven > 0].min() if proven.any() else loose
        np.gcd.at(loose, day[weight > 0] // BLOCK_DAYS, length[weight > 0])
    step = np.where(of_day, of_day, np.repeat(np.where(of_source, of_source, loose), BLOCK_DAYS))
    if counts is not None and len(np.unique(step[sizes > 0])) > 1:
        step = _by_level(step, sizes, counts)
    steps = np.repeat(step.astype(np.int32), sizes)
    if counts is not None:
        for at in np.flatnonzero((weight >= EVIDENCE) & (length > step[day]) & (length <= HOUR)):
            _change_within_day(steps, slice(starts[at], starts[at] + weight[at]), key, counts)
    return steps


def _change_within_day(steps: Ints, run: slice, key: Ints, counts: Floats) -> None:
    """Give a run of evenly wide gaps that step, if its counts are larger than the next ones too."""
    longer, own = int(key[run.start + 1] - key[run.start]), key[run.start] >> SHIFT
    for inside, beside in (
        (np.arange(run.stop - 3, run.stop), np.arange(run.stop + 1, run.stop + 7)),
        (np.arange(run.start + 1, run.start + 4), np.arange(run.start - 6, run.start)),
    ):
        beside = beside[(beside >= 0) & (beside < len(key))]
        if (
            len(beside) == 6
            and (key[beside] >> SHIFT == own).all()
            and np.ptp(key[beside]) < 3 * longer
        ):
            usual = counts[beside].mean() * np.sqrt(longer / steps[run.start])
            if counts[inside].mean() > usual:
                last = run.stop + 1 == len(key) or key[run.stop + 1] - key[run.stop] >= longer
                steps[run.start : run.stop + last] = longer
                return


def _proven(group: Ints, length: Ints, weight: Ints, groups: int) -> Ints:
    """(groups,) the longest step that each group's gaps prove, or 0."""
    steps = np.zeros(groups, np.int64)
    gaps = np.bincount(group, weight, groups)
    for step in np.flatnonzero(np.bincount(np.minimum(length, DAY), weight) >= 3):
        if DAY % step == 0:
            exact = np.bincount(group, weight * (length == step), groups)
            whole = np.bincount(group, weight * (length % step == 0), groups)
            short = (exact >= np.maximum(3, 0.75 * gaps)) & (whole == gaps) & (step <= HOUR)
            steps[short | ((exact >= EVIDENCE) & (whole >= REGULAR * gaps))] = step
    return steps


def _by_level(step: Ints, sizes: Ints, counts: Floats) -> Ints:
    """Give a source's coarser day its finer step, unless the counts are larger to match."""
    day = np.repeat(np.arange(len(step)), sizes)
    known = ~np.isnan(counts)
    total, number = (
        np.bincount(day[known], weights, len(step)).reshape(-1, BLOCK_DAYS)
        for weights in (counts[known], None)
    )
    steps = step.reshape(-1, BLOCK_DAYS)
    finest = np.where(number > 0, steps, DAY).min(axis=1, keepdims=True)
    fine = steps == finest
    with np.errstate(invalid="ignore", divide="ignore"):
        usual = (total * fine).sum(axis=1, keepdims=True) / (number * fine).sum(1, keepdims=True)
        thinned = total / number < usual * np.sqrt(steps / finest)
    return np.where(thinned, finest, steps).ravel()
