"""Doretto's linear dynamic texture."""

import warnings
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from sklearn_dyntex._checks import Seed, check_choice, check_int, check_number, is_int, make_rng
from sklearn_dyntex._estimator import Stored
from sklearn_dyntex._frames import Clip, Frames, split_mask, take_starts
from sklearn_dyntex._statespace.dynamics import (
    Dynamics,
    hold_contrast,
    limit_noise_rank,
    stationary_covariance,
)
from sklearn_dyntex._statespace.incremental import Summary, absorb, summarize
from sklearn_dyntex._statespace.learning.closed_form import Stabilize, identify, lagged_design
from sklearn_dyntex._statespace.learning.em import maximize_likelihood
from sklearn_dyntex._statespace.learning.embedded import (
    held_out_noise,
    noise_floor,
    order_for_share,
    total_energy,
    useful_order,
)
from sklearn_dyntex._statespace.learning.n4sid import n4sid
from sklearn_dyntex._statespace.learning.order import Order, embedded_system
from sklearn_dyntex._statespace.linalg import Array, squared_norms
from sklearn_dyntex._statespace.pixels.masked import complete
from sklearn_dyntex._statespace.pixels.tiles import TILE, project, spans, working_dtype
from sklearn_dyntex.models._base import DEFAULT_ORDER, weighted_mean
from sklearn_dyntex.models._gaussian import NoiseDrivenModel, Subspace
from sklearn_dyntex.models._inpainting import inpaint, masked_densities, warn_of_unseen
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
    solver : {"svd", "em", "n4sid"}, default="svd"
        "svd" is the closed form, which takes the projected frames for the states, so that sensor
        noise damps its poles. "em" goes on from it to the maximum likelihood. "n4sid" is subspace
        identification, which is free of that bias in one step, but needs a long clip.
    max_iter : int, default=100
        The most rounds of EM. Running out gives a ``ConvergenceWarning``.
    tol : float, default=1e-3
        EM stops once a round adds less than this to the log-likelihood per frame.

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
        The variance per pixel outside the basis, measured on held-out training frames. For "em" it
        is the likeliest on the training frames, which is lower.
    states_ : ndarray of shape (n_frames, n_components)
        The training frames' states. `partial_fit` keeps at most 256 of them.
    singular_values_, explained_variance_ratio_ : ndarray of shape (n_components,)
        Each component's strength, and its share of the clip's variance.
    n_iter_ : int
        The rounds of EM, or 1.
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
    __metadata_request__fit: ClassVar = {"mask": True}
    __metadata_request__score: ClassVar = {"mask": True}
    n_iter_: Annotated[int, Stored()]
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
        solver: Literal["svd", "em", "n4sid"] = "svd",
        max_iter: int = 100,
        tol: float = 1e-3,
    ) -> None:
        self.n_components = n_components
        self.stabilize = stabilize
        self.center = center
        self.n_lags = n_lags
        self.noise_rank = noise_rank
        self.solver = solver
        self.max_iter = max_iter
        self.tol = tol

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"n_iter_": 1} | state if "states_" in state else state)

    def _check_params(self) -> None:
        super()._check_params()
        check_int("n_lags", self.n_lags)
        check_choice("solver", self.solver, ("svd", "em", "n4sid"))
        check_int("max_iter", self.max_iter)
        check_number("tol", self.tol, 0)
        check_int("noise_rank", self.noise_rank, optional=True)
        order = self.n_components
        if is_int(order) and self.noise_rank is not None and self.noise_rank > order:
            raise ValueError(
                f"noise_rank={self.noise_rank} exceeds n_components={order}. Lower noise_rank."
            )

    def _n_lags(self) -> int:
        return self.n_lags

    def _frames_needed(self) -> tuple[int, str]:
        if self.solver == "n4sid":
            return 2 * self.n_lags + 1, f"N4SID with n_lags={self.n_lags}"
        return self.n_lags + 1, f"Learning motion with n_lags={self.n_lags}"

    def _estimate(self, states: Array, starts: Array) -> Dynamics:
        return self._from_design(lagged_design(states, starts, self.n_lags), states.shape[1])

    def _from_design(self, design: Array, order: int) -> Dynamics:
        return self._limited(identify(design, order, self.stabilize, self.center), order)

    def _limited(self, full: Dynamics, order: int) -> Dynamics:
        if self.noise_rank is None:
            return full
        limited = limit_noise_rank(full, self.noise_rank)
        target = stationary_covariance(full) if self.stabilize == "moments" else None
        return limited if target is None else hold_contrast(limited, target, order)

    def fit(
        self,
        X: Clip,
        y: object = None,
        *,
        clip_ids: ArrayLike | None = None,
        mask: ArrayLike | None = None,
    ) -> Self:
        """Learn the model from one clip.

        Parameters
        ----------
        X : array-like of shape (n_frames, ...), or iterable of frames
            The clip, with time on axis 0. Frames may be flat or of any rank.
        y : ignored
        clip_ids : array-like of shape (n_frames,), optional
            Marks several takes of one texture. No transition is learned where the id changes.
        mask : array-like of bool, optional
            True where a pixel is unknown: of shape ``(n_frames,)``, ``(n_frames, height, width)``
            or that of `X`. Values there are never read. A masked array's own mask counts too.

        Returns
        -------
        self
        """
        X, hidden = split_mask(X, mask)
        frames, starts = self._start_fit(X, clip_ids)
        if hidden is not None:
            frames, starts = self._complete(frames, starts, hidden)
        found = self._subspace_of(frames, starts)
        self._last_id, self.n_iter_ = _last(clip_ids), 1
        if self.solver == "em":
            return self._learn_by_em(found)
        if self.solver == "svd":
            return self._learn(found, self._estimate(found.states, starts))
        (order, _), clip = found.axes.shape, found.clip
        outside = total_energy(clip) - squared_norms(found.states).sum()
        noise = outside / len(starts) / max(clip.n_features - order, 1)
        dynamics = n4sid(found.states, starts, self.n_lags, noise, self.stabilize, self.center)
        return self._learn(found, self._limited(dynamics, order))

    def _complete(self, frames: Frames, starts: Array, hidden: Array) -> tuple[Frames, Array]:
        """Drop the lost frames, each of which ends a take, and fill the holes of the rest."""
        warn_of_unseen(hidden)
        kept = ~hidden.all(axis=1)
        starts = (starts | ~np.roll(kept, 1))[kept]
        self._check_takes(starts, "the longest take that mask leaves")
        self._check_order_fits(len(starts))
        rows, hidden = (frames.rows, hidden) if kept.all() else (frames.rows[kept], hidden[kept])
        if hidden.any():
            order = self.n_components if is_int(self.n_components) else DEFAULT_ORDER
            rows = complete(rows, hidden, frames.shape, order)
        return frames._replace(rows=rows), starts

    def _learn_by_em(self, found: Subspace) -> Self:
        _, starts, clip, axes = found
        noise = held_out_noise(clip, len(axes), self.center)[-1]
        start = embedded_system(clip, starts, np.zeros(axes.shape[1]), axes, noise, self._estimate)
        system, self.n_iter_, converged = maximize_likelihood(
            clip, starts, start, self._from_design, self.max_iter, self.tol
        )
        if not converged:
            message = f"EM had not converged after max_iter={self.max_iter} rounds."
            warnings.warn(f"{message} Raise max_iter or tol.", ConvergenceWarning, stacklevel=5)
        return self._learn(
            found._replace(axes=system.basis), system.dynamics, noise and system.noise_variance
        )

    def score_samples(
        self, X: Clip, *, clip_ids: ArrayLike | None = None, mask: ArrayLike | None = None
    ) -> Array:
        """Return each frame's log-likelihood given those before it. Masked pixels are left out."""
        X, hidden = split_mask(X, mask)
        if hidden is None:
            return super().score_samples(X, clip_ids=clip_ids)
        rows, starts = self._takes(X, clip_ids)
        return masked_densities(self._law().system, rows, hidden, starts)

    def score(
        self,
        X: Clip,
        y: object = None,
        *,
        clip_ids: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        mask: ArrayLike | None = None,
    ) -> float:
        """Return the mean log-likelihood per frame of the pixels that `mask` leaves, in nats.

        It is the exact density in pixel space, so it compares across orders and across models.
        `clip_ids` and `mask` are as in `fit`, and `sample_weight` weighs each frame in the mean.
        """
        return weighted_mean(self.score_samples(X, clip_ids=clip_ids, mask=mask), sample_weight)

    def inpaint(
        self, X: Clip, mask: ArrayLike | None, *, sample: bool = False, random_state: Seed = None
    ) -> Array:
        """Return the clip `X` as floats, with its unknown pixels filled and the others unchanged.

        They are conditioned on the seen ones under the model, or under the clip's own local
        correlations in space and time if those leave less open, as they do on most footage.

        Parameters
        ----------
        X : array-like of shape (n_frames, ...)
            The training clip, or another take.
        mask : array-like of bool
            As in `fit`. It may be None for a masked array.
        sample : bool, default=False
            Whether to give a conditional draw, which keeps the texture alive, in place of the
            conditional mean, which is nearest the truth but blurred.
        random_state : int, RandomState or Generator, optional
            Seeds the draw.
        """
        check_choice("sample", sample, (True, False))
        X, hidden = split_mask(X, mask)
        rows, rng = self._rows_of(X), make_rng(random_state) if sample else None
        filled = (
            rows.astype(working_dtype(rows.dtype))
            if hidden is None
            else inpaint(self._law(), rows, hidden, rng)
        )
        return filled.reshape(len(rows), *self.frame_shape_)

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
        if self.solver != "svd":
            raise ValueError(f"partial_fit keeps no frames for solver={self.solver!r}. Use 'svd'.")
        first = not self.__sklearn_is_fitted__()
        if first:
            frames, starts = self._start_fit(X, clip_ids)
            self._check_order_fits(np.inf)
            self._open_stream(frames.rows)
            rows = frames.rows
        else:
            self._check_params()
            rows = self._rows_of(X)
            self._resume_stream()
            starts = take_starts(clip_ids, len(rows))
            # An id is only known to continue a take if the last chunk ended on the same one.
            starts[0] = clip_ids is not None and np.asarray(clip_ids)[0] != self._last_id
        self._last_id, self.n_iter_ = _last(clip_ids), 1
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
