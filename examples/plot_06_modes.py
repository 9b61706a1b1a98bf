"""
See the modes of water
======================

Dynamic mode decomposition writes a clip as pictures that each oscillate at one frequency.
"""

from sklearn_dyntex import DMDTexture
from sklearn_dyntex.datasets import make_water
from sklearn_dyntex.plotting import ComponentDisplay

model = DMDTexture(24).fit(make_water(150, random_state=0))
_ = ComponentDisplay.from_estimator(model, fps=25)
