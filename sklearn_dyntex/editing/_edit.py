"""Edit a fitted model into a new one."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from sklearn_dyntex._statespace import edits
from sklearn_dyntex._statespace.dynamics import Dynamics
from sklearn_dyntex._statespace.linalg import Array, roots, symmetric_roots
from sklearn_dyntex._statespace.pixels.patchwork import Tempo
from sklearn_dyntex._statespace.pixels.subspace import embed
from sklearn_dyntex._statespace.threads import one_blas_thread
from sklearn_dyntex.editing._settings import Given, Method, Settings, check_settings
from sklearn_dyntex.models._law import (
    Control,
    FrameLaw,
    GaussianLaw,
    Replay,
    SwitchingLaw,
    has_law,
    law_of,
)

_Channels = Mapping[int, Given] | None


class _Motion(NamedTuple):
    """Edited dynamics, with the maps that carry the old model's parts into their state."""

    dynamics: Dynamics
    states: Array  # for visible states
    drive: Array  # for a known input


@one_blas_thread
def edit(
    model: BaseEstimator,
    speed: float = 1,
    intensity: ArrayLike = 1,
    scales: ArrayLike | None = None,
    *,
    channels: _Channels = None,
    method: Method = "moments",
) -> BaseEstimator:
    """Return a new fitted model that moves differently. It is always stable.

    After Doretto and Soatto, "Editable Dynamic Textures" (2003). The original is untouched, and
    shares its pixel-sized arrays with the result.

    Parameters
    ----------
    model : estimator
        A fitted model, or a pipeline that ends in one. Every regime of a :class:`PiecewiseLDS` is
        edited. A :class:`ClosedLoopLDS` takes no `channels` or `method`, and its cross-fade only a
        speed of 1 or -1, one intensity, and scales.
    speed : float, default=1
        0 is a standstill, and a negative speed reverses time. Modes pushed past half a cycle per
        frame are removed, so speeds beyond 3 leave little but noise.
    intensity : float or array-like of shape (n_components,), default=1
        The factor on the covariance of the driving noise, or one for each of its directions,
        strongest first. Contrast grows with its root.
    scales : array-like, optional
        A weight for each component, or three for the coarse, medium and fine groups: the first
        tenth, the next fifth and the rest.
    channels : dict, optional
        Other settings for some colour channels, such as ``{0: {"speed": 2}}``. Each channel then
        has its own copy of the state, and all are driven by one noise.
    method : {"moments", "phase"}, default="moments"
        How speed is changed. "moments" holds the stationary covariance, and so the contrast.
        "phase" is the paper's rule, which turns the poles and keeps the noise.

    Examples
    --------
    >>> from sklearn_dyntex import LinearDynamicTexture
    >>> from sklearn_dyntex.datasets import make_smoke
    >>> model = LinearDynamicTexture(10).fit(make_smoke(40, (24, 32), random_state=0))
    >>> edit(model, speed=-0.5, scales=(1, 1, 2)).sample(5).shape
    (5, 24, 32, 3)
    """
    given = {"speed": speed, "intensity": intensity, "scales": scales}
    if isinstance(model, Pipeline):
        result, (name, last) = copy.copy(model), model.steps[-1]
        last = edit(last, speed, intensity, scales, channels=channels, method=method)
        steps = [(key, _kept_in_step(step, speed, intensity)) for key, step in model.steps[:-1]]
        result.steps = [*steps, (name, last)]
        return result
    needs = (
        "Cannot edit this. Pass a fitted linear, DMD, closed-loop or piecewise model, or a "
        "search's best_estimator_"
    )
    law = law_of(model, FrameLaw, needs)
    if isinstance(law, SwitchingLaw):
        regimes = tuple(_edited(regime, given, channels, method) for regime in law.regimes)
        return model._with_law(replace(law, regimes=regimes))
    return model._with_law(_edited(law, given, channels, method))


def _kept_in_step(step: BaseEstimator, speed: float, intensity: ArrayLike) -> BaseEstimator:
    """Return a pipeline's step, playing as fast and as strongly as the edited model."""
    if not has_law(step, Tempo):
        return step
    tempo, gain = step._law(), float(np.sqrt(np.mean(np.asarray(intensity))))
    return step._with_law(Tempo(tempo.pace * float(speed), tempo.gain * gain))


def _edited(law: GaussianLaw, given: Given, channels: _Channels, method: Method) -> GaussianLaw:
    settings, system = check_settings(given, law.system.order, method), law.system
    if replay := law.replay:
        _check_replayable(replay, settings, channels)
        replay = replay._replace(pace=replay.pace * abs(settings.speed))
    if channels is None:
        weights = np.diag(np.maximum(settings.weights, edits.LEAST_WEIGHT))
        motion, basis = _change_basis(_move(law, settings), weights), system.basis
    else:
        motion, basis = _split_channels(law, given, channels, method)
    states, starts, control = law.states @ motion.states.T, law.starts, law.control
    if replay and settings.speed < 0:
        states, starts = states[::-1].copy(), np.roll(starts, -1)[::-1].copy()
    if replay and replay.frames is not None:
        same = settings.intensity == 1 and (settings.weights == 1).all()
        replay = replay._replace(frames=replay.frames[:: int(settings.speed)] if same else None)
    if control is not None:
        control = Control(motion.drive @ control.gain, motion.drive @ control.offset, control[2])
    system = system._replace(basis=basis, dynamics=motion.dynamics)
    return replace(law, system=system, states=states, starts=starts, control=control, replay=replay)


