"""
Close the loop
==============

A pole says how one pattern of motion changes from frame to frame. If its modulus is above 1, the
pattern grows without bound. Plain least squares, the open loop, often finds such poles in a short
clip. The closed loop steers its states towards runs of the source, so the poles of what it draws
stay below 1, and its contrast holds. Compare figure 6 of Yuan et al. (2004).
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_dyntex import ClosedLoopLDS, LinearDynamicTexture, datasets, metrics

clip = datasets.make_fire(70, (36, 48), random_state=1).astype(float)
open_loop = LinearDynamicTexture(20, stabilize=None).fit(clip)
closed_loop = ClosedLoopLDS(20).fit(clip)
models = {"Open loop": open_loop, "Closed loop": closed_loop}
poles = {"Open loop": open_loop.poles_, "Closed loop": closed_loop.effective_poles(random_state=0)}

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for name, model in models.items():
    moduli = np.sort(np.abs(poles[name]))[::-1]
    left.plot(np.arange(1, len(moduli) + 1), moduli, "o-", label=name)

    sample = model.sample(400, random_state=0)
    contrast = (sample - clip.mean(axis=0)).std(axis=(1, 2, 3))
    right.semilogy(contrast, label=name)

left.axhline(1, color="black", linestyle="--", label="Unit circle")
left.set(title="Poles above 1 are unstable", xlabel="Pole, largest first", ylabel="Modulus")
left.set_xticks([1, 5, 10, 15, 20])
left.legend()

right.axhline((clip - clip.mean(axis=0)).std(), color="black", linestyle="--", label="Source")
right.set(title="So the open loop blows up", xlabel="Frame", ylabel="Distance from the mean frame")
_ = right.legend()

# %%
# The runs of the source are joined by hard cuts. Each sweep redraws every state given its
# neighbours, and a few sweeps remove most of each cut. Compare the paper's figure 5.

# The source as the states show it, so that lost detail does not count.
source = open_loop.inverse_transform(open_loop.states_)
sweeps = [0, 1, 2, 5, 10, 30]
seams = []
for n_sweeps in sweeps:
    # With tol=0, every model runs out of sweeps.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model = ClosedLoopLDS(20, max_iter=n_sweeps, tol=0).fit(clip)
    seams.append(metrics.fidelity(model.sample(600, random_state=0), source).seam)

_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
ax.plot(sweeps, seams, "o-", color="C1", label="Closed loop")
ax.axhline(1, color="black", linestyle="--", label="Source")
ax.set(xlabel="Sweeps", ylabel="Largest step (source = 1)")
_ = ax.legend()
