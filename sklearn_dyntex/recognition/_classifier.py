"""Classify clips by the distances between their models."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.model_selection import StratifiedKFold
from sklearn.svm import SVC
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from sklearn_dyntex._archive import Damaged, check_labels
from sklearn_dyntex._checks import check_choice, check_int, check_positive
from sklearn_dyntex._estimator import Stored
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex.recognition._base import (
    Cache,
    ClipEstimator,
    Clips,
    Examples,
    Metric,
    Options,
    training_clips,
    with_shared_parameters,
)

_CALIBRATION_FOLDS = 5
# With no clip to hold out, margins of +1 and -1 are read as odds of about 20 to 1.
_UNCALIBRATED = 1.5


@with_shared_parameters
class DynamicTextureClassifier(ClassifierMixin, ClipEstimator):
    """Classify clips by the distances between their models.

    X is a sequence of clips: arrays of any length, or file paths.

    Parameters
    ----------
    {shared}
    method : {"svm", "neighbors"}, default="svm"
        One support vector machine per class on the kernel ``exp(-gamma sqrt(d / median d))``, or
        a vote among the nearest training clips.
    n_neighbors : int, default=1
        The clips that vote, and that `kneighbors` returns.
    C, gamma : float, default=10.0, 1.0
        The machines' penalty, and the kernel's sharpness.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    models_ : list of estimators
        The model of each training clip.

    Examples
    --------
    >>> from sklearn_dyntex.datasets import make_fire, make_water
    >>> clips = [make(12, (24, 32), random_state=0) for make in (make_fire, make_water)]
    >>> classifier = DynamicTextureClassifier().fit(clips, ["fire", "water"])
    >>> classifier.predict([make_water(9, (24, 32), random_state=1)]).tolist()
    ['water']
    """

    classes_: Annotated[Array, Stored("c")]
    _targets: Annotated[Array, Stored("k")]
    _weights: Annotated[Array | None, Stored("lc")]
    _scale: Annotated[float, Stored(optional=True)]

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        metric: Metric = "kl",
        n_jobs: int | None = None,
        *,
        method: Literal["svm", "neighbors"] = "svm",
        n_neighbors: int = 1,
        C: float = 10.0,
        gamma: float = 1.0,
        metric_params: Options | None = None,
        read_params: Options | None = None,
        memory: Cache = None,
    ) -> None:
        self.estimator = estimator
        self.metric = metric
        self.n_jobs = n_jobs
        self.method = method
        self.n_neighbors = n_neighbors
        self.C = C
        self.gamma = gamma
        self.metric_params = metric_params
        self.read_params = read_params
        self.memory = memory

    def fit(self, X: Clips, y: ArrayLike) -> Self:
        """Fit a model to each clip, and learn the labels `y` from their distances."""
        check_choice("method", self.method, ("svm", "neighbors"))
        check_positive("C", self.C)
        check_positive("gamma", self.gamma)
        y = np.asarray(column_or_1d(y, warn=True))
        with _any_classes():
            check_classification_targets(y)
        clips = training_clips(X, y)
        if len(clips) != len(y):
            raise ValueError(
                f"X has {len(clips)} clips, but y has {len(y)} labels. Give one label per clip; "
                "if X is one clip, put it in a list."
            )
        _check_neighbors(self.n_neighbors, len(clips))
        classes, targets = np.unique(y, return_inverse=True)
        if self.method == "neighbors":
            self.models_, self._weights = self._fit_models(clips), None
        elif len(classes) < 2:
            raise ValueError("y has one class, and an SVM needs two. Add clips of another class.")
        else:
            distances = self._fit_distances(clips)
            apart = distances[distances > 0]
            self._scale = float(np.median(apart) / self.gamma**2) if apart.size else 1.0
            kernel = self._kernel((distances + distances.T) / 2)
            sharpness = _calibrate(kernel, targets, self.C)
            self._weights = sharpness * _train_machines(kernel, targets, self.C)
        self.classes_, self._targets = classes, targets
        return self

    def _check_stored(self) -> None:
        check_labels(self._targets, len(self.classes_))
        if self._weights is not None and len(self._weights) != len(self.models_) + 1:
            raise Damaged("its weights do not fit its clips")

    def _law(self) -> Examples:
        return super()._law()._replace(labels=self.classes_[self._targets])

    def _kernel(self, distances: Array) -> Array:
        # A divergence grows like a squared distance, and spans decades. Its root does neither.
        return np.exp(-np.sqrt(distances / self._scale))

    def kneighbors(self, X: Clips, n_neighbors: int | None = None) -> tuple[Array, Array]:
        """Return the distances and indices of each clip's nearest training clips, in order."""
        distances = self._distances(X)
        count = self.n_neighbors if n_neighbors is None else n_neighbors
        _check_neighbors(count, len(self.models_))
        nearest = np.argsort(distances, axis=1, kind="stable")[:, :count]
        return np.take_along_axis(distances, nearest, axis=1), nearest

    def predict_proba(self, X: Clips) -> Array:
        """Return each class's probability: calibrated margins, or the share of the vote."""
        check_is_fitted(self)
        if self._weights is not None:
            return softmax(_margins(self._kernel(self._distances(X)), self._weights), axis=1)
        nearest = self.kneighbors(X)[1]
        # A trace more weight on nearer clips settles a tied vote.
        weights = 1 + 1e-9 * 0.5 ** np.arange(nearest.shape[1])
        return weights @ np.eye(len(self.classes_))[self._targets[nearest]] / weights.sum()

    def predict(self, X: Clips) -> Array:
        """Return the most probable label of each clip."""
        probabilities = self.predict_proba(X)
        return self.classes_[probabilities.argmax(axis=1)]

    def score(self, X: Clips, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the share of the clips whose label is predicted."""
        with _any_classes():
            return super().score(X, y, sample_weight)


@contextmanager
def _any_classes() -> Iterator[None]:
    """One clip per class is usual here, and no sign of a regression problem."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The number of unique classes")
        yield


