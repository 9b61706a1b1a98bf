"""Which pixels of a clip show which texture."""

import math
from typing import Annotated, Self

import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from sklearn_dyntex._archive import check_labels
from sklearn_dyntex._checks import Seed, check_int, make_rng
from sklearn_dyntex._estimator import Stored
from sklearn_dyntex._frames import Clip, FrameEstimator, Frames, training_frames
from sklearn_dyntex._statespace.distances.tangent import mean_whitener, tangent_vectors
from sklearn_dyntex._statespace.learning.embedded import principal_axes
from sklearn_dyntex._statespace.linalg import Array, squared_norms
from sklearn_dyntex._statespace.pixels import regions
from sklearn_dyntex._statespace.pixels.cells import shrunk
from sklearn_dyntex.models._local import LocalDynamicTexture, as_pictures

# Frames are averaged down to this many values, which is enough to outline regions.
_VALUES = 2 * 72**2
# The directions of the tangent space that are kept, and the most regions that are looked for.
_N_FEATURES, _MOST_REGIONS = 12, 8
# Squared distances below this are one texture: a tenth more contrast throughout.
_ALIKE = 0.5


class TextureSegmenter(FrameEstimator):
    """Divide the frame of one clip into regions that each show one texture.

    Each pixel is described by its colour and by the covariance of its space-time patches, in the
    tangent space at their mean. Descriptions spread between neighbours as far as those move
    together, and are then grouped by k-means. A region need not be connected, and all that
    stands wholly still is one.

    Parameters
    ----------
    n_regions : int, optional
        The number of textures. By default it is found from the clip, up to 8.
    random_state : int, RandomState or Generator, optional
        Seeds k-means.

    Attributes
    ----------
    labels_ : ndarray of shape (height, width)
        The region of each pixel, numbered in order of appearance.
    n_regions_ : int
        The number of regions. It is below `n_regions` if the clip has fewer kinds of pixel.
    estimators_ : list of LocalDynamicTexture
        The model of each region. That of a large frame describes it at a reduced size.
    frame_shape_ : tuple of int
        The shape of a training frame.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_dyntex.datasets import make_fire, make_water
    >>> halves = [make(30, (16, 16), random_state=0) for make in (make_fire, make_water)]
    >>> TextureSegmenter(2, random_state=0).fit(np.concatenate(halves, axis=2)).labels_[8, [4, 28]]
    array([0, 1])
    """

    labels_: Annotated[Array, Stored("hw")]
    n_regions_: Annotated[int, Stored("k")]
    estimators_: Annotated[list[LocalDynamicTexture], Stored("k")]
    _whiten: Annotated[Array, Stored("mm")]
    _axes: Annotated[Array, Stored("nd")]
    _centres: Annotated[Array, Stored("kf")]

    def __init__(self, n_regions: int | None = None, random_state: Seed = None) -> None:
        self.n_regions = n_regions
        self.random_state = random_state

    def fit(self, X: Clip, y: object = None) -> Self:
        """Find the regions of one clip, of shape ``(n_frames, height, width)`` or with colours."""
        check_int("n_regions", self.n_regions, optional=True)
        frames = training_frames(self._forget(), X)
        video = _small(frames)
        if (self.n_regions or 1) > (n_pixels := math.prod(video.shape[1:3])):
            raise ValueError(
                f"n_regions={self.n_regions} exceeds the {n_pixels} pixels in use. Lower it."
            )
        moments, spreads = regions.block_moments(video)
        spreads = spreads.reshape(-1, *spreads.shape[2:])
        self._whiten = mean_whitener(spreads[:: max(len(spreads) // 256, 1)])
        vectors = tangent_vectors(spreads, self._whiten)
        self._axes = principal_axes(vectors - vectors.mean(axis=0), _N_FEATURES)
        features = self._smoothed(vectors.reshape(*moments.shape[:2], -1), video)
        self._centres = self._group(features.reshape(n_pixels, -1))
        kept = list(dict.fromkeys(self._labels(features, frames.shape).ravel().tolist()))
        self._centres, self.n_regions_ = self._centres[kept], len(kept)
        self.labels_, blocks = (
            self._labels(features, frames.shape),
            self._labels(features, moments.shape),
        )
        template = LocalDynamicTexture(regions.PATCH, n_lags=regions.N_LAGS, grid=1).fit(
            np.pad(video[:3], ((0, 0), (0, 1), (0, 1), (0, 0)))
        )
        shares = np.equal.outer(range(len(kept)), blocks) + 1e-9
        pooled = np.tensordot(shares / shares.sum(axis=(1, 2), keepdims=True), moments)
        self.estimators_ = [
            template._with_law(template._law().with_moments(m[None], 0)) for m in pooled
        ]
        self.frame_shape_ = frames.shape
        return self

    def _smoothed(self, vectors: Array, video: Array) -> Array:
        motion = regions.enlarged(vectors @ self._axes.T, video.shape[1:], 0)
        return regions.smoothed(np.dstack([motion, regions.moving_colours(video)]), video)

    def _group(self, points: Array) -> Array:
        """Return the centres. Where a picture only changes smoothly, k times the error is level."""
        seed, best = int(make_rng(self.random_state).integers(2**31)), (np.inf, points[:1])
        some = points[:: max(len(points) // 2000, 1) | 1]
        distinct = len(np.unique(some.round(3), axis=0))
        for count in [self.n_regions] if self.n_regions else range(1, _MOST_REGIONS + 1):
            with threadpool_limits(1, user_api="openmp"):
                found = KMeans(min(count, distinct), n_init=3, random_state=seed).fit(some)
            if (cost := count * (found.inertia_ / len(some) + _ALIKE)) < best[0]:
                best = cost, found.cluster_centers_
        return best[1]

    def _labels(self, features: Array, shape: tuple[int, ...]) -> Array:
        distances = squared_norms(features[:, :, None] - self._centres)
        return regions.enlarged(distances, shape if len(shape) > 1 else (1, *shape), 1).argmin(
            axis=2
        )

    def _brightest(self) -> float:
        return max(float(model.means_.max()) for model in self.estimators_)

    def _check_stored(self) -> None:
        check_labels(self.labels_, self.n_regions_)

    def predict(self, X: Clip) -> Array:
        """Return the region of each pixel of another clip, whose frames have the same shape."""
        video = _small(Frames(self._rows_of(X), self.frame_shape_))
        vectors = tangent_vectors(regions.block_moments(video)[1], self._whiten)
        return self._labels(self._smoothed(vectors, video), self.frame_shape_)

    def fit_predict(self, X: Clip, y: object = None) -> Array:
        """Fit, and return `labels_`."""
        return self.fit(X).labels_

    def score(self, X: Clip, y: object = None) -> float:
        """Return the mean log-likelihood of a patch of `X`, under the model of its region."""
        video = _small(Frames(self._rows_of(X), self.frame_shape_))
        moments, _ = regions.block_moments(video)
        labels = regions.enlarged(self.labels_[..., None], moments.shape, 0)[..., 0]
        laws = [model._law().cells(0)[0] for model in self.estimators_]
        deviances = [
            np.sum(moments * law.precision, axis=(2, 3)) + law.log_determinant for law in laws
        ]
        deviance = np.take_along_axis(np.array(deviances), labels[None], 0).mean()
        return float(-(deviance + laws[0].size * np.log(2 * np.pi)) / 2)


def _small(frames: Frames) -> Array:
    video = as_pictures(*frames)
    if len(video) <= regions.N_LAGS:
        raise ValueError(
            f"TextureSegmenter needs at least {regions.N_LAGS + 1} frames, but X has {len(video)} "
            f"(n_samples={len(video)}). Pass a longer clip."
        )
    return shrunk(video, _VALUES // min(video.shape[3], 2))
