"""What each sensor usually reads in each hour, against which single readings are judged."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....core.types import Flags, Floats, Ints, Layout
from .flatlines import faults
from .spans import shaped, span_lengths
from .swaps import find_swaps

MOST_DAYS = 200  # in the median; a longer record is sampled
FEW_DAYS = 3  # a median of fewer may itself be a burst
PEAKING = 2.0  # it is then held to this multiple of the sensor's share of all traffic


class Baseline(NamedTuple):
    """The record as the screening of single days needs it."""

    hourly: Floats  # (sensors, 24) median vehicles in each hour, swapped back; NaN if never read
    source_row: Ints  # (sensors,) the row of Day.counts that holds each sensor's readings
    dates: Ints  # (days,) ordinals


def flat_readings(counts: Floats, continues: Flags | None, usual: Floats) -> tuple[Flags, Flags]:
    """`faults`, in which the equal parts of a reading of over an hour are not a stuck sensor."""
    if continues is not None:
        long = span_lengths(continues) > counts.shape[1] // 24
        counts = np.where(long & (counts > 0), np.nan, counts)
    return faults(counts, usual)


def hourly_counts(counts: Floats, continues: Flags | None) -> Floats:
    """(sensors, 24) vehicles an hour, from the `counts` that are known in it; else NaN."""
    if continues is not None:
        counts = shaped(counts, continues)
    parts = counts.reshape(len(counts) * 24, -1)
    known, ones = ~np.isnan(parts), np.ones(parts.shape[1], np.float32)
    share = known @ ones / len(ones)
    return (np.fmax(parts, 0) @ ones / np.where(share > 0, share, np.nan)).reshape(-1, 24)


def baseline_of(
    layout: Layout, dates: Sequence[dt.date], hourly: Floats, *, checks: bool
) -> Baseline:
    """From the `hourly_counts` (days, sensors, 24) of all `dates`."""
    chosen = np.random.default_rng(0).permutation(len(hourly))[:MOST_DAYS]
    ordered = np.sort(hourly[chosen], axis=0)
    days = np.count_nonzero(~np.isnan(ordered), axis=0)
    median = np.take_along_axis(ordered, np.maximum(days - 1, 0)[None] // 2, axis=0)[0]
    source_row = np.arange(len(median))
    for first, second, certain in find_swaps(layout, median) if checks else []:
        if certain:
            source_row[[first, second]] = second, first
    mean = np.nansum(median, axis=1) / np.maximum(np.count_nonzero(days, axis=1), 1)
    shape = np.ma.median(np.ma.masked_invalid(median) / mean[:, None], axis=0).filled(np.inf)
    most = PEAKING * np.outer(mean + 1e-9, shape)
    median = np.where(days < FEW_DAYS, np.minimum(median, most), median).astype(np.float32)
    return Baseline(median[source_row], source_row, np.array([d.toordinal() for d in dates]))


def swap_reasons(layout: Layout, baseline: Baseline) -> list[str]:
    """(sensors,) what to tell the user about swapped sensors; "" for the others."""
    links = layout.sensors.link_ids
    reasons = [
        f"swapped with link {links[row]}: each fits the other's neighbours (swapped back)"
        if row != sensor
        else ""
        for sensor, row in enumerate(baseline.source_row)
    ]
    for first, second, _ in find_swaps(layout, baseline.hourly):
        for sensor, other in ((first, second), (second, first)):
            reasons[sensor] = reasons[sensor] or (
                f"may be swapped with link {links[other]}: its hours do not fit its neighbours' "
                "(left as read)"
            )
    return reasons
