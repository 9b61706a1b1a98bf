"""
Map and group a collection
==========================

`TextureFeatures` turns each clip into a vector, for any scikit-learn estimator. The colours are
the groups that a `DynamicTextureMixture` finds without labels.
"""

import matplotlib.pyplot as plt
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline

from sklearn_dyntex import DynamicTextureMixture, TextureFeatures, datasets

makers = datasets.make_fire, datasets.make_water, datasets.make_smoke
clips = [make(30, (36, 48), random_state=seed) for make in makers for seed in range(8)]
points = make_pipeline(TextureFeatures(), PCA(2)).fit_transform(clips)
groups = DynamicTextureMixture(3, random_state=0).fit_predict(clips)

_, ax = plt.subplots(layout="constrained")
ax.scatter(*points.T, c=groups)
_ = ax.set(xlabel="First component", ylabel="Second component")
