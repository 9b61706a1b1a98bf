"""Fill the holes of a clip from their neighbours, or from a model where that is surer."""

import numpy as np

from sklearn_dyntex._statespace.linalg import Array, Rng
from sklearn_dyntex._statespace.pixels.kriging import FEWEST_NEIGHBOURS, krige
from sklearn_dyntex._statespace.pixels.tiles import as_video, working_dtype
from sklearn_dyntex.models._footage import Footage


def inpaint(footage: Footage, holes: Array, unseen: Array, centred: bool, rng: Rng | None) -> Array:
    """Return flat float frames whose `holes` hold the conditional mean, or with `rng` a draw.

    `holes` has a mask for each frame. `unseen` marks the values that training never showed, of
    which the model knows nothing. Unless it is `centred`, the model knows no mean frame either.
    """
    system, shape, rows = footage.law.system, footage.law.screen.shape, footage.rows
    filled = rows.astype(np.promote_types(working_dtype(rows.dtype), system.mean.dtype))
    if rows.shape[1] < FEWEST_NEIGHBOURS:
        _fill_from_model(footage, filled, holes, rng)
        return filled

    video = as_video(filled, shape)
    background = np.where(unseen | (not centred), np.nan, system.mean).reshape(video.shape[1:])
    errors = np.zeros(video.shape[1:])
    krige(video, holes.reshape(video.shape), rng=rng, background=background, errors=errors)
    n_holes = np.where(unseen, 0, holes.sum(axis=0).ravel())
    if _model_errs_less(footage, n_holes, errors.ravel()[~unseen].sum()):
        _fill_from_model(footage, filled, holes & ~unseen.reshape(holes.shape[1:]), rng)
    return filled


def _model_errs_less(footage: Footage, n_holes: Array, rival: float) -> bool:
    """Tell whether the model's expected sum of squared errors in the holes is below `rival`.

    `n_holes` counts those of each pixel. The error is the model's held-out noise, and what the seen
    values leave open of the states.
    """
    system = footage.law.system
    noise = system.noise_variance * n_holes.sum()
    if noise >= rival or not n_holes.any():
        return False
    seen = footage.observed()
    missed = seen.smoothing_error(system, footage.starts, np.random.default_rng(0))
    # The basis is orthonormal, so what the seen pixels do not show of an error lies in the holes.
    uncertainty = np.sum(missed**2) - np.sum(seen.seen_part(missed) ** 2)
    return bool(noise + uncertainty < rival)


def _fill_from_model(footage: Footage, filled: Array, holes: Array, rng: Rng | None) -> None:
    system, seen = footage.law.system, footage.observed()
    states = seen.smoothed(system, footage.starts)
    if rng is not None:
        states += seen.smoothing_error(system, footage.starts, rng)
    frames = footage.law.frames(states, floats=True, noise=rng)
    np.copyto(filled.reshape(holes.shape), frames.reshape(holes.shape), where=holes)
