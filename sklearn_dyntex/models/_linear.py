"""Doretto's linear dynamic texture."""

from dataclasses import replace
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sklearn_dyntex._checks import check_int, is_int
from sklearn_dyntex._estimator import Stored
from sklearn_dyntex._frames import Clip, matching_frames, take_starts
from sklearn_dyntex._statespace.dynamics import (
    Dynamics,
    hold_contrast,
    limit_noise_rank,
    stationary_covariance,
)
from sklearn_dyntex._statespace.incremental import Summary, absorb, summarize
from sklearn_dyntex._statespace.learning.closed_form import Stabilize, identify, lagged_design
from sklearn_dyntex._statespace.learning.embedded import (
    held_out_noise,
    noise_floor,
    order_for_share,
    useful_order,
)
from sklearn_dyntex._statespace.learning.order import Order
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.pixels.tiles import TILE, project, spans, working_dtype
from sklearn_dyntex.models._base import DEFAULT_ORDER
from sklearn_dyntex.models._gaussian import NoiseDrivenModel, Subspace
from sklearn_dyntex.models._law import GaussianLaw

# partial_fit tracks this many spare components, so that one that starts weak can still rise.
_SPARE = 30
# It takes in this many frames at a time, or a tile's worth of tiny ones.
_PIECE = 128


def _last(clip_ids: ArrayLike | None) -> object:
    return None if clip_ids is None else np.asarray(clip_ids)[-1]


