"""Fit and cross-validate systems inside an embedding."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from .dynamics import Dynamics, stationary_covariance
from .identify import takes
from .kalman import log_densities
from .linalg import Array
from .spectrum import held_out_noise, project_embedded, subspace_of, take_frames
from .subspace import Embedding
from .system import System

# Estimates dynamics from states and the starts of their takes.
Identifier = Callable[[Array, Array], Dynamics]

# Each fold trains on this share of the clip and is tested on the frames up to the next.
_TRAINING_SHARES = (0.5, 2 / 3, 5 / 6, 1.0)
# Every order is tried up to here. Beyond, the score is flat enough for steps of an eighth.
_DENSE_ORDERS, _ORDER_GROWTH = 16, 1.125


def state_covariance(states: Array, dynamics: Dynamics) -> Array:
    """Return the states' second moment, once for each lag: the start of unstable dynamics."""
    n_lags = len(dynamics.transition) // states.shape[1]
    return np.kron(np.eye(n_lags), states.T @ states / len(states))


def embedded_system(
    clip: Embedding, starts: Array, mean: Array, axes: Array, noise: float, identify: Identifier
) -> System:
    """Fit a system, with the given subspace, whose pixels are the embedding's coordinates."""
    states = (clip.coordinates - mean) @ axes.T
    dynamics = identify(states, starts)
    start = stationary_covariance(dynamics)
    if start is None:
        start = state_covariance(states, dynamics)
    # Frozen frames have no variance at all, and any positive one ranks their models alike.
    return System(mean, axes, dynamics, noise or 1.0, start)


def validation_folds(starts: Array, has_transition: Array) -> list[tuple[slice, slice]]:
    """Return forward-chaining folds, leaving out any that has nothing to learn from or test."""
    edges = [int(share * len(starts)) for share in _TRAINING_SHARES]
    return [
        (slice(split), slice(split, stop))
        for split, stop in pairwise(edges)
        if stop > split and has_transition[:split].any()
    ]


def cross_validate_order(
    clip: Embedding,
    starts: Array,
    folds: list[tuple[slice, slice]],
    max_order: int,
    center: bool,
    identify: Identifier,
) -> tuple[Array, Array]:
    """Return candidate orders and their mean log-likelihood per held-out frame."""
    orders = list(range(1, min(_DENSE_ORDERS, max_order) + 1))
    while orders[-1] < max_order:
        orders.append(min(round(orders[-1] * _ORDER_GROWTH), max_order))
    scores = np.zeros(len(orders))
    for train, test in folds:
        seen = take_frames(clip, train)
        mean, axes = subspace_of(seen, max_order, center)
        noise = held_out_noise(seen, max_order, center)
        for index, order in enumerate(orders):
            system = embedded_system(
                seen, starts[train], mean, axes[:order], noise[order - 1], identify
            )
            states, outside = project_embedded(take_frames(clip, test), mean, system.basis)
            for take in takes(starts[test]):
                scores[index] += log_densities(
                    system, states[take], outside[take], clip.n_features
                ).sum()
    return np.array(orders), scores / sum(test.stop - test.start for _, test in folds)
