"""
Steady a hand-held clip
=======================

A fire burns before a wall, and the camera shakes. On the right, the wall stands still.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from sklearn_dyntex import datasets
from sklearn_dyntex.plotting import play
from sklearn_dyntex.preprocessing import CameraStabilizer

rng = np.random.default_rng(0)
wall = gaussian_filter(rng.normal(70, 100, (120, 160, 1)), (1.5, 1.5, 0))
scene = np.maximum(datasets.make_fire(60, (120, 160), random_state=0), wall).astype(np.uint8)
offsets = (8 + 6 * np.sin(np.arange(60)[:, None] * [0.3, 0.47])).astype(int)
shaken = np.array([scene[t, y : y + 104, x : x + 144] for t, (y, x) in enumerate(offsets)])

steady = CameraStabilizer().fit_transform(shaken)
play(np.concatenate([shaken[:, : steady.shape[1], : steady.shape[2]], steady], axis=2))
