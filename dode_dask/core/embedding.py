"""Days as points on a plane, and clusters of those points.

scikit-learn is imported on use: it takes a second, which only the embedding tasks should pay.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from threadpoolctl import threadpool_limits

from .types import Floats, Ints

SKETCH_SIZE = 512
COMPONENTS = 30  # principal components that t-SNE is given
FEWEST_TO_EMBED = 5  # fewer different days make one cluster
# The maps hardly change after 400 iterations, or with a finer Barnes-Hut angle.
TSNE_ITERATIONS = 400
TSNE_ANGLE = 0.8


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """How one kind of reading is embedded and clustered when there are many days."""

    method: str
    clusters: int
    perplexity: float
    exaggeration: float
    learning_rate: float
    seed: int

    def for_days(self, days: int) -> "Recipe":
        """Scaled down to what this many different days can support."""
        return Recipe(
            method=self.method,
            clusters=min(self.clusters, round((days / 2) ** 0.5)),
            perplexity=min(self.perplexity, (days - 1) / 3),
            exaggeration=self.exaggeration,
            learning_rate=min(self.learning_rate, days / 2),
            seed=self.seed,
        )


def sketch(readings: Floats) -> Floats:
    """A day's readings as at most `SKETCH_SIZE` numbers.

    Each reading is added, with a random sign, to one of them (a count sketch). That keeps the
    distances between days to about 3%.
    """
    values = np.nan_to_num(readings.ravel())
    if len(values) > SKETCH_SIZE:
        bucket, sign = _hashes(len(values))
        values = np.bincount(bucket, values * sign, SKETCH_SIZE)
    return values.astype(np.float32)


def map_days(features: Floats, recipe: Recipe, *, gpu: bool = False) -> tuple[Floats, Ints]:
    """Each day's point (days, 2) and cluster (days,), numbered in order of first appearance.

    Identical days share a point. Without features the points are NaN.
    """
    if not features.shape[1]:
        return np.full((len(features), 2), np.nan), np.zeros(len(features), np.int64)
    distinct, of_day = np.unique(features, axis=0, return_inverse=True)
    with threadpool_limits(1):
        components = _principal_components(distinct)
    if len(distinct) < FEWEST_TO_EMBED:
        return components[of_day, :2], np.zeros(len(features), np.int64)
    recipe = recipe.for_days(len(distinct))
    points, labels = (_on_gpu if gpu else _on_cpu)(components, recipe)
    return np.asarray(points, np.float64)[of_day], in_order_of_appearance(labels[of_day])


def in_order_of_appearance(labels: Ints) -> Ints:
    """The same groups, numbered from 0 as they first occur."""
    _, first, group = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[group]


@lru_cache(maxsize=4)
def _hashes(size: int) -> tuple[Ints, Floats]:
    # The legacy generator's stream is frozen, so stored sketches suit every later NumPy.
    random = np.random.RandomState(0)
    return random.permutation(size) % SKETCH_SIZE, random.randint(2, size=size) * 2.0 - 1


def _principal_components(features: Floats) -> Floats:
    """(days, 2 to COMPONENTS), scaled so that the days' variances add up to about 1."""
    centred = features - features.mean(axis=0, dtype=np.float64)
    left, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    scores = left[:, :COMPONENTS] * sizes[:COMPONENTS]
    scores *= np.sqrt(len(scores)) / (np.linalg.norm(sizes) or 1)
    return np.pad(scores, ((0, 0), (0, max(0, 2 - scores.shape[1]))))


def _on_cpu(components: Floats, recipe: Recipe) -> tuple[Floats, Ints]:
    from sklearn.cluster import KMeans
    from sklearn.decomposition import KernelPCA
    from sklearn.manifold import TSNE

    # Sums over threads come out differently on different machines, and t-SNE magnifies that.
    with threadpool_limits(1):
        if recipe.method == "pca":
            points = components[:, :2]
        elif recipe.method == "kernel_pca":
            # The mean squared distance between two days is about 2.
            model = KernelPCA(2, kernel="rbf", gamma=0.5, random_state=recipe.seed)
            points = model.fit_transform(components)
        else:
            points = TSNE(
                perplexity=recipe.perplexity,
                early_exaggeration=recipe.exaggeration,
                learning_rate=recipe.learning_rate,
                max_iter=TSNE_ITERATIONS,
                angle=TSNE_ANGLE,
                random_state=recipe.seed,
            ).fit_transform(components)
        k_means = KMeans(recipe.clusters, n_init=10, random_state=recipe.seed)
        return points, k_means.fit_predict(points)


def _on_gpu(components: Floats, recipe: Recipe) -> tuple[Floats, Ints]:
    from ..gpu.patterns import cluster, embed

    points = embed(
        components.astype(np.float32),
        method=recipe.method,
        perplexity=recipe.perplexity,
        exaggeration=recipe.exaggeration,
        learning_rate=recipe.learning_rate,
        seed=recipe.seed,
    )
    return points, cluster(points, recipe.clusters, recipe.seed)
