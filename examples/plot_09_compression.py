"""
Trade bytes for quality
=======================

A compressed clip holds a picture per state and a few numbers per frame.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from sklearn_dyntex import LinearDynamicTexture, compression
from sklearn_dyntex.datasets import make_smoke

clip = make_smoke(200, (60, 80), random_state=0)
points = {}
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "smoke.dtz")
    for n_states in (5, 10, 20, 40):
        compression.compress(LinearDynamicTexture(n_states).fit(clip), clip, path)
        error = np.mean((compression.decompress(path) - clip.astype(float)) ** 2)
        points[n_states] = path.stat().st_size / 1000, 10 * np.log10(255**2 / error)

_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
ax.plot(*zip(*points.values(), strict=True), "o-")
for n_states, point in points.items():
    ax.annotate(f"{n_states} states", point, (6, -12), textcoords="offset points")
ax.margins(0.2)
ax.set_xlim(left=0)
_ = ax.set(xlabel=f"File size in kB (raw: {clip.nbytes / 1000:,.0f})", ylabel="PSNR (dB)")
