"""What a Gaussian law makes of a clip with hidden pixels."""

import warnings

import numpy as np

from sklearn_dyntex._statespace.kalman import densities_of, kalman_filter, smooth
from sklearn_dyntex._statespace.linalg import Array, Rng
from sklearn_dyntex._statespace.pixels.kriging import FINE, seen_mean
from sklearn_dyntex._statespace.pixels.masked import (
    basis_is_surer,
    fill_from_neighbours,
    observe_masked,
)
from sklearn_dyntex._statespace.pixels.tiles import as_video, working_dtype
from sklearn_dyntex._statespace.system import System
from sklearn_dyntex._statespace.takes import takes
from sklearn_dyntex.models._law import GaussianLaw


def warn_of_unseen(hidden: Array) -> None:
    """Warn of pixels that are hidden in every frame."""
    if count := np.count_nonzero(hidden.all(axis=0)):
        warnings.warn(
            f"{count} of a frame's {hidden.shape[1]} values are never seen, so they cannot be "
            "learned, and are filled from their neighbours. Add frames that show them, if any do.",
            stacklevel=2,
        )


def masked_densities(system: System, rows: Array, hidden: Array, starts: Array) -> Array:
    """Return the log-density of each frame's seen pixels, given those before it in its take."""
    observed, outside, views = observe_masked(system, rows, hidden)
    n_seen = rows.shape[1] - np.count_nonzero(hidden, axis=1)
    filters = [(kalman_filter(system, observed[t], None, views[t]), t) for t in takes(starts)]
    return np.concatenate(
        [densities_of(known, system, outside[t], n_seen[t]) for known, t in filters]
    )


def inpaint(law: GaussianLaw, rows: Array, hidden: Array, rng: Rng | None) -> Array:
    """Return flat float frames whose hidden pixels are the conditional mean, or with `rng` a draw.

    The law or the neighbours fill them: whichever expects to leave less of their variance open.
    """
    system, shape = law.system, law.screen.shape
    filled = rows.astype(np.promote_types(working_dtype(rows.dtype), system.mean.dtype))
    mean = system.mean
    if not mean.any():  # A model that was not centred has no mean frame.
        mean = seen_mean(as_video(rows, shape), as_video(hidden, shape)).ravel()
    left = fill_from_neighbours(rows, hidden, shape, mean, filled, FINE, rng)
    variance = np.mean([np.mean((frame - mean) ** 2) for frame in filled])
    if not basis_is_surer(system.noise_variance, left, float(variance)):
        return filled
    observed, _, views = observe_masked(system, rows, hidden)
    states = np.zeros_like(observed)
    if rng is not None:
        # Durbin and Koopman (2002): a free draw, corrected by the smoother for what was seen.
        states = law.draw_states(len(rows), rng)[:, : system.order]
        observed -= (views @ states[..., None])[..., 0]
        observed -= np.sqrt(system.noise_variance) * rng.standard_normal(observed.shape)
    frames = law.frames(states + smooth(system, observed, None, views), floats=True, noise=rng)
    np.copyto(filled, frames.reshape(rows.shape), where=hidden)
    return filled
