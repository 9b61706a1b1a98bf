"""The base of the estimators that hold one linear Gaussian system."""

from collections.abc import Callable, Iterator
from itertools import repeat
from typing import Any, Self

import numpy as np
from sklearn.metrics import pairwise_distances_argmin_min

from sklearn_dyntex._checks import check_choice, check_int
from sklearn_dyntex._frames import matching_frames, take_starts
from sklearn_dyntex._statespace import dynamics as laws
from sklearn_dyntex._statespace import spectrum
from sklearn_dyntex._statespace.denoise import shrink
from sklearn_dyntex._statespace.identify import ages, identify, lagged_design, takes
from sklearn_dyntex._statespace.kalman import kalman_filter, log_densities, smooth
from sklearn_dyntex._statespace.linalg import Array, roots, squared_norms
from sklearn_dyntex._statespace.pixels import project
from sklearn_dyntex._statespace.selection import embed_and_choose_order, state_covariance
from sklearn_dyntex._statespace.simulate import noise_gain, run, simulate
from sklearn_dyntex._statespace.subspace import Embedding
from sklearn_dyntex._statespace.system import System, complete_state
from sklearn_dyntex.models._base import CHUNK, FrameModel, Shot

# The order of Doretto's experiments. Beyond it, a short clip gives more flicker than detail.
DEFAULT_ORDER = 50
# A state this close to a training state, relative to its size, comes from that very frame.
_SAME_FRAME = 1e-3
# A component with less signal than this share is not scaled back up for unseen frames.
_LEAST_SIGNAL = 0.25


