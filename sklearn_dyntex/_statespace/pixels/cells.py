"""A small record of each frame: how every cell of a grid looks, and how much it has moved."""

from typing import NamedTuple

import numpy as np

from sklearn_dyntex._statespace.linalg import Array, squared_norms
from sklearn_dyntex._statespace.pixels.tiles import TILE, as_video, spans, working_dtype

# Cells in a frame. Fewer would miss the layout of a picture, and more would not be independent.
N_CELLS = 64
# Larger frames are averaged down to about this many points, which keeps motion above their noise.
_POINTS = 64**2
# Energies below this share of the clip's variance count as equal: for 8-bit video, the rounding.
ENERGY_FLOOR = 1e-4


class Cells(NamedTuple):
    """Each array is ``(n_frames, n_cells, ...)``, and has no units."""

    look: Array  # the mean of each channel, then the log energy of the slopes
    motion: Array  # the log energies of the steps from one frame before, and from two

    def take(self, rows: Array | slice) -> "Cells":
        """Return the record of some frames."""
        return Cells(self.look[rows], self.motion[rows])


def square_grid(height: int, width: int, count: int) -> tuple[int, int]:
    """Return the rows and columns of about `count` cells that are as square as can be."""
    rows = int(np.clip(round(np.sqrt(count * height / width)), 1, height))
    return rows, int(np.clip(count // rows, 1, width))


def pool(video: Array, grid: tuple[int, int]) -> Array:
    """Average ``(n_frames, height, width, ...)`` over the cells of a grid."""
    for axis, count in enumerate(grid, 1):
        cell = np.arange(video.shape[axis]) * count // video.shape[axis]
        weights = (cell == np.arange(count)[:, None]) / np.bincount(cell)[:, None]
        flat = video.reshape(*video.shape[: axis + 1], -1)
        video = (weights.astype(video.dtype) @ flat).reshape(
            *video.shape[:axis], count, *video.shape[axis + 1 :]
        )
    return video


def shrunk(video: Array, n_points: int) -> Array:
    """Return ``(n_frames, height, width, channels)`` as floats, with at most that many pixels."""
    grid, dtype = square_grid(video.shape[1], video.shape[2], n_points), working_dtype(video.dtype)
    parts = spans(len(video), max(TILE // video[0].size, 1))
    return np.concatenate([pool(video[part].astype(dtype), grid) for part in parts])


def measure_cells(rows: Array, shape: tuple[int, ...]) -> Cells:
    """Measure flat frames of a given shape. One without a height is a single row of pixels."""
    video = shrunk(as_video(rows, shape), _POINTS)
    grid = square_grid(video.shape[1], video.shape[2], N_CELLS)
    video -= video.mean()
    video /= np.abs(video).max() or 1
    video /= video.std() or 1

    def energy(*parts: Array) -> Array:
        return np.log(pool(sum(map(squared_norms, parts)) / video.shape[3] + ENERGY_FLOOR, grid))

    slopes = energy(*(video - np.roll(video, 1, axis) for axis in (1, 2)))
    look = np.concatenate([pool(video, grid), slopes[..., None] / 2], axis=-1)
    motion = np.stack([energy(video - np.roll(video, lag, 0)) for lag in (1, 2)], axis=-1)
    return Cells(*(x.reshape(len(rows), -1, x.shape[-1]).astype(float) for x in (look, motion)))