class LinearDynamicTexture(NoiseDrivenModel):
    """A clip as the output of a linear system driven by Gaussian noise.

    The closed-form model of Doretto, Chiuso, Wu and Soatto, "Dynamic Textures" (2003)::

        x[t+1] = A x[t] + v[t],        v ~ N(0, Q)
        y[t]   = mean + C x[t] + w[t], w ~ N(0, noise_variance I)

    Parameters
    ----------
    n_components : int, float, "cv" or None, default=None
        The state dimension. A float in (0, 1) is the share of variance to keep. "cv" takes the
        order with the best likelihood on held-out frames. None takes 50, or fewer for a short
        or plain clip.
    stabilize : {"moments", "relocate"} or None, default="moments"
        "moments" matches the states' covariance and lag correlation, which is stable and holds
        the contrast. "relocate" takes least squares and moves unstable poles to radius 0.99.
        None leaves least squares as the paper prints it.
    center : bool, default=True
        Whether to subtract the mean frame.
    n_lags : int, default=1
        The number of past states that the next one depends on.
    noise_rank : int, optional
        The number of independent noises that drive the states (the paper's n_v). All, if None.

    Attributes
    ----------
    n_components_ : int
        The state dimension.
    frame_shape_ : tuple of int
        The shape of a training frame.
    mean_ : ndarray of shape (n_features,)
        The mean frame, flat.
    components_ : ndarray of shape (n_components, n_features)
        The basis C', in orthonormal rows.
    transition_matrix_, transition_covariance_ : ndarray of shape (size, size)
        A and Q, with ``size = n_components_ * n_lags``. Several lags are stacked, newest first.
    noise_variance_ : float
        The variance per pixel outside the basis, measured on held-out training frames.
    states_ : ndarray of shape (n_frames, n_components)
        The training frames' states. `partial_fit` keeps at most 256 of them.
    singular_values_, explained_variance_ratio_ : ndarray of shape (n_components,)
        Each component's strength, and its share of the clip's variance.
    cv_results_ : dict
        Only with ``n_components="cv"``: "n_components" and their "mean_test_score".
    n_features_in_, n_samples_seen_ : int
        The flattened size of a frame, and the number of training frames.

    Examples
    --------
    >>> from sklearn_dyntex import LinearDynamicTexture
    >>> from sklearn_dyntex.datasets import make_water
    >>> clip = make_water(60, (24, 32), random_state=0)
    >>> LinearDynamicTexture(n_components=20).fit(clip).sample(500, random_state=0).shape
    (500, 24, 32, 3)
    """

    __metadata_request__partial_fit: ClassVar = {"clip_ids": True}
    # What `partial_fit` needs to go on.
    _summary: Annotated[Summary, Stored(optional=True)]
    _spare: Annotated[Array, Stored("sp", optional=True)]
    _last_id: Annotated[object, Stored(optional=True)]

    def __init__(
        self,
        n_components: Order = None,
        *,
        stabilize: Stabilize = "moments",
        center: bool = True,
        n_lags: int = 1,
        noise_rank: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.stabilize = stabilize
        self.center = center
        self.n_lags = n_lags
        self.noise_rank = noise_rank

    def _check_params(self) -> None:
        super()._check_params()
        check_int("n_lags", self.n_lags)
        check_int("noise_rank", self.noise_rank, optional=True)
        order = self.n_components
        if is_int(order) and self.noise_rank is not None and self.noise_rank > order:
            raise ValueError(
                f"noise_rank={self.noise_rank} exceeds n_components={order}. Lower noise_rank."
            )

    def _n_lags(self) -> int:
        return self.n_lags

    def _frames_needed(self) -> tuple[int, str]:
        return self.n_lags + 1, f"Learning motion with n_lags={self.n_lags}"

    def _estimate(self, states: Array, starts: Array) -> Dynamics:
        return self._from_design(lagged_design(states, starts, self.n_lags), states.shape[1])

    def _from_design(self, design: Array, order: int) -> Dynamics:
        full = identify(design, order, self.stabilize, self.center)
        if self.noise_rank is None:
            return full
        limited = limit_noise_rank(full, self.noise_rank)
        target = stationary_covariance(full) if self.stabilize == "moments" else None
        return limited if target is None else hold_contrast(limited, target, order)

    def _find_subspace(self, X: Clip, clip_ids: ArrayLike | None) -> Subspace:
        found = super()._find_subspace(X, clip_ids)
        self._last_id = _last(clip_ids)
        return found

    def _law(self) -> GaussianLaw:
        order = self.n_components_
        return replace(super()._law(), noise_rank=min(self.noise_rank or order, order))

    def partial_fit(self, X: Clip, y: object = None, *, clip_ids: ArrayLike | None = None) -> Self:
        """Learn from the next frames of a clip, in memory that does not grow with its length.

        The chunk continues the previous one, unless `clip_ids` changes between the two. The
        order grows with the frames seen until it reaches `n_components`.

        Parameters
        ----------
        X : array-like of shape (n_frames, ...)
            The next frames. The first chunk needs more than `n_lags` of them.
        y : ignored
        clip_ids : array-like of shape (n_frames,), optional
            The take of each frame.

        Returns
        -------
        self
        """
        if isinstance(self.n_components, str):
            raise ValueError(
                f"partial_fit cannot use n_components={self.n_components!r}, since it keeps no "
                "frames to validate on. Give an integer, a share of variance or None."
            )
        first = not self.__sklearn_is_fitted__()
        if first:
            frames, starts = self._start_fit(X, clip_ids)
            self._check_order_fits(np.inf)
            self._open_stream(frames.rows)
            rows = frames.rows
        else:
            self._check_params()
            rows = matching_frames(self, X)
            self._resume_stream()
            starts = take_starts(clip_ids, len(rows))
            # An id is only known to continue a take if the last chunk ended on the same one.
            starts[0] = clip_ids is not None and np.asarray(clip_ids)[0] != self._last_id
        self._last_id = _last(clip_ids)
        for piece in spans(len(rows), max(_PIECE, TILE // rows.shape[1])):
            self._absorb(rows[piece], starts[piece])
        return self._finish_fit(frames) if first else self

    def _open_stream(self, rows: Array) -> None:
        self.mean_ = (rows[0] * self.center).astype(working_dtype(rows.dtype))
        self.components_ = np.zeros((1, rows.shape[1]), self.mean_.dtype)
        self._spare, nothing = self.components_[:0], np.zeros((0, 1))
        self._summary = Summary(0, 0, np.zeros(1), np.zeros((0, self.n_lags + 2)), nothing, nothing)

    def _resume_stream(self) -> None:
        if self._energy is None:
            raise ValueError(
                "An edited model no longer describes its training frames, so it cannot learn "
                "more. Call partial_fit on the original, then edit again."
            )
        if len(self.transition_matrix_) != self.n_components_ * self.n_lags:
            raise ValueError("n_lags has changed since the last fit. Call fit to start afresh.")
        if not hasattr(self, "_summary"):
            self._summary = summarize(self.states_, self._starts, self.n_lags, self._energy)
            self._spare = self.components_[:0]

    def _absorb(self, rows: Array, starts: Array) -> None:
        n_old, n_features = self._summary.n_frames, rows.shape[1]
        n_seen, request = n_old + len(rows), self.n_components
        most = min(n_seen - 1, n_features)
        wanted = request if is_int(request) else max(DEFAULT_ORDER, len(self.components_))
        if n_old:
            # The model has not seen these frames yet, so they are held out. Later chunks meet a
            # better basis and weigh more.
            outside = project(rows, self.mean_, self.components_)[1].mean()
            noise = outside / max(n_features - self.n_components_, 1)
            noise += (n_old / n_seen) ** 2 * (self.noise_variance_ - noise)
        summary, self.mean_, basis, fresh = absorb(
            self._summary,
            self.mean_,
            np.vstack([self.components_, self._spare]),
            rows,
            starts,
            min(wanted + _SPARE, n_seen - self.center, n_features),
            self.center,
        )
        energy = summary.singular**2
        if request is None:
            wanted = min(self._default_order(n_seen - self.n_lags), useful_order(energy))
        elif not is_int(request):
            wanted = order_for_share(energy, summary.energy, float(request)) or len(energy)
        order = min(wanted, most)
        if not n_old:
            noise = held_out_noise(fresh, order, self.center)[-1]
        self._summary, self.components_, self._spare = summary, basis[:order], basis[order:]
        visible = np.append(np.tile(np.arange(len(basis)) < order, self.n_lags + 1), True)
        if summary.design[:, -1].any():
            dynamics = self._from_design(summary.design[:, visible], order)
        else:  # The takes so far were all too short to hold a transition.
            dynamics = Dynamics(*np.zeros((2, order * self.n_lags, order * self.n_lags)))
        noise = max(noise, noise_floor(summary.energy, n_seen))
        self._set_motion(dynamics, summary.states[:, :order], noise)
        self._set_spectrum(summary.singular[:order], summary.energy)
        self._sensor_variance, self.n_samples_seen_ = 0.0, n_seen
        self._starts = np.ones(len(summary.states), bool)

    def _n_parameters(self) -> int:
        order, n_features = self.n_components_, self.n_features_in_
        rank = min(self.noise_rank or order, order)
        # A rotation of the basis can be undone in A and Q, so only its span counts.
        subspace = order * (n_features - order)
        noise = order * rank - rank * (rank - 1) // 2 + 1
        return self.center * n_features + subspace + self.n_lags * order**2 + noise

    def aic(self, X: Clip, *, clip_ids: ArrayLike | None = None) -> float:
        """Return Akaike's information criterion on `X`. Lower is better."""
        scores = self.score_samples(X, clip_ids=clip_ids)
        return float(2 * self._n_parameters() - 2 * scores.sum())

    def bic(self, X: Clip, *, clip_ids: ArrayLike | None = None) -> float:
        """Return the Bayesian information criterion on `X`, a sample per frame. Lower is better."""
        scores = self.score_samples(X, clip_ids=clip_ids)
        return float(np.log(len(scores)) * self._n_parameters() - 2 * scores.sum())
