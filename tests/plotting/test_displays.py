import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import LogNorm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist, squareform
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from sklearn_dyntex import (
    DMDcTexture,
    DMDTexture,
    DynamicTextureClassifier,
    DynamicTextureClustering,
    LinearDynamicTexture,
    LocalDynamicTexture,
    PiecewiseLDS,
    TextureDistances,
    metrics,
)
from sklearn_dyntex.datasets import make_fire, make_lds, make_water
from sklearn_dyntex.plotting import (
    ComponentDisplay,
    DistanceDisplay,
    OrderDisplay,
    PoleDisplay,
    RegimeDisplay,
    SynthesisDisplay,
)
from sklearn_dyntex.preprocessing import ColorConverter, FrameFlattener, FrameResizer

# A travelling wave with a period of ten frames, and of eight pixels along x.
WAVE = np.sin(2 * np.pi * (np.arange(16) / 8 - np.arange(40)[:, None, None] / 10)).repeat(6, axis=1)


@pytest.fixture(scope="module")
def switching():
    a, b = make_lds(70, (8, 8), random_state=0), make_lds(30, (8, 8), random_state=1)
    clip = np.concatenate([a[:40], b, a[40:]])
    return clip, PiecewiseLDS(4).fit(clip)


def points(scatter):
    return np.sort_complex(np.asarray(scatter.get_offsets()) @ [1, 1j])


def spans(bars):
    return [(path.vertices[:, 0].min(), path.vertices[:, 0].max()) for path in bars.get_paths()]


def likeness(image, pattern):
    return abs(np.corrcoef(image.get_array().ravel(), pattern.ravel())[0, 1])


def test_poles_of_a_wave_lie_on_the_circle_at_its_frequency():
    display = PoleDisplay.from_estimator(DMDTexture(2, stabilize=None).fit(WAVE))
    assert_allclose(points(display.scatters_[0]), np.exp([-0.2j * np.pi, 0.2j * np.pi]))
    assert display.circle_.get_radius() == 1
    assert display.ax_.get_legend() is None


def test_each_regime_has_its_own_poles(switching):
    display = PoleDisplay.from_estimator(switching[1])
    for scatter, regime in zip(display.scatters_, switching[1].estimators_, strict=True):
        expected = np.sort_complex(np.linalg.eigvals(regime.transition_matrix_))
        assert_allclose(points(scatter), expected)
    assert [t.get_text() for t in display.ax_.get_legend().texts] == ["Regime 0", "Regime 1"]


def test_overlaid_poles_differ_in_colour_and_stay_in_view():
    first = PoleDisplay([2, 0.5j]).plot(label="unstable")
    second = PoleDisplay([0.5]).plot(first.ax_, label="stable")
    assert second.figure_ is first.figure_
    assert second.ax_.get_xlim()[1] > 2
    assert (first.scatters_[0].get_facecolor() != second.scatters_[0].get_facecolor()).any()


def test_a_search_over_a_pipeline_is_unwrapped(water):
    steps = make_pipeline(FrameResizer(8), LinearDynamicTexture())
    grid = {"lineardynamictexture__n_components": [3]}
    search = GridSearchCV(steps, grid, cv=TimeSeriesSplit(2)).fit(water)
    assert len(points(PoleDisplay.from_estimator(search).scatters_[0])) == 3
    assert ComponentDisplay.from_estimator(search).images_[0].get_array().shape == (6, 8, 3)
    assert SynthesisDisplay.from_estimator(search, water).sample.shape == water.shape
    small = FrameResizer(8).fit_transform(water).reshape(30, -1)
    assert_allclose(
        OrderDisplay.from_estimator(search, water).singular_values,
        np.linalg.svd(small - small.mean(axis=0), compute_uv=False)[:29],
        rtol=1e-3,
    )


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("shape", [(8, 10), (4, 5)])
def test_order_shows_the_whole_spectrum_and_the_held_out_scores(center, shape):
    clip = make_lds(40, shape, random_state=0)
    model = LinearDynamicTexture(2, center=center).fit(clip)
    display = OrderDisplay.from_estimator(model, iter(clip))
    rows = clip.reshape(40, -1)
    expected = np.linalg.svd(rows - center * rows.mean(axis=0), compute_uv=False)[: 40 - center]
    assert_allclose(display.spectrum_line_.get_ydata(), expected, rtol=1e-4)
    chosen = LinearDynamicTexture("cv", center=center).fit(clip)
    assert_allclose(display.score_line_.get_ydata(), chosen.cv_results_["mean_test_score"])
    assert display.best_marker_.get_xdata() == [chosen.n_components_]
    assert [line.get_xdata()[0] for line in display.order_lines_] == [2, 2]
    assert model.n_components == 2


def test_a_frozen_clip_can_be_plotted():
    clip = np.full((12, 4, 6), 7, np.uint8)
    assert OrderDisplay.from_estimator(LinearDynamicTexture(), clip).order_lines_ == []
    display = SynthesisDisplay.from_estimator(LinearDynamicTexture().fit(clip), clip)
    assert (display.images_[0, 1].get_array() == 7).all()


