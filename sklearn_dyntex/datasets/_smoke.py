"""A plume of smoke against an evening sky, lit from the upper left.

The numbers that are not physics were chosen by eye.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from sklearn_dyntex._checks import Seed
from sklearn_dyntex.datasets._fields import eddies
from sklearn_dyntex.datasets._film import Painter, documented, film, rgb


class _Scale(NamedTuple):
    """One scale of billows."""

    frequency: float  # billows per radian
    rate: float  # how fast they change, in radians per frame
    weight: float  # their share of the plume's thickness


# Lengths are in frame heights and times in frames.
_APEX = 0.35  # how far below the frame the plume's cone begins
_HALF_ANGLE = 0.36
_RISE_SPEED = 0.008  # as a share of the distance from the apex
_BILLOWS = (
    _Scale(frequency=1.7, rate=0.02, weight=0.26),
    _Scale(frequency=3.7, rate=0.03, weight=0.22),
    _Scale(frequency=8.3, rate=0.045, weight=0.1),
    _Scale(frequency=18.1, rate=0.06, weight=0.045),
)
_MEAN_BILLOW = 1.25  # the mean modulus of a field with two standard normal parts
_CURL = 0.03  # how far a billow drags the smaller ones, in its own widths
_VEIL = 0.13  # the thickness over which the plume's edge fades out

_LOW_SKY = rgb(0.035, 0.06, 0.11)
_HIGH_SKY = rgb(0.004, 0.009, 0.028)
_SKYLIGHT = rgb(0.07, 0.085, 0.12)
_SUNLIGHT = rgb(2.9, 2.5, 2.1)


def _sunlit(thickness: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Return the share of the sunlight that each point of the plume sends to the camera.

    `thickness` is a share of the plume's `width`. It has shape (rows, columns), as the result has.
    """
    rows, columns = thickness.shape
    # Light scatters inside smoke, which softens the relief.
    relief = thickness * width
    relief = 0.3 * relief + 0.7 * gaussian_filter(relief, (0.024 * rows, 0.018 * columns))
    down, right = np.gradient(relief, 1 / rows, 1 / columns)
    # Slopes that face the upper left are bright, and smoke to the left casts a shadow.
    facing = 0.5 + 0.5 * (0.55 * right + 0.75 * down) / np.sqrt(22 + right**2 + down**2)
    in_the_way = np.cumsum(thickness / width, axis=1) / columns
    return facing**2 * np.exp(-3.5 * in_the_way)


def _smoke(x: np.ndarray, y: np.ndarray, rng: np.random.RandomState) -> Painter:
    """Return a painter of smoke at the points `x`, of shape (1, width), and `y`, (height, 1)."""
    billows = [eddies(scale.rate, rng) for scale in _BILLOWS]
    width = y + _APEX
    axis = 0.16 * y**2 - 0.1  # a breeze bends the plume
    # In log-polar coordinates a steady drift makes billows swell as they rise, yet stay round.
    polar = np.log(width + 1j * (x - axis))
    sky = _LOW_SKY + y * (_HIGH_SKY - _LOW_SKY)

    def paint(time: float) -> np.ndarray:
        across = polar.imag
        along = polar.real - _RISE_SPEED * time
        body = 0.75 * (1 - (across / _HALF_ANGLE) ** 2)
        for scale, field in zip(_BILLOWS, billows, strict=True):
            noise = field(scale.frequency * across, scale.frequency * along, time)
            # The modulus has round tops and sharp creases, like a cauliflower.
            body = body + scale.weight * (np.abs(noise) - _MEAN_BILLOW)
            drag = _CURL / scale.frequency
            across = across + drag * noise.real
            along = along + drag * noise.imag
        # A soft floor at zero leaves a thin veil around the plume.
        thickness = _VEIL * np.log1p(np.exp(body / _VEIL))
        opacity = -np.expm1(-2.6 * (thickness / width) ** 1.5)
        colour = _SKYLIGHT * (0.4 + thickness) + _SUNLIGHT * _sunlit(thickness, width)
        return sky + opacity * (colour - sky)

    return paint


@documented
def make_smoke(
    n_frames: int = 150,
    frame_shape: Sequence[int] = (120, 160),
    *,
    speed: float = 1.0,
    random_state: Seed = None,
) -> np.ndarray:
    """Generate a clip of a sunlit plume of smoke.

    Billows swell and churn as they rise before a fixed camera, and shade one another. The clip is
    stationary, does not repeat, and does not come from a linear model.
    """
    return film(_smoke, n_frames, frame_shape, speed, random_state)
