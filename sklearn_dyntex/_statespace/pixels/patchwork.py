"""Make frames out of the source's own detail, after a small picture that guides them.

Every part of a frame is taken from the same place in the source, at the moment that best matches
the guide around there and around then. The match is averaged smoothly over space and along time,
so seams lie where two moments fit equally well, and not on a grid.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.blas import saxpy

from sklearn_dyntex._statespace.linalg import Array, squared_norms, transpose
from sklearn_dyntex._statespace.pixels.cells import pool
from sklearn_dyntex._statespace.pixels.tiles import working_dtype
from sklearn_dyntex._statespace.threads import one_blas_thread

# A frame's longer side has this many cells, and a cell of the guide this many pixels each way.
N_CELLS, GUIDE_SIDE = 32, 2
# The match is averaged over this many cells, and this many frames each way.
_SPREAD, REACH = 2, 8
# Moments are blended if they trail the best by less than this share of its lead. More would blur.
_BLEND = 0.002
# A seam's ramp is raised to this power. A straight one blurs, and a square one shows the cells.
_STEEPNESS = 1.5
# A fade may add about this many of the source's own steps to a frame.
_HIDDEN = 1.5
# Frames of the guide that are matched in one product.
_BATCH = 16


def tiled(frames: Array, side: int) -> Array:
    """Cut frames with a channel axis into ``(n, rows, columns, side, side, channels)``."""
    rows, columns = (-(-length // side) for length in frames.shape[1:3])
    tiles = np.empty((len(frames), rows, columns, side, side, frames.shape[3]), frames.dtype)
    padding = (0, rows * side - frames.shape[1]), (0, columns * side - frames.shape[2]), (0, 0)
    for frame, target in zip(frames, tiles, strict=True):
        target[:] = (
            np.pad(frame, padding, "edge").reshape(rows, side, columns, side, -1).swapaxes(1, 2)
        )
    return tiles


def untiled(tiles: Array) -> Array:
    """Join the cells of one frame, with its padding."""
    rows, columns, side, _, n_channels = tiles.shape
    return tiles.swapaxes(1, 2).reshape(rows * side, columns * side, n_channels)


def guides_of(tiles: Array) -> Array:
    """Return the guide of each frame, as floats."""
    grid = tuple(GUIDE_SIDE * count for count in tiles.shape[1:3])
    return np.array(
        [pool(untiled(one)[None].astype(working_dtype(one.dtype)), grid)[0] for one in tiles]
    )


class Tempo(NamedTuple):
    """How a step before the model plays its own copy of the source. Edits change it too."""

    pace: float  # source frames per frame
    gain: float  # on the distance from the mean frame


class Patchwork(NamedTuple):
    """A source, and how it is to be played."""

    tiles: Array
    guides: Array
    tempo: Tempo

    def frames(self, guides: Iterable[Array]) -> Iterator[Array]:
        """Yield a float frame for each guide, `REACH` guides late."""
        pace, gain = self.tempo
        mean = 0 if gain == 1 else self.tiles.mean(axis=0, dtype=self.guides.dtype)
        window = deque[Array | None]([None] * (2 * REACH), 2 * REACH + 1)
        rate, weights = self._fading_rate(), None
        for time, costs in enumerate(chain(self._costs(guides), [None] * REACH), -REACH):
            window.append(costs)
            if time < 0:
                continue
            best, (first, fraction) = self._weights(window, time), divmod(pace * time, 1)
            if weights is not None:
                advance = int(first - pace * (time - 1) // 1)
                best = rate * best + (1 - rate) * _later(weights, advance)
            weights = best / best.sum(axis=0)
            between = (1 - fraction) * weights + (fraction and fraction * _later(weights, 1))
            blend = self._composed(between)
            yield untiled(blend if gain == 1 else mean + gain * (blend - mean))

    def _fading_rate(self) -> float:
        """Return how much of a change of moment can hide in one frame's own motion."""
        pixels = self.tiles[:, :, :, 0, 0].astype(self.guides.dtype)  # One in each cell is enough.
        step = np.abs(np.diff(pixels, axis=0)).sum()
        spread = np.abs(pixels - pixels.mean(axis=0)).sum()
        return float(np.clip(_HIDDEN * abs(self.tempo.pace) * step / (spread or 1), 0.01, 1))

    def _costs(self, guides: Iterable[Array]) -> Iterator[Array]:
        """Yield how badly each source frame fits a guide, about each corner of the cells.

        A guide g is taken to be ``r s`` plus noise, for its source s and the best correlation r on
        offer, so the cost is ``|g - r s|^2`` up to what all share. The plain distance would
        favour the dullest moments whenever none fits well.
        """
        rows, columns = self.tiles.shape[1:3]
        mean = self.guides.mean(axis=0)
        scale = np.abs(self.guides - mean).max() or 1

        def cells(pictures: Array) -> Array:
            return (
                tiled(((pictures - mean) / scale).astype(np.float32), GUIDE_SIDE)
                .reshape(len(pictures), rows * columns, -1)
                .swapaxes(0, 1)
            )

        source = cells(self.guides)
        offsets = (np.arange(n + 1)[:, None] - np.arange(n) - 0.5 for n in (rows, columns))
        down, across = (np.exp(-((x / _SPREAD) ** 2) / 2, dtype=np.float32) + 1e-6 for x in offsets)

        def around(values: Array) -> Array:
            with one_blas_thread:
                sums = across @ (down @ values.reshape(rows, -1)).reshape(rows + 1, columns, -1)
            return sums.reshape(-1, *values.shape[1:])

        energy, guides = around(squared_norms(source))[:, None], iter(guides)
        inverse_size = 1 / (np.sqrt(energy) + 1e-15)
        while batch := list(islice(guides, _BATCH)):
            wanted = cells(mean + (batch - mean) / (self.tempo.gain or 1))
            with one_blas_thread:
                products = around(wanted @ transpose(source))
            own = np.sqrt(around(squared_norms(wanted)))[..., None] + 1e-15
            correlation = np.max(products * inverse_size, axis=2, keepdims=True) / own
            costs = correlation / 2 * energy - products
            # A run that leaves the source adds nothing, like the usual frame, so it fades in time.
            costs -= costs.mean(axis=2, keepdims=True)
            yield from np.moveaxis(costs, 0, 2).copy()

    @one_blas_thread
    def _weights(self, window: Sequence[Array | None], time: int) -> Array:
        """Return each source frame's weight at each corner, from the costs along its run."""
        now = window[REACH]
        assert now is not None
        total, pace = np.zeros(now.shape, np.float32), self.tempo.pace
        for step, costs in enumerate(window, -REACH):
            shift = round(pace * (time + step)) - math.floor(pace * time)
            if costs is not None and abs(shift) < len(now):
                inside = slice(max(-shift, 0), len(now) - max(shift, 0))
                run = costs[inside.start + shift : inside.stop + shift]
                share = math.cos(math.pi * step / (2 * REACH + 2)) ** 2
                saxpy(run.ravel(), total[inside].ravel(), a=share)  # Adds in place.
        best = total.min(axis=0)
        weights = np.maximum(1 - (total - best) / (_BLEND * np.abs(best) + 1e-30), 0) ** 2
        return weights / weights.sum(axis=0)

    def _composed(self, weights: Array) -> Array:
        """Blend, in each cell, the few frames that any of its corners weighs."""
        n_frames, rows, columns, side = self.tiles.shape[:4]
        weights = weights.reshape(n_frames, rows + 1, columns + 1)
        used = weights > 0.02 * weights.max(axis=0)
        used = used[:, 1:] | used[:, :-1]
        frame, cell = np.divmod(np.flatnonzero(used[:, :, 1:] | used[:, :, :-1]), rows * columns)
        row, column = np.divmod(cell, columns)
        corners = np.column_stack(
            [weights[frame, row + i, column + j] for i in (0, 1) for j in (0, 1)]
        )
        ramp = np.array([side - 0.5 - np.arange(side), np.arange(side) + 0.5], np.float32)
        shares = corners @ np.kron(ramp, ramp) ** _STEEPNESS
        gather = sparse.csc_array(
            (np.ones(len(cell), np.float32), cell, np.arange(len(cell) + 1)),
            (rows * columns, len(cell)),
        )
        shares /= (gather @ shares)[cell]
        parts = self.tiles[frame, row, column].reshape(len(frame), -1)
        blend = gather @ (parts * shares.repeat(self.tiles.shape[-1], axis=1))
        return blend.reshape(self.tiles.shape[1:])


def _later(weights: Array, n_frames: int) -> Array:
    """Move each weight on by `n_frames` of the source. What would leave it stays at its end."""
    moved = np.roll(weights, n_frames, axis=0)
    wrapped, end = (np.s_[:n_frames], -1) if n_frames >= 0 else (np.s_[n_frames:], 0)
    left = moved[wrapped].sum(axis=0)
    moved[wrapped] = 0
    moved[end] += left
    return moved
