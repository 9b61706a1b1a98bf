"""A small model of a texture's patches, made for comparing clips."""

import copy
import math
from itertools import product
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from sklearn_dyntex._archive import Damaged
from sklearn_dyntex._checks import check_choice, check_int, check_shape
from sklearn_dyntex._estimator import Stored
from sklearn_dyntex._frames import (
    Clip,
    FrameEstimator,
    as_frames,
    take_starts,
    training_frames,
)
from sklearn_dyntex._statespace.dynamics import Dynamics
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.pixels.patches import (
    fit_patches,
    shift_moments,
    window_moments,
)
from sklearn_dyntex._statespace.pixels.tiles import working_dtype
from sklearn_dyntex._statespace.takes import ages
from sklearn_dyntex.models._law import LocalLaw

# White noise of this share of the clip's variance is added to every model: for 8-bit video, about
# the rounding. Without it, a still or saturated region would be infinitely far from any other.
_NOISE_FLOOR = 1e-4
# With `normalize`, it is this share: noise of a tenth of the contrast, as cameras differ by.
_FAINT_NOISE = 1e-2
# The last axis is colour if it is no longer than RGBA.
_MAX_CHANNELS = 4

# Those of a cell's windows, the level that they are taken about, and their count.
Moments = tuple[Array, float, int]


