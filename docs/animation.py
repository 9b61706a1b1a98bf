"""Write the README's animation: each generated texture, and beside it a synthesized loop."""

from pathlib import Path

import numpy as np

from sklearn_dyntex import ClosedLoopLDS, datasets, io

N_FRAMES = 36
GAP = np.full((N_FRAMES, 72, 8, 3), 255, np.uint8)

panels = []
for make in (datasets.make_fire, datasets.make_water, datasets.make_smoke):
    clip = make(200, (72, 96), random_state=0)
    loop = ClosedLoopLDS(70).fit(clip).sample(N_FRAMES, loop=True, random_state=0)
    panels += [clip[:N_FRAMES], GAP[:, :, :2], loop, GAP]
io.write_video(Path(__file__).with_name("animation.gif"), np.concatenate(panels[:-1], 2), fps=20)
