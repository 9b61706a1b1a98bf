"""A stream whose settings change while it plays."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from sklearn_dyntex._statespace import edits
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.simulate import noise_gain, simulate
from sklearn_dyntex.editing._settings import NEUTRAL, check_settings
from sklearn_dyntex.models._gaussian import NoiseDrivenModel

# New weights are approached by at most this share of the texture's own step per frame...
_EASING = 0.5
# ...though a slow texture still answers within a few seconds.
_SLOWEST_EASING = 0.02

Schedule = Mapping[int, Mapping[str, Any]] | Callable[[int], Mapping[str, Any]]


class LiveStream(Iterator[Array]):
    """An endless iterator of frames that takes new settings between any two, with no jump.

    The state carries on through every change. A new speed acts at once, and new intensity and
    scales fade in over a few frames.

    Parameters
    ----------
    model : LinearDynamicTexture, DMDTexture or DMDcTexture
        Fitted, and without a control.
    speed, intensity, scales, method
        The first settings, as in `edit`.
    schedule : dict or callable, optional
        Settings to take on at given frames, such as ``{100: {"speed": 0}}``, or a function from
        the frame's number to its settings.
    random_state : int, RandomState or Generator, optional
        Seeds the stream.

    Attributes
    ----------
    settings : dict
        The current speed, intensity and scales. ``edit(model, **stream.settings)`` keeps them.

    Examples
    --------
    Slow smoke to a stop, and reverse it:

    >>> from itertools import islice
    >>> from sklearn_dyntex import LinearDynamicTexture
    >>> from sklearn_dyntex.datasets import make_smoke
    >>> model = LinearDynamicTexture(10).fit(make_smoke(40, (24, 32), random_state=0))
    >>> stream = LiveStream(model, schedule=lambda frame: {"speed": 1 - frame / 50})
    >>> frames = list(islice(stream, 101))
    >>> stream.settings["speed"]
    -1.0
    """

    def __init__(
        self,
        model: Any,
        speed: float = 1,
        intensity: Any = 1,
        scales: Any = None,
        *,
        method: str = "moments",
        schedule: Schedule | None = None,
        random_state: Any = None,
    ) -> None:
        if not isinstance(model, NoiseDrivenModel):
            raise TypeError(
                f"A {type(model).__name__} cannot be edited while it plays. Use a "
                "LinearDynamicTexture or DMDTexture, or one of a PiecewiseLDS's estimators_."
            )
        self._rng, _ = model._sampling_rngs(random_state, False)
        if model._needs_control():
            raise ValueError(
                "A model that follows a control cannot be edited while it plays. "
                "Use edit, and pass the control to the new model's stream."
            )
        system, order = model._system(), model.n_components_
        self._model, self._method, self._schedule, self._frame = model, method, schedule, 0
        self._base = edits.stabilized(system.dynamics, system.start_covariance, order)
        self._covariance = edits.stationary(self._base)
        self._state = model._first_state(system, "random", self._rng)
        self._spread = np.sqrt(np.maximum(np.diag(self._covariance)[:order], 0))
        lagged = np.diag(self._base.transition @ self._covariance)[:order]
        step = np.sqrt(max(2 * np.sum(self._spread**2 - lagged), 0))
        self._pace = max(_EASING * step, _SLOWEST_EASING * float(np.linalg.norm(self._spread)))
        for planned in schedule.values() if isinstance(schedule, Mapping) else ():
            check_settings({**NEUTRAL, **planned}, order, method)
        self._settings = dict(NEUTRAL)
        self.update(speed=speed, intensity=intensity, scales=scales)
        self._weights = self._target

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self._settings)

    def update(self, **settings: Any) -> None:
        """Change any of `speed`, `intensity` and `scales` from the next frame on."""
        merged = {**self._settings, **settings}
        checked = check_settings(merged, self._model.n_components_, self._method)
        dynamics = checked.retime(self._base)
        self._target = checked.weights
        if checked.intensity.ndim:
            dynamics = edits.scale_noise(dynamics, checked.intensity)
        else:
            # One factor on the noise is its root on the picture, which works at a standstill too.
            self._target = checked.weights * np.sqrt(checked.intensity)
        self._transition, self._gain = dynamics.transition, noise_gain(dynamics, self._covariance)
        self._settings = merged

    def __next__(self) -> Array:
        schedule = self._schedule or {}
        planned = schedule(self._frame) if callable(schedule) else schedule.get(self._frame)
        if planned:
            self.update(**planned)
        if self._frame:
            drive = self._gain @ self._rng.standard_normal(len(self._state))
            self._state = simulate(self._transition, self._state, drive[None])[1]
        self._frame += 1
        gap = self._target - self._weights
        distance = np.linalg.norm(gap * self._spread)
        self._weights = self._weights + gap * (
            self._pace / distance if distance > self._pace else 1
        )
        visible = self._weights * self._state[: len(gap)]
        return self._model._sample([self._model._shot(visible[None])], 1, None)[0]
