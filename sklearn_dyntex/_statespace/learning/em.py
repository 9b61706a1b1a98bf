"""Maximum likelihood by expectation-maximisation, inside an embedding."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sklearn_dyntex._statespace.dynamics import Dynamics, doubling_powers
from sklearn_dyntex._statespace.edits import change_state
from sklearn_dyntex._statespace.kalman import (
    densities_of,
    kalman_filter,
    smoothed_covariances,
    smoothed_states,
)
from sklearn_dyntex._statespace.learning.embedded import noise_floor, project_embedded, total_energy
from sklearn_dyntex._statespace.learning.order import embedded_system
from sklearn_dyntex._statespace.linalg import Array, descending_eigh, roots, squared_norms
from sklearn_dyntex._statespace.pixels.subspace import Embedding
from sklearn_dyntex._statespace.system import System
from sklearn_dyntex._statespace.takes import takes

# Shares of the way to the proposed dynamics, tried in turn. With none, a round cannot lose.
_STRIDES = (1.0, 0.5, 0.125, 0.0)


class Guess(NamedTuple):
    """Where EM may start."""

    dynamics: Dynamics
    noise_variance: float


class _Expected(NamedTuple):
    """A system, and what the clip says under it."""

    system: System
    score: float  # the log-likelihood per frame
    states: Array  # visible and smoothed
    spread: Array  # the sum of their covariances
    windows: Array  # the sum of E[w w'] over the transitions, for w = [x[t+1]; whole state t; 1]


def _system(
    clip: Embedding, starts: Array, axes: Array, dynamics: Dynamics, noise: float
) -> System:
    return embedded_system(clip, starts, np.zeros(axes.shape[1]), axes, noise, lambda *_: dynamics)


def _expect(
    clip: Embedding, starts: Array, axes: Array, dynamics: Dynamics, noise: float
) -> _Expected:
    """Smooth the states under a system, and gather the moments that the next system needs."""
    system = _system(clip, starts, axes, dynamics, noise)
    observed, outside = project_embedded(clip, system.mean, axes)
    order = len(axes)
    size = order + len(dynamics.transition)
    score, states = 0.0, []
    spread, windows = np.zeros((order, order)), np.zeros((size + 1, size + 1))
    for take in takes(starts):
        history = list(kalman_filter(system, observed[take], None))
        score += densities_of(history, system, outside[take], clip.n_features).sum()
        whole = smoothed_states(system, history)
        visible, pairs = smoothed_covariances(system, history)
        rows = np.column_stack([whole[1:, :order], whole[:-1], np.ones(len(whole) - 1)])
        spread += visible
        windows += rows.T @ rows + np.pad(pairs, (0, 1))
        states.append(whole[:, :order])
    return _Expected(system, score / len(starts), np.concatenate(states), spread, windows)


def _stable(dynamics: Dynamics) -> bool:
    return doubling_powers(dynamics.transition) is not None


def _maximize(
    clip: Embedding, starts: Array, known: _Expected, from_design: Callable[[Array, int], Dynamics]
) -> _Expected | None:
    """Return the next round's estimate, or None if rounding leaves nothing to gain."""
    old, states, order = known.system.dynamics, known.states, known.system.order
    loading = np.linalg.solve(states.T @ states + known.spread, states.T @ clip.coordinates)
    residual = squared_norms(clip.coordinates - states @ loading).sum() + clip.outside.sum()
    residual += np.sum(loading * (known.spread @ loading))
    noise = max(
        residual / len(starts) / clip.n_features, noise_floor(total_energy(clip), len(starts))
    )
    # The basis is made orthonormal again, with its strongest state first.
    axes = np.linalg.qr(loading.T)[0].T
    turn = descending_eigh((clip.coordinates @ axes.T).T @ (clip.coordinates @ axes.T))[1].T
    axes = np.copysign(1, np.sum(turn @ axes * known.system.basis, axis=1))[:, None] * turn @ axes
    forward = np.kron(np.eye(len(old.transition) // order), axes @ loading.T)
    new = from_design(roots(known.windows)[0].T, order)
    for stride in _STRIDES:
        mixed = Dynamics(*(a + stride * (b - a) for a, b in zip(old, new, strict=True)))
        # A mixture of two stable transitions need not be stable.
        if _stable(mixed) or not (_stable(old) and _stable(new)):
            found = _expect(clip, starts, axes, change_state(mixed, forward), noise)
            if found.score >= known.score:
                return found
    return None


def maximize_likelihood(
    clip: Embedding,
    starts: Array,
    axes: Array,
    guesses: list[Guess],
    from_design: Callable[[Array, int], Dynamics],
    max_iter: int,
    tol: float,
) -> tuple[System, int, bool]:
    """Return the likeliest embedded system, the rounds run, and whether they converged.

    The search starts from the basis `axes` and the likeliest of the `guesses`.
    `from_design` proposes dynamics. They need not maximise, since they may be stabilised and the
    first state's law depends on them, so each round checks the likelihood itself.
    """
    if clip.coordinates.shape[1] < len(axes):  # The basis holds the clip exactly.
        return _system(clip, starts, axes, *guesses[0]), 1, True
    floor = noise_floor(total_energy(clip), len(starts))
    candidates = [
        _expect(clip, starts, axes, dynamics, max(noise, floor)) for dynamics, noise in guesses
    ]
    known = max(candidates, key=lambda candidate: candidate.score)
    for n_rounds in range(1, max_iter + 1):
        found = None
        with (
            suppress(np.linalg.LinAlgError, FloatingPointError),
            np.errstate(over="raise", invalid="raise", divide="raise"),
        ):
            found = _maximize(clip, starts, known, from_design)
        if found is None or found.score - known.score < tol:
            return (found or known).system, n_rounds, True
        known = found
    return known.system, max_iter, False