@pytest.mark.parametrize("channels", [slice(None), slice(1), 0])
def test_components_are_the_principal_images(water, channels):
    clip = water[..., channels]
    display = ComponentDisplay.from_estimator(LinearDynamicTexture(3).fit(clip))
    rows = clip.reshape(30, -1)
    _, singular, axes = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    assert len(display.images_) == len(display.figure_.axes) == 3
    for image, axis, share in zip(display.images_, axes, singular**2, strict=False):
        assert likeness(image, axis) > 0.99
        assert f"{share / np.sum(singular**2):.1%}" in image.axes.get_title()


def test_zero_is_mid_grey():
    display = ComponentDisplay([[[-2, 0, 2]], [[0, 0, 0]]]).plot()
    assert_allclose([i.get_array()[0] for i in display.images_], [[0, 0.5, 1], [0.5] * 3])


@pytest.mark.parametrize(("fps", "title"), [(None, "0.1 cycles/frame"), (30, "3 Hz")])
def test_a_pair_of_modes_is_one_image_with_its_frequency(fps, title):
    display = ComponentDisplay.from_estimator(DMDTexture(2, stabilize=None).fit(WAVE), fps=fps)
    assert [panel.get_title() for panel in display.ax_] == [title]
    assert np.abs(np.fft.rfft(display.components[0, 0])).argmax() == 2


def test_components_come_back_through_flattening_and_colour_conversion():
    red = WAVE[..., None] * [1, 0, 0]
    steps = make_pipeline(ColorConverter(), FrameFlattener(), LinearDynamicTexture(2)).fit(red)
    picture = ComponentDisplay.from_estimator(steps).images_[0].get_array()
    assert np.ptp(picture[..., 0]) > 0.9
    assert_allclose(picture[..., 1:], 0.5)


@pytest.mark.parametrize(
    "convert",
    [lambda x: x, lambda x: x.astype(np.uint16) * 257, lambda x: x / 255, np.float32],
    ids=["uint8", "uint16", "unit floats", "floats to 255"],
)
def test_slices_hold_the_same_picture_for_every_type(water, convert):
    clips = water, water[::-2] // 2
    display = SynthesisDisplay(*map(convert, clips)).plot(frame=4, row=2, column=9)
    for images, clip in zip(display.images_.T, clips, strict=True):
        expected = clip[4], clip[:, 2], clip[:, :, 9].transpose(1, 0, 2)
        for image, picture in zip(images, expected, strict=True):
            assert_array_equal(image.get_array(), picture)


@pytest.mark.parametrize(
    "levels", [np.array([-1.0, 1.0]), np.array([0, 4095], np.uint16), np.array([900.0, 2000.0])]
)
def test_a_clip_that_would_be_hidden_is_stretched(levels):
    clip = np.tile(levels, (3, 2, 1))
    assert_array_equal(
        SynthesisDisplay(clip, clip).plot().images_[0, 1].get_array()[0, :, 0], [0, 255]
    )


def test_slices_cut_through_the_motion():
    clip = np.zeros((6, 5, 7))
    clip[::2, 3, 1] = 1
    display = SynthesisDisplay(clip, clip).plot()
    assert (display.row_, display.column_) == (3, 1)


def test_the_sample_gets_its_seed_and_its_control(water):
    control = np.arange(30) % 3
    model = DMDcTexture(3).fit(water, control=control)
    flat = water.reshape(30, -1)
    display = SynthesisDisplay.from_estimator(model, flat, random_state=1, control=control)
    expected = model.sample(30, random_state=1, control=control)
    assert_array_equal(display.images_[0, 1].get_array(), expected[15])


def test_the_timeline_shows_the_true_pieces(switching):
    clip, model = switching
    display = RegimeDisplay.from_estimator(model)
    assert [spans(bars) for bars in display.bars_] == [[(0, 40), (70, 100)], [(40, 70)]]
    assert [line[0, 0] for line in display.change_lines_.get_segments()] == [40, 70]
    other = RegimeDisplay.from_estimator(model, clip[20:70], fps=10)
    assert [spans(bars) for bars in other.bars_] == [[(0, 2)], [(2, 5)]]
    assert other.ax_.get_xlabel() == "Time (s)"


def test_the_matrix_is_sorted_by_label_and_the_embedding_keeps_groups_apart():
    distances = squareform(pdist([[0], [100], [1], [102]], "sqeuclidean"))
    display = DistanceDisplay(distances, labels=list("baba")).plot()
    assert_array_equal(display.image_.get_array(), distances[np.ix_([1, 3, 0, 2], [1, 3, 0, 2])])
    assert isinstance(display.image_.norm, LogNorm)
    assert [t.get_text() for t in display.ax_[0].get_yticklabels()] == ["a", "b"]
    a, b = (points(scatter) for scatter in display.scatters_)
    assert max(abs(np.diff(a)), abs(np.diff(b))) < abs(a[:, None] - b).min() / 4


def test_three_clips_are_embedded_at_their_log_distances():
    display = DistanceDisplay(squareform([3.0, 4.0, 5.0])).plot()
    assert_allclose(pdist(display.scatters_[0].get_offsets()), np.log1p(np.array([3, 4, 5]) / 3))
    assert not isinstance(display.image_.norm, LogNorm)


