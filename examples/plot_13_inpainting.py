"""
Fill a hole
===========

A block crosses the water. On the right, what it hid is drawn from the water around it, by kriging.
"""

import numpy as np

from sklearn_dyntex import LinearDynamicTexture, datasets
from sklearn_dyntex.plotting import play

clip = datasets.make_water(60, (64, 96), random_state=0)
mask = np.zeros(clip.shape[:3], bool)
for time, hidden in enumerate(mask):
    hidden[22:42, time : time + 20] = True
clip[mask] = 0

model = LinearDynamicTexture(20).fit(clip, mask=mask)
filled = model.inpaint(clip, mask=mask, sample=True, random_state=0)
play(np.concatenate([clip, filled.clip(0, 255).astype(np.uint8)], axis=2))
