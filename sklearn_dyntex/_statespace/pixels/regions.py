"""How each pixel of a clip looks and moves, smoothed within regions but not across them."""

import math

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter, zoom
from scipy.sparse.linalg import splu

from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.pixels.cells import pool
from sklearn_dyntex._statespace.pixels.patches import shift_moments, window_moments

PATCH, N_LAGS = 2, 2
# White noise of this share of the clip's variance is added, so that still pixels are all alike.
_FLOOR = 1e-3
# Smoothing reaches this share of the frame's side, where nothing stops it.
_REACH = 0.4
# A link whose correlation is half of its neighbours' conducts a sixty-fourth as much.
_POWER = 6
# Moments are taken in blocks of this side, since each needs an eigendecomposition.
_BLOCK = 2


def block_moments(video: Array) -> tuple[Array, Array]:
    """Return each block's window moments, and their covariance over time, with a little noise."""
    padded = np.pad(video, ((0, 0), (0, PATCH - 1), (0, PATCH - 1), (0, 0)), mode="edge")
    starts, grid, bands = np.arange(len(video)) == 0, (1, -(-video.shape[2] // _BLOCK)), []
    for top in range(0, video.shape[1], _BLOCK):
        band = padded[:, top : top + _BLOCK + PATCH - 1]
        own, level, _ = window_moments(band, starts, (PATCH, PATCH), N_LAGS, pooled=False)
        spread = own - own[..., -1:] * own[..., -1:, :]
        bands.append(
            [shift_moments(pool(own[None], grid)[0, 0], level), pool(spread[None], grid)[0, 0]]
        )
    both = np.swapaxes(bands, 0, 1)
    both[..., :-1, :-1] += _floor(video) * np.eye(both.shape[-1] - 1)
    return both[0], both[1, ..., :-1, :-1]


def moving_colours(video: Array) -> Array:
    """Return each pixel's mean in units of the clip's contrast, or zero where nothing moves."""
    motion, floor = video.var(axis=0).mean(axis=2, keepdims=True), _floor(video)
    return (
        (video.mean(axis=0) - video.mean())
        / np.sqrt(video.var() + floor)
        * motion
        / (motion + floor)
    )


def _floor(video: Array) -> float:
    return float(_FLOOR * max(video.var(dtype=float), 1e-6 * video.max() ** 2)) or 1.0


def enlarged(values: Array, shape: tuple[int, ...], order: int) -> Array:
    """Resample ``(rows, columns, n)``: by the nearest value, or with order 1 linearly."""
    factors = shape[0] / values.shape[0], shape[1] / values.shape[1], 1
    return zoom(values, factors, order=order, mode="nearest", grid_mode=True)


def smoothed(features: Array, video: Array) -> Array:
    """Spread ``(height, width, n)`` features between neighbours, as far as they move together."""
    steps, index = (
        np.diff(video, axis=0),
        np.arange(math.prod(video.shape[1:3])).reshape(video.shape[1:3]),
    )
    floor = 0.01 * _floor(video)
    energy, links = np.mean(steps**2, axis=(0, 3)) + floor, sparse.csr_array((index.size,) * 2)
    for a, b in ((np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])):
        if index[a].size:
            product = np.einsum(
                "yxtc,yxtc->yx", *(np.moveaxis(steps, 0, 2)[side] for side in (a, b))
            )
            correlation = (product / steps[:, 0, 0].size + floor) / np.sqrt(energy[a] * energy[b])
            correlation = np.maximum(correlation, 1e-3)
            weights = (correlation / maximum_filter(correlation, 3)) ** _POWER
            links += sparse.csr_array(
                (weights.ravel(), (index[a].ravel(), index[b].ravel())), links.shape
            )
    links = (links + links.T) * _REACH**2 * index.size
    system = sparse.diags_array(1 + links.sum(axis=1)) - links
    return splu(system.tocsc()).solve(features.reshape(index.size, -1)).reshape(features.shape)
