"""
Choose the state dimension
==========================

The score is a likelihood of pixels, so held-out frames can rank any two state dimensions.
"""

from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from sklearn_dyntex import LinearDynamicTexture
from sklearn_dyntex.datasets import make_lds
from sklearn_dyntex.plotting import OrderDisplay, PoleDisplay

clip = make_lds(240, n_components=8, noise=1, random_state=0)
grid = {"n_components": [2, 4, 8, 16, 32]}
search = GridSearchCV(LinearDynamicTexture(), grid, cv=TimeSeriesSplit(3)).fit(clip)
print(search.best_params_)

OrderDisplay.from_estimator(LinearDynamicTexture(), clip)
_ = PoleDisplay.from_estimator(search)
