"""Small random problems, and the dense matrices that they stand for."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from dode_dask.solver import Problem, as_operator
from dode_dask.solver.batches import shuffle


def random_operator(seed, *, paths=6, streams=9, rows=5, intervals=12):
    """Streams with lags that wander, fed by random paths. The last path feeds none."""
    random = np.random.default_rng(seed)
    dar = np.zeros((rows, intervals, streams, intervals + 4))
    for stream in range(streams):
        lags = np.clip(random.uniform(0, 2) + random.normal(0, 0.2, intervals).cumsum(), 0, 2.9)
        for arrival, lag in enumerate(lags):
            at = arrival - int(lag) + 4
            dar[stream % rows, arrival, stream, at - 1 : at + 1] = lag % 1, 1 - lag % 1
    feeds = sparse.csr_array(
        (random.random((paths, streams)) < 0.4) * (np.arange(paths) < paths - 1)[:, None]
    )
    operator = as_operator(dar[..., 4:].reshape(rows * intervals, -1), intervals=intervals)
    return replace(operator, member_start=feeds.indptr, members=feeds.indices)


def dense(problem):
    """B, by plain matrix algebra."""
    op = problem.operator
    paths, each = len(op.member_start) - 1, np.eye(op.intervals)
    shape = len(op.indptr) - 1, op.streams * op.intervals
    dar = sparse.csr_array((op.ratios, op.indices, op.indptr), shape=shape).toarray()
    feeds = (np.ones(len(op.members)), op.members, op.member_start)
    matrix = dar @ np.kron(sparse.csr_array(feeds, shape=(paths, op.streams)).toarray().T, each)
    if problem.shares is None:
        return matrix
    pairs = np.repeat(np.eye(len(problem.pair_start) - 1), np.diff(problem.pair_start), axis=0)
    return (matrix * problem.shares.ravel()) @ np.kron(pairs, each)


def random_problem(seed, *, shares=False, anchored=False, scale=1.0, **sizes):
    """Noisy counts of sparse flows, a fifth of them unknown."""
    random = np.random.default_rng([seed, 1])
    operator = random_operator(seed, **sizes)
    paths, intervals = len(operator.member_start) - 1, operator.intervals
    problem, unknowns = Problem(operator, None, None, seed=seed), paths
    if shares:
        pair_start = np.r_[0, np.arange(1, paths, 2), paths]
        split = random.uniform(0.2, 0.8, (paths, intervals))
        problem, unknowns = (
            replace(problem, shares=split, pair_start=pair_start),
            len(pair_start) - 1,
        )
    flows = random.uniform(0, 20, (unknowns, intervals)) * (
        random.random((unknowns, intervals)) < 0.7
    )
    counts = (dense(problem) @ flows.ravel()).reshape(-1, intervals)
    counts = scale * np.maximum(counts + random.normal(0, 2, counts.shape), 0)
    known = random.random(counts.shape) < 0.8
    problem = replace(problem, target=np.where(known, counts, np.nan), weights=1.0 * known)
    if anchored:
        start = scale * random.uniform(0, 15, flows.shape)
        weights = known / (scale * (0.1 * counts + 0.3 * scale))
        problem = replace(problem, weights=weights, start=start, variance=scale * start)
    return problem


def places_of(count, seed, epoch, word=np.uint32):
    places = np.empty(count, word)
    shuffle(np.arange(count, dtype=word), count, seed, epoch, places)
    return places
