"""Yuan's closed-loop linear dynamic system."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import count, islice
from typing import Annotated, Any, Literal, Self
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning

from sklearn_dyntex._archive import Damaged
from sklearn_dyntex._checks import Seed, check_choice, check_int, check_number
from sklearn_dyntex._estimator import Stored
from sklearn_dyntex._frames import own_copy
from sklearn_dyntex._statespace.closed_loop import crossfade, version_1_joins
from sklearn_dyntex._statespace.closed_loop.feedback import (
    choose_neighbourhood,
    count_sweeps,
    fit_noncausal,
    learn_feedback,
    sweep_ring,
    sweep_stream,
)
from sklearn_dyntex._statespace.closed_loop.reference import (
    between,
    reference_frames,
    retime,
    transfer_logits,
    unit_rows,
)
from sklearn_dyntex._statespace.dynamics import Dynamics, poles
from sklearn_dyntex._statespace.learning.closed_form import Stabilize, identify, lagged_design
from sklearn_dyntex._statespace.learning.order import Order
from sklearn_dyntex._statespace.linalg import Array, Rng, roots
from sklearn_dyntex._statespace.pixels.subspace import embed
from sklearn_dyntex._statespace.takes import ages
from sklearn_dyntex._statespace.threads import one_blas_thread
from sklearn_dyntex.models._base import CHUNK
from sklearn_dyntex.models._gaussian import GaussianModel, Subspace
from sklearn_dyntex.models._law import GaussianLaw, Replay, Shot

# Enough to tell which frames look alike, and few enough to keep a long clip's fit quick.
MOST_STATES = 300
# The top of the paper's range for tau. Longer clips mean fewer joins, and so less ghosting.
_CLIP_LENGTH = 20
# The frames of the trial sequence on which `fit` applies the stopping rule.
_TRIAL = 600
# The bases that were asked of models which keep their frames instead.
_BASES = WeakKeyDictionary["ClosedLoopLDS", Array]()


class ClosedLoopLDS(GaussianModel):
    """Endless video that follows the source, and so keeps more of its look than noise alone does.

    "feedback" is Yuan, Wen, Liu and Shum, "Synthesizing Dynamic Texture with Closed-loop Linear
    Dynamic System" (2004). Clips of training states are joined by hard cuts, and every state is
    then redrawn, again and again, given its neighbours on both sides. Its frames are new.

    "crossfade" is a video texture, after Schödl, Szeliski, Salesin and Essa (2000). It replays runs
    of the source and fades between moments that look alike. Most of its frames are copies.

    Parameters
    ----------
    n_components : int, float, "cv" or None, default=None
        As in :class:`LinearDynamicTexture`, but None takes every component, up to 300, unless
        `method` is "feedback".
    stabilize : {"moments", "relocate"} or None, default="moments"
        How the causal model is estimated. It gives `score` and `forecast`.
    center : bool, default=True
        Whether to subtract the mean frame.
    n_past, n_future : int, optional
        The paper's p and q. A side left as None grows by the order rule.
    order_threshold : float, default=0.7
        The paper's mu: one more neighbour is taken if it cuts the error below this ratio.
    clip_length : int, optional
        The paper's tau: the frames in a reference clip. A run of the cross-fade lasts one to two
        times this. By default 20, or less for a short source.
    gamma : float, default=20.0
        How strongly jumps prefer similar frames. Higher gives smoother, less varied ones.
    join_noise : float, default=0.0
        For the cross-fade: the scale of the driving noise to add to the frames of a fade.
    max_iter : int, default=50
        The most sweeps of the feedback. Running out gives a ``ConvergenceWarning``, and 0 leaves
        the hard cuts.
    tol : float, default=1e-3
        The paper's epsilon, as a share of the reference's motion. Lower gives more sweeps, and
        frames further from the source's.
    method : {"auto", "feedback", "crossfade"}, default="auto"
        "auto" takes the feedback if `n_components` is given, the clip has two transitions for each
        state, and there is no `join_noise`.

    Attributes
    ----------
    method_ : str
        "feedback" or "crossfade".
    n_past_, n_future_, clip_length_ : int
        The values in use.
    coefficients_ : ndarray of shape (n_components, (n_past + n_future) * n_components)
        The least-squares coefficients of equation 5, oldest neighbour first.
    fitting_error_ : float
        Their mean squared error per state. It is zero, and means nothing, once `coefficients_`
        has as many columns as the clip has frames.
    n_iter_ : int
        The sweeps that a trial sequence needed, and that every sample gets. 1 for the cross-fade.

    Notes
    -----
    It has the fitted attributes of :class:`LinearDynamicTexture` too, for its causal model. The
    default cross-fade keeps the clip, and works out `components_` when they are first needed. It
    copies the clip, unless that is read-only.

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
    method_: Annotated[str, Stored()]
    _pace: Annotated[float, Stored()]  # source steps per frame, which an edit of speed sets
    _smooths_joins: Annotated[bool, Stored()]  # as models of format version 1 do
    # The default cross-fade keeps the flat frames, and has a basis only when asked for one.
    _frames: Annotated[Array, Stored("tp", optional=True)]
    components_: Annotated[Array, Stored("np", optional=True)]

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
        method: Literal["auto", "feedback", "crossfade"] = "auto",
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
        self.method = method

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "method" not in state and "states_" in state:
            old = {"method_": "crossfade", "_pace": 1.0, "_smooths_joins": True}
            state = state | old | {"method": "crossfade"}
        super().__setstate__(state)

    def __getattr__(self, name: str) -> Array:
        if name != "components_" or "_frames" not in vars(self):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        if self not in _BASES:
            with one_blas_thread:
                clip = embed(
                    self._frames,
                    min(MOST_STATES, len(self._frames) - 1, self.n_features_in_),
                    bool(self.mean_.any()),
                )
                _BASES[self] = clip.lift(np.eye(self.n_components_, clip.coordinates.shape[1]))[1]
        return _BASES[self]

    def _keeps_frames(self) -> bool:
        return self.n_components is None and self.method != "feedback" and not self.join_noise

    def _lift(self, found: Subspace) -> None:
        _BASES.pop(self, None)
        if not self._keeps_frames():
            return super()._lift(found)
        self.mean_, self._frames = found.clip.lift(found.axes[:0])[0], own_copy(found.frames.rows)

    def _check_params(self) -> None:
        super()._check_params()
        for name in ("n_past", "n_future", "clip_length"):
            check_int(name, getattr(self, name), optional=True)
        for name in ("order_threshold", "gamma", "join_noise", "tol"):
            check_number(name, getattr(self, name), 0)
        check_int("max_iter", self.max_iter, 0)
        check_choice("method", self.method, ("auto", "feedback", "crossfade"))

    def _frames_needed(self) -> tuple[int, str]:
        n_past, n_future, length = self.n_past or 1, self.n_future or 1, self.clip_length or 1
        what = f"n_past={n_past}, n_future={n_future} and clip_length={length}"
        return max(n_past + n_future, length) + 1, f"ClosedLoopLDS with {what}"

    def _default_order(self, n_transitions: int) -> int:
        return super()._default_order(n_transitions) if self.method == "feedback" else MOST_STATES

    def _learn(self, found: Subspace, dynamics: Dynamics, noise: float | None = None) -> Self:
        states, starts = found.states, found.starts
        sides = choose_neighbourhood(
            states, starts, self.n_past, self.n_future, self.order_threshold
        )
        self.n_past_, self.n_future_ = sides
        self.coefficients_, self.fitting_error_ = fit_noncausal(states, starts, *sides)
        fitting = int(ages(starts).max() + 1) // 6
        self.clip_length_ = self.clip_length or max(1, min(_CLIP_LENGTH, fitting))
        learnable = self.n_components is not None and np.sum(~starts) >= 2 * states.shape[1]
        chosen = "feedback" if learnable and not self.join_noise else "crossfade"
        self.method_ = chosen if self.method == "auto" else self.method
        self.n_iter_, self._pace, self._smooths_joins = 1, 1.0, False
        if self.method_ == "feedback":
            states = states - states.mean(axis=0)
            frames = self._reference(states, starts, np.random.default_rng(0))
            loop, trial = learn_feedback(states, starts, *sides), list(islice(frames, _TRIAL))
            self.n_iter_, settled = count_sweeps(loop, states[trial], self.max_iter, self.tol)
            if not settled:
                message = f"The feedback had not settled after max_iter={self.max_iter} sweeps."
                warnings.warn(f"{message} Raise max_iter or tol.", ConvergenceWarning, stacklevel=4)
        return super()._learn(found, dynamics, noise)

    def _check_stored(self) -> None:
        super()._check_stored()
        check_choice("method_", self.method_, ("feedback", "crossfade"))
        check_number("_pace", self._pace, 0)
        if not {"_frames", "components_"} & set(vars(self)):
            raise Damaged("it has neither frames nor a basis")

    def _law(self) -> GaussianLaw:
        return replace(
            super()._law(),
            replay=Replay(self.method_ == "feedback", self._pace, vars(self).get("_frames")),
        )

    def _with_law(self, law: GaussianLaw) -> Self:
        model = super()._with_law(law)
        assert law.replay is not None
        sides, model._pace = (self.n_past_, self.n_future_), law.replay.pace
        if law.replay.frames is not None:
            model._frames = law.replay.frames
        model.coefficients_, model.fitting_error_ = fit_noncausal(law.states, law.starts, *sides)
        return model

    @property
    def similarity_matrix_(self) -> Array:
        """The cosine between each pair of training states."""
        directions = unit_rows(self.states_)
        return directions @ directions.T

    @property
    def transfer_matrix_(self) -> Array:
        """The paper's P: row i weighs each frame by ``exp(gamma s)`` with frame i + 1."""
        rows = np.arange(len(self.states_))
        return softmax(transfer_logits(unit_rows(self.states_), self._starts, self.gamma, rows), 1)

    def _reference(self, states: Array, starts: Array, rng: Rng) -> Iterator[int]:
        return reference_frames(states, starts, self.gamma, self.clip_length_, rng)

    def _shots(self, rng: Rng, loop_length: int | None = None) -> Iterator[Shot]:
        if "_frames" in vars(self):
            return self._copies(rng, loop_length)
        run = self._fed_back if self.method_ == "feedback" else self._faded
        return map(self._law().shot, run(rng, loop_length))

    def _fed_back(self, rng: Rng, loop_length: int | None) -> Iterator[Array]:
        mean = self.states_.mean(axis=0)
        states, pace = self.states_ - mean, self._pace
        loop = learn_feedback(states, self._starts, self.n_past_, self.n_future_)
        frames = self._reference(states, self._starts, rng.spawn(1)[0])
        chunks: Iterable[Array]
        if loop_length is None:
            clips = (states[list(islice(frames, CHUNK // 2))] for _ in count())
            chunks = sweep_stream(loop, clips, self.n_iter_, rng)
            chunks = chunks if pace == 1 else retime(chunks, pace)
        else:
            ring = states[list(islice(frames, max(round(loop_length * pace), 1)))]
            for _ in range(self.n_iter_):
                ring = sweep_ring(loop, ring, rng)
            chunks = [between(ring, np.arange(loop_length) * len(ring) / loop_length)]
        return (chunk + mean for chunk in chunks)

    def _walk(
        self, source: crossfade.Source, rng: Rng, loop_length: int | None
    ) -> Iterator[tuple[Array, crossfade.Join, Array]]:
        """Yield the frames of each run, the join that ends it, and white noise for that join."""
        plan: Iterable[crossfade.Join]
        if loop_length is None:
            cursor, stop = crossfade.first_frame(source, rng), 0
            plan = crossfade.joins(source, cursor, np.zeros(len(self.states_)), rng)
        else:
            cursor, plan, stop = crossfade.closed_walk(source, loop_length, rng)
        n_lags = max(self.n_past_, self.n_future_)
        for join in plan:
            yield (
                np.arange(cursor, join.exit),
                join,
                rng.standard_normal((join.length + n_lags, self.n_components_)),
            )
            cursor = join.resume
        yield (
            np.arange(cursor, stop) % len(self.states_),
            crossfade.Join(1, 0, 0, 0),
            np.zeros((n_lags, self.n_components_)),
        )

    def _source(self) -> crossfade.Source:
        return crossfade.prepare(self.states_, self._starts, self.clip_length_, self.gamma)

    def _copies(self, rng: Rng, loop_length: int | None) -> Iterator[Shot]:
        source, frames, mean = self._source(), self._frames, self.mean_
        nothing = np.zeros((0, len(mean)), mean.dtype)
        for run, join, _ in self._walk(source, rng, loop_length):
            for index in run:
                yield Shot(np.zeros((1, 0)), frames[index], nothing, self.noise_variance_)
            for step, shares in enumerate(crossfade.shares(source, join)):
                pair = np.subtract(
                    frames[[join.exit + step, join.entry + step]], mean, dtype=mean.dtype
                )
                yield Shot(shares[None], mean, pair, self.noise_variance_)

    def _faded(self, rng: Rng, loop_length: int | None) -> Iterator[Array]:
        # Runs are gathered before rendering, which is faster on many frames at once.
        runs, fill = list[Array](), self._joiner(source := self._source())
        for run, join, noise in self._walk(source, rng, loop_length):
            runs += [self.states_[run], fill(join, self.join_noise * noise)]
            if sum(map(len, runs)) >= CHUNK // 2:
                yield np.concatenate(runs)
                runs = []
        yield np.concatenate([*runs, self.states_[:0]])

    def _joiner(self, source: crossfade.Source) -> Callable[[crossfade.Join, Array], Array]:
        """Return what gives a join's states, from the join and white noise."""
        if self._smooths_joins:
            design = lagged_design(self.states_, self._starts, max(self.n_past_, self.n_future_))
            causal = identify(design, self.n_components_, self.stabilize, self.center)
            return version_1_joins.joiner(source, causal, self.max_iter, self.tol)
        gain = roots(self.transition_covariance_)[0]

        def fill(join: crossfade.Join, noise: Array) -> Array:
            (old, new, _), shares = crossfade.fade(source, join, 0), crossfade.shares(source, join)
            return shares[:, :1] * old + shares[:, 1:] * new + noise[: join.length] @ gain.T

        return fill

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
        check_int("n_samples", n_samples)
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
        run = self._fed_back if self.method_ == "feedback" else self._faded
        chunks, states = run(rng, None), self.states_[:0]
        while len(states) < n_samples:
            states = np.concatenate([states, next(chunks)])
        design = lagged_design(states[:n_samples], np.arange(n_samples) == 0, 1)
        return poles(identify(design, self.n_components_, None, self.center).transition)
