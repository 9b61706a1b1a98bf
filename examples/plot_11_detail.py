"""
Frames that are new and sharp
=============================

From left to right: the source, a linear model alone, and the same model guiding the
source's own detail.
"""

import numpy as np
from sklearn.pipeline import make_pipeline

from sklearn_dyntex import LinearDynamicTexture, datasets, pipeline
from sklearn_dyntex.plotting import play
from sklearn_dyntex.preprocessing import DetailRestorer

clip = datasets.make_fire(100, random_state=0)
models = LinearDynamicTexture(20), make_pipeline(DetailRestorer(), LinearDynamicTexture(20))
samples = [pipeline.sample(model.fit(clip), 100, random_state=0) for model in models]
play(np.concatenate([clip, *samples], axis=2))
