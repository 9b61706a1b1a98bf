"""A stream whose settings change while it plays."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sklearn_dyntex._checks import Seed, make_rng
from sklearn_dyntex._statespace import edits
from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.simulate import noise_gain, simulate
from sklearn_dyntex._statespace.system import complete_state
from sklearn_dyntex._statespace.threads import one_blas_thread
from sklearn_dyntex._steps import offers
from sklearn_dyntex.editing._settings import NEUTRAL, Given, Method, check_settings
from sklearn_dyntex.models._law import GaussianLaw, law_of

# New weights are approached by at most this share of the texture's own step per frame...
_EASING = 0.5
# ...though a slow texture still answers within a few seconds.
_SLOWEST_EASING = 0.02

Schedule = Mapping[int, Given] | Callable[[int], Given]


def live_law(model: BaseEstimator) -> GaussianLaw:
    """Return the law of a model that noise alone drives."""
    needs = (
        "To be edited while it plays, a model must be a LinearDynamicTexture, a DMDTexture or "
        "one of a PiecewiseLDS's estimators_"
    )
    if not offers(model, "stream", "process_noise"):
        raise TypeError(f"{needs}; got {type(model).__name__}.")
    return law_of(model, GaussianLaw, needs)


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

    @one_blas_thread
    def __init__(
        self,
        model: BaseEstimator,
        speed: float = 1,
        intensity: ArrayLike = 1,
        scales: ArrayLike | None = None,
        *,
        method: Method = "moments",
        schedule: Schedule | None = None,
        random_state: Seed = None,
    ) -> None:
        law = live_law(model)
        if law.needs_control:
            raise ValueError(
                "A model that follows a control cannot be edited while it plays. "
                "Use edit, and pass the control to the new model's stream."
            )
        system, order, self._rng = law.system, law.system.order, make_rng(random_state).spawn(2)[0]
        self._texture, self._method, self._schedule, self._frame = law, method, schedule, 0
        self._base = edits.stabilized(system.dynamics, order)
        self._covariance = edits.stationary(self._base)
        self._state = complete_state(system, self._rng.choice(law.states))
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

    @one_blas_thread
    def update(self, **settings: ArrayLike | None) -> None:
        """Change any of `speed`, `intensity` and `scales` from the next frame on."""
        merged = {**self._settings, **settings}
        checked = check_settings(merged, len(self._spread), self._method)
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
        return self._texture.frames(visible[None])[0]
