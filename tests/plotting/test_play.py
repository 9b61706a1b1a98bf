import base64
import re
import subprocess
import sys
from itertools import repeat

import numpy as np
import pytest

from sklearn_dyntex.io import read_video, video_info
from sklearn_dyntex.plotting import play

FADE = np.linspace(0, 1, 6)[:, None, None] * np.ones((15, 21))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wrap", [np.asarray, iter, lambda x: (x * 65535).astype(np.uint16)])
def test_the_embedded_video_holds_the_clip_with_even_sides(wrap, tmp_path):
    html = play(wrap(FADE), fps=12)._repr_html_()
    path = tmp_path / "clip.mp4"
    path.write_bytes(base64.b64decode(re.search(r'src="data:video/mp4;base64,(.*?)"', html)[1]))
    frames = read_video(path)
    assert (frames.shape, video_info(path).fps) == ((6, 16, 22, 3), 12)
    assert np.abs(frames.mean(axis=(1, 2, 3)) - np.linspace(0, 255, 6)).max() < 3


@pytest.mark.parametrize(
    ("frames", "fps", "message"),
    [
        (FADE[0], 25, "not a picture"),
        (FADE * np.nan, 25, "NaN"),
        ("clip.mp4", 25, "read_video"),
        (repeat(FADE[0, :2, :2]), 25, "islice"),
        (FADE, 0, "fps"),
    ],
)
def test_bad_input_is_refused(frames, fps, message):
    with pytest.raises(ValueError, match=message):
        play(frames, fps)


WITHOUT_MATPLOTLIB = """
import sys
sys.modules["matplotlib"] = sys.modules["IPython"] = None
from sklearn_dyntex import plotting
assert plotting.play([[[0, 1], [1, 0]]])._repr_html_()
for use in (
    plotting.PoleDisplay([0.5]).plot,
    plotting.DistanceDisplay([[0, 1], [1, 0]]).plot,
    lambda: plotting.TextureEditor(None),
    plotting._editor.require_display,
):
    try:
        use()
    except ImportError as error:
        print(error)
"""


def test_without_matplotlib_play_works_and_the_rest_names_the_extra():
    command = [sys.executable, "-c", WITHOUT_MATPLOTLIB]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert len(lines) == 4
    assert all('pip install ".[plot]"' in line for line in lines)
