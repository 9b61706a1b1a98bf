"""
Find the regions of a clip
==========================

A disc of smoke lies in a seascape. The number of regions is found from the clip, so the sky, the
glitter and the far water get their own.
"""

import numpy as np

from sklearn_dyntex import TextureSegmenter, datasets
from sklearn_dyntex.plotting import RegionDisplay

clip = datasets.make_water(60, (96, 128), random_state=0)
disc = np.hypot(*np.ogrid[-48:48, -64:64]) < 32
clip[:, disc] = datasets.make_smoke(60, (96, 128), random_state=0)[:, disc]
_ = RegionDisplay.from_estimator(TextureSegmenter(random_state=0).fit(clip), clip)
