"""Whether a synthesis is new, and whether it is made of the source's detail."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sklearn_dyntex._frames import Clip
from sklearn_dyntex._statespace.linalg import Array, Rng, symmetric_roots
from sklearn_dyntex._statespace.memory import check_table_fits
from sklearn_dyntex._statespace.pixels.tiles import spans, squared_distances
from sklearn_dyntex.io._levels import Levels
from sklearn_dyntex.metrics._synthesis import comparable, ratio

# Frames, rows and columns of a space-time patch.
_PATCH = (3, 5, 5)
_DIRECTIONS = 128
# Patches drawn from each clip. They put the distance between two draws of one clip below 0.01.
_N_PATCHES = 2**16


def novelty(sample: Clip, source: Clip) -> float:
    """Return how far a sample's frames lie from the source's: 0 for a replay, about 1 for a retake.

    It is the median distance from a frame of `sample` to the nearest frame of `source`, over the
    median distance from a frame of `source` to its nearest one at least a fifth of the clip away.

    Parameters
    ----------
    sample, source : array-like of shape (n_frames, ...)
        Clips of one frame shape and of any lengths.

    Examples
    --------
    >>> novelty([[0], [1], [4]], [[0], [2], [4]]), novelty([[1], [3]], [[0], [2], [4]])
    (0.0, 0.5)
    """
    (new, _), (old, _) = comparable(False, sample=sample, source=source)
    if len(old) < 2:
        raise ValueError("novelty needs at least 2 frames in source, but it has 1.")
    check_table_fits("novelty", len(old), n_tables=4, cure="Pass a shorter source.")
    own = squared_distances(old, old)
    index = np.arange(len(old))
    own[5 * np.abs(index - index[:, None]) < len(old)] = np.inf
    nearest = [squared_distances(new[rows], old).min(axis=1) for rows in spans(len(new), 1024)]
    found, usual = (np.median(np.sqrt(d)) for d in (np.concatenate(nearest), own.min(axis=1)))
    return ratio(found, usual, 0.0)


def _patches(video: Array, rng: Rng) -> Array:
    windows = sliding_window_view(video, _PATCH, axis=(0, 1, 2))
    places = tuple(rng.integers(side, size=_N_PATCHES) for side in windows.shape[:3])
    return windows[places].reshape(_N_PATCHES, -1).astype(float)


def patch_distance(sample: Clip, source: Clip) -> float:
    """Return the sliced Wasserstein distance between the space-time patches of two clips.

    Patches are 3 frames of 5 x 5 pixels. They are whitened by the source's covariance, plus one
    8-bit level of noise, and projected on 128 seeded directions of unit deviation. Blur, false
    colours and a wrong pace all raise it. Two halves of one clip lie about 0.03 apart.

    Parameters
    ----------
    sample, source : array-like of shape (n_frames, height, width) or (..., channels)
        Clips of one frame shape and scale of values, and of any lengths.

    Examples
    --------
    >>> from sklearn_dyntex.datasets import make_water
    >>> clip = make_water(20, (24, 32), random_state=0)
    >>> patch_distance(clip, clip), patch_distance(clip // 2, clip) > 0.1
    (0.0, True)
    """
    clips = comparable(False, sample=sample, source=source)
    shape = max((clip.shape for clip in clips), key=len)
    for rows, _ in clips:
        if len(shape) not in (2, 3) or (np.array([len(rows), *shape[:2]]) < _PATCH).any():
            raise ValueError(
                f"patch_distance needs at least 3 frames of 5 x 5 pixels, but got {len(rows)} of "
                f"shape {shape}. Pass clips of shape (n_frames, height, width), or with colours."
            )
    new, old = (_patches(rows.reshape(-1, *shape), np.random.default_rng(0)) for rows, _ in clips)
    levels = Levels("Cannot compare the clips")
    levels.scan([clips[1].rows])
    covariance = np.cov(old, rowvar=False) + (levels.white(clips[1].rows) / 255) ** 2 * np.eye(
        old.shape[1]
    )
    directions = np.random.default_rng(0).standard_normal((_DIRECTIONS, len(covariance)))
    directions = directions @ symmetric_roots(covariance)[1]
    new, old = (np.sort(directions @ patches.T) for patches in (new, old))
    spread = old.std(axis=1)
    # A flat source has no deviation of its own, so the noise's stands in.
    spread = np.where(spread > 1e-6, spread, np.sqrt(len(covariance)))
    return float(np.mean(np.abs(new - old).mean(axis=1) / spread))
