"""The contract of the estimators whose sample is a frame."""

from abc import ABCMeta, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_array
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from sklearn_dyntex._checks import check_choice, check_int, invalid, is_int, make_rng
from sklearn_dyntex._frames import Frames, take_starts, training_frames
from sklearn_dyntex._statespace.identify import ages
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.pixels import render, spans

# States are simulated this many at a time, however many frames are asked for.
CHUNK = 512
# A stream renders up to this many frames at once: the basis is then read once for all of them.
_STREAM_FRAMES = 32


class Shot(NamedTuple):
    """Consecutive frames, not yet rendered."""

    states: Array
    mean: Array
    basis: Array
    noise_variance: float


class FrameModel(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator, metaclass=ABCMeta
):
    """Checks clips on the way in, and renders frames on the way out."""

    __metadata_request__fit: ClassVar = {"clip_ids": True}
    __metadata_request__score: ClassVar = {"clip_ids": True}
    __metadata_request__inverse_transform: ClassVar = {"Z": UNUSED}

    n_components: int | float | str | None
    stabilize: str | None
    center: bool
    frame_shape_: tuple[int, ...]
    n_features_in_: int

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "frame_shape_")

    @abstractmethod
    def score_samples(self, X: Any, *, clip_ids: Any = None) -> Array:
        """Return each frame's log-likelihood given the frames before it."""

    def score(
        self, X: Any, y: Any = None, *, clip_ids: Any = None, sample_weight: Any = None
    ) -> float:
        """Return the mean log-likelihood per frame, in nats.

        It is the exact density in pixel space, so it compares across orders and across models.

        Parameters
        ----------
        X : array-like of shape (n_frames, ...)
            One clip, with time on axis 0.
        y : ignored
        clip_ids : array-like of shape (n_frames,), optional
            The take of each frame. Every take starts afresh.
        sample_weight : array-like of shape (n_frames,), optional
            Each frame's weight in the mean.
        """
        return weighted_mean(self.score_samples(X, clip_ids=clip_ids), sample_weight)

    def _check_params(self) -> None:
        order = self.n_components
        if not (
            order is None
            or (isinstance(order, str) and order == "cv")
            or (is_int(order) and order >= 1)  # type: ignore[operator]
            or (isinstance(order, float | np.floating) and 0 < order < 1)
        ):
            allowed = "a positive integer, a share of variance between 0 and 1, 'cv' or None"
            raise invalid("n_components", order, allowed)
        check_choice("stabilize", self.stabilize, ("moments", "relocate", None))
        check_choice("center", self.center, (True, False))

    def _frames_needed(self) -> tuple[int, str]:
        """Hook: the fewest consecutive frames that can be fitted, and what needs them."""
        return 2, "Learning motion"

    def _needs_control(self) -> bool:
        """Hook: whether the fitted model can only run when it is given a control."""
        return False

    def _start_fit(self, X: Any, clip_ids: Any) -> tuple[Frames, Array]:
        """Check parameters and clip, forget any earlier fit, and mark the starts of the takes."""
        self._check_params()
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        frames = training_frames(self, X)
        starts = take_starts(clip_ids, len(frames.rows))
        longest, (needed, reason) = ages(starts).max() + 1, self._frames_needed()
        if longest < needed:
            where = "X" if starts.sum() == 1 else "the longest take in clip_ids"
            raise ValueError(
                f"{reason} needs at least {needed} consecutive frames, but {where} has {longest} "
                f"(n_samples={len(starts)}). Pass a longer clip, with time on axis 0."
            )
        return frames, starts

    def _check_order_fits(self, n_frames: float) -> None:
        """Refuse an explicit order that the clip cannot fill."""
        order: Any = self.n_components
        if is_int(order) and order >= n_frames:
            raise ValueError(
                f"n_components={order} needs at least {order + 1} frames, but X has {n_frames}. "
                "Lower n_components or pass a longer clip."
            )
        if is_int(order) and order > self.n_features_in_:
            raise ValueError(
                f"n_components={order} needs at least {order} values per frame, but X has "
                f"n_features={self.n_features_in_}. Lower n_components."
            )

    def _finish_fit(self, frames: Frames) -> None:
        self._frame_dtype = frames.dtype_name
        self.frame_shape_ = frames.shape

    def _check_states(self, Z: Any) -> Array:
        check_is_fitted(self)
        states = check_array(Z, dtype=np.float64, input_name="Z")
        if states.shape[1] != self._n_features_out:
            raise ValueError(
                f"Z has {states.shape[1]} columns, but transform gives {self._n_features_out}. "
                "Pass states of this model."
            )
        return states

    def _sampling_rngs(
        self, random_state: Any, observation_noise: bool
    ) -> tuple[np.random.Generator, np.random.Generator | None]:
        """Return separate sources for motion and pixel noise: the noise changes nothing else."""
        check_is_fitted(self)
        check_choice("observation_noise", observation_noise, (True, False))
        motion, noise = make_rng(random_state).spawn(2)
        return motion, noise if observation_noise else None

    def _render(
        self,
        shots: Iterable[Shot],
        n_frames: int,
        dtype: Any,
        noise: np.random.Generator | None = None,
    ) -> Array:
        """Render the first `n_frames` frames of `shots`."""
        frames, done = np.empty((n_frames, self.n_features_in_), dtype), 0
        for states, mean, basis, variance in shots:
            states = states[: n_frames - done]
            grain = None if noise is None else (float(np.sqrt(variance)), noise)
            render(states, mean, basis, frames[done : done + len(states)], grain)
            done += len(states)
            if done == n_frames:
                break
        return frames.reshape(n_frames, *self.frame_shape_)

    def _sample(
        self, shots: Iterable[Shot], n_samples: int, noise: np.random.Generator | None
    ) -> Array:
        check_int("n_samples", n_samples)
        return self._render(shots, n_samples, self._frame_dtype, noise)

    def _stream(self, shots: Iterable[Shot], noise: np.random.Generator | None) -> Iterator[Array]:
        for shot in shots:
            # No more frames than basis rows, so that they never outweigh the model.
            for rows in spans(len(shot.states), min(_STREAM_FRAMES, len(shot.basis))):
                part = shot._replace(states=shot.states[rows])
                yield from self._render([part], len(part.states), self._frame_dtype, noise)


def weighted_mean(scores: Array, sample_weight: Any) -> float:
    """Average per-frame scores."""
    if sample_weight is None:
        return float(scores.mean())
    weights = np.asarray(sample_weight, dtype=float)
    if weights.shape != scores.shape or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        raise ValueError(
            f"sample_weight must hold {len(scores)} finite weights, one per frame, none negative "
            f"and not all zero; got an array of shape {weights.shape}."
        )
    return float(np.average(scores, weights=weights))
