import os
import pickle

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from reference import ripples
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

import sklearn_dyntex as dyntex
from sklearn_dyntex import DynamicTextureClassifier as Classifier
from sklearn_dyntex import DynamicTextureClustering, LocalDynamicTexture, TextureDistances
from sklearn_dyntex.preprocessing import ColorConverter, FrameResizer

PACE = {"calm": 4, "lively": 1.5, "wild": 0.5}
LABELS = np.array([*PACE] * 6)
CLIPS = [ripples(30 + i, (16, 14 + i % 4), i, PACE[label]) for i, label in enumerate(LABELS)]
TRAIN, TEST = (CLIPS[:12], LABELS[:12]), (CLIPS[12:], LABELS[12:])


def saved(folder, clips):
    paths = [folder / f"{index}.npy" for index in range(len(clips))]
    for path, clip in zip(paths, clips, strict=True):
        np.save(path, clip)
    return paths


@pytest.mark.parametrize(
    "params", [{}, {"method": "neighbors", "n_neighbors": 2}, {"metric": "martin"}]
)
def test_clips_of_unequal_length_and_size_are_classified(params):
    classifier = Classifier(**params).fit(*TRAIN)
    probabilities = classifier.predict_proba(TEST[0])
    assert classifier.score(*TEST) == 1
    assert_allclose(probabilities.sum(axis=1), 1)
    assert probabilities.max(axis=1).min() > 0.6
    assert_array_equal(pickle.loads(pickle.dumps(classifier)).predict_proba(TEST[0]), probabilities)


def test_both_methods_are_scikit_learns_on_the_distances():
    labels = np.random.default_rng(0).permutation(TRAIN[1])
    distances = TextureDistances().fit(TRAIN[0])
    train, test = distances.fit_transform(TRAIN[0]), distances.transform(TEST[0])
    kernels = [np.exp(-np.sqrt(d / np.median(train[train > 0]))) for d in (train, test)]
    machines = OneVsRestClassifier(SVC(kernel="precomputed", C=10)).fit(kernels[0], labels)
    assert_array_equal(
        Classifier(metric="kl").fit(TRAIN[0], labels).predict(TEST[0]), machines.predict(kernels[1])
    )
    peer = KNeighborsClassifier(3, metric="precomputed").fit(train, labels)
    ours = Classifier(metric="kl", method="neighbors", n_neighbors=3).fit(TRAIN[0], labels)
    assert_allclose(ours.predict_proba(TEST[0]), peer.predict_proba(test), atol=1e-8)
    assert_allclose(ours.kneighbors(TEST[0]), peer.kneighbors(test))


def test_distances_feed_a_precomputed_estimator():
    steps = make_pipeline(TextureDistances(), KNeighborsClassifier(1, metric="precomputed"))
    assert steps.fit(*TRAIN).score(*TEST) == 1


@pytest.mark.parametrize(
    "cls",
    [
        dyntex.LinearDynamicTexture,
        dyntex.DMDTexture,
        dyntex.DMDcTexture,
        dyntex.ClosedLoopLDS,
        dyntex.PiecewiseLDS,
    ],
)
def test_any_model_or_a_pipeline_ending_in_one_serves(cls):
    scenes = [ripples(80, seed=seed) for seed in (0, 1)]
    steps = make_pipeline(ColorConverter("grey"), FrameResizer(8), cls(4))
    classifier = Classifier(steps, metric_params={"horizon": 8}).fit(
        [X[:40] for X in scenes], [0, 1]
    )
    assert_array_equal(classifier.predict([X[40:] for X in scenes]), [0, 1])


def test_a_search_with_memory_fits_each_clip_once_per_model_setting(tmp_path, monkeypatch):
    calls, fit = [], LocalDynamicTexture.fit
    monkeypatch.setattr(LocalDynamicTexture, "fit", lambda *args: calls.append(1) or fit(*args))
    classifier = Classifier(LocalDynamicTexture(), memory=str(tmp_path / "cache"))
    grid = {"estimator__n_lags": [1, 2], "C": [1, 10]}
    paths = saved(tmp_path, TRAIN[0])
    assert GridSearchCV(classifier, grid, cv=2).fit(paths, TRAIN[1]).best_score_ == 1
    assert len(calls) == 2 * 12
    np.save(paths[0], CLIPS[2])
    assert classifier.fit(paths, TRAIN[1]).models_[0].frame_shape_[:2] == CLIPS[2].shape[1:]


