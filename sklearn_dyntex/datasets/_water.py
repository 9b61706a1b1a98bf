"""Open water under a low sun: dispersive waves that mirror the sky.

The numbers that are not physics were chosen by eye.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_dyntex._checks import Seed
from sklearn_dyntex.datasets._fields import OCTAVE, WAVE_VECTORS, Field, random_modes
from sklearn_dyntex.datasets._film import Painter, documented, film, rgb, smoothstep


class _Band(NamedTuple):
    """One octave of waves."""

    wavelength: float  # in camera heights
    slope: float  # the standard deviation of the surface's slope


# The camera, in frame heights.
_HORIZON = 0.87
_FOCAL_LENGTH = 1.5

_BANDS = (
    _Band(wavelength=2.9, slope=0.04),
    _Band(wavelength=0.9, slope=0.07),
    _Band(wavelength=0.31, slope=0.065),
    _Band(wavelength=0.11, slope=0.042),
)
_RATE = 0.085  # radians per frame, of a wave of unit length
_WIND = np.exp(1.9j)  # waves run against this heading: towards the camera, and a little across
_CROSS_SLOPE = 0.55  # crests are long, so the surface tilts less along them
_PARALLAX = 0.1  # how far a crest seems to shift, which lets it hide the trough behind
_FAR_TILT = 0.12  # at a grazing angle only the faces that lean to the camera show
_REFLECTANCE = 0.02  # of water, head on

_DEEP = rgb(0.001, 0.026, 0.055)
_ZENITH = rgb(0.02, 0.22, 0.66)
_HAZE = rgb(0.8, 1.1, 1.4)
_SUNLIGHT = rgb(1.0, 0.7, 0.36)
_SUN_ACROSS = 0.14
_SUN_UP = 0.25  # above the frame, so only its glitter shows


def _waves(length: float, rng: np.random.RandomState) -> Field:
    """Return a band of waves, with the slope as real part and the height as imaginary part."""
    downwind = (1 + np.cos(np.angle(WAVE_VECTORS / _WIND))) / 2
    # In deep water, frequency goes as the root of the wavenumber: long waves outrun short ones.
    rates = _RATE * np.sqrt(np.abs(WAVE_VECTORS) / length)
    return Field(random_modes(OCTAVE * downwind**2, rng), rates)


def _sky(across: np.ndarray, up: np.ndarray) -> np.ndarray:
    """Return the light from the direction whose unit vector has these two components.

    They have shape (height, width), and the light has shape (3, height, width).
    """
    from_sun = (across - _SUN_ACROSS) ** 2 + (up - _SUN_UP) ** 2
    disc = 26 * np.exp(-from_sun / 0.05**2)
    aureole = 1.1 / (1 + from_sun / 0.13**2) ** 2
    return _ZENITH + (_HAZE - _ZENITH) * np.exp(-8 * up) + _SUNLIGHT * (disc + aureole)


def _water(x: np.ndarray, y: np.ndarray, rng: np.random.RandomState) -> Painter:
    """Return a painter of water at the points `x`, of shape (1, width), and `y`, (height, 1)."""
    pixel = 1 / y.size
    below = np.maximum(_HORIZON - y, pixel / 4)
    # Where each pixel's ray meets the water, in camera heights. The camera looks north.
    east = x / below
    north = _FOCAL_LENGTH / below
    # The ray's unit vector.
    ray_length = np.sqrt(x**2 + _FOCAL_LENGTH**2 + below**2)
    ray_east = x / ray_length
    ray_north = _FOCAL_LENGTH / ray_length
    ray_down = below / ray_length

    fields = [_waves(band.wavelength, rng) for band in _BANDS]
    # Waves shorter than the stretch of water that a pixel covers would alias, so they fade.
    footprint = north * pixel / below
    slopes = [band.slope / np.hypot(1, footprint / band.wavelength) for band in _BANDS]
    tilt = _FAR_TILT * np.exp(-5 * below)
    sky = _sky(ray_east, np.maximum(y - _HORIZON, 0) / ray_length)
    # The sky's share of a pixel: all of it above the horizon, and a haze just below.
    haze = np.maximum(smoothstep(-pixel, pixel, y - _HORIZON), 0.35 * np.exp(-40 * below))

    def paint(time: float) -> np.ndarray:
        slope_east = np.zeros_like(east)
        slope_north = tilt
        seen_north = north
        for band, slope, field in zip(_BANDS, slopes, fields, strict=True):
            wave = slope * field(east / band.wavelength, seen_north / band.wavelength, time)
            slope_north = slope_north + wave.real
            # The height is uncorrelated with the slope, so it can stand in for the cross slope.
            slope_east = slope_east + _CROSS_SLOPE * wave.imag
            seen_north = seen_north + _PARALLAX * band.wavelength * north * wave.imag

        # The surface's unit normal is n = (-slope_east, -slope_north, 1) * normal_up.
        # It reflects the ray r to r + 2 * cosine * n, where cosine = -r . n.
        normal_up = 1 / np.sqrt(1 + slope_east**2 + slope_north**2)
        cosine = (ray_east * slope_east + ray_north * slope_north + ray_down) * normal_up
        cosine = np.clip(cosine, 0, 1)
        bounce = 2 * cosine * normal_up
        mirrored = _sky(ray_east - bounce * slope_east, np.abs(bounce - ray_down))
        fresnel = _REFLECTANCE + (1 - _REFLECTANCE) * (1 - cosine) ** 5  # Schlick's form
        sea = _DEEP + fresnel * (mirrored - _DEEP)
        return sea + haze * (sky - sea)

    return paint


@documented
def make_water(
    n_frames: int = 150,
    frame_shape: Sequence[int] = (120, 160),
    *,
    speed: float = 1.0,
    random_state: Seed = None,
) -> np.ndarray:
    """Generate a clip of waves that glitter under a low sun.

    A spectrum of deep-water waves is seen in perspective from a fixed camera, and mirrors the sky.
    The clip is stationary, does not repeat, and does not come from a linear model.
    """
    return film(_water, n_frames, frame_shape, speed, random_state)
