"""Fill hidden pixels from their neighbours in space and time.

About its mean frame, and in units of each pixel's deviation, a clip is taken to be a stationary
Gaussian field. Its spectrum is learned from the clip, so it knows which way and how fast it flows.
"""

from itertools import product

import numpy as np
from scipy import fft
from scipy.ndimage import distance_transform_edt, gaussian_filter
from scipy.sparse.linalg import LinearOperator, cg

from sklearn_dyntex._statespace.linalg import Array, Rng, roots, squared_norms
from sklearn_dyntex._statespace.pixels.tiles import spans, store
from sklearn_dyntex._statespace.threads import one_blas_thread

# The most frames, rows and columns that are solved at once, and the context taken around a hole.
_SIDE, _MARGIN = 256, 10
# Unknown values that are put between the ends of each axis, which the transform joins.
_GAP = 4
# The periodogram is averaged over about this many frequencies each way, and has this floor.
_SMOOTHING, _FLOOR = 1.5, 1e-3
_AXES = (1, 2, 3)

# The conjugate-gradient steps after each estimate of the spectrum. The first sees holes as flat.
Steps = tuple[int, ...]
ROUGH, FINE = (1, 4), (4, 16)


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
        if not (holes := hidden[core].any(axis=3)).any():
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
    count = np.sum(~hidden, axis=0)
    variance = np.einsum("t...,t...->...", known, known) / np.maximum(count, 1)
    variance = gaussian_filter(spread_inwards(variance, count < min(2, count.max())), (1, 1, 0))
    deviation = np.sqrt(variance + _FLOOR * variance.mean()).astype(np.float32)
    shape = [
        fft.next_fast_len(side + _GAP, real=True) if side > 1 else 1 for side in known.shape[:3]
    ]
    padding = [(0, 0), *((0, new - old) for new, old in zip(shape, known.shape, strict=False))]
    field = np.pad(np.moveaxis(known / deviation, 3, 0), padding)
    unknown = np.pad(np.moveaxis(hidden, 3, 0), padding, constant_values=True)
    for n_steps in steps:
        power = np.mean(np.abs(fft.rfftn(field, axes=_AXES)) ** 2, axis=0)
        power = gaussian_filter(power, _SMOOTHING, mode=("wrap", "wrap", "mirror"))
        power = power / power.mean() + _FLOOR
        field = _condition(field, unknown, power, n_steps)
    # What conditioning leaves of a draw from the field is the error of conditioning.
    white = (rng or np.random.default_rng(0)).standard_normal(
        field[: None if rng else 1].shape, np.float32
    )
    if rng:
        colours = field.reshape(len(field), -1)
        white = np.tensordot(
            roots(colours @ colours.T / np.mean(squared_norms(colours)))[0], white, 1
        )
    draw, unknown = _filter(white.astype(np.float32), np.sqrt(power)), unknown[: len(white)]
    error = draw - _condition(draw * ~unknown, unknown, power, steps[-1])
    inside = (slice(None), *map(slice, known.shape[:3]))
    filled = np.moveaxis((field + error if rng else field)[inside], 0, 3)
    left = np.sum(error[inside] ** 2) / max(unknown[inside].sum(), 1)
    return filled * deviation * size, float(left)


def _filter(field: Array, gains: Array) -> Array:
    with one_blas_thread as n_threads:
        spectrum = fft.rfftn(field, axes=_AXES, workers=n_threads)
        spectrum *= gains
        return fft.irfftn(spectrum, field.shape[1:], _AXES, overwrite_x=True, workers=n_threads)


def _condition(field: Array, unknown: Array, power: Array, n_steps: int) -> Array:
    """Move the unknown values towards their conditional mean, by preconditioned gradients."""
    places, scratch = np.flatnonzero(unknown), np.zeros_like(field)

    def operator(gains: Array) -> LinearOperator:
        def apply(values: Array) -> Array:
            scratch.ravel()[places] = values
            return _filter(scratch, gains).ravel()[places]

        return LinearOperator((len(places),) * 2, apply, dtype=np.float32)

    pull = -_filter(field, 1 / power).ravel()[places]
    field = field.copy()
    field.ravel()[places] += cg(operator(1 / power), pull, maxiter=n_steps, M=operator(power))[0]
    return field
