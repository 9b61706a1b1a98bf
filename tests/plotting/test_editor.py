from itertools import islice
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backend_bases import MouseEvent, TimerBase
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from sklearn_dyntex import ClosedLoopLDS, LinearDynamicTexture
from sklearn_dyntex.editing import LiveStream, edit
from sklearn_dyntex.io import read_video, video_info
from sklearn_dyntex.plotting import TextureEditor, _window
from sklearn_dyntex.plotting._editor import require_display
from sklearn_dyntex.preprocessing import FrameResizer


@pytest.fixture
def editor(water_model, tmp_path):
    return TextureEditor(
        water_model, fps=10, export_path=tmp_path / "out.mp4", export_frames=8, random_state=0
    )


def shown(editor):
    return np.array(editor.figure.axes[0].images[0].get_array())


def status(editor):
    return editor.figure.texts[0].get_text().replace("\n", " ")


def click(widget, along=0.5):
    canvas, position = widget.ax.figure.canvas, widget.ax.transAxes.transform((along, 0.5))
    for name in ("button_press_event", "button_release_event"):
        canvas.callbacks.process(name, MouseEvent(name, canvas, *position, button=1))


@pytest.fixture
def _skip_redraws(editor):
    # Agg redraws the whole window at once on every change, which most tests never look at.
    editor.figure.canvas.draw_idle = lambda: None


def test_sliders_have_their_ranges_and_start_neutral(editor):
    assert {name: (s.valmin, s.val, s.valmax) for name, s in editor.sliders.items()} == {
        "speed": (-3, 1, 3),
        "intensity": (0, 1, 3),
        "coarse": (0, 1, 2),
        "medium": (0, 1, 2),
        "fine": (0, 1, 2),
    }


@pytest.mark.usefixtures("_skip_redraws")
def test_the_picture_follows_the_stream_through_a_change(editor, water_model):
    stream = LiveStream(water_model, random_state=0)
    assert_array_equal(shown(editor), next(stream))
    click(editor.sliders["speed"], 0.25)
    click(editor.sliders["fine"], 0.75)
    stream.update(speed=-1.5, scales=(1, 1, 1.5))
    for frame in islice(stream, 4):
        editor.step()
        assert_array_equal(shown(editor), frame)


@pytest.mark.usefixtures("_skip_redraws")
def test_the_middle_of_the_speed_slider_is_an_exact_standstill(editor):
    click(editor.sliders["speed"])
    assert editor.sliders["speed"].val == 0
    before = shown(editor)
    editor.step()
    assert_array_equal(shown(editor), before)


def test_a_step_redraws_only_the_picture_and_matches_a_full_redraw(editor):
    canvas, draws = editor.figure.canvas, []
    canvas.draw()
    first = np.array(canvas.buffer_rgba())
    canvas.mpl_connect("draw_event", draws.append)
    for _ in range(3):
        editor.step()
    blitted = np.array(canvas.buffer_rgba())
    assert not draws
    assert (blitted != first).any()
    canvas.draw()
    assert_array_equal(blitted, canvas.buffer_rgba())


@pytest.mark.usefixtures("_skip_redraws")
def test_reset_restores_the_model(editor, water_model):
    for slider, value in zip(editor.sliders.values(), [-2, 2, 0.5, 1.5, 0.25], strict=True):
        slider.set_val(value)
    expected = edit(water_model, speed=-2, intensity=2, scales=(0.5, 1.5, 0.25))
    assert_allclose(editor.edited_model().transition_covariance_, expected.transition_covariance_)
    click(editor.buttons["reset"])
    assert_allclose(editor.edited_model().poles_, water_model.poles_)


def test_show_plays_at_the_frame_rate_and_pause_holds_the_picture(water_model, monkeypatch):
    timers, clock = [], SimpleNamespace(now=0.0)

    class Timer(TimerBase):
        def _timer_start(self):
            timers.append(self)

    def changes_in_a_second():
        count = 0
        for _ in range(64):
            before = shown(editor)
            clock.now += 1 / 64
            timers[0]._on_timer()
            count += (shown(editor) != before).any()
        return count

    monkeypatch.setattr("matplotlib.backends.backend_agg.FigureCanvasAgg._timer_cls", Timer)
    monkeypatch.setattr(_window, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(plt, "show", lambda block: None)
    editor = TextureEditor(water_model, fps=8, random_state=0)
    editor.figure.canvas.draw_idle = lambda: None
    editor.show()
    changes_in_a_second()
    assert changes_in_a_second() == 8
    click(editor.buttons["pause"])
    assert (changes_in_a_second(), editor.buttons["pause"].label.get_text()) == (0, "Play")
    click(editor.buttons["pause"])
    assert changes_in_a_second() == 8
    plt.close(editor.figure)
    plt.figure(editor.figure.number)
    assert changes_in_a_second() == 0
    with pytest.raises(RuntimeError, match="has been closed"):
        editor.show()


@pytest.mark.usefixtures("_skip_redraws")
def test_export_writes_the_current_settings(editor, water_model, tmp_path):
    editor.sliders["intensity"].set_val(0)
    click(editor.buttons["export"])
    assert status(editor).startswith("Wrote 8 frames")
    assert video_info(tmp_path / "out.mp4").fps == 10
    frames = read_video(tmp_path / "out.mp4").astype(float)
    assert frames.shape == (8, 12, 16, 3)
    assert frames.std(axis=0).max() < 1
    assert np.abs(frames[0].ravel() - water_model.mean_).mean() < 5


@pytest.mark.parametrize("name", ["missing/$a_$.mp4", "out.txt"])
def test_a_failed_export_is_reported_in_the_window(water_model, tmp_path, name):
    editor = TextureEditor(water_model, export_path=tmp_path / name)
    click(editor.buttons["export"])
    assert status(editor).startswith("Export failed. Cannot write")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("scale", [np.uint16(257), 1 / 255, 1.0])
def test_grey_frames_of_any_type_look_alike(water, scale):
    grey = water[..., 1]
    clips = grey, grey.astype(np.uint16) * scale
    editors = [TextureEditor(LinearDynamicTexture(4).fit(c), random_state=0) for c in clips]
    assert_allclose(*(shown(editor).astype(int) for editor in editors), atol=1)


def test_a_search_over_a_pipeline_plays_in_the_space_of_its_input(water):
    steps = make_pipeline(FrameResizer(8), LinearDynamicTexture(3))
    editor = TextureEditor(GridSearchCV(steps, {}, cv=TimeSeriesSplit(2)).fit(water))
    assert shown(editor).shape == water.shape[1:]
    assert editor.edited_model()[-1].frame_shape_ == (6, 8, 3)


def test_without_a_display_it_says_what_to_do(editor):
    for call in (editor.show, require_display):
        with pytest.raises(RuntimeError, match=r"^.*%matplotlib widget.*synthesize --speed.*$"):
            call()
    assert plt.get_fignums() == [editor.figure.number]


def test_bad_input_is_refused_before_a_figure_opens(water, water_model):
    with pytest.raises(NotFittedError):
        TextureEditor(LinearDynamicTexture())
    with pytest.raises(TypeError, match="got ClosedLoopLDS"):
        TextureEditor(ClosedLoopLDS())
    with pytest.raises(ValueError, match="not a picture"):
        TextureEditor(LinearDynamicTexture(2).fit(water.reshape(30, -1)))
    for name in ("fps", "export_frames"):
        with pytest.raises(ValueError, match=name):
            TextureEditor(water_model, **{name: 0})
    assert not plt.get_fignums()
