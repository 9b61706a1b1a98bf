"""One small autoregressive model shared by all the patches of a region."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sklearn_dyntex._statespace.dynamics import Dynamics, stationary_covariance
from sklearn_dyntex._statespace.learning.closed_form import identify
from sklearn_dyntex._statespace.linalg import Array, log_determinant, symmetric_roots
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


def window_moments(
    video: Array, starts: Array, patch: tuple[int, ...], n_lags: int
) -> tuple[Array, float, int]:
    """Return the mean of ``w w'`` over a ``(T, H, W, C)`` region, about a level, and the count.

    The level is the region's first mean. It keeps an offset from swamping the products.
    """
    level = float(video[0].mean(dtype=np.float64))
    windows = sliding_window_view(video, patch, axis=(1, 2))
    times = np.flatnonzero(ages(starts) >= n_lags)
    # An odd stride does not lock onto a codec's blocks.
    stride = int(np.sqrt(len(times) * np.prod(windows.shape[1:3]) / _ENOUGH_PATCHES)) | 1
    windows = windows[:, ::stride, ::stride]
    _, height, width, *shape = windows.shape
    size = int(np.prod(shape))
    total = np.zeros(((n_lags + 1) * size + 1,) * 2)
    bands = spans(height, max(TILE // (len(total) * width), 1))
    for rows in bands:
        band = np.moveaxis(windows[:, rows], (0, 1, 2), (-3, -2, -1))
        for chunk in spans(len(times), max(TILE // (len(total) * band[(0,) * 4].size), 1)):
            block = np.ones((len(total), len(times[chunk]), *band.shape[-2:]))
            for lag, part in enumerate(np.split(block[:-1], n_lags + 1)):
                part.reshape(*shape, *block.shape[1:])[:] = band[..., times[chunk] - lag, :, :]
            block[:-1] -= level
            block = block.reshape(len(total), -1)
            total += block @ block.T
    return total / total[-1, -1], level, int(total[-1, -1])


def shift_moments(moments: Array, shift: Array | float) -> Array:
    """Return the moments of windows whose pixels are moved by `shift`."""
    move = np.eye(len(moments))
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
