"""Every way to recognise a kind of texture, on 75 unrelated scenes and on one traffic camera.

The data's `kinds/index.csv` gives each scene's source. The kinds are model-labelled, from stills.
"""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GroupKFold, PredefinedSplit, RepeatedStratifiedKFold
from sklearn.pipeline import make_pipeline

from benchmarks.cameras import MANY_CAMERAS
from benchmarks.common import table
from benchmarks.recognition import traffic
from sklearn_dyntex import DynamicTextureClassifier as Classifier
from sklearn_dyntex import DynamicTextureClustering, LocalDynamicTexture, TextureFeatures
from sklearn_dyntex.datasets import load_clips
from sklearn_dyntex.io import read_video
from sklearn_dyntex.preprocessing import CameraStabilizer, FrameEmbedder

Splits = list[tuple[np.ndarray, np.ndarray]]
Task = tuple[Sequence[np.ndarray | str], np.ndarray, Splits]


def scene_task(data: Path) -> Task:
    """Return the scenes' paths, their kinds, and five stratified folds repeated four times."""
    scenes = load_clips(data / "kinds")
    paths = list(scenes.data)
    kinds = scenes.target
    folds = RepeatedStratifiedKFold(n_splits=5, n_repeats=4, random_state=0)
    return paths, kinds, list(folds.split(paths, kinds))


def traffic_task(data: Path) -> Task:
    clips, labels, folds, _ = traffic(data)
    return clips, labels, list(PredefinedSplit(folds).split())


def reversal_tasks(data: Path) -> tuple[Task, Task]:
    """Tell falls from their reversals: of unseen scenes, and of the later halves of seen ones."""
    falls = [read_video(path) for path in sorted((data / "kinds" / "falls").iterdir())]
    clips = [*falls, *(fall[::-1] for fall in falls)]
    backward, scene = np.divmod(np.arange(len(clips)), len(falls))
    unseen = clips, backward, list(GroupKFold(len(falls)).split(clips, groups=scene))

    earlier, later = zip(*(np.array_split(fall, 2) for fall in falls), strict=True)
    halves = [half[::step] for part in (earlier, later) for step in (1, -1) for half in part]
    train = np.arange(len(clips))
    return unseen, (halves, np.tile(backward, 2), [(train, train + len(clips))])


def methods(cache: str) -> dict[str, BaseEstimator]:
    network = FrameEmbedder()
    return {
        "the default": Classifier(memory=cache),
        "`--many-cameras`": Classifier(MANY_CAMERAS, memory=cache),
        "the summaries alone": Classifier(metric="midpoint", memory=cache),
        '`metric="kl"`': Classifier(metric="kl", memory=cache),
        "`TextureFeatures`, logistic regression": make_pipeline(
            TextureFeatures(memory=cache), LogisticRegression(max_iter=1000)
        ),
        "`--pretrained`": Classifier(appearance=network, memory=cache),
        "the network alone, on four still frames": Classifier(
            metric="midpoint", appearance=network, appearance_weight=1, memory=cache
        ),
        "`TextureFeatures` with the network": make_pipeline(
            TextureFeatures(appearance=network, memory=cache), LogisticRegression(max_iter=1000)
        ),
    }


def accuracy(method: BaseEstimator, task: Task) -> float:
    clips, labels, splits = task
    hits = []
    for train, test in splits:
        fitted = clone(method).fit([clips[index] for index in train], labels[train])
        hits.extend(fitted.predict([clips[index] for index in test]) == labels[test])
    return float(np.mean(hits))


def rand_index(task: Task, **params: object) -> float:
    clips, labels, _ = task
    clustering = DynamicTextureClustering(len(set(labels)), random_state=0, **params)
    return adjusted_rand_score(labels, clustering.fit_predict(clips))


def run(data: Path) -> None:
    sets = {"scenes": scene_task(data), "traffic": traffic_task(data)}
    reversals = dict(zip(("unseen falls", "later halves"), reversal_tasks(data), strict=True))
    with tempfile.TemporaryDirectory() as cache:
        every = methods(cache)
        chosen = {name: every[name] for name in ("the default", "`--pretrained`")}
        steadied = make_pipeline(CameraStabilizer(), LocalDynamicTexture(summarize=True))
        chosen["the default, with `--steady`"] = Classifier(steadied, memory=cache)
        for title, tasks, compared in (
            ("Kinds: accuracy", sets, every),
            ("Forwards or backwards: accuracy", reversals, chosen),
        ):
            rows = (
                (name, *(f"{accuracy(method, task):.1%}" for task in tasks.values()))
                for name, method in compared.items()
            )
            table(title, ("method", *tasks), rows)
        settings = {
            "the default": {},
            '`metric="kl"`': {"metric": "kl"},
            "`--pretrained`": {"appearance": FrameEmbedder()},
        }
        rows = (
            (name, *(rand_index(task, memory=cache, **params) for task in sets.values()))
            for name, params in settings.items()
        )
        table("Clustering: adjusted Rand index", ("method", *sets), rows)