@pytest.mark.parametrize("distances", [np.zeros((3, 3)), [[0, 1], [2, 0]]])
def test_degenerate_distances_have_a_finite_embedding(distances):
    assert np.isfinite(DistanceDisplay(distances).plot().embedding_).all()


@pytest.mark.parametrize(
    ("estimator", "labels"),
    [
        (DynamicTextureClassifier(metric="kl"), ["w", "f", "w", "f"]),
        (DynamicTextureClustering(2, metric="kl", random_state=0), [0, 1, 0, 1]),
        (make_pipeline(TextureDistances(), KNeighborsClassifier(1, metric="precomputed")), None),
    ],
)
def test_distances_come_from_any_recognition_estimator(estimator, labels):
    makers = [make_water, make_fire] * 2
    clips = [make(10, (12, 16), random_state=seed) for seed, make in enumerate(makers)]
    display = DistanceDisplay.from_estimator(clone(estimator).fit(clips, list("wfwf")))
    expected = metrics.pairwise_distances([LocalDynamicTexture().fit(clip) for clip in clips])
    assert_allclose(display.distances, expected)
    assert_array_equal(display.labels, labels)


def test_a_classifiers_blend_of_distances_is_shown():
    clips = [make(10, (12, 16), random_state=0) for make in (make_water, make_fire, make_water)]
    classifier = DynamicTextureClassifier().fit(clips, list("wfw"))
    shown = DistanceDisplay.from_estimator(classifier).distances
    assert_allclose(np.sort(shown), classifier.kneighbors(clips, 3)[0], atol=1e-6)


@pytest.mark.parametrize(
    ("display", "count"),
    [
        (PoleDisplay([0.5]), 1),
        (RegimeDisplay(["calm", "storm"]), 1),
        (OrderDisplay([2, 1], [1, 2], [-3, -1]), 2),
        (DistanceDisplay([[0, 1], [1, 0]]), 2),
        (ComponentDisplay(WAVE[:3]), 3),
        (SynthesisDisplay(WAVE, WAVE), 6),
    ],
)
def test_displays_draw_on_the_axes_given(display, count):
    figure, axes = plt.subplots(1, count + 1)
    assert display.plot(axes[:count]) is display
    assert list(np.ravel(display.ax_)) == list(axes[:count])
    assert np.size(display.plot(axes[-1]).ax_) == count
    assert display.figure_ is figure
    assert plt.get_fignums() == [figure.number]
    with pytest.raises(ValueError, match="ax must be"):
        display.plot(axes)


@pytest.mark.parametrize(
    ("plot", "unfitted"),
    [
        (PoleDisplay.from_estimator, LinearDynamicTexture()),
        (ComponentDisplay.from_estimator, make_pipeline(FrameResizer(), DMDTexture())),
        (RegimeDisplay.from_estimator, PiecewiseLDS()),
        (DistanceDisplay.from_estimator, TextureDistances()),
        (lambda model: SynthesisDisplay.from_estimator(model, WAVE), LinearDynamicTexture()),
    ],
)
def test_unfitted_and_unsuitable_models_are_refused(plot, unfitted):
    with pytest.raises(NotFittedError):
        plot(unfitted)
    with pytest.raises(TypeError, match=r"Display needs .* got LocalDynamicTexture"):
        plot(LocalDynamicTexture())


def test_frames_that_are_not_pictures_are_refused():
    table = WAVE.reshape(40, -1)
    model = LinearDynamicTexture(2).fit(table)
    with pytest.raises(ValueError, match="not a picture"):
        ComponentDisplay.from_estimator(model)
    with pytest.raises(ValueError, match="not a picture"):
        SynthesisDisplay.from_estimator(model, table)


@pytest.mark.parametrize(
    ("display", "options", "message"),
    [
        (PoleDisplay([np.nan]), {}, "finite"),
        (PoleDisplay([]), {}, "finite"),
        (OrderDisplay([1], [1, 2], [0]), {}, "a score for each order"),
        (ComponentDisplay(WAVE[:2], frequencies=[0.1]), {}, "one value for each"),
        (ComponentDisplay(WAVE[:2]), {"n_cols": 0}, "n_cols"),
        (SynthesisDisplay(WAVE, WAVE[:, :3]), {}, "one frame shape"),
        (SynthesisDisplay(WAVE, WAVE), {"row": 6}, "from 0 to 5"),
        (RegimeDisplay([]), {}, "one regime per frame"),
        (RegimeDisplay([0], fps=0), {}, "fps"),
        (DistanceDisplay(np.ones((2, 3))), {}, "square"),
        (DistanceDisplay([[0, -1], [1, 0]]), {}, "none negative"),
        (DistanceDisplay([[0, np.inf], [1, 0]]), {}, "finite"),
        (DistanceDisplay(np.ones((2, 2)), labels=[0]), {}, "one label per clip"),
    ],
)
def test_bad_data_is_refused_before_a_figure_opens(display, options, message):
    with pytest.raises(ValueError, match=message):
        display.plot(**options)
    assert not plt.get_fignums()
