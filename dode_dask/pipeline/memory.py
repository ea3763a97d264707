"""How many workers, and how many days at a time, this machine's memory holds."""

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

from ..core.types import Layout
from ..runtime.errors import InputError

IDLE_BYTES = 0.3e9  # of a worker, with its libraries loaded
WORKER_BYTES = 1.5e9  # by default, no more workers start than fit in memory at this size
# For each path and interval: at the peak of a day's estimate, and while it waits for a GPU.
SOLVING_BYTES, WAITING_BYTES = 70, 24
STREAM_BYTES = 100  # and for each stream and interval, in a DAR of queued traffic
TOGETHER_BYTES = 0.2e9  # at most, by those figures, for the days that a CPU takes together
GPU_DAYS, GPU_TASK_BYTES = 32, 1e9  # at most, in one task; the solver splits it to fit the device


def default_workers() -> int:
    """One for each core, as far as memory allows."""
    return max(1, min(CPU_COUNT, int(MEMORY_LIMIT / WORKER_BYTES)))


def workers_that_fit(layout: Layout | None = None) -> int:
    """Those that can start beside the client, or that can each solve a day of `layout`."""
    each = IDLE_BYTES + (_day_bytes(layout) if layout else 0)
    return max(1, int((MEMORY_LIMIT - IDLE_BYTES) / each))


def refuse_too_many(workers: int, layout: Layout | None = None) -> None:
    """Stop before the system has to kill something."""
    if workers > (most := workers_that_fit(layout)):
        task = f" for {layout.paths.pair_start[-1]:,} paths" if layout else ""
        raise InputError(
            f"{workers} workers need more than the {MEMORY_LIMIT / 1e9:.3g} GB of memory here"
            f"{task}: use --workers {most} or fewer, or leave it out"
        )


def days_at_once(client: Client, layout: Layout) -> int | None:
    """A limit, if the client's workers share this machine and cannot all hold a day."""
    most = workers_that_fit(layout)
    local = isinstance(client.cluster, LocalCluster)
    return most if local and most < sum(client.nthreads().values()) else None


def days_together(layout: Layout) -> int:
    """The days that a task on the CPU holds at once."""
    return max(1, int(TOGETHER_BYTES / _day_bytes(layout)))


def gpu_days(layout: Layout) -> int:
    """The days of one task on a GPU, all of which the host holds too."""
    return max(1, min(GPU_DAYS, int(GPU_TASK_BYTES / (WAITING_BYTES * day_cells(layout)))))


def day_cells(layout: Layout) -> int:
    """The unknowns of one day."""
    return int(layout.paths.pair_start[-1]) * (1440 // layout.interval_minutes)


def _day_bytes(layout: Layout) -> float:
    stream_cells = len(layout.streams.row) * (1440 // layout.interval_minutes)
    return SOLVING_BYTES * day_cells(layout) + STREAM_BYTES * stream_cells
