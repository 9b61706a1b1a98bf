"""
Closing the loop
================

Figures 5 and 6 of Yuan et al.: sweeps shrink the reference's hard cuts, and the poles of the result
lie inside the unit circle.
"""

import warnings

import matplotlib.pyplot as plt

from sklearn_dyntex import ClosedLoopLDS, LinearDynamicTexture, datasets, metrics
from sklearn_dyntex.plotting import PoleDisplay

clip = datasets.make_fire(120, (36, 48), random_state=0).astype(float)
plain = LinearDynamicTexture(30, stabilize=None).fit(clip)
source = plain.inverse_transform(plain.states_)

sweeps = [0, 1, 2, 5, 10, 30]
with warnings.catch_warnings(action="ignore"):  # With tol=0, every model runs out of sweeps.
    models = [ClosedLoopLDS(30, max_iter=n, tol=0).fit(clip) for n in sweeps]
seams = [metrics.fidelity(model.sample(600, random_state=0), source).seam for model in models]

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
left.plot(sweeps, seams, "o-")
left.set(xlabel="Sweeps", ylabel="Largest step / the source's")
PoleDisplay(plain.poles_).plot(right, label="Open loop")
_ = PoleDisplay(models[-1].effective_poles(random_state=0)).plot(right, label="Closed loop")
