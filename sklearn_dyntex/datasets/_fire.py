"""A fire on a bed of embers: glowing sheets, folded by rising turbulence.

The numbers that are not physics were chosen by eye.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter

from sklearn_dyntex._checks import Seed
from sklearn_dyntex.datasets._fields import eddies
from sklearn_dyntex.datasets._film import Painter, documented, film, rgb, smoothstep

# Lengths are in frame heights and times in frames.
_RISE = 0.013
_HALF_WIDTH = 0.56
# Each scale of turbulence: eddies per unit length, their churn, and how far they push the flame.
_TURBULENCE = ((2.3, 0.05, 0.034), (5.3, 0.07, 0.022), (11.7, 0.1, 0.0105))
# Each sheet of flame: its height and its brightness.
_SHEETS = ((0.7, 0.4), (0.6, 0.55), (0.5, 0.7), (0.38, 0.9))

_WHITE_HOT = rgb(4.5, 2.0, 0.55)
# Wien's law: as a black body cools its blue fades first, then its green.
_FADING = rgb(1.7, 3.1, 5.2)
_COLDEST = 0.25  # temperature with no heat, where white heat is 1
_HALO = rgb(0.075, 0.012, 0.002)
_NIGHT = rgb(0.001, 0.0007, 0.001)


def _black_body(heat: np.ndarray) -> np.ndarray:
    return _WHITE_HOT * np.exp(_FADING * (1 - 1 / (_COLDEST + heat)))


def _sheet(fuel: np.ndarray, folds: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the light of a sheet that burns wherever `fuel` is positive."""
    fuel = np.maximum(fuel, 0)
    # A thin sheet is brightest where it is seen edge on: at its rim and along its folds.
    edge_on = 0.17 * np.exp(-8 * fuel) + 0.2 * np.exp(-3 * np.abs(folds))
    heat = (0.2 + 0.52 * fuel + edge_on) * (1 - 0.35 * y)
    return smoothstep(0, 0.2, fuel) * _black_body(heat)


def _fire(x: np.ndarray, y: np.ndarray, rng: np.random.RandomState) -> Painter:
    turbulence = [(count, push, eddies(churn, rng)) for count, churn, push in _TURBULENCE]
    tongues = [eddies(0.06, rng) for _ in _SHEETS[::2]]
    # Hot gas accelerates, so the time it takes to reach a height goes as the root of that height.
    age = 1.1 * np.sqrt(y + 0.1)
    freedom = 0.35 + 1.2 * y

    draught, coals = eddies(0.05, rng), eddies(0, rng)
    lumps, grit = coals(8 * x, 14 * y, 0), coals(23 * x + 5, 31 * y, 0)
    bed = smoothstep(0.025, -0.02, y - 0.12 + 0.22 * x**2 - 0.012 * lumps.imag)
    cracks = np.exp(-1.5 * np.abs(lumps.real + 0.4 * grit.real))
    ember_heat = (0.03 + 0.4 * cracks) * np.exp(-((x / _HALF_WIDTH) ** 4)) * (0.6 + 4 * y * bed)

    def paint(time: float) -> np.ndarray:
        across, along, height = x, age - _RISE * time, y
        for count, push, field in turbulence:
            shift = push * freedom * field(count * across, 0.8 * count * along, time)
            across, along, height = across + shift.real, along + shift.imag / 2, height + shift.imag
        pairs = [field(5.5 * across, 1.9 * along, time) for field in tongues]
        noises = [part for pair in pairs for part in (pair.real, pair.imag)]
        supply = 1 - (across / _HALF_WIDTH) ** 2
        flames = sum(
            brightness * _sheet(supply - height / top + 0.2 * (0.9 + y) * noise, noise, y)
            for (top, brightness), noise in zip(_SHEETS, noises, strict=True)
        )
        embers = _black_body(ember_heat * np.exp(0.2 * draught(4 * x, 6 * y, time).real))
        light = flames + bed * (embers - flames)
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
