"""Learn from a clip chunk by chunk, in memory that does not grow with its length."""

from typing import NamedTuple

import numpy as np

from sklearn_dyntex._statespace.learning.closed_form import lagged_design
from sklearn_dyntex._statespace.learning.embedded import take_frames, total_energy
from sklearn_dyntex._statespace.linalg import Array, squared_norms, triangular_factor
from sklearn_dyntex._statespace.pixels.subspace import Embedding, embed
from sklearn_dyntex._statespace.takes import takes

# Enough past states for samples to start in varied places.
_KEPT_STATES = 256


class Summary(NamedTuple):
    """All that is remembered of the frames so far. Pickles name this class, so it cannot move."""

    n_frames: int
    energy: float  # summed squared distance from the mean
    singular: Array
    design: Array  # stands in for the design of every transition
    tail: Array  # the last states of the open take, which the next chunk continues
    states: Array  # the first state, and a thinning of the others


def summarize(states: Array, starts: Array, n_lags: int, energy: float) -> Summary:
    """Return the summary of a batch fit."""
    design = lagged_design(states, starts, n_lags)
    tail = states[takes(starts)[-1]][-n_lags:]
    return Summary(len(states), energy, np.sqrt(squared_norms(states.T)), design, tail, states)


def absorb(
    summary: Summary,
    mean: Array,
    basis: Array,
    frames: Array,
    starts: Array,
    rank: int,
    center: bool,
) -> tuple[Summary, Array, Array, Embedding]:
    """Return the summary, mean and basis with `frames` taken in, and those frames' embedding.

    The past enters as its basis scaled by its singular values, as in Ross et al. (2008).
    """
    n_old, n_new, old_rank = summary.n_frames, len(frames), len(basis)
    share = n_new / (n_old + n_new)
    weight = np.sqrt(n_old * share)
    # Row 0 stays zero: the subspace routine subtracts it from the rest.
    stack = np.zeros((2 + old_rank + n_new, len(mean)), mean.dtype)
    past, fresh = slice(2, 2 + old_rank), slice(2 + old_rank, None)
    np.multiply(basis, summary.singular[:, None], out=stack[past], casting="unsafe")
    np.subtract(frames, mean, out=stack[fresh], casting="unsafe")
    shift = center * stack[fresh].mean(axis=0)
    stack[fresh] -= shift
    stack[1] = weight * shift

    clip = embed(stack, rank, center=False)
    axes = np.eye(rank, clip.coordinates.shape[1])
    moved = clip.coordinates @ axes.T
    rotation = moved[past] / np.where(summary.singular > 0, summary.singular, 1)[:, None]
    offset = moved[1] / (weight or 1)
    states = moved[fresh] + (1 - share) * offset

    def carry(old: Array, ones: Array | float = 1.0) -> Array:
        return old @ rotation - share * offset * ones

    n_lags, ones = (summary.design.shape[1] - 1) // old_rank - 1, summary.design[:, -1:]
    lags = [carry(lag, ones) for lag in np.split(summary.design[:, :-1], n_lags + 1, axis=1)]
    joined = np.vstack([carry(summary.tail), states])
    joined_starts = np.concatenate([np.zeros(len(summary.tail), bool), starts])
    design = np.vstack([np.hstack([*lags, ones]), lagged_design(joined, joined_starts, n_lags)])
    kept = np.vstack([carry(summary.states), states])
    updated = Summary(
        n_frames=n_old + n_new,
        energy=summary.energy
        + total_energy(take_frames(clip, np.r_[1, 2 + old_rank : len(stack)])),
        singular=np.sqrt(squared_norms(moved.T)),
        design=triangular_factor(design),
        tail=joined[takes(joined_starts)[-1]][-n_lags:],
        states=kept[:: -(-len(kept) // _KEPT_STATES)],
    )
    return updated, mean + share * shift, clip.lift(axes)[1], take_frames(clip, fresh)