class LocalDynamicTexture(FrameEstimator):
    """One autoregressive model shared by all the small patches of a clip.

    Doretto's model with the identity as its filters, pooled over positions. It is not tied to
    single pixels, so it compares clips of any frame size. It cannot synthesize.

    Parameters
    ----------
    patch_size : int, default=3
        The side of a patch in pixels. It shrinks to fit tiny frames, as does the grid.
    n_lags : int, default=2
        The number of past patches that the next one depends on.
    grid : int or (int, int), default=2
        The rows and columns of cells that each get their own model. 1 ignores position wholly, and
        more suit clips from one fixed camera. Divergences and scores are summed over the cells.
    n_scales : int, default=1
        The levels of a pyramid, each with half the pixels and cells of the last each way. Coarse
        ones see through noise, shake and fast motion.
    normalize : bool, default=False
        Whether to give every clip one level and contrast first, and to overlook faint noise.

    Attributes
    ----------
    patch_shape_ : tuple of int
        ``(channels, height, width)`` of a patch, whose values are flattened in that order.
    grid_ : tuple of int
        The rows and columns of cells.
    means_ : ndarray of shape (n_cells, size)
        Each cell's mean patch, row by row and scale by scale.
    transition_matrices_, transition_covariances_ : ndarray of shape (n_cells, m, m)
        Each cell's A and Q, with ``m = size * n_lags``. Lags are stacked, newest first.
    frame_shape_ : tuple of int
        The shape of a training frame.

    Examples
    --------
    >>> from sklearn_dyntex.datasets import make_fire, make_water
    >>> model = LocalDynamicTexture().fit(make_water(20, (24, 32), random_state=0))
    >>> model.score(make_water(10, (24, 32), random_state=1)) > model.score(make_fire(10, (24, 32)))
    True
    """

    __metadata_request__fit: ClassVar = {"clip_ids": True}
    __metadata_request__score: ClassVar = {"clip_ids": True}
    patch_shape_: Annotated[tuple[int, ...], Stored("n")]
    grid_: Annotated[tuple[int, ...], Stored()]
    means_: Annotated[Array, Stored("gn")]
    transition_matrices_: Annotated[Array, Stored("gmm")]
    transition_covariances_: Annotated[Array, Stored("gmm")]

    def __init__(
        self,
        patch_size: int = 3,
        *,
        n_lags: int = 2,
        grid: int | tuple[int, int] = 2,
        n_scales: int = 1,
        normalize: bool = False,
    ) -> None:
        self.patch_size = patch_size
        self.n_lags = n_lags
        self.grid = grid
        self.n_scales = n_scales
        self.normalize = normalize

    def fit(self, X: Clip, y: object = None, *, clip_ids: ArrayLike | None = None) -> Self:
        """Learn from one clip of shape ``(n_frames, height, width)``, or with a colour axis."""
        check_int("patch_size", self.patch_size)
        check_int("n_lags", self.n_lags)
        check_int("n_scales", self.n_scales)
        check_choice("normalize", self.normalize, (True, False))
        grid = check_shape("grid", self.grid, 2)
        rows, shape = training_frames(self._forget(), X)
        video = as_pictures(rows, shape)
        self.patch_shape_ = (video.shape[3], *(min(self.patch_size, n) for n in video.shape[1:3]))
        positions = np.array(video.shape[1:3]) - self.patch_shape_[1:] + 1
        self.grid_ = tuple(np.minimum(grid, positions).tolist())
        cells = self._cell_moments(video, clip_ids, self.n_lags)
        share = _FAINT_NOISE if self.normalize else _NOISE_FLOOR
        size, floor = (
            math.prod(self.patch_shape_),
            share * _spread(cells[: math.prod(self.grid_)])[1],
        )
        fits = [fit_patches(moments, count, size, floor) for moments, _, count in cells]
        self.means_ = np.array([fit[0] + cell[1] for fit, cell in zip(fits, cells, strict=True)])
        self.transition_matrices_ = np.array([dynamics.transition for _, dynamics in fits])
        self.transition_covariances_ = np.array([dynamics.covariance for _, dynamics in fits])
        self.frame_shape_ = shape
        return self

    def score(
        self,
        X: Clip,
        y: object = None,
        *,
        clip_ids: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        """Return the mean log-likelihood of a patch of `X` given its past, summed over the cells.

        The frames may have any size. `sample_weight` is there for pipelines, and must be None.
        """
        check_is_fitted(self)
        if sample_weight is not None:
            raise ValueError("LocalDynamicTexture pools its patches: leave sample_weight as None.")
        rows, shape = as_frames(X)
        if len(shape) == 1:
            rows, shape = self._rows_of(X), self.frame_shape_
        video = as_pictures(rows, shape)
        if video.shape[3] != self.patch_shape_[0]:
            raise ValueError(
                f"X has {video.shape[3]} channel(s), but the model was fitted on "
                f"{self.patch_shape_[0]}. Pass grey clips to a grey model, and colour to colour."
            )
        n_lags = self.transition_matrices_.shape[1] // self.means_.shape[1]
        origin, deviance = float(self.means_.mean()), 0.0
        cells = self._cell_moments(video, clip_ids, n_lags)
        for law, (moments, level, _) in zip(self._law().cells(origin), cells, strict=True):
            deviance += np.sum(law.precision * shift_moments(moments, level - origin))
            deviance += law.log_determinant + law.size * np.log(2 * np.pi)
        return float(-deviance / 2)

    def _grids(self) -> list[tuple[int, ...]]:
        return [
            tuple(-(-side // 2**scale) for side in self.grid_) for scale in range(self.n_scales)
        ]

    def _cell_moments(self, video: Array, clip_ids: ArrayLike | None, n_lags: int) -> list[Moments]:
        starts, patch = take_starts(clip_ids, len(video)), self.patch_shape_[1:]
        if ages(starts).max() < n_lags:
            raise ValueError(
                f"n_lags={n_lags} needs at least {n_lags + 1} consecutive frames, but the clip has "
                f"{ages(starts).max() + 1} (n_samples={len(video)}). Pass a longer clip."
            )
        positions = np.array(video.shape[1:3]) - patch + 1
        if (positions < self.grid_).any():
            raise ValueError(
                f"Frames of {video.shape[1:3]} are too small for the model's grid of {self.grid_} "
                f"cells with patches of {patch}. Pass larger frames."
            )
        cells: list[Moments] = []
        for scale, grid in enumerate(self._grids()):
            # A level too small to halve stands in for those above it.
            if scale and (np.array(video.shape[1:3]) // 2 - patch + 1 >= grid).all():
                video = _halved(video)
            positions = np.array(video.shape[1:3]) - patch + 1
            bands = [np.array_split(np.arange(n), k) for n, k in zip(positions, grid, strict=True)]
            for rows, columns in product(*bands):
                cell = video[:, rows[0] : rows[-1] + patch[0], columns[0] : columns[-1] + patch[1]]
                cells.append(window_moments(cell, starts, patch, n_lags))
        if not self.normalize:
            return cells
        mean, variance = _spread(cells[: math.prod(self.grid_)])
        gains = np.append(np.full(len(cells[0][0]) - 1, variance**-0.5), 1)
        return [(m * gains * gains[:, None], (level - mean) * gains[0], n) for m, level, n in cells]

    def _law(self) -> LocalLaw:
        n_lags = self.transition_matrices_.shape[1] / self.means_.shape[1]
        layout = f"patches of {self.patch_shape_}, grid={self.grid_}, n_lags={n_lags:g}"
        layout += f", {len(self.means_)} cells" + ", normalized" * bool(self.normalize)
        cells = map(Dynamics, self.transition_matrices_, self.transition_covariances_)
        return LocalLaw(layout, self.means_, tuple(cells))

    def _with_law(self, law: LocalLaw) -> Self:
        model = copy.copy(self)
        model.means_ = law.means
        model.transition_matrices_, model.transition_covariances_ = map(
            np.array, zip(*law.dynamics, strict=True)
        )
        return model

    def _check_stored(self) -> None:
        check_int("n_scales", self.n_scales)
        n_cells, size = self.means_.shape
        if self.transition_matrices_.shape[1] % size or n_cells != sum(
            map(math.prod, self._grids())
        ):
            raise Damaged("its dynamics do not fit its patches")


def _spread(cells: list[Moments]) -> tuple[float, float]:
    """Return the mean and variance of the cells' pixels."""
    means, variances = np.transpose(
        [(m[0, -1] + level, m[0, 0] - m[0, -1] ** 2) for m, level, _ in cells]
    )
    # The second term gives a flat clip a scale too, well above the rounding of its level.
    return means.mean(), max(variances.mean() + means.var(), 1e-6**2 * np.mean(means**2)) or 1


def _halved(video: Array) -> Array:
    height, width = np.array(video.shape[1:3]) // 2 * 2
    total = video[:, :height:2, :width:2].astype(working_dtype(video.dtype))
    for row, column in ((0, 1), (1, 0), (1, 1)):
        total += video[:, row:height:2, column:width:2]
    return total / 4


def as_pictures(rows: Array, shape: tuple[int, ...]) -> Array:
    """Return ``(n_frames, height, width, channels)``. A flat frame is one row of pixels."""
    if len(shape) > 3 or (len(shape) == 3 and shape[2] > _MAX_CHANNELS):
        raise ValueError(
            f"A patch model needs frames of (height, width) or (height, width, channels), "
            f"with at most {_MAX_CHANNELS} channels; got {shape}. Pass one clip, colour last."
        )
    return rows.reshape(len(rows), *{1: (1, *shape, 1), 2: (*shape, 1), 3: shape}[len(shape)])
