"""Frames of which some pixels are hidden. Values under a mask are never read."""

import numpy as np

from sklearn_dyntex._statespace.learning.embedded import held_out_noise, total_energy
from sklearn_dyntex._statespace.linalg import Array, Rng, descending_eigh, squared_norms
from sklearn_dyntex._statespace.pixels.kriging import ROUGH, Steps, krige, seen_mean
from sklearn_dyntex._statespace.pixels.subspace import embed
from sklearn_dyntex._statespace.pixels.tiles import as_video, render, store
from sklearn_dyntex._statespace.system import System

# Frames with fewer values than this have too few neighbours to learn from.
_FEWEST_NEIGHBOURS = 256
# Refilling from the subspace stops once a round changes the fill by this share of the noise.
_SETTLED, _MOST_ROUNDS = 1e-2, 20


def observe_masked(system: System, rows: Array, hidden: Array) -> tuple[Array, Array, Array]:
    """Reduce frames to ``z = H x + w``. Return each one's z, its energy beyond z, and its H.

    The seen part of the basis has the Gram matrix ``H H``, and z keeps all that it tells of x.
    """
    (mean, basis), order = system[:2], system.order
    observed, outside, views = (
        np.empty((len(rows), order)),
        np.empty(len(rows)),
        np.empty((len(rows), order, order)),
    )
    for t, (frame, unknown) in enumerate(zip(rows, hidden, strict=True)):
        if t == 0 or not np.array_equal(unknown, hidden[t - 1]):
            few = 2 * np.count_nonzero(unknown) < len(unknown)
            part = basis[:, unknown == few].astype(float)
            values, vectors = descending_eigh(
                np.eye(order) - part @ part.T if few else part @ part.T
            )
            kept = values > 100 * np.finfo(basis.dtype).eps
            root, vectors = np.sqrt(values[kept]), vectors[:, kept]
        centred = np.where(unknown, mean, frame) - mean
        views[t], observed[t] = (
            (vectors * root) @ vectors.T,
            (vectors / root) @ (vectors.T @ (basis @ centred)),
        )
        outside[t] = squared_norms(centred.astype(float)) - squared_norms(observed[t])
    return observed, np.maximum(outside, 0), views


def fill_from_neighbours(
    rows: Array,
    hidden: Array,
    shape: tuple[int, ...],
    mean: Array,
    out: Array,
    steps: Steps,
    rng: Rng | None = None,
) -> float:
    """Apply `krige` to flat frames. Tiny ones are left alone, with all their variance open."""
    if rows.shape[1] < _FEWEST_NEIGHBOURS:
        return np.inf
    video, unknown, target, level = (as_video(x, shape) for x in (rows, hidden, out, mean[None]))
    return krige(video, unknown, level[0], target, steps, rng)


def basis_is_surer(noise: float, left: float, variance: float) -> bool:
    """Tell whether a basis with this noise beats neighbours that leave a share of the variance.

    The noise counts twice, since the basis in a hole was itself learned from a fill.
    """
    return left == np.inf or 2 * noise < left * variance


def complete(rows: Array, hidden: Array, shape: tuple[int, ...], order: int) -> Array:
    """Return the clip filled from neighbours, or from its own subspace if that is surer."""
    mean, filled = seen_mean(as_video(rows, shape), as_video(hidden, shape)).ravel(), rows.copy()
    level = np.empty_like(rows[0])
    store(mean.copy(), level)
    np.copyto(filled, level, where=hidden)
    left = fill_from_neighbours(rows, hidden, shape, mean, filled, ROUGH)
    order = max(1, min(order, len(rows) // 2, rows.shape[1] // 2))
    for _ in range(_MOST_ROUNDS):
        clip = embed(filled, order)
        noise = held_out_noise(clip, order, True)
        if not (noise[-1] and basis_is_surer(noise[-1], left, total_energy(clip) / rows.size)):
            break
        # States that only fit noise would hold the fill where it is.
        axes = np.eye(int(np.argmax(noise < 1.1 * noise.min())) + 1, clip.coordinates.shape[1])
        guess = render(clip.coordinates @ axes.T, *clip.lift(axes), np.empty_like(filled))[hidden]
        change = np.mean(np.subtract(guess, filled[hidden], dtype=float) ** 2)
        filled[hidden], left = guess, np.inf
        if change < _SETTLED * noise[-1]:
            break
    return filled
