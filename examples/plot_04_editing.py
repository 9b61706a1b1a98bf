"""
Slow smoke to a stop, and reverse it
====================================

Each panel follows one column of pixels over time, so rising smoke draws rising streaks.
"""

from itertools import islice

import matplotlib.pyplot as plt
import numpy as np

from sklearn_dyntex import LinearDynamicTexture
from sklearn_dyntex.datasets import make_smoke
from sklearn_dyntex.editing import LiveStream, edit
from sklearn_dyntex.plotting import play

model = LinearDynamicTexture(40).fit(make_smoke(150, random_state=0))
backwards = edit(model, speed=-1, scales=(1, 1, 2))
ramp = LiveStream(model, schedule=lambda frame: {"speed": 1 - frame / 100}, random_state=0)
clips = {
    "as learned": model.sample(200, random_state=0),
    "twice as fast": edit(model, speed=2).sample(200, random_state=0),
    "backwards, more fine detail": backwards.sample(200, random_state=0),
    "speed from 1 to -1, live": np.array(list(islice(ramp, 200))),
}

_, axes = plt.subplots(2, 2, figsize=(8, 5.5), layout="constrained")
for ax, (title, frames) in zip(axes.flat, clips.items(), strict=True):
    ax.imshow(frames[:, :, 80].swapaxes(0, 1))
    ax.set(title=title, xlabel="frame", yticks=[])

# %%
# The same four, as video.

play(np.concatenate(list(clips.values()), axis=2))
