"""
Find the regions of a clip
==========================

A disc of fire fades into a seascape, so there is no seam to find. Asked for four regions, the
segmenter finds the sky, the far water, the near water and the fire. Without ``n_regions``, it
chooses the number itself, and divides a varied scene like this one more finely.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

from sklearn_dyntex import TextureSegmenter, datasets
from sklearn_dyntex.plotting import RegionDisplay

water = datasets.make_water(60, (96, 128), random_state=0)
fire = datasets.make_fire(60, (96, 128), random_state=0)
rows, columns = np.ogrid[:96, :128]
disc = np.hypot(rows - 48, columns - 64) < 32
weight = gaussian_filter(disc.astype(float), 1.5)[..., None]
clip = (weight * fire + (1 - weight) * water).astype(np.uint8)

segmenter = TextureSegmenter(n_regions=4, random_state=0).fit(clip)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
left.imshow(clip[len(clip) // 2])
left.set_axis_off()
left.set_title("A frame of the source")
RegionDisplay.from_estimator(segmenter, clip, ax=right)
_ = right.set_title(f"Its {segmenter.n_regions_} regions")
