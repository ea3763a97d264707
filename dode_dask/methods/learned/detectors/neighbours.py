"""Whether a sensor's neighbours saw what it saw.

Let a_j be what sensor j counted in some stretch of time beyond what was due. Vehicles add up across
a cordon with the signs s_j, so the other sensors imply for sensor i

    implied = -s_i (sum over j != i of s_j a_j - drift * through),

where `through` is the cordon's traffic, and `drift` its imbalance in the day's other hours. An
event on the road has implied = a_i, and a fault of the sensor has implied = 0. Where all ways
in and out are counted, the sum is of the counts themselves, so what was due need not be right.
"""

from collections.abc import Iterator
from enum import Enum

import numpy as np

from ....core.compiled import kernel
from ....core.cordons import Cordons
from ....core.types import Flags, Floats, Ints

DISPERSION = 2.0  # variance of a real count over its mean
SILENT_SPREAD = 0.35  # of what was due at a neighbour that has no reading
# The least error of a cordon's balance, as a share of its traffic: if all its ways in and out are
# counted, and if not. It is tripled where the day has no other hours to measure it in.
LEAST_IMBALANCE = (0.015, 0.05)
CALIBRATION_HOURS = 4
CONFIRMING, CONTRADICTING = 3.0, 4.0  # standard deviations
CONTRADICTING_ZEROS = 2.5  # a detector is dead far more often than its road is closed
RUN = 24  # the row of a cordon's sums that follows those of the hours
SURPLUS, USUAL, THROUGH, DUE, UNHEARD = range(5)  # their columns


class Testimony(Enum):
    """What the neighbours say of a reading."""

    CONFIRMED = 1
    CONTRADICTED = -1
    UNDECIDED = 0


class Neighbours:
    """The sensors that share a cordon with each sensor."""

    def __init__(self, cordons: Cordons) -> None:
        self._cordons, self._of_sensor = cordons, cordons.signs.tocsc()
        self._members = abs(cordons.signs)
        self._memberships = self._members.T.tocsr()
        signs = cordons.signs
        rows, sign = (np.split(each, signs.indptr[1:-1]) for each in (signs.indices, signs.data))
        self._each = list(zip(rows, sign, *(each.tolist() for each in cordons[1:]), strict=False))

    def out_of_balance(self, read: Floats, due: Floats) -> Flags:
        """(sensors,) from a whole day's totals, those that `testimony` could contradict."""
        through = self._members @ np.minimum(read, due) / 2
        off = np.abs(self._cordons.signs @ (read - due)) > 4 * LEAST_IMBALANCE[0] * through
        return self._memberships @ off > 0

    def testimony(
        self, sensor: int, run: slice, counts: Floats, due: Floats, ordinary: Flags
    ) -> Testimony:
        """On `counts[sensor, run]`, which are far from what was `due`; both (sensors, intervals).

        Readings that are no witness are NaN. `ordinary` (intervals,) is where the sensor's are not
        in doubt.
        """
        counts, due = (np.ascontiguousarray(each, np.float32) for each in (counts, due))
        found = {
            _testimony(
                *self._each[cordon], side, sensor, run.start, run.stop, counts, due, ordinary
            )
            for cordon, side in self._sides(sensor)
        } - {0}
        return Testimony(found.pop() if len(found) == 1 else 0)

    def queued_before(self, sensor: int, counts: Floats, delay: Floats) -> float:
        """The most vehicles that a queue held in the cordon that `sensor` leaves (Little's law).

        Both arrays are (sensors, some intervals): the counts a minute, and the time lost on each
        sensor's own link as a multiple of its time at free flow.
        """
        held = 0.0
        for cordon, side in self._sides(sensor):
            if side < 0:
                rows, sign, _, _, minutes = self._each[cordon]
                entering = rows[sign > 0]
                held += minutes * np.nansum(counts[entering] * delay[entering], axis=0).max()
        return held

    def _sides(self, sensor: int) -> Iterator[tuple[int, float]]:
        """Each cordon of the sensor, with +1 if it counts into it and -1 if out of it."""
        ours = slice(*self._of_sensor.indptr[sensor : sensor + 2])
        return zip(self._of_sensor.indices[ours], self._of_sensor.data[ours], strict=True)


