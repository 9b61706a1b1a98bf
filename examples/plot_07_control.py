"""
Drive lamps with a signal
=========================

Two lamps over the sea are filmed while their switches are thrown at random. The model learns how
each one warms up and cools down, and then plays a new pattern over new waves.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

from sklearn_dyntex import DMDcTexture
from sklearn_dyntex.datasets import make_water
from sklearn_dyntex.plotting import play

switches = np.random.default_rng(0).integers(0, 2, (50, 2)).repeat(4, axis=0)
rows, columns = np.mgrid[:120, :160]
lamps = {(25, 45): (200, 30, 10), (25, 115): (10, 200, 60)}
glows = [
    np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / 120)[..., None] * rgb
    for (y, x), rgb in lamps.items()
]
heat = lfilter([0, 0.4], [1, -0.6], switches, axis=0)
clip = (0.2 * make_water(200, random_state=0) + np.tensordot(heat, glows, 1)).astype(np.uint8)

model = DMDcTexture(20).fit(clip, control=switches)
left = np.arange(60) // 10 % 2
frames = model.sample(60, control=np.column_stack([left, 1 - left]), random_state=0)

_, axes = plt.subplot_mosaic("AB;CC", figsize=(7, 5), layout="constrained")
for name, frame in (("A", 19), ("B", 29)):
    axes[name].imshow(frames[frame])
    axes[name].set(title=f"frame {frame}", xticks=[], yticks=[])
axes["C"].step(range(60), 200 * left, "k:", where="post", label="left switch")
axes["C"].plot(frames[:, 25, 45, 0], "r", label="left lamp")
axes["C"].set(xlabel="frame", ylabel="red level")
_ = axes["C"].legend(loc="upper left", bbox_to_anchor=(1, 1))

# %%
# The new pattern, as video.

play(frames)
