"""
The kernel dynamic texture
==========================

Its states are those of kernel PCA, and its frames are blends of the training ones. So a sample, on
the right, has no false colour, but it is soft.
"""

import numpy as np

from sklearn_dyntex import KernelDynamicTexture, datasets
from sklearn_dyntex.plotting import play

clip = datasets.make_fire(100, random_state=0)
sample = KernelDynamicTexture(30).fit(clip).sample(100, random_state=0)
play(np.concatenate([clip, sample], axis=2))
