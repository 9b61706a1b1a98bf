from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import ripples
from scipy.ndimage import gaussian_filter
from sklearn import config_context
from sklearn.metrics import adjusted_rand_score, rand_score
from sklearn.pipeline import make_pipeline

from sklearn_dyntex import TextureSegmenter
from sklearn_dyntex._pictures.regions import description, grouping
from sklearn_dyntex.cli import main
from sklearn_dyntex.io import read_video
from sklearn_dyntex.plotting import RegionDisplay

Y, X = np.mgrid[:32, :40]
TRUTH = np.where(np.hypot(Y - 16, X - 12) < 10, 1, 2 * (X + Y / 3 > 32))


def mosaic(labels, seed=0, shape=()):
    """Textures that look alike in any one frame, and differ in speed."""
    parts = [
        ripples(80, (32, 40, *shape), seed + k, smooth=s) / 1 for k, s in enumerate((0.1, 1, 4))
    ]
    return np.choose(
        labels.reshape(32, 40, *(1 for _ in shape)), [part - part.mean(axis=0) for part in parts]
    )


@pytest.mark.parametrize("shape", [(), (3,)])
def test_regions_and_their_number_are_found_by_motion_alone(shape):
    model = TextureSegmenter(random_state=0).fit(mosaic(TRUTH, shape=shape))
    assert model.n_regions_ == len(model.estimators_) == 3
    assert rand_score(TRUTH.ravel(), model.labels_.ravel()) > 0.95
    other = mosaic(TRUTH[:, ::-1], 5, shape)
    assert np.mean(model.predict(other) == model.labels_[:, ::-1]) > 0.93
    assert model.score(mosaic(TRUTH, 5, shape)) > model.score(other)
    fast = mosaic(0 * TRUTH, 9, shape)
    assert np.argmax([region.score(fast) for region in model.estimators_]) == model.labels_[0, 0]


def test_regions_that_differ_in_level_alone():
    clip = mosaic(0 * TRUTH) + 200 * (X >= 20)
    assert np.mean(TextureSegmenter(2, 0).fit_predict(clip) == (X >= 20)) > 0.9


@pytest.mark.parametrize("n_regions", [None, 3])
@pytest.mark.parametrize("picture", [ripples(1, (20, 30))[0], np.zeros((20, 30))])
def test_a_motionless_clip_is_one_region(picture, n_regions):
    assert_array_equal(TextureSegmenter(n_regions).fit([picture] * 9).labels_, np.zeros((20, 30)))


def test_one_texture_is_one_region_and_two_frames_are_too_few():
    assert TextureSegmenter().fit(mosaic(0 * TRUTH)).n_regions_ == 1
    with pytest.raises(ValueError, match="at least 3 frames"):
        TextureSegmenter().fit(ripples(2))


def test_the_command_writes_what_the_display_shows(tmp_path):
    clip = (128 + mosaic(TRUTH, shape=(3,))).clip(0, 255).astype(np.uint8)
    np.save(tmp_path / "a.npy", clip)
    assert main(["regions", str(tmp_path / "a.npy"), str(tmp_path / "a.png"), "--seed", "0"]) == 0
    display = RegionDisplay.from_estimator(TextureSegmenter(random_state=0).fit(clip), clip)
    assert_array_equal(read_video(tmp_path / "a.png")[0], display.image_.get_array())
    assert (display.image_.get_array() == 255).all(axis=2).sum() > 50


def feathered_with_uneven_contrast():
    """Two textures that fade into each other, under a contrast that varies more than they do."""
    truth = X + Y / 3 > 25
    weight = gaussian_filter(truth.astype(float), 1.5)
    fast, slow = (mosaic(np.full_like(TRUTH, kind)) for kind in (0, 1))
    gain = np.exp(np.sin(X / 2) + np.sin(Y / 2))
    return gain * (weight * fast + (1 - weight) * slow), truth


def test_a_feathered_border_is_found_by_the_texture_model(monkeypatch):
    clip, truth = feathered_with_uneven_contrast()

    def accuracy():
        return adjusted_rand_score(truth.ravel(), TextureSegmenter(2, 0).fit_predict(clip).ravel())

    assert accuracy() > 0.8
    # Without the weighing of features, the contrast decides.
    monkeypatch.setattr(grouping, "_local_covariance", lambda features: np.eye(features.shape[2]))
    assert accuracy() < 0.5


def test_block_moments_are_those_of_the_windows_gathered_one_by_one():
    video = np.random.default_rng(0).normal(50, 3, (140, 5, 6, 2))
    windows = np.array(
        [
            [
                video[[t, t - 1, t - 2], y : y + 2, x : x + 2].transpose(0, 3, 1, 2).ravel()
                for t in range(2, len(video))
            ]
            for y, x in product((2, 3), (0, 1))
        ]
    )
    noise = 1e-3 * video.var() * np.eye(24)
    found = description.block_moments(video)
    covariance = np.mean([np.cov(place.T, bias=True) for place in windows], axis=0)
    assert_allclose(found.covariances[1, 0], covariance + noise, atol=1e-9)
    pooled = windows.reshape(-1, 24)
    assert_allclose(found.moments[1, 0, :-1, :-1], pooled.T @ pooled / len(pooled) + noise)
    assert_allclose(found.moments[1, 0, -1], [*pooled.mean(axis=0), 1])


def test_a_steady_drift_is_one_cluster_and_a_gap_makes_two():
    ramp = np.linspace(0, 20, 500)[:, None]
    assert len(grouping.cluster_centres(ramp, None, 0)) == 1
    centres = grouping.cluster_centres(ramp + 10 * (ramp > 10), None, 0)
    assert_allclose(np.sort(centres.ravel()), [5, 25], atol=0.1)


def test_a_pipeline_scores_with_routing_on():
    clip = mosaic(TRUTH)
    with config_context(enable_metadata_routing=True):
        steps = make_pipeline(TextureSegmenter(3, 0)).fit(clip)
        assert steps.score(clip) == steps[-1].score(clip)
    with pytest.raises(ValueError, match="leave sample_weight as None"):
        steps[-1].score(clip, sample_weight=np.ones(len(clip)))
