"""From the fitted flows to the model: sensor treatment, typical days, and what stays unknown."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_opening

from ...core.dar import arc_speeds, day_operator, stream_times
from ...core.types import Flags, Floats, Ints, Layout
from ...runtime.wording import some
from ...solver import solve
from .day.fit import TOLERANCE, anchored
from .day.readings import wrapped
from .day.rescale import Rescaler
from .demand.joining import joined_flows, joined_sensors, period_flows
from .demand.long_run import LongRun
from .demand.structure import Structure, periods_of
from .model import Model, margin_of
from .record.sums import Record, Sums, of_kind, pooled
from .record.windows import ALL_DAY, windows_of
from .setup import Setup
from .treatment import SensorErrors, Treatment, treatment
from .uncertainty.posterior import uncertainty_of

SLOW_DAY = 1.5  # the margin allows for travel times this much above the mean day's longest
UNCOUNTED_HOURS = 1
UNSETTLED = 0.15  # share of the flow; sound fits end under a third of this
QUIET_NOISE = 0.1  # variance over mean, where no spectrum shows a sensor's noise


def calibrate(
    record: Record, setup: Setup, long_run: LongRun, structures: Sequence[Structure]
) -> Treatment:
    """What the stretches found about the sensors; elsewhere, what the long-run means say."""
    found = long_run.miscounts
    none = np.zeros(len(found.log_gain))
    errors = SensorErrors(
        faulty=joined_sensors(setup, [s.faulty * 1.0 for s in structures], found.faulty * 1.0)
        > 0.5,
        log_gain=joined_sensors(setup, [s.log_gain for s in structures], found.log_gain),
        gain_variance=joined_sensors(setup, [s.gain_variance for s in structures], found.variance),
        log_queue_gain=joined_sensors(setup, [s.queue_gain for s in structures], none),
        delay=joined_sensors(setup, [s.delay for s in structures], none),
        stray_share=found.stray / found.variance,
    )
    return treatment(errors, pooled(record.values()), long_run.unused, setup)


def typical_day(
    record: Record,
    setup: Setup,
    long_run: LongRun,
    structures: Sequence[Structure],
    sensors: Treatment,
    route_flows: Sequence[Floats],
    kind: int,
) -> Floats:
    """(paths, intervals) the periods' mean flows, fitted to the mean counts of one kind of day."""
    layout, sums = setup.layout, of_kind(record, kind)
    periods, log_gain = periods_of(sums, setup), np.log(sensors.calibration.gain)
    log_flows = period_flows(sums, periods, setup, long_run, log_gain, structures, route_flows)
    flows = np.exp(log_flows, dtype=np.float32).T @ windows_of(sums.profile.shape[1]).blend(periods)

    reach, (counts, coverage) = _reach(sums, layout), sums.mean_profile()
    margin = margin_of(reach)
    counts = sensors.calibration.of_profile(counts, sums.queued_profile / (sums.profile + 1e-9))
    counts = wrapped(counts, margin)
    counts[np.arange(counts.shape[1]) < reach[:, None]] = np.nan
    trust, flows = sensors.trust * coverage, wrapped(flows, margin)
    operator = day_operator(layout, wrapped(sums.mean_speeds, margin))
    rescaler = Rescaler(operator, counts, trust)
    rescaler.to_level(flows)
    rescaler.to_swings(flows, layout.interval_minutes)
    problem = anchored(operator, flows, counts, trust)
    fitted = solve([problem], epochs=setup.settings.epochs, tolerance=TOLERANCE)[0].flows
    # Part of the smooth start stays in, so that no cell of a typical day is zero for ever.
    share = sums.days / (sums.days + 10)
    smooth = flows + 1e-3 * flows.mean(axis=1, keepdims=True)
    return (share * fitted + (1 - share) * smooth)[:, margin:-margin]


def drift_of(
    record: Record,
    setup: Setup,
    long_run: LongRun,
    structures: Sequence[Structure],
    route_drift: Sequence[Floats],
    year: int,
) -> Floats:
    """(paths,) how one year's log flows differ from those of the whole record."""
    start = long_run.log_flows
    if structures:
        now = [np.log(stretch.members @ np.exp(start)) for stretch in setup.stretches]
        return joined_flows(start, setup, structures, list(map(np.add, now, route_drift))) - start
    sums = pooled(part for key, part in record.items() if key[0] == year)
    return (
        period_flows(sums, ALL_DAY, setup, long_run, long_run.miscounts.log_gain, [], [])[0] - start
    )


def assemble_model(
    record: Record,
    setup: Setup,
    long_run: LongRun,
    structures: Sequence[Structure],
    sensors: Treatment,
    typical: Sequence[Floats],
    drift: Sequence[Floats],
) -> Model:
    """`typical` holds each kind's typical day, and `drift` each year's, if there are several."""
    layout, plan = setup.layout, setup.plan
    kinds = [of_kind(record, kind) for kind in range(len(typical))]
    counted = _counted_times(np.any([sums.exposure.any(axis=0) for sums in kinds], axis=0))
    share = np.array([sums.days for sums in kinds]) / len(setup.dates)
    flows = share @ np.array([day @ counted.astype(float) for day in typical])
    unknown = uncertainty_of(record, setup, long_run, structures, sensors.trust, flows, share)
    changed = np.mean([plan.changes.gain_on(date) for date in setup.dates], axis=0)
    quiet = np.full(len(changed), QUIET_NOISE)
    return Model(
        usual=sensors.usual,
        baseline=plan.survey.baseline,
        counted=counted,
        kinds=plan.survey.kinds,
        kind_share=share,
        typical=np.array(typical),
        years=plan.years,
        drift=np.array(drift or [np.zeros(len(flows))]),
        reach=np.max([_reach(sums, layout) for sums in kinds], axis=0),
        calibration=sensors.calibration,
        correction=np.exp(sensors.log_stray) / (sensors.calibration.gain * changed),
        trust=sensors.trust,
        noise=joined_sensors(setup, [each.noise for each in structures], quiet),
        cautions=np.array([*_unsettled(setup, structures), *sensors.cautions], str),
        reason=sensors.reason,
        **vars(unknown),
    )


def _unsettled(setup: Setup, structures: Sequence[Structure]) -> list[str]:
    """A caution for the stretches whose fit went on moving."""
    links = setup.layout.sensors.link_ids
    return [
        f"The mean demand did not settle round links {some(links[stretch.sensors])}: the trips "
        "there may be far off, and their intervals too narrow. `dode check` shows counts that "
        "contradict each other; give those a weight of 0 in sensors.csv."
        for stretch, structure in zip(setup.stretches, structures, strict=True)
        if not structure.moved < UNSETTLED
    ][:3]


def _counted_times(seen: Flags) -> Flags:
    """(intervals,) false in long stretches of the day that no sensor has ever counted."""
    return ~binary_opening(~seen, np.ones(len(seen) * UNCOUNTED_HOURS // 24))


def _reach(sums: Sums, layout: Layout) -> Ints:
    """(sensors,) intervals that a vehicle may take to get there; at most a quarter of a day."""
    network, minutes = layout.network, layout.interval_minutes
    speeds = arc_speeds(network, layout.sensors.speed_row, sums.mean_speeds)
    seconds = stream_times(layout.streams, network.length, speeds, minutes).max(axis=1)
    longest = np.zeros(layout.streams.rows)
    np.maximum.at(longest, layout.streams.row, seconds)
    intervals = np.ceil(SLOW_DAY * longest / (60 * minutes))
    return np.minimum(intervals, speeds.shape[1] // 4).astype(int)
