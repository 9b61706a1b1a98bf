"""Write the README's animation: a synthesized loop of each generated texture."""

from pathlib import Path

import numpy as np

from sklearn_dyntex import ClosedLoopLDS, datasets, io

clips = [
    make(150, (90, 120), random_state=0)
    for make in (datasets.make_fire, datasets.make_water, datasets.make_smoke)
]
loops = [ClosedLoopLDS().fit(clip).sample(40, loop=True, random_state=0) for clip in clips]
io.write_video(Path(__file__).with_name("animation.gif"), np.concatenate(loops, axis=2), fps=20)
