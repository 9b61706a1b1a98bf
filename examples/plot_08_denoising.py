"""
Denoise a clip
==============

The model is fitted to the noisy clip itself. Projection keeps the noise that is in its basis, and
``denoise`` shrinks that away.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_dyntex import LinearDynamicTexture
from sklearn_dyntex.datasets import make_water

clean = make_water(150, random_state=0)
noisy = clean + 50 * np.random.default_rng(0).standard_normal(clean.shape, dtype=np.float32)
model = LinearDynamicTexture(40).fit(noisy)
clips = {
    "noisy": noisy,
    "projected": model.inverse_transform(model.transform(noisy)),
    "denoised": model.denoise(noisy),
}

_, axes = plt.subplots(1, 3, figsize=(9, 2.7), layout="constrained")
for ax, (title, frames) in zip(axes, clips.items(), strict=True):
    psnr = 10 * np.log10(255**2 / np.mean((frames - clean) ** 2))
    ax.imshow(frames[75].clip(0, 255) / 255)
    ax.set(title=f"{title}: {psnr:.1f} dB", xticks=[], yticks=[])
