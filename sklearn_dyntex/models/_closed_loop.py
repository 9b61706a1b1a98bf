"""Yuan's closed-loop linear dynamic system."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_dyntex._checks import Seed, check_choice, check_int, check_number
from sklearn_dyntex._estimator import Stored
from sklearn_dyntex._statespace.closed_loop import crossfade
from sklearn_dyntex._statespace.closed_loop.feedback import (
    Feedback,
    choose_neighbourhood,
    feedback,
    fit_noncausal,
    smooth_join,
)
from sklearn_dyntex._statespace.dynamics import Dynamics, poles
from sklearn_dyntex._statespace.learning.closed_form import Stabilize, identify, lagged_design
from sklearn_dyntex._statespace.learning.order import Order
from sklearn_dyntex._statespace.linalg import Array, Rng
from sklearn_dyntex._statespace.takes import ages
from sklearn_dyntex.models._base import CHUNK
from sklearn_dyntex.models._gaussian import GaussianModel, Subspace
from sklearn_dyntex.models._law import GaussianLaw, Shot

# Each state costs a float frame of memory and a multiplication per rendered pixel.
MOST_STATES = 300
# The top of the paper's range for tau. Longer clips mean fewer joins, and so less ghosting.
_CLIP_LENGTH = 20


class ClosedLoopLDS(GaussianModel):
    """Endless video that keeps the source's detail, by steering a linear system along the source.

    The method of Yuan, Wen, Liu and Shum, "Synthesizing Dynamic Texture with Closed-loop Linear
    Dynamic System" (2004). A random walk strings clips of training states together, and feedback
    from the states on both sides smooths each join. Near full order, which is the default, the
    model re-sequences and smooths the source. It does not compress it.

    Parameters
    ----------
    n_components : int, float, "cv" or None, default=None
        As in :class:`LinearDynamicTexture`, but None takes every component, up to 300.
    stabilize : {"moments", "relocate"} or None, default="moments"
        How the causal model is estimated. It gives the feedback, `score` and `forecast`.
    center : bool, default=True
        Whether to subtract the mean frame.
    n_past, n_future : int, optional
        The paper's p and q. A side left as None grows by the order rule.
    order_threshold : float, default=0.7
        The paper's mu: one more neighbour is taken if it cuts the error below this ratio.
    clip_length : int, optional
        The paper's tau. A reference clip runs for one to two times this, and ends where it best
        matches another. By default 20, or less for a short source.
    gamma : float, default=20.0
        How strongly the walk prefers similar frames. Higher gives smoother, less varied jumps.
    join_noise : float, default=0.0
        The scale of the Gaussian noise in the iteration. The paper's is 1; it adds flicker.
    max_iter : int, default=50
        The most sweeps over a join. Running out gives a ``ConvergenceWarning``.
    tol : float, default=1e-3
        Sweeps stop when their error changes by less than this share of the join's motion.

    Attributes
    ----------
    n_past_, n_future_, clip_length_ : int
        The values in use.
    coefficients_ : ndarray of shape (n_components, (n_past + n_future) * n_components)
        The least-squares coefficients of equation 5, oldest neighbour first.
    fitting_error_ : float
        Their mean squared error per state. It is zero, and means nothing, once `coefficients_`
        has as many columns as the clip has frames.
    n_iter_ : int
        The sweeps that a trial join took.

    Notes
    -----
    It has the fitted attributes of :class:`LinearDynamicTexture` too, for its causal model.

    Examples
    --------
    >>> from sklearn_dyntex.datasets import make_water
    >>> model = ClosedLoopLDS().fit(make_water(60, (24, 32), random_state=0))
    >>> model.sample(200, loop=True, random_state=0).shape
    (200, 24, 32, 3)
    """

    n_past_: Annotated[int, Stored()]
    n_future_: Annotated[int, Stored()]
    clip_length_: Annotated[int, Stored()]
    coefficients_: Annotated[Array, Stored("nw")]
    fitting_error_: Annotated[float, Stored()]
    n_iter_: Annotated[int, Stored()]

    def __init__(
        self,
        n_components: Order = None,
        *,
        stabilize: Stabilize = "moments",
        center: bool = True,
        n_past: int | None = None,
        n_future: int | None = None,
        order_threshold: float = 0.7,
        clip_length: int | None = None,
        gamma: float = 20.0,
        join_noise: float = 0.0,
        max_iter: int = 50,
        tol: float = 1e-3,
    ) -> None:
        self.n_components = n_components
        self.stabilize = stabilize
        self.center = center
        self.n_past = n_past
        self.n_future = n_future
        self.order_threshold = order_threshold
        self.clip_length = clip_length
        self.gamma = gamma
        self.join_noise = join_noise
        self.max_iter = max_iter
        self.tol = tol

    def _check_params(self) -> None:
        super()._check_params()
        for name in ("n_past", "n_future", "clip_length"):
            check_int(name, getattr(self, name), optional=True)
        for name in ("order_threshold", "gamma", "join_noise", "tol"):
            check_number(name, getattr(self, name), 0)
        check_int("max_iter", self.max_iter)

    def _frames_needed(self) -> tuple[int, str]:
        n_past, n_future, length = self.n_past or 1, self.n_future or 1, self.clip_length or 1
        what = f"n_past={n_past}, n_future={n_future} and clip_length={length}"
        return max(n_past + n_future, length) + 1, f"ClosedLoopLDS with {what}"

    def _default_order(self, n_transitions: int) -> int:
        return MOST_STATES

    def _learn(self, found: Subspace, dynamics: Dynamics) -> Self:
        states, starts = found.states, found.starts
        sides = choose_neighbourhood(
            states, starts, self.n_past, self.n_future, self.order_threshold
        )
        self.n_past_, self.n_future_ = sides
        self.coefficients_, self.fitting_error_ = fit_noncausal(states, starts, *sides)
        fitting = int(ages(starts).max() + 1) // 6
        self.clip_length_ = self.clip_length or max(1, min(_CLIP_LENGTH, fitting))
        super()._learn(found, dynamics)
        source, rng = self._source(), np.random.default_rng(0)
        join = next(
            crossfade.joins(
                source, crossfade.first_frame(source, rng), np.zeros(len(self.states_)), rng
            )
        )
        self.n_iter_ = self._smooth(source, self._feedback(), join, rng)[1]
        return self

    def _law(self) -> GaussianLaw:
        return replace(super()._law(), replays=True)

    def _with_law(self, law: GaussianLaw) -> Self:
        model = super()._with_law(law)
        sides = self.n_past_, self.n_future_
        model.coefficients_, model.fitting_error_ = fit_noncausal(law.states, law.starts, *sides)
        return model

    @property
    def similarity_matrix_(self) -> Array:
        """The cosine between each pair of training states."""
        directions = crossfade.unit_rows(self.states_)
        return directions @ directions.T

    @property
    def transfer_matrix_(self) -> Array:
        """The paper's P: row i weighs each frame by ``exp(gamma s)`` with frame i + 1."""
        return crossfade.transfer_matrix(self.states_, self._starts, self.gamma)

    def _source(self) -> crossfade.Source:
        return crossfade.prepare(self.states_, self._starts, self.clip_length_, self.gamma)

    def _feedback(self) -> Feedback:
        # A causal model of k lags has conditionals that reach k states each way.
        design = lagged_design(self.states_, self._starts, max(self.n_past_, self.n_future_))
        causal = identify(design, self.n_components_, self.stabilize, self.center)
        return feedback(causal, self.states_.T @ self.states_ / len(self.states_))

    def _smooth(
        self,
        source: crossfade.Source,
        loop: Feedback,
        join: crossfade.Join,
        rng: np.random.Generator,
    ) -> tuple[Array, int]:
        k = loop.n_lags
        old, new, weights = crossfade.fade(source, join, k)
        noise = self.join_noise * rng.standard_normal((join.length + k, self.n_components_))
        states, sweeps, settled = smooth_join(
            loop, old, new, weights, noise, self.max_iter, self.tol
        )
        if not settled:
            warnings.warn(
                f"A join had not settled after max_iter={self.max_iter} sweeps. "
                "Raise max_iter or tol.",
                ConvergenceWarning,
                stacklevel=2,
            )
        if self.join_noise:
            return states, sweeps
        return crossfade.restrain(source, join, states), sweeps

    def _shots(self, rng: Rng, loop_length: int | None = None) -> Iterator[Shot]:
        source, loop, law = self._source(), self._feedback(), self._law()
        plan: Iterable[crossfade.Join]
        if loop_length is None:
            cursor, stop = crossfade.first_frame(source, rng), 0
            plan = crossfade.joins(source, cursor, np.zeros(len(self.states_)), rng)
        else:
            cursor, plan, stop = crossfade.closed_walk(source, loop_length, rng)
        # Runs are gathered before rendering, which is faster on many frames at once.
        runs: list[Array] = []
        for join in plan:
            runs += [self.states_[cursor : join.exit], self._smooth(source, loop, join, rng)[0]]
            cursor = join.resume
            if sum(map(len, runs)) >= CHUNK // 2:
                yield law.shot(np.concatenate(runs))
                runs = []
        yield law.shot(
            np.concatenate([*runs, self.states_[np.arange(cursor, stop) % len(self.states_)]])
        )

    def sample(
        self,
        n_samples: int,
        *,
        random_state: Seed = None,
        loop: bool = False,
        observation_noise: bool = False,
    ) -> Array:
        """Synthesize frames in the training frame shape and dtype.

        Parameters
        ----------
        n_samples : int
            The number of frames.
        random_state : int, RandomState or Generator, optional
            Seeds the walk.
        loop : bool, default=False
            Whether the last frame leads into the first.
        observation_noise : bool, default=False
            Whether to add white noise of `noise_variance_` to the pixels.

        Returns
        -------
        frames : ndarray of shape (n_samples, ...)
        """
        rng, noise = self._sampling_rngs(random_state, observation_noise)
        check_choice("loop", loop, (True, False))
        return self._sample(self._shots(rng, n_samples if loop else None), n_samples, noise)

    def stream(
        self,
        *,
        random_state: Seed = None,
        loop_length: int | None = None,
        observation_noise: bool = False,
    ) -> Iterator[Array]:
        """Yield the frames of `sample` one by one, without end, in constant memory.

        With `loop_length`, yield one loop of that many frames and stop.
        """
        rng, noise = self._sampling_rngs(random_state, observation_noise)
        check_int("loop_length", loop_length, optional=True)
        return self._screen().stream(self._shots(rng, loop_length), noise)

    def effective_poles(self, n_samples: int = 1000, *, random_state: Seed = None) -> Array:
        """Return the poles that least squares finds in a sample, the longest-lived first."""
        rng, _ = self._sampling_rngs(random_state, False)
        check_int("n_samples", n_samples, self.n_components_ + 2)
        shots, states = self._shots(rng), self.states_[:0]
        while len(states) < n_samples:
            states = np.concatenate([states, next(shots).states])
        design = lagged_design(states[:n_samples], np.arange(n_samples) == 0, 1)
        return poles(identify(design, self.n_components_, None, self.center).transition)
