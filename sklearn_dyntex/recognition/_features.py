"""Clips as rows of numbers."""

from collections.abc import Iterable
from typing import Annotated, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from sklearn_dyntex._estimator import Stored
from sklearn_dyntex._statespace.distances.tangent import mean_whitener, tangent_vectors
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex.recognition._base import (
    Cache,
    ClipFitter,
    Clips,
    Options,
    with_shared_parameters,
)


@with_shared_parameters
class TextureFeatures(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClipFitter):
    """Turn each clip into one row of numbers, for any estimator to follow.

    The moments of each cell's space-time patches are mapped to the tangent space at their mean over
    the training clips. Squared distances there approximate the divergences between the models'
    patches, and time and memory grow only in proportion to the number of clips.

    X is a sequence of clips: arrays of any length, or file paths.

    Parameters
    ----------
    estimator : estimator, optional
        A :class:`LocalDynamicTexture`, or a pipeline that ends in one. By default, the default one.
    {fitting}

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_dyntex.datasets import make_fire, make_water
    >>> clips = [make(12, (24, 32), random_state=0) for make in (make_fire, make_water)]
    >>> steps = make_pipeline(TextureFeatures(), LogisticRegression()).fit(clips, ["fire", "water"])
    >>> steps.predict([make_water(9, (24, 32), random_state=1)]).tolist()
    ['water']
    """

    _extremes: Annotated[list[BaseEstimator], Stored("e")]  # the darkest and the brightest model
    _origin: Annotated[float, Stored()]
    _whiten: Annotated[Array, Stored("gmm")]

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        n_jobs: int | None = None,
        *,
        read_params: Options | None = None,
        memory: Cache = None,
    ) -> None:
        self.estimator = estimator
        self.n_jobs = n_jobs
        self.read_params = read_params
        self.memory = memory

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_whiten")

    def _fit(self, X: Clips, y: object) -> Array:
        self._forget()
        models, laws = self._patch_models(X, y)
        levels = [float(law.means.mean()) for law in laws]
        self._extremes = [models[int(pick(levels))] for pick in (np.argmin, np.argmax)]
        self._origin = float(np.mean(levels))
        moments = np.array([law.moments(self._origin) for law in laws])
        self._whiten = mean_whitener(moments)
        return moments

    def _rows(self, moments: Iterable[Array]) -> Array:
        row = np.dtype((float, self._n_features_out))
        # Between nearby Gaussians, the divergence is a quarter of the squared Riemannian distance.
        return np.fromiter((tangent_vectors(one, self._whiten).ravel() / 2 for one in moments), row)

    def fit(self, X: Clips, y: object = None) -> Self:
        """Fit a model to each clip, and find their mean."""
        self._fit(X, y)
        return self

    def fit_transform(self, X: Clips, y: object = None) -> Array:
        """Fit, and return the training clips' rows. Each clip is read once."""
        return self._rows(self._fit(X, y))

    def transform(self, X: Clips) -> Array:
        """Return one row for each clip."""
        check_is_fitted(self)
        laws = self._patch_models(X, known=self._extremes)[1]
        return self._rows(law.moments(self._origin) for law in laws)

    @property
    def _n_features_out(self) -> int:
        n_cells, size, _ = self._whiten.shape
        return n_cells * size * (size + 1) // 2
