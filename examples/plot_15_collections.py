"""
Map and group a collection
==========================

`TextureFeatures` turns each clip into a vector, for any scikit-learn estimator. Here PCA maps the
vectors to the plane. The colours are the groups that a `DynamicTextureMixture` finds without
labels, and beside each group is a frame of one of its clips.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.offsetbox import AnnotationBbox, OffsetImage
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline

from sklearn_dyntex import DynamicTextureMixture, TextureFeatures, datasets

makers = {"fire": datasets.make_fire, "water": datasets.make_water, "smoke": datasets.make_smoke}
kinds = np.repeat(list(makers), 8)
clips = [makers[kind](30, (36, 48), random_state=seed) for seed, kind in enumerate(kinds)]

points = make_pipeline(TextureFeatures(), PCA(2)).fit_transform(clips)
groups = DynamicTextureMixture(3, random_state=0).fit_predict(clips)

figure, ax = plt.subplots(layout="constrained")
for group in np.unique(groups):
    members = np.flatnonzero(groups == group)
    names, counts = np.unique(kinds[members], return_counts=True)
    contents = ", ".join(f"{count} of {name}" for name, count in zip(names, counts, strict=True))
    ax.scatter(*points[members].T, alpha=0.7, label=f"Group {group}: {contents}")

    frame = OffsetImage(clips[members[0]][0], zoom=1.2, interpolation="bicubic")
    centre = points[members].mean(axis=0)
    ax.add_artist(AnnotationBbox(frame, centre, (0, 35), boxcoords="offset points", frameon=False))
ax.margins(0.2, 0.55)
ax.set(xlabel="First principal component", ylabel="Second principal component")
_ = figure.legend(title="Clips in each group", loc="outside upper center", ncols=3)
