"""
Fill a hole
===========

A block crosses the water. The model never sees what the block hides, and draws it from the water
around it.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_dyntex import LinearDynamicTexture, datasets
from sklearn_dyntex.plotting import play

truth = datasets.make_water(60, (64, 96), random_state=0)
mask = np.zeros(truth.shape[:3], bool)
for time, hidden in enumerate(mask):
    hidden[22:42, time : time + 20] = True
damaged = truth.copy()
damaged[mask] = 0

model = LinearDynamicTexture(20).fit(damaged, mask=mask)
filled = model.inpaint(damaged, mask=mask, sample=True, random_state=0)
clips = {
    "With a hole": damaged,
    "Filled": filled.clip(0, 255).astype(np.uint8),
    "What was there": truth,
}

_, axes = plt.subplots(1, 3, figsize=(9, 2.4), layout="constrained")
for ax, (title, frames) in zip(axes, clips.items(), strict=True):
    ax.imshow(frames[30], interpolation="bicubic")
    ax.set(title=title, xticks=[], yticks=[])

# %%
# The same three, as video.

play(np.concatenate(list(clips.values()), axis=2))