def _check_neighbors(count: int, n_clips: int) -> None:
    check_int("n_neighbors", count)
    if count > n_clips:
        raise ValueError(f"n_neighbors={count} exceeds the {n_clips} training clips. Lower it.")


def _train_machines(kernel: Array, targets: Array, penalty: float) -> Array:
    """Return a column per class: the weight of each training clip, then the intercept."""
    weights = np.zeros((len(kernel) + 1, targets.max() + 1))
    for label, column in enumerate(weights.T):
        machine = SVC(kernel="precomputed", C=penalty).fit(kernel, targets == label)
        column[machine.support_], column[-1] = machine.dual_coef_[0], machine.intercept_[0]
    return weights


def _margins(kernel: Array, weights: Array) -> Array:
    return kernel @ weights[:-1] + weights[-1]


def _calibrate(kernel: Array, targets: Array, penalty: float) -> float:
    """Return the factor that best turns held-out margins into log-odds."""
    n_folds = min(_CALIBRATION_FOLDS, int(np.bincount(targets).min()))
    if n_folds < 2:
        return _UNCALIBRATED
    truth = np.eye(targets.max() + 1)[targets]
    margins = np.empty_like(truth)
    for train, test in StratifiedKFold(n_folds).split(kernel, targets):
        weights = _train_machines(kernel[np.ix_(train, train)], targets[train], penalty)
        margins[test] = _margins(kernel[np.ix_(test, train)], weights)
    # One imagined mistake keeps a perfect record from claiming certainty.
    truth = (len(truth) * truth + 1 / truth.shape[1]) / (len(truth) + 1)

    def loss(log_factor: float) -> float:
        return -np.sum(truth * log_softmax(np.exp(log_factor) * margins, axis=1))

    return float(np.exp(minimize_scalar(loss, bounds=(-3, 5), method="bounded").x))
