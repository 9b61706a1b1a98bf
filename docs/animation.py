"""Write the README's animation: generated clips, and below each a loop synthesized from it."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from sklearn_dyntex import ClosedLoopLDS, datasets, io

MAKERS = {"Fire": datasets.make_fire, "Water": datasets.make_water, "Smoke": datasets.make_smoke}
# The size and the length are as large as a GIF of about 3 MB allows.
HEIGHT, WIDTH = 156, 208
N_FRAMES = 40
FPS = 20
N_TRAINING_FRAMES = 200
N_DISSOLVED_FRAMES = 8
LABEL_HEIGHT = 26
GAP = 4
BACKGROUND = (24, 26, 32)


def excerpt(clip: np.ndarray) -> np.ndarray:
    """Return `N_FRAMES` of a clip, whose end dissolves into the frames that lead to their start."""
    lead_in = clip[:N_DISSOLVED_FRAMES]
    frames = clip[N_DISSOLVED_FRAMES : N_DISSOLVED_FRAMES + N_FRAMES].copy()
    ending = frames[-N_DISSOLVED_FRAMES:]
    share = np.linspace(0, 1, N_DISSOLVED_FRAMES + 2)[1:-1].reshape(-1, 1, 1, 1)
    ending[...] = np.rint((1 - share) * ending + share * lead_in)
    return frames


def labelled(frames: np.ndarray, label: str) -> np.ndarray:
    """Return the frames in a border, with the label above them."""
    panel = Image.new("RGB", (WIDTH + 2 * GAP, LABEL_HEIGHT + HEIGHT + GAP), BACKGROUND)
    centre = (panel.width / 2, LABEL_HEIGHT / 2)
    ImageDraw.Draw(panel).text(centre, label, font=ImageFont.load_default(15), anchor="mm")
    panels = np.repeat([np.asarray(panel)], len(frames), axis=0)
    panels[:, LABEL_HEIGHT:-GAP, GAP:-GAP] = frames
    return panels


columns = []
for name, make in MAKERS.items():
    clip = make(N_TRAINING_FRAMES, (HEIGHT, WIDTH), random_state=0)
    loop = ClosedLoopLDS().fit(clip).sample(N_FRAMES, loop=True, random_state=0)
    above = labelled(excerpt(clip), f"{name}: source")
    below = labelled(loop, f"{name}: synthesized loop")
    columns.append(np.concatenate([above, below], axis=1))
io.write_video(Path(__file__).with_name("animation.gif"), np.concatenate(columns, axis=2), fps=FPS)