@kernel
def _testimony(
    rows: Ints,
    sign: Floats,
    gains: bool,
    loses: bool,
    minutes: float,
    side: float,
    sensor: int,
    first: int,
    stop: int,
    counts: Floats,
    due: Floats,
    ordinary: Flags,
) -> int:
    """The value of one cordon's `Testimony`. The arguments up to `minutes` are as in `Cordons`."""
    anomaly, needed = 0.0, CONTRADICTING_ZEROS
    for t in range(first, stop):
        if not np.isnan(counts[sensor, t]):
            anomaly += counts[sensor, t] - due[sensor, t]
        if counts[sensor, t] > 0:
            needed = CONTRADICTING
    sums, silence = _cordon_sums(rows, sign, sensor, counts, due, first, stop)
    # Where all ways are counted, only the gains stand between in and out, at any hour.
    unexplained, spread = _calibrated(sums, ordinary, not (gains or loses))
    traffic, implied = sums[RUN, THROUGH], anomaly - side * unexplained
    in_transit = minutes * counts.shape[1] / 1440 / (stop - first)
    error = np.sqrt(
        (spread * traffic) ** 2
        + DISPERSION * 2 * traffic
        + (SILENT_SPREAD * sums[RUN, UNHEARD]) ** 2
        + (anomaly * min(in_transit, 1) / 2) ** 2
    )
    share, miss = implied / anomaly, abs(anomaly - implied)
    if share > 0.6 and abs(implied) > CONFIRMING * error:
        return int(miss < max(CONFIRMING * error, abs(anomaly) / 4))
    # An uncounted ramp or a silent neighbour could have brought, or taken, the difference.
    way = side * anomaly  # positive if more seem to enter than to leave
    excused = (loses if way > 0 else gains) or way * sums[RUN, SURPLUS] <= 0
    for member in range(len(rows)):
        excused |= sign[member] * way < 0 and silence[member] > 0.5 * (stop - first)
    return -int(share < 0.4 and miss > needed * error and not excused)


@kernel
def _cordon_sums(
    rows: Ints, sign: Floats, sensor: int, counts: Floats, due: Floats, first: int, stop: int
) -> tuple[Floats, Floats]:
    """A cordon's sums in each hour and in the run, and each member's silent cells in the run.

    SURPLUS is in minus out, and THROUGH the traffic by all but `sensor`. USUAL and DUE are the same
    for what was due, which also stands in for a missing reading. UNHEARD adds up those stand-ins.
    """
    sums, silence, width = np.zeros((RUN + 1, 5)), np.zeros(len(rows)), counts.shape[1] // 24
    for member, row in enumerate(rows):
        half = 0.0 if row == sensor else 0.5
        for span in range(RUN + 1):
            start, end = (first, stop) if span == RUN else (span * width, (span + 1) * width)
            read = expected = unheard = 0.0
            for t in range(start, end):
                expected += due[row, t]
                if np.isnan(counts[row, t]):
                    unheard += due[row, t]
                    silence[member] += span == RUN
                else:
                    read += counts[row, t]
            sums[span, SURPLUS] += sign[member] * (read + unheard)
            sums[span, USUAL] += sign[member] * expected
            sums[span, THROUGH] += half * (read + unheard)
            sums[span, DUE] += half * expected
            sums[span, UNHEARD] += unheard
    return sums, silence


@kernel
def _calibrated(sums: Floats, ordinary: Flags, sealed: bool) -> tuple[float, float]:
    """The run's imbalance beyond that of the `ordinary` hours, and their spread over traffic."""
    least, usual, due = LEAST_IMBALANCE[0 if sealed else 1], 0.0, 0.0
    for hour in range(RUN):
        usual, due = usual + sums[hour, USUAL], due + sums[hour, DUE]
    imbalance, through = np.empty(RUN + 1), sums[:, THROUGH]
    for span in range(RUN + 1):
        expected = through[span] * usual / max(due, 1e-9) if sealed else sums[span, USUAL]
        imbalance[span] = sums[span, SURPLUS] - expected
    taken = np.ones(RUN)
    for t in range(len(ordinary)):
        taken[t * RUN // len(ordinary)] *= ordinary[t]
    busy = drift = total = scatter = 0.0
    for hour in range(RUN):
        busy += taken[hour] * (through[hour] > 1)
        drift, total = drift + taken[hour] * imbalance[hour], total + taken[hour] * through[hour]
    if busy < CALIBRATION_HOURS:
        return imbalance[RUN], 3 * least
    for hour in range(RUN):
        scatter += taken[hour] * abs(imbalance[hour] - drift / total * through[hour])
    return imbalance[RUN] - drift / total * through[RUN], max(1.25 * scatter / total, least)
