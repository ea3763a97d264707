"""A random prefix tree with speeds."""

import numpy as np

from dode_dask.core.streams import build_streams
from dode_dask.core.types import Paths


def random_road(seed, *, intervals=24, watched=0.6):
    """The arguments of `build_operator`: paths that share starts, and speeds down to a crawl."""
    random = np.random.default_rng(seed)
    routes = [3 * np.arange(n) + random.integers(3, size=n) for n in random.integers(1, 6, 20)]
    starts = np.cumsum([0, *map(len, routes)])
    paths = Paths(None, None, np.arange(21), starts, np.concatenate(routes))
    arc_row = np.where(random.random(15) < watched, random.integers(8, size=15), -1)
    length = random.choice([0.0, 0.3, 2.0, 5.0], 15)  # 5 km at 60 km/h is exactly an interval
    speeds = random.choice([3.0, 20.0, 60.0, 60.0, 110.0], (15, intervals))
    return build_streams(paths, arc_row, 9), length, speeds, 5
