"""A mixture of dynamic textures over clips."""

from typing import Annotated, Self

import numpy as np
from scipy.special import logsumexp, softmax
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted

from sklearn_dyntex._archive import Damaged, check_labels
from sklearn_dyntex._checks import Seed, make_rng
from sklearn_dyntex._estimator import Stored
from sklearn_dyntex._statespace.linalg import Array, Rng
from sklearn_dyntex._statespace.pixels.patches import PatchLaw, patch_rates, regression_law
from sklearn_dyntex._steps import steps_of
from sklearn_dyntex.models._law import LocalLaw
from sklearn_dyntex.models._local import LocalDynamicTexture
from sklearn_dyntex.recognition._base import (
    Cache,
    ClipFitter,
    Clips,
    Options,
    as_clips,
    check_clusters,
    with_shared_parameters,
)

# The clips whose divergences tell in how many ways clips differ, and the neighbours of each.
_SURVEYED, _NEIGHBOURS = 300, 5
# Starts of EM, the most rounds of each, and the gain per clip below which it stops.
_STARTS, _MOST_ROUNDS, _SETTLED = 8, 50, 1e-3
# A divergence below this is rounding.
_NOTHING = 1e-9

_Cells = list[list[PatchLaw]]


@with_shared_parameters
class DynamicTextureMixture(ClusterMixin, ClipFitter):
    """A mixture of patch models over clips, by EM: after Chan and Vasconcelos (2008).

    A clip's patches are far from independent, and clips of one kind differ by more than chance.
    Taken at face value, their likelihood would make every assignment certain. So each cluster
    learns what its clips' patches are worth, from how far those clips lie from its model.

    X is a sequence of clips: arrays of any length, or file paths.

    Parameters
    ----------
    n_clusters : int, default=2
        The number of textures. `bic` compares several.
    random_state : int, RandomState or Generator, optional
        Seeds the starts of EM.
    estimator : estimator, optional
        A :class:`LocalDynamicTexture`, or a pipeline that ends in one. By default, one with
        ``normalize=True``, since clips would otherwise be grouped by their exposure.
    {fitting}

    Attributes
    ----------
    estimators_ : list of LocalDynamicTexture
        The model of each cluster, in order of first appearance.
    weights_ : ndarray of shape (n_clusters,)
        Their shares of the clips.
    labels_ : ndarray of shape (n_clips,)
        The likeliest cluster of each training clip.

    Examples
    --------
    >>> from sklearn_dyntex.datasets import make_fire, make_water
    >>> makers = [make_fire, make_water] * 2
    >>> clips = [make(12, (24, 32), random_state=seed) for seed, make in enumerate(makers)]
    >>> DynamicTextureMixture(2, random_state=0).fit_predict(clips)
    array([0, 1, 0, 1])
    """

    estimators_: Annotated[list[BaseEstimator], Stored("c")]
    weights_: Annotated[Array, Stored("c")]
    labels_: Annotated[Array, Stored("k")]
    _spreads: Annotated[Array, Stored("c")]  # the mean divergence of each cluster's clips
    _dimension: Annotated[float, Stored()]  # the number of ways in which clips differ
    _strong: Annotated[float, Stored()]  # and of those in which they differ much

    def __init__(
        self,
        n_clusters: int = 2,
        random_state: Seed = None,
        *,
        estimator: BaseEstimator | None = None,
        n_jobs: int | None = None,
        read_params: Options | None = None,
        memory: Cache = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.random_state = random_state
        self.estimator = estimator
        self.n_jobs = n_jobs
        self.read_params = read_params
        self.memory = memory

    def _default_model(self) -> BaseEstimator:
        return LocalDynamicTexture(normalize=True)

    def fit(self, X: Clips, y: object = None) -> Self:
        """Fit a model to each clip, and pool them into one for each cluster."""
        clips = as_clips(X)
        check_clusters(self.n_clusters, len(clips))
        self._forget()
        models, laws = self._patch_models(clips)
        origin, rng = float(laws[0].means.mean()), make_rng(self.random_state)
        cells = [law.cells(origin) for law in laws]
        self._dimension, self._strong = _dimensions(cells)
        shares = max(
            (self._climb(cells, self._start(cells, rng)) for _ in range(_STARTS)),
            key=lambda found: found[0],
        )[1]
        labels = shares.argmax(axis=1)
        shares = shares[:, list(dict.fromkeys([*labels, *range(self.n_clusters)]))]
        moments, template = (
            np.array([[cell.moments for cell in clip] for clip in cells]),
            steps_of(models[0])[-1],
        )
        self.estimators_ = [
            template._with_law(laws[0].with_moments(pooled, origin))
            for pooled in _pooled(moments, shares)
        ]
        divergences = self._divergences(laws)
        self._weigh(divergences, shares)
        self.labels_ = self._log_joint(divergences).argmax(axis=1)
        return self

    def _start(self, cells: _Cells, rng: Rng) -> Array:
        """Give each clip to the nearest of some that lie far apart, as k-means++ does."""
        nearest, columns = np.ones(len(cells)), []
        for _ in range(self.n_clusters):
            seed = cells[rng.choice(len(cells), p=nearest / nearest.sum())]
            columns.append(np.maximum(patch_rates(cells, [seed])[:, 0], _NOTHING))
            nearest = np.sqrt(np.min(columns, axis=0))
        return np.eye(self.n_clusters)[np.argmin(columns, axis=0)]

    def _climb(self, cells: _Cells, shares: Array) -> tuple[float, Array]:
        """Run EM from some shares of each clip in each cluster. Return the score and the shares."""
        moments, size, score = (
            np.array([[cell.moments for cell in clip] for clip in cells]),
            cells[0][0].size,
            -np.inf,
        )
        for _ in range(_MOST_ROUNDS):
            centres = [
                [regression_law(cell, size) for cell in pooled]
                for pooled in _pooled(moments, shares)
            ]
            divergences = np.maximum(patch_rates(cells, centres), 0)
            self._weigh(divergences, shares)
            joint = self._log_joint(divergences)
            before, score, shares = score, logsumexp(joint, axis=1).mean(), softmax(joint, axis=1)
            if score - before < _SETTLED:
                break
        return score, shares

    def _weigh(self, divergences: Array, shares: Array) -> None:
        sums, counts = np.sum(shares * divergences, axis=0), shares.sum(axis=0)
        # One imagined clip of the usual spread keeps a cluster of one from claiming certainty.
        usual = max(sums.sum() / max(len(shares) - len(sums), 1), _NOTHING)
        self._spreads, self.weights_ = (
            (sums + usual) / np.maximum(counts, 1),
            (counts + _NOTHING) / len(shares),
        )

    def _divergences(self, laws: list[LocalLaw]) -> Array:
        origin = float(laws[0].means.mean())
        centres = [model._law().cells(origin) for model in self.estimators_]
        return np.maximum(patch_rates([law.cells(origin) for law in laws], centres), 0)

    def _log_joint(self, divergences: Array) -> Array:
        """A divergence is a squared distance, so this is a round Gaussian of `_dimension` axes."""
        misfit = divergences / self._spreads + np.log(self._spreads)
        return np.log(self.weights_) - self._dimension / 2 * misfit

    def _joint_of(self, X: Clips) -> Array:
        check_is_fitted(self, "labels_")
        return self._log_joint(self._divergences(self._patch_models(X, known=self.estimators_)[1]))

    def _check_stored(self) -> None:
        check_labels(self.labels_, len(self.weights_))
        if min(self.weights_.min(), self._spreads.min()) <= 0:
            raise Damaged("its weights are not positive")

    def predict_proba(self, X: Clips) -> Array:
        """Return the probability of each cluster for each clip."""
        # Clusters part along the strong ways, where clips scatter more than a round Gaussian says.
        return softmax(self._joint_of(X) * self._strong / self._dimension, axis=1)

    def predict(self, X: Clips) -> Array:
        """Return the likeliest cluster of each clip."""
        return self._joint_of(X).argmax(axis=1)

    def score(self, X: Clips, y: object = None) -> float:
        """Return the mean log-likelihood of a clip. It compares fits to the same training clips."""
        return float(logsumexp(self._joint_of(X), axis=1).mean())

    def bic(self, X: Clips) -> float:
        """Return the Bayesian information criterion on `X`. Lower is better."""
        scores = logsumexp(self._joint_of(X), axis=1)
        n_parameters = len(self.weights_) * (self._dimension + 2) - 1
        return float(n_parameters * np.log(len(scores)) - 2 * scores.sum())


def _pooled(moments: Array, shares: Array) -> Array:
    shares = shares + _NOTHING
    return np.tensordot(shares / shares.sum(axis=0), moments, (0, 0))


def _dimensions(cells: _Cells) -> tuple[float, float]:
    """Estimate in how many ways clips differ, and in how many they differ much.

    The first is Levina and Bickel's (2004) count, from near distances. The second is
    Satterthwaite's, which takes all the divergences to be chi-squared.
    """
    some = cells[:: -(-len(cells) // _SURVEYED)]
    if len(some) < 3:
        return 1.0, 1.0
    rates = patch_rates(some, some)
    apart = np.sort(np.maximum(rates + rates.T, _NOTHING), axis=1)[:, 1:]
    nearest = apart[:, :_NEIGHBOURS]
    growth = np.log(nearest[:, -1:] / nearest[:, :-1]).mean() / 2
    count = float(np.clip(1 / max(growth, _NOTHING), 1, len(some)))
    return count, float(np.clip(2 * apart.mean() ** 2 / max(apart.var(), _NOTHING), 1, count))