class GaussianModel(FrameModel):
    """Fits, scores, runs and denoises. A subclass changes the hooks marked below."""

    mean_: Array
    components_: Array
    states_: Array
    _energy: float | None  # of the training frames; None once the model has been edited

    def fit(self, X: Any, y: Any = None, *, clip_ids: Any = None) -> Self:
        """Learn the model from one clip.

        Parameters
        ----------
        X : array-like of shape (n_frames, ...), or iterable of frames
            The clip, with time on axis 0. Frames may be flat or of any rank.
        y : ignored
        clip_ids : array-like of shape (n_frames,), optional
            Marks several takes of one texture. No transition is learned where the id changes.

        Returns
        -------
        self
        """
        return self._fit(X, clip_ids, None)

    def _fit(self, X: Any, clip_ids: Any, control: Any) -> Self:
        frames, starts = self._start_fit(X, clip_ids)
        self._check_order_fits(len(starts))
        clip, order, curve = embed_and_choose_order(
            frames.rows,
            starts,
            self.n_components,
            self._default_order(int(np.sum(ages(starts) >= self._n_lags()))),
            self.center,
            self._n_lags(),
            self._estimate,
        )
        if curve is not None:
            self.cv_results_ = {"n_components": curve[0], "mean_test_score": curve[1]}
        axes = self._axes(clip, starts, order)
        states = clip.coordinates @ axes.T
        dynamics = self._fit_dynamics(clip, axes, starts, control)
        noise = spectrum.held_out_noise(clip, order, self.center)[-1]
        self.mean_, self.components_ = clip.lift(axes)
        self._set_motion(dynamics, states, noise)
        self._set_spectrum(np.sqrt(squared_norms(states.T)), spectrum.total_energy(clip))
        self._sensor_variance = min(spectrum.white_noise(clip, self.center), noise)
        self._starts, self.n_samples_seen_ = starts, len(starts)
        self._finish_fit(frames)
        return self

    def _set_motion(self, dynamics: laws.Dynamics, states: Array, noise: float) -> None:
        self.transition_matrix_, self.transition_covariance_ = dynamics
        self.states_, self.n_components_ = states, states.shape[1]
        self.noise_variance_ = spectrum.resolvable_noise(noise, self.mean_)

    def _set_spectrum(self, singular_values: Array, energy: float) -> None:
        self.singular_values_, self._energy = singular_values, energy
        self.explained_variance_ratio_ = singular_values**2 / (energy or 1)

    def _n_lags(self) -> int:
        """Hook: how many past states the next one depends on."""
        return 1

    def _default_order(self, n_transitions: int) -> int:
        """Hook: the most states that ``n_components=None`` may take."""
        # Two transitions per coefficient of a state, or the fit would replay the clip.
        return max(1, min(DEFAULT_ORDER, n_transitions // (2 * self._n_lags())))

    def _axes(self, clip: Embedding, starts: Array, order: int) -> Array:
        """Hook: the basis, in the embedding's coordinates."""
        return np.eye(order, clip.coordinates.shape[1])

    def _estimate(self, states: Array, starts: Array) -> laws.Dynamics:
        design = lagged_design(states, starts, self._n_lags())
        return identify(design, states.shape[1], self.stabilize, self.center)

    def _fit_dynamics(
        self, clip: Embedding, axes: Array, starts: Array, control: Any
    ) -> laws.Dynamics:
        """Hook: the dynamics of the states on those axes."""
        return self._estimate(clip.coordinates @ axes.T, starts)

    def _drive(self, control: Any, n_frames: int) -> Array:
        """Hook: what a known input adds to the state after each frame."""
        return np.zeros((n_frames, len(self.transition_matrix_)))

    def _system(self) -> System:
        dynamics = laws.Dynamics(self.transition_matrix_, self.transition_covariance_)
        start = laws.stationary_covariance(dynamics)
        if start is None:
            start = state_covariance(self.states_, dynamics)
        return System(self.mean_, self.components_, dynamics, self.noise_variance_, start)

    def _free_system(self) -> System:
        """Hook: the system when no input is known, which is what distances compare."""
        return self._system()

    def _draw(self, n_frames: int, rng: np.random.Generator) -> Array:
        """Draw float frames from the law of `_free_system`, noise and all."""
        system = self._free_system()
        white = rng.standard_normal((n_frames, len(system.start_covariance)))
        first = roots(system.start_covariance)[0] @ white[0]
        drive = white[1:] @ roots(system.dynamics.covariance)[0].T
        shot = self._shot(simulate(self.transition_matrix_, first, drive))
        return self._render([shot], n_frames, self.mean_.dtype, rng)

    def _free_score(self, frames: Array) -> float:
        """Score frames under the law of `_draw`."""
        rows = frames.reshape(len(frames), -1)
        states, outside = project(rows, self.mean_, self.components_)
        return float(log_densities(self._free_system(), states, outside, rows.shape[1]).mean())

    def _shot(self, states: Array) -> Shot:
        visible = states[:, : self.n_components_]
        return Shot(visible, self.mean_, self.components_, self.noise_variance_)

    def _project(self, X: Any) -> tuple[Array, Array]:
        return project(matching_frames(self, X), self.mean_, self.components_)

    def _float_frames(self, states: Array) -> Array:
        return self._render([self._shot(states)], len(states), self.mean_.dtype)

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    @property
    def poles_(self) -> Array:
        """The eigenvalues of `transition_matrix_`, complex, the longest-lived first."""
        return laws.poles(self.transition_matrix_)

    def transform(self, X: Any) -> Array:
        """Return each frame's state, by projection: ``(n_frames, n_components_)``."""
        return self._project(X)[0]

    def inverse_transform(self, Z: Any) -> Array:
        """Return the float frames of the states `Z`, in the training frame shape."""
        return self._float_frames(self._check_states(Z))

    def score_samples(self, X: Any, *, clip_ids: Any = None) -> Array:
        """Return each frame's log-likelihood given the frames before it in its take, in nats."""
        return self._score_samples(X, clip_ids, None)

    def _score_samples(self, X: Any, clip_ids: Any, control: Any) -> Array:
        states, outside = self._project(X)
        system, drive = self._system(), self._drive(control, len(states))
        return np.concatenate(
            [
                log_densities(system, states[take], outside[take], self.n_features_in_, drive[take])
                for take in takes(take_starts(clip_ids, len(states)))
            ]
        )

    def forecast(self, X: Any, n_frames: int) -> Array:
        """Return the `n_frames` float frames that are expected to follow the clip `X`."""
        return self._forecast(X, n_frames, None)

    def _forecast(self, X: Any, n_frames: int, control: Any) -> Array:
        check_int("n_frames", n_frames)
        states, _ = self._project(X)
        drive = self._drive(control, len(states) + n_frames)
        for known in kalman_filter(self._system(), states, drive):
            last = known.state
        future = simulate(self.transition_matrix_, last, drive[len(states) - 1 : -1])
        return self._float_frames(future[1:])

    def reconstruct(self, X: Any, *, clip_ids: Any = None) -> Array:
        """Return the noise-free run from the first frame of `X`, or of each take, as floats."""
        return self._reconstruct(X, clip_ids, None)

    def _reconstruct(self, X: Any, clip_ids: Any, control: Any) -> Array:
        states, _ = self._project(X)
        system, drive = self._system(), self._drive(control, len(states))
        runs = [
            simulate(
                self.transition_matrix_,
                complete_state(system, states[take.start]),
                drive[take][:-1],
            )
            for take in takes(take_starts(clip_ids, len(states)))
        ]
        return self._float_frames(np.concatenate(runs))

    def denoise(self, X: Any, *, clip_ids: Any = None) -> Array:
        """Return the best estimate of the clean frames of `X`, as floats.

        The states are smoothed over time, and the noise that the training frames left in the
        components is shrunk away. `X` may be the training clip or another take.
        """
        return self._denoise(X, clip_ids, None)

    def _denoise(self, X: Any, clip_ids: Any, control: Any) -> Array:
        observed, outside = self._project(X)
        # X may be noisier than the training clip, and shows by how much outside the subspace.
        measured = outside.mean() / max(self.n_features_in_ - self.n_components_, 1)
        system = self._system()._replace(noise_variance=max(self.noise_variance_, measured))
        drive = self._drive(control, len(observed))
        parts = takes(take_starts(clip_ids, len(observed)))
        states = np.concatenate([smooth(system, observed[take], drive[take]) for take in parts])

        variance, shape = self._sensor_variance, self.frame_shape_
        energy = np.maximum(self.singular_values_**2, variance)
        noise = np.divide(variance, energy, out=np.zeros_like(energy), where=energy > 0)
        basis = np.empty_like(self.components_)
        for index, component in enumerate(self.components_):
            basis[index] = shrink(component, noise[index], shape)
        level = self.mean_.mean()
        mean = level + shrink(self.mean_ - level, variance / self.n_samples_seen_, shape)
        # Only a training frame meets its own noise in the basis. The state of any other frame
        # is not inflated, so the shrinkage of the basis must not reduce it a second time.
        _, gap = pairwise_distances_argmin_min(observed, self.states_)
        unseen = gap > _SAME_FRAME * np.linalg.norm(observed, axis=1)
        states[unseen] /= np.maximum(1 - self.n_features_in_ * noise, _LEAST_SIGNAL)
        return self._render([Shot(states, mean, basis, 0)], len(states), mean.dtype)


class NoiseDrivenModel(GaussianModel):
    """Synthesizes by driving the system with Gaussian noise."""

    def sample(
        self,
        n_samples: int,
        *,
        random_state: Any = None,
        initial_state: Any = "random",
        process_noise: bool = True,
        observation_noise: bool = False,
    ) -> Array:
        """Synthesize frames in the training frame shape and dtype.

        Parameters
        ----------
        n_samples : int
            The number of frames.
        random_state : int, RandomState or Generator, optional
            Seeds the draw.
        initial_state : {"random", "first", "stationary"} or array-like, default="random"
            Where to start: at a random training frame, at the first one, at a draw from the
            stationary law, or at the given state or frame.
        process_noise : bool, default=True
            Whether noise drives the states. Without it, the motion of a stable model dies out.
        observation_noise : bool, default=False
            Whether to add white noise of `noise_variance_` to the pixels.

        Returns
        -------
        frames : ndarray of shape (n_samples, ...)
            Integers are rounded and clipped.
        """
        rng, noise = self._sampling_rngs(random_state, observation_noise)
        return self._sample(self._shots(rng, initial_state, process_noise), n_samples, noise)

    def stream(
        self,
        *,
        random_state: Any = None,
        initial_state: Any = "random",
        process_noise: bool = True,
        observation_noise: bool = False,
    ) -> Iterator[Array]:
        """Yield the frames of `sample` one by one, without end, in constant memory."""
        rng, noise = self._sampling_rngs(random_state, observation_noise)
        return self._stream(self._shots(rng, initial_state, process_noise), noise)

    def _shots(
        self,
        rng: np.random.Generator,
        initial_state: Any,
        process_noise: bool,
        drives: Iterator[Array] | None = None,
    ) -> Iterator[Shot]:
        check_choice("process_noise", process_noise, (True, False))
        system = self._system()
        state = self._first_state(system, initial_state, rng)
        gain = process_noise * noise_gain(system.dynamics, system.start_covariance)
        if drives is None:
            drives = repeat(np.zeros((CHUNK, len(state))))
        noisy = (drive + rng.standard_normal(drive.shape) @ gain.T for drive in drives)
        return map(self._shot, run(self.transition_matrix_, state, noisy))

    def _first_state(self, system: System, choice: Any, rng: np.random.Generator) -> Array:
        if isinstance(choice, str):
            draws: dict[str, Callable[[], Array]] = {
                "random": lambda: complete_state(system, rng.choice(self.states_)),
                "first": lambda: complete_state(system, self.states_[0]),
                "stationary": lambda: (
                    roots(system.start_covariance)[0]
                    @ rng.standard_normal(len(system.start_covariance))
                ),
            }
            check_choice("initial_state", choice, tuple(draws))
            return draws[choice]()
        given = np.asarray(choice, dtype=float)
        if given.shape == (self.n_components_,) and np.isfinite(given).all():
            return complete_state(system, given)
        if given.size == self.n_features_in_:
            return complete_state(system, self._project(np.atleast_1d(given)[None])[0][0])
        raise ValueError(
            f"initial_state must be {self.n_components_} finite numbers, a frame of shape "
            f"{self.frame_shape_}, 'random', 'first' or 'stationary'; got shape {given.shape}."
        )
