"""A fire on a bed of embers: glowing sheets, folded by rising turbulence.

The numbers that are not physics were chosen by eye.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from sklearn_dyntex._checks import Seed
from sklearn_dyntex.datasets._fields import eddies
from sklearn_dyntex.datasets._film import Painter, documented, film, rgb, smoothstep


class _Scale(NamedTuple):
    """One scale of turbulence."""

    frequency: float  # eddies per unit length
    rate: float  # how fast they change, in radians per frame
    displacement: float  # how far they push the flame


class _Sheet(NamedTuple):
    """One sheet of flame."""

    height: float
    brightness: float


# Lengths are in frame heights and times in frames.
_RISE_SPEED = 0.013
_HALF_WIDTH = 0.56
_TURBULENCE = (
    _Scale(frequency=2.3, rate=0.05, displacement=0.034),
    _Scale(frequency=5.3, rate=0.07, displacement=0.022),
    _Scale(frequency=11.7, rate=0.1, displacement=0.0105),
)
_SHEETS = (
    _Sheet(height=0.7, brightness=0.4),
    _Sheet(height=0.6, brightness=0.55),
    _Sheet(height=0.5, brightness=0.7),
    _Sheet(height=0.38, brightness=0.9),
)
# How fast the tongues of flame and the embers' glow change, in radians per frame.
_TONGUE_RATE = 0.06
_DRAUGHT_RATE = 0.05

_WHITE_HOT = rgb(4.5, 2.0, 0.55)
# Wien's law: as a black body cools its blue fades first, then its green.
_FADING = rgb(1.7, 3.1, 5.2)
_COLDEST = 0.25  # temperature with no heat, where white heat is 1
_HALO = rgb(0.075, 0.012, 0.002)
_NIGHT = rgb(0.001, 0.0007, 0.001)


def _black_body(heat: np.ndarray) -> np.ndarray:
    """Return the light, of shape (3, height, width), for `heat` of shape (height, width)."""
    return _WHITE_HOT * np.exp(_FADING * (1 - 1 / (_COLDEST + heat)))


def _sheet_light(fuel: np.ndarray, folds: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the light of a sheet that burns wherever `fuel` is positive."""
    fuel = np.maximum(fuel, 0)
    # A thin sheet is brightest where it is seen edge on: at its rim and along its folds.
    edge_on = 0.17 * np.exp(-8 * fuel) + 0.2 * np.exp(-3 * np.abs(folds))
    heat = (0.2 + 0.52 * fuel + edge_on) * (1 - 0.35 * y)
    return smoothstep(0, 0.2, fuel) * _black_body(heat)


def _ember_bed(
    x: np.ndarray, y: np.ndarray, rng: np.random.RandomState
) -> tuple[np.ndarray, np.ndarray]:
    """Return how much of each pixel the embers cover, and their heat. Both are (height, width)."""
    coals = eddies(0, rng)
    lumps = coals(8 * x, 14 * y, 0)
    grit = coals(23 * x + 5, 31 * y, 0)
    # The bed is a low mound with a lumpy outline.
    above_bed = y - 0.12 + 0.22 * x**2 - 0.012 * lumps.imag
    cover = smoothstep(0.025, -0.02, above_bed)
    # It glows along the lines where the noise is zero, most in the middle and near its top.
    cracks = np.exp(-1.5 * np.abs(lumps.real + 0.4 * grit.real))
    middle = np.exp(-((x / _HALF_WIDTH) ** 4))
    heat = (0.03 + 0.4 * cracks) * middle * (0.6 + 4 * y * cover)
    return cover, heat


def _fire(x: np.ndarray, y: np.ndarray, rng: np.random.RandomState) -> Painter:
    """Return a painter of fire at the points `x`, of shape (1, width), and `y`, (height, 1)."""
    turbulence = [eddies(scale.rate, rng) for scale in _TURBULENCE]
    # A field holds two noises, so it shapes two sheets.
    tongues = [eddies(_TONGUE_RATE, rng) for _ in range(len(_SHEETS) // 2)]
    draught = eddies(_DRAUGHT_RATE, rng)
    ember_cover, ember_heat = _ember_bed(x, y, rng)
    # Hot gas accelerates, so the time it takes to reach a height goes as the root of that height.
    age = 1.1 * np.sqrt(y + 0.1)
    # Flames are anchored at the bed, and sway more as they rise.
    sway = 0.35 + 1.2 * y

    def paint_flames(time: float) -> np.ndarray:
        # `across` and `along` move with the gas. Each scale displaces them for the finer ones.
        across = x
        along = age - _RISE_SPEED * time
        height = y
        for scale, field in zip(_TURBULENCE, turbulence, strict=True):
            noise = field(scale.frequency * across, 0.8 * scale.frequency * along, time)
            shift = scale.displacement * sway * noise
            across = across + shift.real
            along = along + shift.imag / 2
            height = height + shift.imag

        noises = []
        for field in tongues:
            pair = field(5.5 * across, 1.9 * along, time)  # Tongues are tall and narrow.
            noises += [pair.real, pair.imag]

        supply = 1 - (across / _HALF_WIDTH) ** 2
        lights = []
        for sheet, noise in zip(_SHEETS, noises, strict=True):
            fuel = supply - height / sheet.height + 0.2 * (0.9 + y) * noise
            lights.append(sheet.brightness * _sheet_light(fuel, noise, y))
        return np.sum(lights, axis=0)

    def paint(time: float) -> np.ndarray:
        flames = paint_flames(time)
        flicker = np.exp(0.2 * draught(4 * x, 6 * y, time).real)
        embers = _black_body(ember_heat * flicker)
        light = flames + ember_cover * (embers - flames)
        # The halo is the red channel, blurred.
        halo = gaussian_filter(light[0], (0.07 * y.size, 0.05 * x.size), truncate=3)
        return _NIGHT + light + _HALO * halo

    return paint


@documented
def make_fire(
    n_frames: int = 150,
    frame_shape: Sequence[int] = (120, 160),
    *,
    speed: float = 1.0,
    random_state: Seed = None,
) -> np.ndarray:
    """Generate a clip of flames on a bed of embers.

    Rising turbulence folds sheets of flame, which glow as black bodies before a fixed camera. The
    clip is stationary, does not repeat, and does not come from a linear model.
    """
    return film(_fire, n_frames, frame_shape, speed, random_state)
