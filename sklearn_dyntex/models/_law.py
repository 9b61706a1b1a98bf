"""The door into a fitted model: immutable records of what it has learned.

``model._law()`` gives one, and ``model._with_law(changed)`` a new model. The kind of record says
what a model can do, so nothing outside this folder asks for an estimator's class.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from types import UnionType
from typing import Any, NamedTuple, TypeVar, get_type_hints, overload

import numpy as np
from numpy.typing import DTypeLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from sklearn_dyntex._cinemagraph import Cinemagraph
from sklearn_dyntex._statespace.dynamics import Dynamics
from sklearn_dyntex._statespace.kalman import score_takes
from sklearn_dyntex._statespace.linalg import Array, Rng, roots
from sklearn_dyntex._statespace.pixels.patches import PatchLaw, patch_law, pooled_law
from sklearn_dyntex._statespace.pixels.tiles import project, render, spans
from sklearn_dyntex._statespace.simulate import simulate
from sklearn_dyntex._statespace.switching import labels
from sklearn_dyntex._statespace.switching.labels import Regime
from sklearn_dyntex._statespace.system import System
from sklearn_dyntex._statespace.threads import one_blas_thread

# A stream renders up to this many frames at once: the basis is then read once for all of them.
_STREAM_FRAMES = 32

Kind = TypeVar("Kind")


class Shot(NamedTuple):
    """Consecutive frames, not yet rendered."""

    states: Array
    mean: Array
    basis: Array
    noise_variance: float


class Screen(NamedTuple):
    """The shape and type of a model's frames. `noise`, where given, draws their white noise."""

    shape: tuple[int, ...]
    dtype: DTypeLike
    cinemagraph: Cinemagraph | None = None  # holds a part of every rendered frame still

    def render(self, shots: Iterable[Shot], n_frames: int, noise: Rng | None = None) -> Array:
        """Return the first `n_frames` frames of `shots`."""
        frames = np.empty((n_frames, math.prod(self.shape)), self.dtype)
        done = 0
        for shot in shots:
            states = shot.states[: n_frames - done]
            grain = None if noise is None else (float(np.sqrt(shot.noise_variance)), noise)
            render(states, shot.mean, shot.basis, frames[done : done + len(states)], grain)
            done += len(states)
            if done == n_frames:
                break
        if self.cinemagraph is not None:
            self.cinemagraph.apply(frames)
        return frames.reshape(n_frames, *self.shape)

    def stream(self, shots: Iterator[Shot], noise: Rng | None = None) -> Iterator[Array]:
        """Yield the frames of `shots` one by one."""
        for shot in iter(one_blas_thread(lambda: next(shots, None)), None):
            # No more frames than basis rows, so that they never outweigh the model.
            for rows in spans(len(shot.states), min(_STREAM_FRAMES, len(shot.basis) or 1)):
                part = shot._replace(states=shot.states[rows])
                yield from self.render([part], len(part.states), noise)


class Control(NamedTuple):
    """How an input drives the state: ``gain @ u + offset``."""

    gain: Array
    offset: Array
    covariance: Array | None  # of the training input; None if the innovations stood in for one


class Replay(NamedTuple):
    """How samples follow the training states, where noise alone does not drive them."""

    redrawn: bool  # whether they are new frames, or copies
    pace: float  # training steps per frame
    frames: Array | None  # the flat training frames, where samples are made of those themselves


