"""What a Gaussian law makes of a given clip."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from sklearn_dyntex._statespace.kalman import kalman_filter, score_takes, smooth
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.pixels.denoise import shrink
from sklearn_dyntex._statespace.pixels.tiles import project
from sklearn_dyntex._statespace.simulate import simulate
from sklearn_dyntex._statespace.system import complete_state
from sklearn_dyntex._statespace.takes import takes
from sklearn_dyntex.models._law import GaussianLaw, Screen, Shot

# A state this close to a training state, relative to its size, comes from that very frame.
_SAME_FRAME = 1e-3
# A component with less signal than this share is not scaled back up for unseen frames.
_LEAST_SIGNAL = 0.25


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

    def log_densities(self) -> Array:
        """Return each frame's log-density given the frames before it in its take."""
        return score_takes(self.law.system, self.rows, self.starts, self.drive)

    def forecast(self) -> Array:
        """Return the expected frames, for as long as the drive outlasts the clip."""
        system, drive = self.law.system, self.drive
        for known in kalman_filter(system, project(self.rows, *system[:2])[0], drive):
            last = known.state
        future = simulate(system.dynamics.transition, last, drive[len(self.rows) - 1 : -1])
        return self.law.frames(future[1:], floats=True)

    def reconstruct(self, n_given: int = 1) -> Array:
        """Return the noise-free run from the first frames of each take: one, or one per lag."""
        system, runs = self.law.system, []
        for take in takes(self.starts):
            given = project(self.rows[take][:n_given], *system[:2])[0]
            last = (
                given[::-1].ravel()
                if given.size == len(system.start_covariance)
                else complete_state(system, given[-1])
            )
            run = simulate(system.dynamics.transition, last, self.drive[take][len(given) - 1 : -1])
            runs += [given[:-1], run[:, : system.order]]
        return self.law.frames(np.concatenate(runs), floats=True)

    def denoise(self, grain: Grain) -> Array:
        """Smooth the states over time, and shrink the training noise out of the pictures."""
        system, shape, n_features = self.law.system, self.law.screen.shape, self.rows.shape[1]
        observed, outside = project(self.rows, *system[:2])
        # The clip may be noisier than the training one, and shows by how much outside the subspace.
        measured = outside.mean() / max(n_features - system.order, 1)
        system = system._replace(noise_variance=max(system.noise_variance, measured))
        parts = [smooth(system, observed[take], self.drive[take]) for take in takes(self.starts)]
        states, energy = np.concatenate(parts), np.maximum(grain.singular_values**2, grain.variance)
        noise = np.divide(grain.variance, energy, out=np.zeros_like(energy), where=energy > 0)
        basis, level = np.empty_like(system.basis), system.mean.mean()
        for index, component in enumerate(system.basis):
            basis[index] = shrink(component, noise[index], shape)
        mean = level + shrink(system.mean - level, grain.variance / grain.n_frames, shape)
        # Only a training frame meets its own noise in the basis. The state of any other frame
        # is not inflated, so the shrinkage of the basis must not reduce it a second time.
        gap = np.array([cdist([state], self.law.states).min() for state in observed])
        unseen = gap > _SAME_FRAME * np.linalg.norm(observed, axis=1)
        states[unseen] /= np.maximum(1 - n_features * noise, _LEAST_SIGNAL)
        return Screen(shape, mean.dtype).render([Shot(states, mean, basis, 0)], len(states))
