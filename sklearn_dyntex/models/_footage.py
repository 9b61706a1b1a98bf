"""What a Gaussian law makes of a given clip."""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from sklearn_dyntex._pictures.wiener import shrink, shrink_basis
from sklearn_dyntex._statespace.kalman import densities_of, forecast_covariances
from sklearn_dyntex._statespace.linalg import Array, divide_or_zero
from sklearn_dyntex._statespace.pixels.levels import moved_pixels
from sklearn_dyntex._statespace.pixels.masked import Observations, observe
from sklearn_dyntex._statespace.pixels.tiles import pixel_variances
from sklearn_dyntex._statespace.simulate import simulate
from sklearn_dyntex._statespace.system import complete_state
from sklearn_dyntex._statespace.takes import takes
from sklearn_dyntex.models._law import GaussianLaw, Shot

# A state this close to a training state, relative to its size, comes from that very frame.
_SAME_FRAME = 1e-3
# A component with less signal than this share is not scaled back up for unseen frames.
_LEAST_SIGNAL = 0.25

# The expected frames, alone or with the standard deviation of each value.
Forecast = Array | tuple[Array, Array]


class Grain(NamedTuple):
    """What tells how much sensor noise a basis has learned."""

    variance: float
    singular_values: Array
    n_frames: int


class Footage(NamedTuple):
    """A checked clip under a law."""

    law: GaussianLaw
    rows: Array
    starts: Array
    drive: Array  # what is added to the state after each frame, those to forecast included
    hidden: Array | None = None  # a mask for each frame, of the values that must not be read

    def observed(self) -> Observations:
        """Return all that the frames tell of the states."""
        return observe(self.law.system.mean, self.law.system.basis, self.rows, self.hidden)

    def states(self) -> Array:
        """Return each frame's projection, after any holes are filled by their conditional mean."""
        seen = self.observed()
        if self.hidden is None:
            return seen.values
        return seen.projected(seen.smoothed(self.law.system, self.starts, self.drive))

    def log_densities(self) -> Array:
        """Return the log-density of each frame's seen values, given those before it in its take."""
        system, seen = self.law.system, self.observed()
        densities = []
        for take in takes(self.starts):
            history = seen.filtered(system, take, self.drive)
            densities.append(densities_of(history, system, seen.outside[take], seen.n_seen[take]))
        return np.concatenate(densities)

    def forecast(self, return_std: bool) -> Forecast:
        """Return the expected frames, for as long as the drive outlasts the clip.

        With `return_std`, also return each value's standard deviation, pixel noise included.
        """
        system, n_given = self.law.system, len(self.rows)
        (last,) = deque(self.observed().filtered(system, slice(n_given), self.drive), maxlen=1)
        future = simulate(system.dynamics.transition, last.state, self.drive[n_given - 1 : -1])
        frames = self.law.frames(future[1:], floats=True)
        if not return_std:
            return frames
        deviations = np.empty_like(frames)
        covariances = forecast_covariances(system, last.step)
        for deviation, covariance in zip(deviations, covariances, strict=False):
            variances = pixel_variances(covariance, system.basis) + system.noise_variance
            deviation[...] = np.sqrt(variances).reshape(deviation.shape)
        return frames, deviations

    def reconstruct(self, n_given: int = 1) -> Array:
        """Return the noise-free run from the first frames of each take: one, or one per lag."""
        system, runs = self.law.system, []
        states = self.states()
        for take in takes(self.starts):
            given = states[take][:n_given]
            if given.size == len(system.start_covariance):
                last = given[::-1].ravel()
            else:
                last = complete_state(system, given[-1])
            run = simulate(system.dynamics.transition, last, self.drive[take][len(given) - 1 : -1])
            runs += [given[:-1], run[:, : system.order]]
        return self.law.frames(np.concatenate(runs), floats=True)

    def denoised(self, grain: Grain, overwrite: bool) -> Shot:
        """Smooth the states over time, and shrink the training noise out of the pictures.

        With `overwrite`, the new basis takes the place of the law's own.
        """
        system, shape = self.law.system, self.law.screen.shape
        varying = moved_pixels(system.basis, grain.singular_values)
        seen = self.observed()
        # The clip may be noisier than the training one, and shows by how much outside the subspace.
        n_seen = self._count_seen(varying)
        freedom = np.maximum(n_seen - system.order, 1)
        noise = max(system.noise_variance, seen.outside.sum() / freedom.sum())
        states = seen.smoothed(system._replace(noise_variance=noise), self.starts, self.drive)

        energies = np.maximum(grain.singular_values**2, grain.variance)
        basis_noises = divide_or_zero(grain.variance, energies)
        basis = system.basis if overwrite and system.basis.flags.writeable else system.basis.copy()
        shrink_basis(basis, basis_noises, shape, varying)
        level = system.mean[varying].mean()
        relief = shrink(system.mean - level, grain.variance / grain.n_frames, shape, varying)
        mean = np.where(varying, level + relief, system.mean)

        # Only a training frame meets its own noise in the basis. The state of any other frame
        # is not inflated, so the shrinkage of the basis must not reduce it a second time. A frame
        # with holes cannot be recognised, and is safer left as it is.
        gaps = np.array([cdist([state], self.law.states).min() for state in seen.values])
        new = gaps > _SAME_FRAME * np.linalg.norm(seen.values, axis=1)
        new &= n_seen == varying.sum()
        states[new] /= np.maximum(1 - varying.sum() * basis_noises, _LEAST_SIGNAL)
        return Shot(states, mean, basis, noise_variance=0)

    def _count_seen(self, pixels: Array) -> Array:
        """Count, for each frame, how many of the marked pixels it shows."""
        if self.hidden is None:
            return np.full(len(self.rows), pixels.sum())
        return np.array([np.count_nonzero(pixels & ~unknown.ravel()) for unknown in self.hidden])
