"""One small autoregressive model shared by all the patches of a region."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sklearn_dyntex._statespace.dynamics import Dynamics, stationary_covariance
from sklearn_dyntex._statespace.learning.closed_form import identify
from sklearn_dyntex._statespace.linalg import Array, log_determinant, symmetric_roots, transpose
from sklearn_dyntex._statespace.pixels.tiles import TILE, spans
from sklearn_dyntex._statespace.takes import ages

# These give the moments to a fraction of a percent. A region with far more is sampled on a grid.
_ENOUGH_PATCHES = 2**18


class PatchLaw(NamedTuple):
    """A stable law for windows ``w = [x[t], x[t-1], ..., x[t-k], 1]`` of a patch x."""

    moments: Array  # E[w w']
    precision: Array  # W, where w' W w is the squared whitened innovation
    log_determinant: float  # of the innovation's covariance
    size: int  # of x


def _windows(video: Array, times: Array, patch: tuple[int, ...], n_lags: int, stride: int) -> Array:
    """Return ``w`` for some frames of a float video: ``(size, n_times, rows, columns)``."""
    view = sliding_window_view(video, patch, axis=(1, 2)).transpose(3, 4, 5, 0, 1, 2)
    view = view[..., ::stride, ::stride]
    block = np.empty(
        ((n_lags + 1) * math.prod(view.shape[:3]) + 1, len(times), *view.shape[4:]), video.dtype
    )
    block[-1], whole = 1, times[-1] - times[0] < len(times)
    for lag, part in enumerate(block[:-1].reshape(-1, *view.shape[:3], *block.shape[1:])):
        frames = slice(times[0] - lag, times[-1] + 1 - lag) if whole else times - lag
        part[:] = view[:, :, :, frames]
    return block


def window_moments(
    video: Array, starts: Array, patch: tuple[int, ...], n_lags: int, *, pooled: bool = True
) -> tuple[Array, float, int]:
    """Return the mean of ``w w'`` over a ``(T, H, W, C)`` region, about a level, and the count.

    The level is the region's first mean. It keeps an offset from swamping the products. Unless
    they are `pooled`, every position gets its own moments, and the count is per position.
    """
    level = float(video[0].mean(dtype=np.float64))
    times, positions = (
        np.flatnonzero(ages(starts) >= n_lags),
        np.array(video.shape[1:3]) - patch + 1,
    )
    # An odd stride does not lock onto a codec's blocks.
    stride = int(pooled * np.sqrt(len(times) * positions.prod() / _ENOUGH_PATCHES)) | 1
    (height, width), size = (
        -(-positions // stride),
        (n_lags + 1) * math.prod(patch) * video.shape[3] + 1,
    )
    total = np.zeros((size, size) if pooled else (height, width, size, size))
    for rows in spans(height, max(TILE // (size * width * (1 if pooled else len(times))), 1)):
        band = video[:, rows.start * stride : (rows.stop - 1) * stride + patch[0]]
        for chunk in spans(
            len(times), max(TILE // 4 // (size * width * (rows.stop - rows.start)), 1)
        ):
            first = times[chunk.start] - n_lags
            floats = np.subtract(band[first : times[chunk.stop - 1] + 1], level, dtype=np.float64)
            block = _windows(floats, times[chunk] - first, patch, n_lags, stride)
            block = block.reshape(size, -1) if pooled else np.moveaxis(block, (0, 1), (2, 3)).copy()
            total[... if pooled else rows] += block @ transpose(block)
    count = len(times) * (height * width if pooled else 1)
    return total / count, level, int(count)


def shift_moments(moments: Array, shift: Array | float) -> Array:
    """Return the moments of windows whose pixels are moved by `shift`."""
    move = np.eye(moments.shape[-1])
    move[:-1, -1] = shift
    return move @ moments @ move.T


def fit_patches(moments: Array, count: int, size: int, floor: float) -> tuple[Array, Dynamics]:
    """Return the mean patch and stable dynamics, with white noise of variance `floor` added."""
    mean = moments[:-1, -1].reshape(-1, size).mean(axis=0)
    centred = shift_moments(moments, -np.resize(mean, len(moments) - 1))
    # Each pixel is put on the scale of the column of ones, whatever its units.
    scale = np.append(np.sqrt(np.diag(centred)[:-1] + floor), 1)
    centred[:-1, :-1] += floor * np.eye(len(moments) - 1)
    design = symmetric_roots(centred / scale / scale[:, None])[0] * scale * np.sqrt(count)
    return mean, identify(design, size, "moments", center=True)


def pooled_law(moments: Array, size: int) -> tuple[Array, Dynamics]:
    """Return the mean patch and dynamics of the pooled moments of several laws."""
    return fit_patches(moments, _ENOUGH_PATCHES, size, 0)


def patch_law(mean: Array, dynamics: Dynamics) -> PatchLaw:
    """Return the law of stable dynamics about a mean patch."""
    size, past = len(mean), stationary_covariance(dynamics)
    assert past is not None
    coefficients, noise = dynamics.transition[:size], dynamics.covariance[:size, :size]
    cross = coefficients @ past
    moments = np.pad(np.block([[past[:size, :size], cross], [cross.T, past]]), (0, 1))
    moments[-1, -1] = 1
    means = np.resize(mean, len(moments) - 1)
    residual = np.hstack([np.eye(size), -coefficients])
    white = np.linalg.solve(
        np.linalg.cholesky(noise), np.column_stack([residual, -residual @ means])
    )
    return PatchLaw(
        shift_moments(moments, means), white.T @ white, float(log_determinant(noise)), size
    )


def regression_law(moments: Array, size: int) -> PatchLaw:
    """Return the likeliest law of a patch given its past, for windows with these moments."""
    columns = np.linalg.inv(moments)[:, :size]
    precision = columns @ np.linalg.solve(columns[:size], columns.T)
    return PatchLaw(moments, precision, -float(log_determinant(columns[:size])), size)


def patch_rates(first: Sequence[Sequence[PatchLaw]], second: Sequence[Sequence[PatchLaw]]) -> Array:
    """Return the divergence rate of each pair, summed over its cells: one matrix product."""
    moments = np.array([np.ravel([law.moments for law in cells]) for cells in first])
    precisions = np.array([np.ravel([law.precision for law in cells]) for cells in second])
    entropy = [sum(law.log_determinant + law.size for law in cells) for cells in first]
    volume = [sum(law.log_determinant for law in cells) for cells in second]
    return (moments @ precisions.T + np.array(volume) - np.array(entropy)[:, None]) / 2


def patch_divergence_over(a: PatchLaw, b: PatchLaw, horizon: int) -> float:
    """Return the divergence of the first `horizon` patches, per patch."""
    n_lags = (len(a.moments) - 1) // a.size - 1
    head = slice(min(horizon, n_lags) * a.size)
    mean_a, mean_b = a.moments[head, -1], b.moments[head, -1]
    spread_a = a.moments[head, head] - np.outer(mean_a, mean_a)
    spread_b = b.moments[head, head] - np.outer(mean_b, mean_b)
    about_b = spread_a + np.outer(mean_a - mean_b, mean_a - mean_b)
    start = np.trace(np.linalg.solve(spread_b, about_b)) - len(mean_a)
    start += log_determinant(spread_b) - log_determinant(spread_a)
    return float(start / 2 + max(horizon - n_lags, 0) * patch_rates([[a]], [[b]])[0, 0]) / horizon
