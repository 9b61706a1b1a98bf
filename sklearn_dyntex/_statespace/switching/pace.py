"""Changes of speed within one scene. Its pace is taken to be a random walk seen through noise."""

from itertools import pairwise

import numpy as np
from scipy.fft import dst, fft
from scipy.ndimage import grey_closing, median_filter

from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.pixels.cells import ENERGY_FLOOR, Cells
from sklearn_dyntex._statespace.switching.labels import number_by_appearance
from sklearn_dyntex._statespace.takes import REPEAT_STEP, takes

# The ratios of drift to noise over which the likelihood is maximised.
_DRIFTS = np.geomspace(1e-3, 30, 10)[:, None]
# A running median this wide passes over a flash of up to three frames.
_MEDIAN = 9
# No pace is known better than this, in log energy: a speed that is off by a hundredth.
_RESOLUTION = 0.02


def _pace(cells: Cells) -> tuple[Array, Array]:
    """Return the frames that bring a new picture, and their steps' log energy over the slopes'.

    Cells count by how much speed tells on them, and by their precision.
    """
    energy = np.exp(cells.motion[1:, :, 0]).mean(axis=1) - 0.99 * ENERGY_FLOOR
    new = 1 + np.flatnonzero(energy > grey_closing(energy, _MEDIAN) * REPEAT_STEP**2)
    motion, slopes = cells.motion[new], cells.look[..., -1]
    paces = motion[..., 0] - slopes[new] - slopes[new - 1]
    response = np.median(motion[..., 1] - motion[..., 0], axis=0)
    weights = np.maximum(response, _RESOLUTION) / (
        np.diff(paces, axis=0, prepend=paces[:1]).var(axis=0) + 0.01
    )
    pace = paces @ weights / weights.sum()
    # Flashes and lost frames are outliers, and are pulled in.
    usual = median_filter(pace, _MEDIAN)
    reach = 2 * np.quantile(np.abs(pace - usual), 0.75)
    return new, np.clip(pace, usual - reach, usual + reach)


def pace_gains(cells: Cells, part: slice) -> Array:
    """Return the gain in log-likelihood from a jump in pace at each frame of `part`.

    Its differences have a tridiagonal covariance, which the sine transform diagonalises.
    """
    (new, pace), gains = _pace(cells.take(part)), np.zeros(part.stop - part.start)
    if not (n := len(steps := np.diff(pace))):
        return gains
    variances = _DRIFTS + 4 * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2)) ** 2
    weighted = dst(dst(steps, 1, norm="ortho") / variances, 1, norm="ortho")
    cosines = fft(np.pad(1 / variances, ((0, 0), (1, 0)))).real
    precisions = (cosines[:, :1] - cosines[:, 1:]) / (n + 1)  # the inverse covariance's diagonal
    energy = (weighted @ steps)[:, None] + _RESOLUTION**2
    volume = np.log(variances).sum(axis=1, keepdims=True)
    smooth, jumped = (
        -(n * np.log(e) + volume).min(axis=0) / 2
        for e in (energy, energy - weighted**2 / precisions)
    )
    # Near an end, a jump cannot be told from a few outliers.
    gains[new[1:][_MEDIAN:-_MEDIAN]] = (jumped - smooth)[_MEDIAN:-_MEDIAN]
    return gains


def pace_levels(cells: Cells, cuts: Array, changes: Array) -> Array:
    """Number the speeds within each piece, so that a return to one gets its number again."""
    levels = np.zeros(len(cuts), int)
    for part in takes(cuts):
        if len(runs := takes(changes[part])) > 1:
            pace = np.interp(np.arange(part.stop - part.start), *_pace(cells.take(part)))
            jumps = [
                np.median(pace[b][:_MEDIAN]) - np.median(pace[a][-_MEDIAN:])
                for a, b in pairwise(runs)
            ]
            speeds = np.rint(np.cumsum([0, *jumps]) / (np.abs(jumps).min() or 1))
            levels[part] = number_by_appearance(speeds)[np.cumsum(np.append(0, changes[part][1:]))]
    return levels
