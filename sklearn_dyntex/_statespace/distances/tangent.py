"""Covariances as points of a flat space: the tangent space at their mean."""

import numpy as np

from sklearn_dyntex._statespace.linalg import (
    RANK_TOLERANCE,
    Array,
    matrix_function,
    roots,
    transpose,
)
from sklearn_dyntex._statespace.pixels.tiles import spans

# Steps towards the Riemannian mean. The reference need only lie among the matrices.
_MEAN_STEPS = 2


def _logarithm(matrices: Array) -> Array:
    return matrix_function(matrices, lambda v: np.log(np.maximum(v, RANK_TOLERANCE * v[..., -1:])))


def mean_whitener(matrices: Array) -> Array:
    """Return the R for which ``R S R'`` has its Riemannian mean near the identity, over axis 0."""
    mean = matrices.mean(axis=0)
    whiten = np.reshape([roots(one)[1] for one in mean.reshape(-1, *mean.shape[-2:])], mean.shape)
    for _ in range(_MEAN_STEPS):
        parts = (matrices[rows] for rows in spans(len(matrices), 256))
        total = np.sum([_logarithm(whiten @ x @ transpose(whiten)).sum(axis=0) for x in parts], 0)
        whiten = matrix_function(total / len(matrices), lambda values: np.exp(-values / 2)) @ whiten
    return whiten


def tangent_vectors(matrices: Array, whiten: Array) -> Array:
    """Return the upper triangle of ``log(R S R')``, scaled so that it keeps its norm."""
    rows, columns = np.triu_indices(whiten.shape[-1])
    logs = _logarithm(whiten @ matrices @ transpose(whiten))[..., rows, columns]
    return logs * np.where(rows == columns, 1, np.sqrt(2))
