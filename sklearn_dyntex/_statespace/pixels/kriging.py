"""Fill hidden pixels from their neighbours in space and time.

About its mean frame, a clip is taken to be a Gaussian field that is learned from the clip itself.
So the fill knows how lively each place is, and which way and how fast things flow.
"""

from functools import reduce
from itertools import product

import numpy as np
from scipy import fft
from scipy.ndimage import distance_transform_edt, gaussian_filter

from sklearn_dyntex._statespace.linalg import Array, Rng, roots, squared_norms
from sklearn_dyntex._statespace.pixels.field import Prior, news_of, spectrum_of
from sklearn_dyntex._statespace.pixels.tiles import spans, store

# The most frames, rows and columns that are solved at once, and the context taken around a hole.
_SIDE, _MARGIN = 256, 10
# Unknown values that are put between the ends of each axis, which the transform joins.
_GAP = 4
# The least variance of a pixel, as a share of the mean one.
_FLOOR = 1e-3
# Each pixel's variances are averaged over about this many neighbours each way.
_NEAR = 1.5

# The conjugate-gradient steps after each estimate of the spectrum. The first sees holes as flat.
Steps = tuple[int, ...]
ROUGH, FINE = (3,), (4, 16)


def seen_mean(video: Array, hidden: Array) -> Array:
    """Return each pixel's mean where it is seen. One that never is takes its neighbours'."""
    total, count = np.zeros((2, *video.shape[1:]))
    for frame, unknown in zip(video, hidden, strict=True):
        total += np.where(unknown, 0, frame)
        count += ~unknown
    return spread_inwards(total / np.maximum(count, 1), count == 0)


def spread_inwards(picture: Array, unknown: Array) -> Array:
    """Fill unknown pixels with the nearest known ones, blurred the more the further those are."""
    if not unknown.any():
        return picture
    # Another channel is used only where one has no known pixel at all.
    distance, nearest = distance_transform_edt(
        unknown, (1, 1, sum(unknown.shape)), return_indices=True
    )
    picture = picture[tuple(nearest)]
    for sigma in 2.0 ** np.arange(np.log2(distance.max()), -1.5, -0.5):
        picture = np.where(unknown, gaussian_filter(picture, (sigma, sigma, 0)), picture)
    return picture


def krige(
    video: Array, hidden: Array, mean: Array, out: Array, steps: Steps, rng: Rng | None
) -> float:
    """Write the hidden pixels' conditional mean to `out`, or with `rng` a conditional draw.

    Returns the share of their variance that the neighbours leave open.
    """
    errors = []
    for core in product(*(spans(side, _SIDE) for side in video.shape[:3])):
        # any(axis=3) is over ten times slower along so short an axis.
        if not (holes := reduce(np.logical_or, np.moveaxis(hidden[core], 3, 0))).any():
            continue
        found = [np.flatnonzero(np.any(holes, axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
        box = tuple(
            slice(max(part.start + at[0] - margin, 0), part.start + at[-1] + 1 + margin)
            for part, at, margin in zip(core, found, (_SIDE // 4, _MARGIN, _MARGIN), strict=True)
        )
        unknown, level = hidden[box], mean[box[1:]].astype(np.float32)
        known = np.where(unknown, level, video[box]).astype(np.float32) - level
        filled, error = _fill(known, unknown, steps, rng)
        target = np.empty(unknown.shape, out.dtype)
        store(filled + level, target)
        np.copyto(out[box], target, where=unknown)
        errors.append((error, holes.sum()))
    return float(np.average([e for e, _ in errors], weights=[n for _, n in errors]))


def _fill(known: Array, hidden: Array, steps: Steps, rng: Rng | None) -> tuple[Array, float]:
    """Fill one block, whose hidden values are zero."""
    if not (size := np.abs(known).max()):
        return known, 0.0
    known /= size
    variance = _local_variance(known, ~hidden)
    floor = _FLOOR * variance.mean()
    pairs = ~(hidden[1:] | hidden[:-1])
    step = _local_variance(np.diff(known, axis=0), pairs) if pairs.any() else 2 * variance
    variance, step = variance + floor, step + 2 * floor
    memory = np.maximum(1 - step.sum(axis=2) / variance.sum(axis=2) / 2, 0)[..., None]
    deviation = np.sqrt(memory * step + (1 - memory) ** 2 * variance)
    padding = [(0, 0)] + [
        (0, fft.next_fast_len(side + _GAP, real=True) - side if side > 1 else 0)
        for side in known.shape[:3]
    ]
    field = np.pad(np.moveaxis(known / deviation, 3, 0), padding)
    unknown = np.pad(np.moveaxis(hidden, 3, 0), padding, constant_values=True)
    memory = np.pad(memory[..., 0], padding[2:], "edge")
    # A step into a hole or out of it is no news, until the hole is filled.
    trusted = ~(unknown | np.roll(unknown, 1, axis=1)) if pairs.any() else ~unknown
    clumping = float(np.mean([np.roll(hidden, 1, axis)[hidden].mean() for axis in range(3)]))
    for index, n_steps in enumerate(steps):
        news = news_of(field.copy(), memory)
        prior = Prior(memory, spectrum_of(news if index else news * trusted), clumping)
        field += prior.correction(field, unknown, n_steps)
    # What conditioning leaves of a draw from the prior is the error of conditioning.
    white = (rng or np.random.default_rng(0)).standard_normal(
        field[: None if rng else 1].shape, np.float32
    )
    if rng:
        colours = news.reshape(len(field), -1)
        mixing = roots(colours @ colours.T / np.mean(squared_norms(colours)))[0]
        white = np.tensordot(mixing.astype(np.float32), white, 1)
    draw = prior.coloured(white)
    unknown = unknown[: len(draw)]
    error = draw * unknown - prior.correction(draw * ~unknown, unknown, steps[-1])
    inside = (slice(None), *map(slice, known.shape[:3]))
    filled = np.moveaxis((field + error if rng else field)[inside], 0, 3)
    left = np.sum(np.mean(error[inside] ** 2, axis=(0, 1)) * np.mean(deviation**2, axis=2))
    whole = np.sum(np.mean(unknown[inside], axis=(0, 1)) * np.mean(variance, axis=2))
    return filled * deviation * size, float(left / (whole or 1))


def _local_variance(values: Array, seen: Array) -> Array:
    """Return each pixel's mean square over the times at which it is seen, smoothed a little."""
    count = seen.sum(axis=0)
    variance = np.einsum("t...,t...,t...->...", values, values, seen) / np.maximum(count, 1)
    variance = spread_inwards(variance, count < min(2, count.max()))
    return gaussian_filter(variance, (_NEAR, _NEAR, 0)).astype(np.float32)
