"""What to do with each sensor, and what to tell the user about it."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from ...core.types import Flags, Floats, Labels
from ...runtime.wording import plural
from .demand.long_run import whole_day_means
from .demand.routes import stray_cautions
from .detectors.baseline import swap_reasons
from .detectors.calibration import Calibration
from .detectors.flatlines import NEXT_TO_NOTHING
from .detectors.wrong_network import network_doubts
from .record.sums import Sums
from .setup import Setup

NAMED_GAIN = 0.13  # in the log: loops within this of their neighbours are as good as loops get
GROSS_GAIN = 0.2  # a log correction this large is named even where all sensors are poor
SURE = 2.5  # standard errors by which a named gain differs from 1
NAMED_MINUTES = 4  # of a clock
LEAST_DELAY = 0.4  # intervals; a shift smooths the counts, which costs more than less would gain
NOTABLE_FAULTS = 0.05  # share of a sensor's readings
NOTABLE_BURSTS = 1e-4  # the same for impossible ones: one in five weeks, at 5 minutes
FEW_SEEN = 0.5  # a sensor that sees less of its traffic than this is a mere sample of it
CORRECTED_TRUST = 0.25  # a sensor that miscounts may not do so evenly


@dataclass(frozen=True)
class SensorErrors:
    """What the fit to the whole record found; (sensors,) each."""

    faulty: Flags
    log_gain: Floats
    gain_variance: Floats
    log_queue_gain: Floats
    delay: Floats  # intervals
    stray_share: Floats  # of `log_gain`, which wrong routes cause and not the sensor


@dataclass(frozen=True)
class Treatment:
    """(sensors,) each, as in Model."""

    usual: Floats
    calibration: Calibration
    trust: Floats
    reason: Labels
    cautions: list[str]  # about the network
    log_stray: Floats  # the part of the calibration's log gain that is no fault of the sensor


def treatment(errors: SensorErrors, sums: Sums, unused: Flags, setup: Setup) -> Treatment:
    """Every sensor is calibrated to agree with the others in the long run; the worst are named.

    The `unused` sensors only ever read zero, and are believed.
    """
    plan, weights, checks = setup.plan, setup.layout.sensors.weights, setup.settings.sensor_checks
    changes, usual, speed_row = plan.changes, plan.survey.usual, plan.roads.speed_row
    # Stray traffic is taken out of the counts too, or each day's fit would bend the OD to it.
    log_stray = errors.log_gain * errors.stray_share * ~(errors.faulty & checks)
    means = whole_day_means(sums.mean_profile()[0], usual)
    doubts = network_doubts(setup.layout, means, usual > NEXT_TO_NOTHING)
    cautions = [*doubts.cautions, *stray_cautions(setup.layout, log_stray, usual)]
    log_stray = np.where(doubts.excused & checks, errors.log_gain, log_stray)
    log_gain = errors.log_gain if checks else log_stray
    size = np.abs(log_gain) * checks * (log_stray == 0)
    sure = size >= SURE * np.sqrt(errors.gain_variance)
    miscounts = (size >= NAMED_GAIN) & (errors.faulty | sure) | (size >= GROSS_GAIN)
    delay = errors.delay * (np.abs(errors.delay) >= LEAST_DELAY) * checks
    stuck, dead = (count / np.maximum(sums.readings, 1) for count in (sums.stuck, sums.dead))
    dead[unused] = 0
    minutes = delay * 1440 / sums.profile.shape[1]

    swaps = swap_reasons(setup.layout, plan.survey.baseline) if checks else [""] * len(weights)
    reasons = [[reason] if reason else [] for reason in swaps]
    for sensor in np.flatnonzero(stuck >= NOTABLE_FAULTS):
        reasons[sensor].append(
            f"stuck: {stuck[sensor]:.0%} of its readings repeat one value for hours (left out)"
        )
    for sensor in np.flatnonzero(dead >= NOTABLE_FAULTS):
        reasons[sensor].append(
            f"dead: {dead[sensor]:.0%} of its readings are hours of zeros (left out)"
        )
    for sensor in np.flatnonzero(sums.impossible > NOTABLE_BURSTS * sums.readings):
        readings = plural(sums.impossible[sensor], "reading")
        reasons[sensor].append(f"burst: {readings} beyond what the road can carry (left out)")
    for sensor in np.flatnonzero(miscounts):
        reasons[sensor].append(
            f"contradicts its neighbours: reads {_more(log_gain[sensor])} than they imply "
            "(corrected)"
        )
    for sensor, day, step in zip(changes.sensor, changes.day, changes.log_step, strict=True):
        if abs(step) >= NAMED_GAIN:
            reasons[sensor].append(
                f"from {dt.date.fromordinal(day)} it reads {_more(step)} than before (corrected)"
            )
    for sensor in np.flatnonzero(np.abs(minutes) >= NAMED_MINUTES):
        way = "late" if minutes[sensor] > 0 else "early"
        reasons[sensor].append(
            f"its stamps are {abs(minutes[sensor]):.0f} minutes {way}: its clock is off, or the "
            "lengths near it are (corrected)"
        )
    gain = np.where(weights > 0, np.exp(log_gain), np.nan)
    trust = weights * np.where(miscounts, CORRECTED_TRUST, 1) * (stuck + dead < 1)
    trust *= np.minimum(np.exp(log_gain) / FEW_SEEN, 1)
    return Treatment(
        usual=np.where(unused, NEXT_TO_NOTHING, usual),
        calibration=Calibration(
            gain, changes, np.exp(errors.log_queue_gain * checks), speed_row, delay
        ),
        trust=trust.astype(np.float32),
        reason=np.where(weights > 0, ["; ".join(each) for each in reasons], ""),
        log_stray=log_stray,
        cautions=cautions,
    )


def _more(log_factor: float) -> str:
    return f"{abs(np.expm1(log_factor)):.0%} {'higher' if log_factor > 0 else 'lower'}"
