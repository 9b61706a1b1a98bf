"""
Steady a hand-held clip
=======================

A fire burns in a brick hearth, and the camera shakes. A model would learn that shake as if it were
the fire's own motion. :class:`~sklearn_dyntex.preprocessing.CameraStabilizer` holds the bricks
still, and lets the flames move.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage

from sklearn_dyntex import datasets
from sklearn_dyntex.plotting import play
from sklearn_dyntex.preprocessing import CameraStabilizer

# %%
# Build the scene: a wall of bricks, each of its own shade, lit from below by a fire.
rng = np.random.default_rng(0)
n_frames, height, width = 60, 180, 240
y, x = np.indices((height, width))
course, y_in_brick = np.divmod(y, 18)
brick, x_in_brick = np.divmod(x + 22 * (course % 2), 44)
shade = rng.uniform(0.6, 1, (course.max() + 1, brick.max() + 1))[course, brick]
shade[(y_in_brick < 2) | (x_in_brick < 2)] = 0.25
shade *= 1 + ndimage.gaussian_filter(rng.normal(0, 0.4, shade.shape), 1)
glow = 0.3 + 0.7 * np.exp(-(((x - width / 2) / 110) ** 2) - ((y - height) / 150) ** 2)
wall = ndimage.gaussian_filter(shade * glow, 0.6)[..., None] * [150, 78, 48]

fire = datasets.make_fire(n_frames, (height, width), random_state=0)
opacity = fire.max(axis=3, keepdims=True) / 255
scene = (fire + (1 - opacity) * wall).clip(0, 255).astype(np.uint8)

# %%
# Film it with an unsteady hand, and steady the clip.
phase = 2 * np.pi * np.arange(n_frames)[:, None] / n_frames
offsets = (8 + 4 * np.sin(phase * [2, 3]) + 3 * np.sin(phase * [7, 5])).astype(int)
shaken = np.array(
    [
        frame[top : top + height - 16, left : left + width - 16]
        for frame, (top, left) in zip(scene, offsets, strict=True)
    ]
)

stabilizer = CameraStabilizer()
steady = stabilizer.fit_transform(shaken)

# %%
# The mean of all frames is like a long exposure. The bricks are sharp only in the steadied clip.
top, left, crop_height, crop_width = stabilizer.crop_
before = shaken[:, top : top + crop_height, left : left + crop_width]

figure, axes = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
for ax, clip, title in zip(axes, [before, steady], ["Hand-held", "Steadied"], strict=True):
    ax.imshow(clip.mean(axis=0).astype(np.uint8))
    ax.set_title(f"{title}: the mean of {n_frames} frames")
    ax.set_axis_off()

# %%
# The hand-held clip plays on the left, and the steadied one on the right.
gap = np.full((n_frames, crop_height, 4, 3), 255, np.uint8)
play(np.concatenate([before, gap, steady], axis=2))
