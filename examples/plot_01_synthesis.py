"""
Synthesize endless video
========================

A linear model invents new frames, and blurs what its states cannot hold. A closed loop
re-sequences the source and keeps its detail. The slices show a row and a column over time.
"""

from sklearn_dyntex import ClosedLoopLDS, LinearDynamicTexture, metrics
from sklearn_dyntex.datasets import make_fire
from sklearn_dyntex.plotting import SynthesisDisplay, play

clip = make_fire(120, random_state=0)
linear = LinearDynamicTexture(30).fit(clip)
SynthesisDisplay.from_estimator(linear, clip, random_state=0)
metrics.fidelity(linear.sample(500, random_state=0), clip)

# %%
# The closed loop's last frame can lead into its first.

loop = ClosedLoopLDS().fit(clip).sample(150, loop=True, random_state=0)
print(metrics.fidelity(loop, clip))
play(loop)