def _check_replayable(replay: Replay, settings: Settings, channels: _Channels) -> None:
    copies_changed = not replay.redrawn and (abs(settings.speed) != 1 or settings.intensity.ndim)
    if copies_changed or channels or settings.method != "moments":
        raise ValueError(
            "A ClosedLoopLDS replays its source's motion, so it takes no channels and no other "
            "method, and its cross-fade only speed=1 or -1 and one intensity. With n_components= "
            "it takes any speed. For other edits, fit a LinearDynamicTexture."
        )


def _move(law: GaussianLaw, settings: Settings) -> _Motion:
    """Apply the speed and the intensity."""
    system, order = law.free_system, law.system.order
    before = edits.stabilized(system.dynamics, order)
    dynamics, identity = settings.retime(before), np.eye(len(before.transition))
    # A steady control keeps its steady response.
    drive = np.linalg.solve((identity - before.transition).T, (identity - dynamics.transition).T).T
    if law.needs_control:
        change = np.trace(dynamics.covariance) / (np.trace(before.covariance) or 1)
        dynamics = Dynamics(dynamics.transition, change * law.system.dynamics.covariance)
    driven = edits.scale_noise(dynamics, settings.intensity)
    # Samples start at training states, which must be as strong as the frames that follow them.
    if law.needs_control:
        states = np.eye(order)
    elif settings.intensity.ndim:
        old, new = (edits.stationary(law)[:order, :order] for law in (dynamics, driven))
        states = roots(new)[0] @ roots(old)[1]
    else:
        states = np.sqrt(settings.intensity) * np.eye(order)
    return _Motion(driven, states, drive)


def _every_lag(visible: Array, motion: _Motion) -> Array:
    return np.kron(np.eye(len(motion.drive) // len(visible)), visible)


def _change_basis(motion: _Motion, visible: Array) -> _Motion:
    """Move a weighting of the components into the state, so that the basis stays orthonormal."""
    forward = _every_lag(visible, motion)
    dynamics = edits.change_state(motion.dynamics, forward)
    return _Motion(dynamics, visible @ motion.states, forward @ motion.drive)


def _split_channels(
    law: GaussianLaw, given: Given, channels: Mapping[int, Given], method: Method
) -> tuple[_Motion, Array]:
    """Return the motion and the basis of a model with one copy of the state per channel."""
    (order, n_features), shape = law.system.basis.shape, law.screen.shape
    n_channels = shape[-1] if len(shape) > 2 else 0
    if not n_channels or order * n_channels > n_features:
        raise ValueError(
            f"channels needs frames of (height, width, channels) with at least {order} pixels, but "
            f"the model's are {shape}. Leave channels out."
        )
    valid = isinstance(channels, Mapping) and all(isinstance(v, Mapping) for v in channels.values())
    if not valid or not set(channels) <= set(range(n_channels)):
        raise ValueError(
            f"channels must map channel numbers from 0 to {n_channels - 1} to settings, such as "
            f"{{0: {{'speed': 2}}}}; got {channels!r:.80}."
        )
    colour, whiten = roots(law.system.start_covariance)
    basis = np.zeros((n_channels, order, n_features), law.system.basis.dtype)
    motions, gains = [], []
    for channel in range(n_channels):
        settings = check_settings({**given, **channels.get(channel, {})}, order, method)
        motion, pixels = _move(law, settings), slice(channel, None, n_channels)
        part = embed(law.system.basis[:, pixels], order, center=False)
        axes = np.eye(order, part.coordinates.shape[1])
        left, singular, right = np.linalg.svd(axes @ part.coordinates.T * settings.weights)
        basis[channel, :, pixels] = left.T @ part.lift(axes)[1]
        visible = np.maximum(singular, edits.LEAST_WEIGHT)[:, None] * right
        # Roots taken in one whitened basis make like settings give like motion from one noise.
        gain = colour @ symmetric_roots(whiten @ motion.dynamics.covariance @ whiten.T)[0]
        gains.append(_every_lag(visible, motion) @ gain)
        motions.append(_change_basis(motion, visible))
    # The visible states of all the channels come first, then each older lag.
    rows = np.arange(n_channels * len(colour)).reshape(n_channels, -1, order).swapaxes(0, 1).ravel()
    transition = block_diag(*(motion.dynamics.transition for motion in motions))[np.ix_(rows, rows)]
    gain = np.vstack(gains)[rows]
    joined = _Motion(
        Dynamics(transition, gain @ gain.T),
        np.vstack([motion.states for motion in motions]),
        np.vstack([motion.drive for motion in motions])[rows],
    )
    return joined, basis.reshape(n_channels * order, -1)
