"""Readings that cannot be traffic: stuck sensors, and dead ones that report zeros."""

import numpy as np

from ..core.types import Flags, Floats

FAULT_HOURS = 3  # an unchanging reading must last this long to count as a fault
STUCK_HOURLY_FLOW = 30  # below this, a constant count can be chance
MISSED_VEHICLES = 100  # a run of zeros is a fault if this many vehicles were due


def network_level(counts: Floats, usual: Floats) -> Floats:
    """(intervals,) traffic as a multiple of `usual` (sensors,), from the sensors that are known."""
    known = ~np.isnan(counts) & (usual > 0)[:, None]
    due = usual @ known
    return np.where(known, counts, 0).sum(axis=0) / np.maximum(due, 1e-9)


def faults(counts: Floats, usual: Floats) -> tuple[Flags, Flags]:
    """Which of a day's readings (sensors, intervals) are stuck, and which are false zeros.

    `usual` (sensors,) is the mean count of each sensor on its working days, 0 if it has none.
    Zeros are judged against the rest of the network, so a general standstill is believed.
    """
    per_hour = counts.shape[1] / 24
    changes = np.ones(counts.shape, bool)
    changes[:, 1:] = counts[:, 1:] != counts[:, :-1]
    run = np.cumsum(changes).reshape(counts.shape)
    lasting = np.bincount(run.ravel())[run] >= max(FAULT_HOURS * per_hour, 4)
    stuck = lasting & (counts * per_hour >= STUCK_HOURLY_FLOW)
    zeros = lasting & (counts == 0)
    if not zeros.any():
        return stuck, zeros
    level = network_level(np.where(zeros | stuck, np.nan, counts), usual)
    missed = np.bincount(run.ravel(), np.outer(usual, level).ravel())[run]
    return stuck, zeros & ((missed >= MISSED_VEHICLES) | ((usual == 0)[:, None] & usual.any()))


def trusted_counts(counts: Floats, usual: Floats, correction: Floats, *, checks: bool) -> Floats:
    """The counts as evidence: faults unknown, and known miscounting corrected."""
    if checks:
        counts = np.where(np.logical_or(*faults(counts, usual)), np.nan, counts)
    return (counts * correction[:, None]).astype(np.float32)
