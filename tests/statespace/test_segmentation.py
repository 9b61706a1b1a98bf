from itertools import groupby, pairwise, product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from sklearn_dyntex._statespace.switching.labels import marginal_densities, most_likely_labels
from sklearn_dyntex._statespace.switching.yan_programme import (
    Projection,
    greedy_pieces,
    minimax_pieces,
)

seeds = st.integers(0, 1000)
CHANCES = np.array([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2], [0.1, 0.3, 0.6]])


def partitions(n, least):
    yield [0, n]
    for first in range(least, n - least + 1):
        yield from ([0, *(first + edge for edge in rest)] for rest in partitions(n - first, least))


def worst_error(view, start, stop):
    A, observed, outside = view
    run = [np.linalg.matrix_power(A, k) @ observed[start] for k in range(stop - start)]
    return max(((run - observed[start:stop]) ** 2).sum(axis=1) + outside[start:stop])


@given(seeds, st.integers(2, 4))
def test_minimax_programme_equals_brute_force(seed, least):
    rng, n = np.random.default_rng(seed), 11
    views = [
        Projection(rng.normal(0, 0.6, (2, 2)), rng.normal(size=(n, 2)), rng.random(n))
        for _ in range(3)
    ]
    best = min(
        (max(min(worst_error(v, a, b) for v in views) for a, b in pairwise(edges)), len(edges))
        for edges in partitions(n, least)
    )
    labels, starts = minimax_pieces(views, least)
    edges = [*np.flatnonzero(starts), n]
    assert_allclose(max(worst_error(views[labels[a]], a, b) for a, b in pairwise(edges)), best[0])
    assert len(edges) == best[1]
    assert np.diff(edges).min() >= least


def test_the_greedy_start_extends_reuses_and_adds_regimes():
    levels = np.repeat([0.0, 5, 0, 9], [7, 4, 6, 2])

    def learn(frames):
        return Projection(
            np.zeros((1, 1)), np.zeros((19, 1)), (levels - levels[frames].mean()) ** 2
        )

    labels, starts = greedy_pieces([slice(0, 19)], learn, 3, threshold=1)
    # The last two frames are too few for a piece of their own.
    assert list(np.flatnonzero(starts)) == [0, 7, 11]
    assert list(labels[starts]) == [0, 1, 0]


def path_score(table, path):
    ages = [age for _, run in groupby(path) for age, _ in enumerate(run)]
    seen = sum(table[t, k, min(ages[t], table.shape[2] - 1)] for t, k in enumerate(path))
    return seen + sum(np.log(CHANCES[a, b]) for a, b in pairwise(path)) - np.log(3)


@given(seeds, st.integers(1, 3))
def test_viterbi_and_the_marginal_equal_sums_over_every_path(seed, least):
    table = np.random.default_rng(seed).normal(0, 2, (6, 3, 4))
    scores = {path: path_score(table, path) for path in product(range(3), repeat=6)}
    assert_allclose(marginal_densities(table, CHANCES).sum(), logsumexp(list(scores.values())))
    allowed = [p for p in scores if min(len(list(run)) for _, run in groupby(p)) >= least]
    assert tuple(most_likely_labels(table, CHANCES, least)) == max(allowed, key=scores.get)
