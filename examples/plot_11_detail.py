"""
Frames that are new and sharp
=============================

A linear model alone blurs what its states cannot hold. With a `DetailRestorer` before it, the same
model guides the source's own detail.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.pipeline import make_pipeline

from sklearn_dyntex import LinearDynamicTexture, datasets, pipeline
from sklearn_dyntex.plotting import play
from sklearn_dyntex.preprocessing import DetailRestorer

clip = datasets.make_fire(100, random_state=0)
linear = LinearDynamicTexture(20).fit(clip)
detailed = make_pipeline(DetailRestorer(), LinearDynamicTexture(20)).fit(clip)
clips = {
    "Source": clip,
    "Linear model": linear.sample(100, random_state=0),
    "With detail restored": pipeline.sample(detailed, 100, random_state=0),
}

_, axes = plt.subplots(1, 3, figsize=(9, 2.7), layout="constrained")
for ax, (title, frames) in zip(axes, clips.items(), strict=True):
    ax.imshow(frames[50])
    ax.set(title=title, xticks=[], yticks=[])

# %%
# The same three, as video.

play(np.concatenate(list(clips.values()), axis=2))