def test_a_fitted_classifier_keeps_models_not_videos():
    sizes = [
        len(pickle.dumps(Classifier().fit([ripples(n, seed=s) for s in (0, 1)], [0, 1])))
        for n in (10, 200)
    ]
    assert sizes[0] == sizes[1]


def test_clustering_finds_the_groups_and_their_medoids():
    clustering = DynamicTextureClustering(3, random_state=0).fit(TRAIN[0])
    assert_array_equal(clustering.labels_, [0, 1, 2] * 4)
    assert_array_equal(clustering.labels_[clustering.medoid_indices_], [0, 1, 2])
    assert_array_equal(clustering.predict(TEST[0]), [0, 1, 2] * 2)
    assert_array_equal(DynamicTextureClustering(3).fit_predict(CLIPS[:3]), [0, 1, 2])
    with pytest.raises(ValueError, match="n_clusters=4 exceeds the 3 clips"):
        DynamicTextureClustering(4).fit(CLIPS[:3])


@pytest.mark.parametrize("scale", [1 / 255, 257.0])
def test_a_clip_in_other_units_is_warned_of(scale):
    with pytest.warns(UserWarning, match="Clip 1 .*one scale"):
        Classifier().fit(*TRAIN).predict([CLIPS[0], CLIPS[1] * scale])


def test_a_motionless_clip_is_at_a_finite_distance():
    distances = TextureDistances().fit_transform([CLIPS[0], CLIPS[0][[0] * 9], np.zeros((9, 8, 8))])
    assert (np.isfinite(distances) & ((distances > 0) != np.eye(3))).all()


def test_workers_of_a_dask_cluster_read_the_files_and_give_the_same_answer(tmp_path):
    class Witness(LocalDynamicTexture):
        def fit(self, X):
            self.process_ = os.getpid()
            return super().fit(X)

    paths = saved(tmp_path, CLIPS)
    expected = Classifier().fit(paths[:12], TRAIN[1]).predict_proba(paths[12:])
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=str(tmp_path),
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        classifier = Classifier(Witness(summarize=True), n_jobs=-1).fit(paths[:12], TRAIN[1])
        assert_allclose(classifier.predict_proba(paths[12:]), expected, atol=1e-6)
        workers = set(client.run(os.getpid).values())
    assert os.getpid() not in workers
    assert {model.process_ for model in classifier.models_} <= workers


@pytest.mark.parametrize(
    "estimator", [Classifier(), DynamicTextureClustering(), TextureDistances()], ids=repr
)
def test_bad_clips_are_named(estimator, tmp_path):
    (tmp_path / "notes.mp4").write_text("not a video")
    for clip, message in (
        (tmp_path / "notes.mp4", "Clip 1.*notes.mp4"),
        (CLIPS[1][:2], "Clip 1: .*3 consecutive"),
    ):
        with pytest.raises(ValueError, match=message):
            clone(estimator).fit([CLIPS[0], clip], [0, 1])
    with pytest.raises(FileNotFoundError, match=r"Clip 1.*gone\.mp4"):
        clone(estimator).fit([CLIPS[0], "gone.mp4"], [0, 1])


@pytest.mark.parametrize(
    "clip", [CLIPS[0], ripples(9), list(ripples(9)), ripples(9).reshape(9, -1), "clip.mp4"]
)
def test_one_clip_in_place_of_a_sequence_is_said_so(clip):
    with pytest.raises(ValueError, match="looks like one clip"):
        Classifier().fit(*TRAIN).predict(clip)
    for estimator in (Classifier(), DynamicTextureClustering(), TextureDistances()):
        with pytest.raises(ValueError, match="looks like one clip"):
            estimator.fit(clip, [0, 1])


@pytest.mark.filterwarnings("error")
def test_one_clip_in_each_of_many_classes_is_no_cause_for_warning():
    clips = [ripples(5, (6, 6), seed) for seed in range(21)]
    assert Classifier(method="neighbors").fit(clips, range(21)).score(clips, range(21)) == 1
