"""Days as points on a plane, and clusters of those points.

scikit-learn is imported on use: it takes a second, which only the tasks that need it should pay.
"""

import warnings
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from .compiled import kernel
from .types import Floats, Ints

SKETCH_SIZE = 512
COMPONENTS = 30  # principal components that t-SNE is given
# In fewer different days a weekend has too few neighbours for t-SNE to keep it apart.
FEWEST_FOR_TSNE = 14
KMEANS_STARTS = 10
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
    exact: bool = False  # t-SNE by our quicker exact sums, in place of Barnes and Hut's

    def for_days(self, days: int, different: int) -> "Recipe":
        """Scaled down to what `days` can support, of which some number are `different`."""
        too_few = different < (FEWEST_FOR_TSNE if self.method == "tsne" else 3)
        return replace(
            self,
            method="pca" if too_few else self.method,
            clusters=min(self.clusters, round((days / 2) ** 0.5), different),
            perplexity=min(self.perplexity, (different - 1) / 3),
            learning_rate=min(self.learning_rate, different / 2),
        )


def sketch(readings: Floats) -> Floats:
    """A day's readings as at most `SKETCH_SIZE` numbers.

    Each reading is added, with a random sign, to one of them (a count sketch). That keeps the
    distances between days to about 3%.
    """
    if readings.size <= SKETCH_SIZE:
        return np.nan_to_num(readings.ravel()).astype(np.float32)
    sums = np.zeros(SKETCH_SIZE)
    _add_signed(readings.ravel(), *_hashes(readings.size), sums)
    return sums.astype(np.float32)


@kernel
def _add_signed(values: Floats, bucket: Ints, sign: Floats, sums: Floats) -> None:
    for at in range(len(values)):
        if not np.isnan(values[at]):
            sums[bucket[at]] += values[at] * sign[at]


def map_days(features: Floats, recipe: Recipe, *, gpu: bool = False) -> tuple[Floats, Ints]:
    """Each day's point (days, 2) and cluster (days,), numbered in order of first appearance.

    Identical days share a point. Without features the points are NaN.
    """
    if not features.shape[1]:
        return np.full((len(features), 2), np.nan), np.zeros(len(features), np.int64)
    distinct, of_day = np.unique(features, axis=0, return_inverse=True)
    with threadpool_limits(1):
        components = _principal_components(distinct, quick=recipe.exact)
    recipe = recipe.for_days(len(features), len(distinct))
    # cuML has no kernel PCA, and a few days are not worth a kernel launch.
    gpu = gpu and recipe.method != "kernel_pca" and len(distinct) >= FEWEST_FOR_TSNE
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
    bucket = (random.permutation(size) % SKETCH_SIZE).astype(np.uint16)
    return bucket, (random.randint(2, size=size) * 2 - 1).astype(np.float32)


def _principal_components(features: Floats, *, quick: bool) -> Floats:
    """(days, 2 to COMPONENTS), scaled so that the days' variances add up to about 1.

    The `quick` way for many days finds only the leading axes, and may turn some of them round.
    """
    centred = features - features.mean(axis=0, dtype=np.float64)
    days, size = centred.shape
    if quick and days > size > COMPONENTS:
        axes = linalg.eigh(centred.T @ centred, subset_by_index=(size - COMPONENTS, size - 1))[1]
        scores, spread = centred @ axes[:, ::-1], np.linalg.norm(centred)
    else:
        left, sizes, _ = np.linalg.svd(centred, full_matrices=False)
        scores, spread = left[:, :COMPONENTS] * sizes[:COMPONENTS], np.linalg.norm(sizes)
    scores *= np.sqrt(days) / (spread or 1)
    return np.pad(scores, ((0, 0), (0, max(0, 2 - scores.shape[1]))))


def _on_cpu(components: Floats, recipe: Recipe) -> tuple[Floats, Ints]:
    points = components[:, :2] if recipe.method == "pca" else _embedded(components, recipe)
    return points, _k_means(points.astype(np.float64), recipe.clusters, recipe.seed)


def _embedded(components: Floats, recipe: Recipe) -> Floats:
    if recipe.method == "tsne" and recipe.exact:
        from .tsne import tsne

        return tsne(
            components,
            perplexity=recipe.perplexity,
            exaggeration=recipe.exaggeration,
            learning_rate=recipe.learning_rate,
            iterations=TSNE_ITERATIONS,
        )
    from sklearn.decomposition import KernelPCA
    from sklearn.manifold import TSNE

    if recipe.method == "kernel_pca":
        model = KernelPCA(2, kernel="poly", degree=3, gamma=0.5, random_state=recipe.seed)
    else:
        model = TSNE(
            perplexity=recipe.perplexity,
            early_exaggeration=recipe.exaggeration,
            learning_rate=recipe.learning_rate,
            max_iter=TSNE_ITERATIONS,
            angle=TSNE_ANGLE,
            random_state=recipe.seed,
        )
    # Sums over threads come out differently on different machines, and t-SNE magnifies that.
    with threadpool_limits(1):
        return model.fit_transform(components)


def _k_means(points: Floats, clusters: int, seed: int) -> Ints:
    """The tightest of several runs from k-means++ starts."""
    from scipy.cluster.vq import kmeans2

    clusters = min(clusters, len(np.unique(points, axis=0)))
    random = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")  # it is dropped
        runs = [
            kmeans2(points, clusters, 50, minit="++", seed=random) for _ in range(KMEANS_STARTS)
        ]
    return min(runs, key=lambda run: np.square(points - run[0][run[1]]).sum())[1]


def _on_gpu(components: Floats, recipe: Recipe) -> tuple[Floats, Ints]:
    from .gpu_embedding import cluster, embed

    points = embed(
        components.astype(np.float32),
        method=recipe.method,
        perplexity=recipe.perplexity,
        exaggeration=recipe.exaggeration,
        learning_rate=recipe.learning_rate,
        iterations=TSNE_ITERATIONS,
        seed=recipe.seed,
    )
    return points, cluster(points, recipe.clusters, recipe.seed)
