"""
The kernel dynamic texture
==========================

Its states are those of kernel PCA, and its frames are blends of the training ones. So a sample has
no false colour, but it is soft.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_dyntex import KernelDynamicTexture, datasets
from sklearn_dyntex.plotting import play

clip = datasets.make_fire(100, random_state=0)
sample = KernelDynamicTexture(30).fit(clip).sample(100, random_state=0)

_, (left, right) = plt.subplots(1, 2, figsize=(7, 3), layout="constrained")
left.imshow(clip[50])
left.set(title="Source", xticks=[], yticks=[])
right.imshow(sample[50])
_ = right.set(title="Sample", xticks=[], yticks=[])

# %%
# The same two, as video.

play(np.concatenate([clip, sample], axis=2))
