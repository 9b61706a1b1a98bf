"""Chan and Vasconcelos's kernel dynamic texture."""

from collections.abc import Iterator
from itertools import repeat
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from sklearn_dyntex._checks import Seed, check_choice, check_int, check_positive, invalid
from sklearn_dyntex._estimator import Stored
from sklearn_dyntex._frames import Clip, own_copy
from sklearn_dyntex._statespace.learning.closed_form import identify, lagged_design
from sklearn_dyntex._statespace.learning.embedded import order_for_share, useful_order
from sklearn_dyntex._statespace.linalg import (
    RANK_TOLERANCE,
    Array,
    descending_eigh,
    roots,
    squared_norms,
)
from sklearn_dyntex._statespace.pixels.subspace import embed
from sklearn_dyntex._statespace.pixels.tiles import spans, squared_distances, working_dtype
from sklearn_dyntex._statespace.simulate import run, simulate
from sklearn_dyntex._statespace.takes import takes
from sklearn_dyntex.models._base import CHUNK, OneSystemModel
from sklearn_dyntex.models._law import KernelLaw, Screen, Shot

# Steps of Mika's fixed-point iteration for a pre-image.
_PREIMAGE_STEPS = 10


class KernelDynamicTexture(OneSystemModel):
    """Linear dynamics of the kernel principal components of the frames.

    The model of Chan and Vasconcelos, "Classifying Video with Kernel Dynamic Textures" (2007). It
    keeps its training frames, and compares by ``metrics.martin_distance``. A frame is the pre-image
    of a state, which is a blend of a few training frames.

    Parameters
    ----------
    n_components : int, float or None, default=None
        As in :class:`LinearDynamicTexture`. A share of variance is one of the feature space.
    kernel : {"rbf", "linear"}, default="rbf"
        "rbf" is ``exp(-gamma |a - b|^2)``. "linear" gives the linear model's states.
    gamma : float, optional
        By default, 1 over twice the median squared distance between training frames.

    Attributes
    ----------
    n_components_ : int
        The state dimension.
    gamma_ : float or None
        The value in use. None for the linear kernel.
    states_ : ndarray of shape (n_frames, n_components)
        The training frames' states.
    transition_matrix_, transition_covariance_ : ndarray of shape (n_components, n_components)
        A and Q.
    frame_shape_ : tuple of int
        The shape of a training frame.

    Examples
    --------
    >>> from sklearn_dyntex.datasets import make_fire
    >>> model = KernelDynamicTexture(10).fit(make_fire(40, (24, 32), random_state=0))
    >>> model.sample(100, random_state=0).shape
    (100, 24, 32, 3)
    """

    stabilize, center = "moments", True
    gamma_: Annotated[float | None, Stored()]
    states_: Annotated[Array, Stored("tn")]
    transition_matrix_: Annotated[Array, Stored("nn")]
    transition_covariance_: Annotated[Array, Stored("nn")]
    _frames: Annotated[Array, Stored("tp")]
    _gram: Annotated[Array, Stored("tt")]  # of the frames about their mean

    def __init__(
        self,
        n_components: int | float | None = None,
        kernel: Literal["rbf", "linear"] = "rbf",
        gamma: float | None = None,
    ) -> None:
        self.n_components = n_components
        self.kernel = kernel
        self.gamma = gamma

    def _check_params(self) -> None:
        if isinstance(self.n_components, str):
            raise invalid("n_components", self.n_components, "a count, a share of variance or None")
        super()._check_params()
        check_choice("kernel", self.kernel, ("rbf", "linear"))
        if self.gamma is not None:
            check_positive("gamma", self.gamma)

    def fit(self, X: Clip, y: object = None, *, clip_ids: ArrayLike | None = None) -> Self:
        """Learn from one clip. No transition is learned where `clip_ids` changes."""
        frames, starts = self._start_fit(X, clip_ids)
        self._check_order_fits(len(starts), by_pixels=self.kernel == "linear")
        points = embed(frames.rows, min(len(starts) - 1, frames.rows.shape[1])).coordinates
        self._gram, self._frames, self._starts = points @ points.T, own_copy(frames.rows), starts
        distances = self._distances()
        apart = distances[distances > RANK_TOLERANCE * distances.max()]
        usual = 1 / (2 * float(np.median(apart))) if apart.size else 1.0
        self.gamma_ = float(self.gamma or usual) if self.kernel == "rbf" else None
        kernel = self._kernel(distances)
        kernel -= kernel.mean(axis=0)
        energy, vectors = descending_eigh(kernel - kernel.mean(axis=1, keepdims=True))
        order = self.n_components
        if order is None:
            order = min(self._default_order(int(np.sum(~starts))), useful_order(energy))
        elif isinstance(order, float | np.floating):
            order = order_for_share(energy, energy.sum(), float(order)) or len(energy) - 1
        self.n_components_ = order = int(order)
        energy[useful_order(energy) :] = 0
        self.states_ = vectors[:, :order] * np.sqrt(energy[:order])
        dynamics = identify(lagged_design(self.states_, starts, 1), order, "moments", True)
        self.transition_matrix_, self.transition_covariance_ = dynamics
        return self._finish_fit(frames)

    def _kernel(self, distances: Array) -> Array:
        """Return it up to terms that centring removes."""
        return -distances / 2 if self.gamma_ is None else np.expm1(-self.gamma_ * distances)

    def _distances(self, blends: Array | None = None) -> Array:
        """Return the squared distances to each training frame from them all, or from `blends`."""
        products = self._gram if blends is None else blends @ self._gram
        own = np.diag(products) if blends is None else np.sum(products * blends, axis=1)
        return np.maximum(own[:, None] - 2 * products + np.diag(self._gram), 0)

    def _brightest(self) -> float:
        return float(self._frames[0].max())

    def _weights(self) -> Array:
        energy = squared_norms(self.states_.T)
        return self.states_ / np.where(energy > 0, energy, 1)

    def _law(self) -> KernelLaw:
        return KernelLaw(
            self._screen(), self.transition_matrix_, self._frames, self._weights(), self.gamma_
        )

    def _shot(self, states: Array) -> Shot:
        """Return the frames whose features are nearest the states (Mika et al., 1999)."""
        blends = shares = 1 / len(self.states_) + states @ self._weights().T
        if self.gamma_ is not None:
            blends = np.eye(len(self.states_))[cdist(states, self.states_).argmin(axis=1)]
            for _ in range(_PREIMAGE_STEPS):
                pulls = shares * np.exp(-self.gamma_ * self._distances(blends))
                totals = pulls.sum(axis=1, keepdims=True)
                # A state that no frame resembles keeps the best blend so far.
                np.divide(
                    pulls,
                    totals,
                    out=blends,
                    where=totals > np.abs(pulls).max(axis=1, keepdims=True) / 2,
                )
        return Shot(blends, np.zeros(self.n_features_in_, np.float32), self._frames, 0)

    def _floats(self, states: Array) -> Array:
        screen = Screen(self.frame_shape_, working_dtype(self._frames.dtype))
        return screen.render([self._shot(states)], len(states))

    def _run(self, state: Array, n_frames: int) -> Array:
        return simulate(self.transition_matrix_, state, np.zeros((n_frames - 1, len(state))))

    def _states(self, rows: Array) -> Array:
        usual = self._kernel(self._distances()).mean(axis=0)
        return (self._kernel(squared_distances(rows, self._frames)) - usual) @ self._weights()

    def transform(self, X: Clip) -> Array:
        """Return each frame's kernel principal components: ``(n_frames, n_components_)``."""
        return self._states(self._rows_of(X))

    def inverse_transform(self, Z: ArrayLike) -> Array:
        """Return the pre-images of the states `Z`, as floats in the training frame shape."""
        return self._floats(self._check_states(Z))

    def score_samples(self, X: Clip, *, clip_ids: ArrayLike | None = None) -> Array:
        """Return minus the mean squared error of predicting each frame from the one before."""
        rows, starts = self._takes(X, clip_ids)
        states = np.roll(self._states(rows), 1, axis=0) @ self.transition_matrix_.T
        states[starts] = 0
        errors = (
            self._floats(states[part]).reshape(-1, rows.shape[1]) - rows[part]
            for part in spans(len(rows), 32)
        )
        return -np.concatenate([np.mean(error**2, axis=1, dtype=float) for error in errors])

    def score(
        self,
        X: Clip,
        y: object = None,
        *,
        clip_ids: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        """Return the mean of `score_samples`. Pixels have no likelihood under this model."""
        return super().score(X, clip_ids=clip_ids, sample_weight=sample_weight)

    def forecast(self, X: Clip, n_frames: int) -> Array:
        """Return the pre-images of the `n_frames` states expected to follow the clip `X`."""
        check_int("n_frames", n_frames)
        return self._floats(self._run(self._states(self._rows_of(X)[-1:])[0], n_frames + 1)[1:])

    def reconstruct(self, X: Clip, *, clip_ids: ArrayLike | None = None) -> Array:
        """Return the noise-free run from the first frame of `X`, or of each take, as floats."""
        rows, starts = self._takes(X, clip_ids)
        firsts = zip(self._states(rows[starts]), takes(starts), strict=True)
        return self._floats(np.vstack([self._run(x, take.stop - take.start) for x, take in firsts]))

    def _shots(self, random_state: Seed) -> Iterator[Shot]:
        rng, _ = self._sampling_rngs(random_state, False)
        gain = roots(self.transition_covariance_)[0]
        drives = (rng.standard_normal((CHUNK // 4, len(gain))) @ gain.T for _ in repeat(None))
        return map(self._shot, run(self.transition_matrix_, rng.choice(self.states_), drives))

    def sample(self, n_samples: int, *, random_state: Seed = None) -> Array:
        """Synthesize `n_samples` frames in the training frame shape and dtype."""
        return self._sample(self._shots(random_state), n_samples, None)

    def stream(self, *, random_state: Seed = None) -> Iterator[Array]:
        """Yield the frames of `sample` one by one, without end, in constant memory."""
        shots = self._shots(random_state)
        return self._screen().stream(shots)
