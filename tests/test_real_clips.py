"""The main jobs on real footage. They skip where the clips are absent."""

import pytest
from reference import steps

from sklearn_dyntex import ClosedLoopLDS, LinearDynamicTexture, PiecewiseLDS, io
from sklearn_dyntex.cli import main
from sklearn_dyntex.metrics import fidelity


@pytest.fixture(params=["flame.mpg", "smoke.avi", "waterfall.avi", "snow.avi"])
def clip(request, real_data):
    return io.read_video(real_data / "textures" / request.param, size=64)


def test_a_linear_model_holds_contrast_and_motion(clip):
    model = LinearDynamicTexture(50).fit(clip / 1.0)
    ratios = fidelity(
        model.sample(3000, random_state=0)[1000:], model.inverse_transform(model.states_)
    )
    assert 0.85 < ratios.contrast < 1.15
    assert 0.85 < ratios.motion < 1.25


def test_a_loop_looks_like_its_source(clip):
    loop = ClosedLoopLDS().fit(clip).sample(1500, loop=True, random_state=0)
    assert all(0.85 < ratio < 1.15 for ratio in fidelity(loop, clip).values())
    assert steps(loop[[-1, 0]])[0] < 1.15 * steps(clip).max()


@pytest.mark.parametrize("name", ["flames.gif", "beach-webcam.mov", "flame-frames"])
def test_the_command_takes_what_people_have(real_data, tmp_path, name):
    options = ["--frames", "40", "--size", "64", "--length", "40"]
    assert (
        main(["synthesize", str(real_data / "other" / name), str(tmp_path / "out.mp4"), *options])
        == 0
    )
    assert len(io.read_video(tmp_path / "out.mp4")) == 40


@pytest.mark.parametrize("names", [("sea.avi", "waterfall.avi"), ("smoke.avi", "flame.mpg")])
def test_a_cut_between_two_fast_textures(real_data, names):
    options = {"size": (64, 64), "grey": True, "n_frames": 88}
    X = [f for name in names for f in io.read_video(real_data / "textures" / name, **options)[::2]]
    assert list(PiecewiseLDS().fit(X).change_points_) == [44]