@dataclass(frozen=True)
class GaussianLaw:
    """One linear Gaussian system of whole frames."""

    screen: Screen
    system: System
    states: Array  # of the training frames
    starts: Array  # marks those that begin a take
    noise_rank: int
    replay: Replay | None = None
    control: Control | None = None

    @property
    def needs_control(self) -> bool:
        """Whether the model can only run when it is given an input."""
        return self.control is not None and self.control.covariance is not None

    @property
    def free_system(self) -> System:
        """The system when no input is known, which then counts as noise. Distances compare it."""
        if self.control is None or self.control.covariance is None:
            return self.system
        dynamics, gain = self.system.dynamics, self.control.gain
        covariance = dynamics.covariance + gain @ self.control.covariance @ gain.T
        return self.system._replace(dynamics=Dynamics(dynamics.transition, covariance))

    def shot(self, states: Array) -> Shot:
        """Return the frames of whole or visible states, not yet rendered."""
        system = self.system
        return Shot(states[:, : system.order], system.mean, system.basis, system.noise_variance)

    def frames(self, states: Array, *, floats: bool = False, noise: Rng | None = None) -> Array:
        """Render states in the training dtype, or as floats.

        A cinemagraph's mask is left out, since estimates and densities are of the whole picture.
        """
        screen = Screen(self.screen.shape, self.system.mean.dtype if floats else self.screen.dtype)
        return screen.render([self.shot(states)], len(states), noise)

    def draw(self, n_frames: int, rng: Rng) -> Array:
        """Draw float frames from `free_system`, noise and all."""
        return self.frames(self.draw_states(n_frames, rng), floats=True, noise=rng)

    def draw_states(self, n_frames: int, rng: Rng) -> Array:
        """Draw whole states from `free_system`."""
        system = self.free_system
        start_root, _ = roots(system.start_covariance)
        noise_root, _ = roots(system.dynamics.covariance)
        white = rng.standard_normal((n_frames, len(start_root)))
        return simulate(system.dynamics.transition, start_root @ white[0], white[1:] @ noise_root.T)

    def log_densities(self, rows: Array, starts: Array) -> Array:
        """Return each flat frame's log-density under `free_system`, given those before it."""
        return score_takes(self.free_system, rows, starts)


@dataclass(frozen=True)
class SwitchingLaw:
    """Gaussian laws that follow each other as a Markov chain."""

    screen: Screen
    regimes: tuple[GaussianLaw, ...]
    probabilities: Array

    def observe(self, rows: Array) -> list[Regime]:
        """Project flat frames into every regime."""
        return [(law.system, *project(rows, *law.system[:2])) for law in self.regimes]

    def draw(self, n_frames: int, rng: Rng) -> Array:
        """Draw float frames from the very law that `log_densities` describes."""
        path = [int(rng.integers(len(self.regimes)))]
        while len(path) < n_frames:
            path.append(int(rng.choice(len(self.regimes), p=self.probabilities[path[-1]])))
        return np.concatenate([self.regimes[k].draw(len(list(r)), rng) for k, r in groupby(path)])

    def log_densities(self, rows: Array, starts: Array) -> Array:
        """Return each flat frame's log-density given the past, over all histories of switches."""
        tables = labels.density_tables(self.observe(rows), starts, rows.shape[1], 1)
        return np.concatenate([labels.marginal_densities(t, self.probabilities) for t in tables])


@dataclass(frozen=True)
class LocalLaw:
    """An autoregression of patches for each cell of a grid."""

    layout: str  # laws with equal layouts can be compared
    means: Array
    dynamics: tuple[Dynamics, ...]

    def cells(self, origin: float | Array) -> list[PatchLaw]:
        """Return each cell's law for pixels measured from `origin`."""
        return list(map(patch_law, self.means - origin, self.dynamics))

    def moments(self, origin: float) -> Array:
        """Return the moments of each cell's windows, for pixels measured from `origin`."""
        return np.array([cell.moments for cell in self.cells(origin)])

    def with_moments(self, moments: Array, origin: float) -> "LocalLaw":
        """Return the law of this layout that has these moments."""
        means, dynamics = zip(
            *(pooled_law(cell, self.means.shape[1]) for cell in moments), strict=True
        )
        return replace(self, means=np.array(means) + origin, dynamics=dynamics)


@dataclass(frozen=True)
class KernelLaw:
    """Linear dynamics of states in the feature space of a kernel."""

    screen: Screen
    transition: Array
    frames: Array  # the flat training frames
    weights: Array  # each state's axis, as a sum of the frames' features
    gamma: float | None  # None for the linear kernel


FrameLaw = GaussianLaw | SwitchingLaw
Law = FrameLaw | LocalLaw | KernelLaw


def has_law(model: BaseEstimator, kind: type | UnionType) -> bool:
    """Tell whether a model's law is of this `kind`, or will be once it is fitted."""
    return hasattr(model, "_law") and issubclass(get_type_hints(model._law)["return"], kind)


@overload
def law_of(model: BaseEstimator, kind: type[Kind], needs: str) -> Kind: ...
@overload
def law_of(model: BaseEstimator, kind: UnionType, needs: str) -> Any: ...
def law_of(model: BaseEstimator, kind: type | UnionType, needs: str) -> object:
    """Return a fitted model's law. If it is not of this `kind`, say what the caller `needs`."""
    if has_law(model, kind):
        check_is_fitted(model)
        return model._law()
    raise TypeError(f"{needs}; got {type(model).__name__}.")
